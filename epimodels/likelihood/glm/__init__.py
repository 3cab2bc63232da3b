"""The Poisson and binomial likelihoods under each link."""
