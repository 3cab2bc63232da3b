"""Two groups compared: 2 x 2 tables, two rates, strata of either, and screening tests."""
