"""The paper's random Fisher information, with its integrals over time taken as sums over left ends."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from stableou.base.checks import Array, for_kernels
from stableou.base.errors import InputError
from stableou.base.jit import summing_kernel
from stableou.likelihood.loglik import objective_of
from stableou.likelihood.objective import Objective
from stableou.model.law import LOCATION, SYMMETRIC
from stableou.model.model import Model, as_model
from stableou.model.parameters import Parameters, checked_parameters
from stableou.model.path import Path, Paths
from stableou.theory.norming import Norming, log_scale_slope, norming_limit


def information(theta: Parameters, paths: Path | Paths, model: Model | None = None) -> Array:
    """The information in theta's own units, phi_n^-T I(theta) phi_n^-1, whatever the norming.

    Its shape is (p, p) for a Path, and (replicates, p, p) for a batch. In an extended model,
    or on uneven times, it is the sum of each exact transition's information, given the past.

    Example:
        >>> import stableou as so
        >>> theta = so.Parameters(lam=1.0, mu=[2.0], beta=1.5, sigma=1.0)
        >>> so.information(theta, so.simulate(theta, n=256, rng=1)).shape
        (4, 4)
    """
    model, theta = as_model(model).at(theta)
    if not model.basic or paths.times is not None:
        return _path_by_path(Objective.information, theta, paths, model)
    design, at = DriftDesign.of(theta, paths), theta.layout
    result = np.zeros((len(design.remainder), at.size, at.size))
    with np.errstate(all="ignore"):
        result[:, at.drift, at.drift] = design.gram() / _drift_unit(theta, paths.h) ** 2
        # The derivatives of (beta, log s) in (beta, sigma).
        to_step = np.array([[1, 0], [log_scale_slope(theta.beta, paths.h), 1 / theta.sigma]])
        result[:, at.noise, at.noise] = design.count * to_step.T @ noise_information(theta.beta) @ to_step
    return result[0] if isinstance(paths, Path) else result


def bound(theta: Parameters, paths: Path | Paths, model: Model | None = None) -> Array:
    """Return the root of the diagonal of the inverse information: an efficient estimator's standard errors.

    No Gram matrix is inverted, so it stays accurate where Y is huge or nearly collinear with X. It is NaN
    for a parameter that the model fixes.
    """
    model, theta = as_model(model).at(theta)
    if not model.basic or paths.times is not None:
        covariance = _path_by_path(Objective.covariance, theta, paths, model)
        return np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    design, at = DriftDesign.of(theta, paths), theta.layout
    result = np.empty((len(design.remainder), at.size))
    # The derivatives of (beta, sigma) in (beta, log s).
    from_step = np.array([[1, 0], [-theta.sigma * log_scale_slope(theta.beta, paths.h), theta.sigma]])
    with np.errstate(all="ignore"):
        result[:, at.drift] = np.hypot.reduce(design.inverse_root(), axis=2) * _drift_unit(theta, paths.h)
        covariance = from_step @ np.linalg.inv(noise_information(theta.beta)) @ from_step.T / design.count
    result[:, at.noise] = np.sqrt(np.diag(covariance))
    return result[0] if isinstance(paths, Path) else result


def limit_information(theta: Parameters, paths: Path | Paths, kind: Norming = "lower") -> Array:
    """Return I(theta) itself (Section 2.1): the limit of the observed information under this norming."""
    design, at, limit = DriftDesign.of(theta, paths), theta.layout, norming_limit(kind)
    result = np.zeros((len(design.remainder), at.size, at.size))
    with np.errstate(all="ignore"):
        result[:, at.drift, at.drift] = design.gram() / design.count / _drift_unit(theta, 1.0) ** 2
    result[:, at.noise, at.noise] = limit.T @ noise_information(theta.beta) @ limit
    return result[0] if isinstance(paths, Path) else result


def _path_by_path(
    matrix: Callable[[Objective, Array], Array], theta: Parameters, paths: Path | Paths, model: Model
) -> Array:
    """Return a matrix of each path's likelihood at theta, or NaN for a path that is not finite."""
    shape = (theta.layout.size, theta.layout.size)
    if isinstance(paths, Paths):
        matrices = [_path_by_path(matrix, theta, paths.view(row), model) for row in range(len(paths))]
        return np.reshape(matrices, (-1, *shape))
    _check_covariates(theta, paths)
    if not np.isfinite(paths.transitions()).all():
        return np.full(shape, np.nan)
    with np.errstate(all="ignore"):
        return matrix(objective_of(model, paths), theta.to_array())


def _check_covariates(theta: Parameters, paths: Path | Paths) -> None:
    if paths.q != theta.layout.q:
        raise InputError(f"mu has {theta.layout.q} entries, but the path has {paths.q} covariates.")


def noise_information(beta: float) -> Array:
    """Return the information in one stable draw about (beta, log s)."""
    return _one_draw(float(beta))[LOCATION + 1 :, LOCATION + 1 :].copy()


def location_information(beta: float) -> float:
    """Return E g^2, the information in one stable draw about its location."""
    return _one_draw(float(beta))[LOCATION, LOCATION]


@lru_cache(maxsize=8)
def _one_draw(beta: float) -> Array:
    return SYMMETRIC.information(np.array([beta]))


def _drift_unit(theta: Parameters, h: float) -> float:
    """Return sigma h^(1/beta - 1)/sqrt(E g^2): the drift's standard error if the Gram matrix were 1."""
    # NumPy's powers overflow to infinity where Python's would raise.
    power = np.float64(h) ** (1 / theta.beta - 1)
    return theta.sigma * power / math.sqrt(location_information(theta.beta))


class DriftDesign:
    """The regressors (-Y, X) of each path, with Y split into its projection on X and the rest."""

    @classmethod
    def of(cls, theta: Parameters, paths: Path | Paths) -> "DriftDesign":
        """Return the design of these paths, which a batch makes only once."""
        _check_covariates(checked_parameters(theta), paths)
        shared = paths.shared if isinstance(paths, Paths) else {}
        if "drift design" not in shared:
            shared["drift design"] = cls(paths)
        return shared["drift design"]

    def __init__(self, paths: Path | Paths) -> None:
        if paths.times is not None:
            raise InputError("The paper's limit information needs evenly spaced times.")
        y, x = np.atleast_2d(paths.y), paths.x[:-1]
        if paths.used is not None:
            y, x = y[:, :-1][:, paths.used], x[paths.used]
        self.count = len(x)
        if self.count <= paths.q:
            raise InputError(f"The information needs more than {paths.q} transitions, not {self.count}.")
        basis, self.triangle = np.linalg.qr(x)
        self.coordinates, self.remainder = np.empty((len(y), paths.q)), np.empty(len(y))
        y, basis = for_kernels(y), for_kernels(basis.T)
        _project(y, basis, np.empty(self.count), self.coordinates, self.remainder)

    def gram(self) -> Array:
        """Return the sum of z z' over the steps, with z = (-Y, X)."""
        q = len(self.triangle)
        gram = np.empty((len(self.remainder), q + 1, q + 1))
        gram[:, 0, 0] = self.remainder**2 + (self.coordinates**2).sum(axis=1)
        gram[:, 0, 1:] = gram[:, 1:, 0] = -np.einsum("rk,kl->rl", self.coordinates, self.triangle)
        gram[:, 1:, 1:] = self.triangle.T @ self.triangle
        return gram

    def inverse_root(self) -> Array:
        """Return for each path a matrix A with A A' the inverse of `gram`; NaN if X is collinear."""
        q = len(self.triangle)
        root = np.zeros((len(self.remainder), q + 1, q + 1))
        if (np.abs(np.diag(self.triangle)) <= 1e-13 * np.linalg.norm(self.triangle, axis=0)).any():
            return root + np.nan
        inverse = np.linalg.inv(self.triangle)
        root[:, 0, 0] = 1 / self.remainder
        root[:, 1:, 0] = np.einsum("kl,rl->rk", inverse, self.coordinates) / self.remainder[:, np.newaxis]
        root[:, 1:, 1:] = inverse
        return root


@summing_kernel
def _project(y: Array, basis: Array, rest: Array, coordinates: Array, remainder: Array) -> None:
    """Fill each row's coordinates in the orthonormal basis, and the length of what is left of it."""
    count = len(rest)
    for row in range(len(y)):
        # Squares of an explosive path would overflow.
        size = 1e-300
        for j in range(count):
            size += abs(y[row, j])
        shrink = 1 / size
        for j in range(count):
            rest[j] = y[row, j] * shrink
        for k in range(len(basis)):
            along = 0.0
            for j in range(count):
                along += basis[k, j] * rest[j]
            for j in range(count):
                rest[j] -= along * basis[k, j]
            coordinates[row, k] = along * size
        squares = 0.0
        for j in range(count):
            squares += rest[j] * rest[j]
        remainder[row] = math.sqrt(squares) * size
