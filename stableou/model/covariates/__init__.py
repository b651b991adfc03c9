"""The covariates X: functions of time on [0, T], with their integrals over the steps of a grid."""

from stableou.model.covariates.catalogue import Covariate, covariate, covariate_list, follows_kappa
from stableou.model.covariates.grid import MAX_STEPS, CovariateGrid

__all__ = ["MAX_STEPS", "Covariate", "CovariateGrid", "covariate", "covariate_list", "follows_kappa"]
