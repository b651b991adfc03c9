"""The model: parameters, covariates, exact simulation, likelihoods, norming and the limit law."""
