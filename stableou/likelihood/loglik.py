"""The log-likelihood with its score and Hessian, as users call them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, finite_array, length_of_time, real_array
from stableou.base.errors import InputError
from stableou.likelihood.fused import FusedObjective
from stableou.likelihood.objective import Objective
from stableou.likelihood.tangent import TangentObjective
from stableou.model.dynamics import BasicDynamics
from stableou.model.law import SYMMETRIC
from stableou.model.model import Model, as_model
from stableou.model.parameters import Parameters
from stableou.model.path import Observe, Path, checked_times

Theta = Parameters | Mapping[str, Any]


def loglik(
    theta: Theta,
    y: Path | ArrayLike,
    x: ArrayLike | None = None,
    T: float | None = None,
    *,
    observe: Observe = "sampled",
    literal: bool = False,
    model: Model | None = None,
    times: ArrayLike | None = None,
    columns: Mapping[str, ArrayLike] | None = None,
) -> float:
    """The log-likelihood of Y_1, ..., Y_n given Y_0.

    Args:
        theta: the parameters.
        y: the n + 1 values of Y, or a Path, which brings its own x and T.
        x: a column for each entry of mu. No intercept is added.
        T: the length of the period; 1 by default.
        observe: X is "sampled" at left ends, "averaged" over steps, or "continuous" (the exact likelihood).
        literal: whether to leave out the factor eta(lam h) on a sampled or averaged X, as H_n does.
        model: an extension of the paper's model. Its coefficients are held over each step.
        times: the n + 1 increasing times, in place of T.
        columns: the n + 1 values of each column that the model names. A Path brings its own.

    Example:
        >>> import stableou as so
        >>> theta = so.Parameters(lam=1.0, mu=[], beta=1.0, sigma=1.0)
        >>> round(so.loglik(theta, [0.0, 0.0], times=[0.0, 50.0]), 4)  # The Cauchy density at 0 is 1/pi.
        -1.1447
    """
    objective, values = _checked_objective(theta, _path(y, x, T, times, columns), observe, literal, model)
    return objective.value(values)


def score(
    theta: Theta,
    y: Path | ArrayLike,
    x: ArrayLike | None = None,
    T: float | None = None,
    *,
    observe: Observe = "sampled",
    literal: bool = False,
    model: Model | None = None,
    times: ArrayLike | None = None,
    columns: Mapping[str, ArrayLike] | None = None,
) -> Array:
    """The gradient of `loglik` in the model's parameters.

    Example:
        >>> theta = so.Parameters(lam=1.0, mu=[2.0], beta=1.5, sigma=1.0)
        >>> fit = so.fit(so.simulate(theta, n=1000, rng=1))
        >>> bool(np.abs(so.score(fit.params, fit.path)).max() < 0.01)  # It vanishes at the maximum.
        True
    """
    objective, values = _checked_objective(theta, _path(y, x, T, times, columns), observe, literal, model)
    return objective.score_and_hessian(values)[0]


def hessian(
    theta: Theta,
    y: Path | ArrayLike,
    x: ArrayLike | None = None,
    T: float | None = None,
    *,
    observe: Observe = "sampled",
    literal: bool = False,
    model: Model | None = None,
    times: ArrayLike | None = None,
    columns: Mapping[str, ArrayLike] | None = None,
) -> Array:
    """The matrix of second derivatives of `loglik` in the model's parameters.

    Example:
        >>> theta = so.Parameters(lam=1.0, mu=[2.0], beta=1.5, sigma=1.0)
        >>> so.hessian(theta, so.simulate(theta, n=1000, rng=1)).shape
        (4, 4)
    """
    objective, values = _checked_objective(theta, _path(y, x, T, times, columns), observe, literal, model)
    return objective.score_and_hessian(values)[1]


def objective_of(
    model: Model, path: Path, observe: Observe = "sampled", literal: bool = False, euler: bool = False
) -> Objective:
    """The log-likelihood of the path under the model. This is the one place that chooses its class."""
    dynamics = model.dynamics(path, observe, literal, euler)
    if model.law is not SYMMETRIC:
        return Objective(path, model.law, dynamics)
    kind = TangentObjective if isinstance(dynamics, BasicDynamics) else FusedObjective
    return kind(path, model.law, dynamics)


def _checked_objective(
    theta: Theta, path: Path, observe: Observe, literal: bool, model: Model | None
) -> tuple[Objective, Array]:
    """The objective, and theta as its vector."""
    if observe not in get_args(Observe):
        raise InputError(f"observe must be 'sampled', 'averaged' or 'continuous', not {observe!r}.")
    if not isinstance(literal, bool | np.bool_):
        raise InputError(f"literal must be True or False, not {literal!r}.")
    known = path.integrals is not None or path.q == 0 or (observe == "averaged" and len(path.x) == path.n)
    if observe != "sampled" and not known:
        means = f", or x as the {path.n} means over the steps" if observe == "averaged" else ""
        raise InputError(
            f"observe={observe!r} needs the covariates' integrals: pass a simulated Path{means}."
        )
    if not all(np.isfinite(values).all() for values in (*path.transitions(), path.x[: path.n][path.rows])):
        raise InputError("The path's y and x must be finite in every transition that is used.")
    model, theta = as_model(model).at(theta)
    if path.q != theta.layout.q:
        raise InputError(f"mu has {theta.layout.q} entries, so x needs as many columns, not {path.q}.")
    objective = objective_of(model, path, observe, literal)
    objective.dynamics.check(theta.to_array())
    return objective, theta.to_array()


def _path(
    y: Path | ArrayLike,
    x: ArrayLike | None,
    T: float | None,
    times: ArrayLike | None,
    columns: Mapping[str, ArrayLike] | None,
) -> Path:
    """The path that these arguments describe."""
    if isinstance(y, Path) and (x is not None or T not in (None, y.T)):
        raise InputError("A Path carries its own x and T: give neither beside it.")
    path = y if isinstance(y, Path) else _path_of(y, x, T)
    if times is not None:
        start, elapsed = checked_times(times)
        if isinstance(y, Path) and not (elapsed.shape == y.t.shape and np.allclose(elapsed, y.t, 1e-12, 0)):
            raise InputError("A Path carries its own times, and these are other ones.")
        if len(elapsed) != len(path.y) or T not in (None, elapsed[-1]):
            raise InputError(f"Give a time for each of the {len(path.y)} values of y, and no T beside them.")
        if not isinstance(y, Path):
            path = replace(path, T=float(elapsed[-1]), times=elapsed, start=start)
    if columns is None:
        return path
    named = {name: finite_array(columns[name], f"columns[{name!r}]") for name in columns}
    for name, values in named.items():
        if values.shape != path.y.shape:
            raise InputError(
                f"The column {name!r} needs {len(path.y)} values, as y has, not shape {values.shape}."
            )
    return replace(path, columns={**path.columns, **named})


def _path_of(y: ArrayLike, x: ArrayLike | None, T: float | None) -> Path:
    series = finite_array(y, "y")
    if series.ndim != 1 or len(series) < 2:
        raise InputError(f"y must be a flat series of two or more values, not of shape {series.shape}.")
    columns = np.empty((len(series), 0)) if x is None else real_array(x, "x")
    if columns.ndim not in (1, 2) or len(columns) not in (len(series), len(series) - 1):
        raise InputError(
            f"x must have a row for each of the {len(series)} values of y, not shape {columns.shape}."
        )
    finite_array(columns[: len(series) - 1], "x")
    columns = columns[:, np.newaxis] if columns.ndim == 1 else columns
    return Path(series, columns, 1.0 if T is None else length_of_time(T, "T"))
