"""Rates made comparable between populations, by direct and indirect standardization."""
