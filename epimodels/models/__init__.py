"""The models. Each says only what is its own, and inherits the rest."""
