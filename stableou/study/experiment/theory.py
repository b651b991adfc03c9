"""What the paper's theorems ask of a cell."""

from collections.abc import Mapping
from typing import Any

from stableou.estimators.protocol import Estimator, MomentOrder
from stableou.model.model import Model


def unmet_by_model(model: Model, fitted: Model, truth: Mapping[str, float]) -> list[str]:
    """Return, in words, how the true model, or the one that is fitted, goes beyond what the paper proves."""
    told_wrongly = any(truth.get(name) != value for name, value in fitted.known.items())
    reasons = {
        "the extended model of Remark 2.4 has no proof": model.reversion or model.scale or model.functions,
        "the model has a baseline": model.baseline,
        "the noise is skewed": model.skewed,
        "the scale follows the residuals": model.volatility,
        "beta = 2": truth["beta"] == 2,
        "the fitted model is not the true one": told_wrongly or _structure(model) != _structure(fitted),
    }
    return [reason for reason, holds in reasons.items() if holds]


def unmet_by_estimator(
    beta: float,
    r: MomentOrder,
    order: float | None,
    constant: bool,
    estimator: Estimator,
    options: Mapping[str, Any],
) -> list[str]:
    """Return, in words, the hypotheses that fail for an estimator.

    `order` is the covariates' kappa, if they have one, and `constant` says whether they are all constant.
    """
    # A user's estimator is taken to see X at the sampling times, unless it has an option that says otherwise.
    observe = getattr(estimator, "observe", None) or options.get("observe", "sampled")
    exact = observe == "continuous" or (constant and not getattr(estimator, "literal", False))
    reasons = [] if exact else _discretisation(beta, 1.0 if observe == "averaged" else order)
    if estimator.uses_r and r != "auto" and 4 * r >= beta:
        reasons.append("r >= beta/4")
    if hasattr(estimator, "outside"):
        reasons += estimator.outside(beta, r)
    return list(dict.fromkeys(reasons))


def _structure(model: Model) -> list[object]:
    """Return what makes two models the same, whichever of their parameters are known."""
    return [*map(list, model.lists.values()), model.skewed, model.volatility, list(model.functions)]


def _discretisation(beta: float, order: float | None) -> list[str]:
    """Return what keeps the likelihood of sampled covariates from being as good as the exact one."""
    if order is None:
        return ["a covariate has no order kappa"]
    if order <= 0.5:
        return ["kappa <= 1/2"]
    if beta * (1 + 2 * order) <= 2 * (1 + 1e-12):
        return ["beta <= 2/3" if order == 1 else "beta <= 2/(1 + 2 kappa)"]
    return []
