"""What the paper's theorems ask of a cell, and the constants that they give."""

from collections.abc import Mapping
from typing import Any


def beyond(model: Any, fitted: Any, truth: Mapping[str, float]) -> list[str]:
    """How the true model, or the one that is fitted, goes beyond what the paper proves."""
    wrong = any(truth.get(name) != value for name, value in fitted.known.items())
    steps = [
        [*map(list, each.lists.values()), each.skewed, each.volatility, [*each.functions]]
        for each in (model, fitted)
    ]
    reasons = {
        "the extended model of Remark 2.4 has no proof": model.reversion or model.scale or model.functions,
        "the model has a baseline": model.baseline,
        "the noise is skewed": model.skewed,
        "the scale follows the residuals": model.volatility,
        "beta = 2": truth["beta"] == 2,
        "the fitted model is not the true one": wrong or steps[0] != steps[1],
    }
    return [reason for reason, holds in reasons.items() if holds]


def outside(
    beta: float, r: Any, order: float | None, constant: bool, estimator: Any, options: Mapping[str, Any]
) -> list[str]:
    """The hypotheses that fail, in words. `order` is the covariates' kappa, if they have one."""
    # A user's estimator is taken to see X at the sampling times, unless it has an option that says otherwise.
    observe = getattr(estimator, "observe", None) or options.get("observe", "sampled")
    exact = observe == "continuous" or (constant and not getattr(estimator, "literal", False))
    reasons = [] if exact else _discretisation(beta, 1.0 if observe == "averaged" else order)
    if estimator.uses_r and r != "auto" and 4 * r >= beta:
        reasons.append("r >= beta/4")
    return list(
        dict.fromkeys(reasons + (estimator.outside(beta, r) if hasattr(estimator, "outside") else []))
    )


def lad_efficiency(beta: float) -> float:
    # A study file that does not use it is read without loading the kernels.
    from stableou.stable import information, pdf

    return float(4 * pdf(0.0, beta) ** 2 / information(beta).location)


def _discretisation(beta: float, order: float | None) -> list[str]:
    if order is None:
        return ["a covariate has no order kappa"]
    if order <= 0.5:
        return ["kappa <= 1/2"]
    if beta * (1 + 2 * order) <= 2 * (1 + 1e-12):
        return ["beta <= 2/3" if order == 1 else "beta <= 2/(1 + 2 kappa)"]
    return []
