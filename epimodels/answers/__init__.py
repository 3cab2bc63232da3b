"""From coefficients to the questions that studies ask, for any model of a formula."""
