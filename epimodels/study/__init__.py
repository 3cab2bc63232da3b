"""What is built from fits: propensity weights, matching, imputation, pooling, tables of effects."""
