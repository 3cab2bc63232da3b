"""The language of R's formulas: syntax, operators and functions."""
