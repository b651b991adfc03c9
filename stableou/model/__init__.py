"""The model: parameters, covariates, the law of each step, and exact simulation."""
