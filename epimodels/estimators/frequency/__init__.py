"""How often a disease occurs, and one measure of that in terms of another."""
