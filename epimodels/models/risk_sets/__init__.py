"""Partial likelihoods: the risk sets, and all that is summed over them."""
