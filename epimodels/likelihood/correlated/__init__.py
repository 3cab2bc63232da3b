"""Rows that resemble each other in clusters: estimating equations and random intercepts."""
