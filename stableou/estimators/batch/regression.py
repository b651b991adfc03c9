"""The model as a linear regression with stable errors:

    Y_j - Y_{j-1} = a Y_{j-1} + b . X_{j-1} + s eps_j.

A point is (a, b..., beta, log s); `coordinates` maps it to and from theta. The kernels work on orthonormal
columns, so that neither the origin nor the units of Y and X cost any digits.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.linear import invert_lower, standardise
from stableou.estimators.batch.coordinates import Coordinates
from stableou.estimators.screening import Rows
from stableou.likelihood.multistart import worth_searching
from stableou.likelihood.newton import MAX_ITERATIONS
from stableou.likelihood.regression import likelihoods, maximise_each, step_each
from stableou.model.dynamics import BasicDynamics
from stableou.model.layout import Layout
from stableou.model.path import Observe, Paths
from stableou.stable.table import table


class Climbs(NamedTuple):
    """Where the optimiser ended in each regression of a batch."""

    points: Array
    loglik: Array
    converged: Rows
    # Whether there may be a higher peak.
    needs_search: Rows
    # If a trace is wanted: the points after each iteration.
    route: list[Array]


@dataclass(frozen=True, eq=False)
class Regressions:
    """One regression for each path, on its m transitions, with a column for each of k drift parameters."""

    layout: Layout
    # (rows, k, m): orthogonal columns of mean square 1.
    designs: Array
    # (rows, m)
    responses: Array
    # (rows, k, k): from (a, b) to the coefficients of `designs`, and back. NaN for a collinear design.
    forward: Array
    backward: Array

    @classmethod
    def of(cls, paths: Paths, observe: Observe) -> Self:
        """Return the regressions on X at the left ends of the steps, or on its means over them."""
        key, layout = ("regressions", observe == "sampled"), paths.layout
        if observe != "sampled" and paths.integrals is None:
            raise InputError(
                "observe='averaged' and 'continuous' need the covariates' integrals over each step."
            )
        if key not in paths.shared:
            before, after = paths.transitions()
            designs = np.empty((len(paths), layout.drift.stop, paths.m))
            designs[:, layout.lam] = before
            designs[:, layout.mu] = np.ascontiguousarray(paths.step_values(observe)[paths.rows].T)
            paths.shared[key] = cls._standardised(layout, designs, np.subtract(after, before, dtype=float))
        return paths.shared[key]

    @classmethod
    def tangent(cls, paths: Paths, theta: Array) -> Self:
        """Return the regressions whose likelihood and score equal the exact ones at these rows of theta."""
        layout, drift = paths.layout, paths.layout.drift
        dynamics = BasicDynamics(layout, paths, "continuous", literal=False)
        points, jacobians = Coordinates(layout, paths.h).point_and_jacobian(theta)
        to_theta = invert_lower(np.ascontiguousarray(jacobians[:, drift, drift]))
        designs = np.full((len(paths), drift.stop, paths.m), np.nan)
        responses = np.full((len(paths), paths.m), np.nan)
        for row in np.flatnonzero(np.isfinite(theta[:, drift]).all(axis=1)).tolist():
            errors, slopes = dynamics.errors_and_slopes(theta[row, drift], *paths.view(row).transitions())
            designs[row] = to_theta[row].T @ slopes
            responses[row] = errors + points[row, drift] @ designs[row]
        return cls._standardised(layout, designs, responses)

    @classmethod
    def tangent_at(cls, paths: Paths, points: Array) -> Self:
        """Return the `tangent` at the theta of these points."""
        return cls.tangent(paths, Coordinates(paths.layout, paths.h).theta(points))

    @classmethod
    def _standardised(cls, layout: Layout, designs: Array, responses: Array) -> Self:
        return cls(layout, designs, np.ascontiguousarray(responses), *standardise(designs))

    @property
    def m(self) -> int:
        return self.designs.shape[2]

    def point(self, coefficients: Array, beta: ArrayLike, log_scale: ArrayLike) -> Array:
        """Return the points at which `designs` have these coefficients."""
        at, points = self.layout, np.empty((len(coefficients), self.layout.size))
        points[:, at.drift], points[:, at.beta], points[:, at.sigma] = coefficients, beta, log_scale
        return self.restore(points)

    def standardise(self, points: Array) -> Array:
        """Return the points with the coefficients of `designs` in place of (a, b)."""
        return _mapped(self.forward, points)

    def restore(self, standardised: Array) -> Array:
        """Undo `standardise`."""
        return _mapped(self.backward, standardised)

    def likelihood(self, points: Array, wanted: Rows) -> tuple[Array, Array, Array]:
        """Return the log-likelihood at each wanted point, with its standardised score and Hessian."""
        return likelihoods(table(), self.designs, self.responses, self.standardise(points), wanted)

    def uphill(self, points: Array, steps: Array, known: tuple[Array, Array, Array], wanted: Rows) -> Array:
        """Return the points after standardised steps that are halved as needed.

        `known` holds the result of `likelihood` at the points, and is brought up to date.
        """
        moved = self.standardise(points)
        step_each(table(), self.designs, self.responses, moved, steps, wanted, *known)
        return self.restore(moved)

    def maximise(self, points: Array, wanted: Rows, tolerance: float, trace: bool) -> Climbs:
        """Climb from each wanted point to a local maximum."""
        moved, size = self.standardise(points), self.layout.size
        routes = np.empty((len(points), MAX_ITERATIONS if trace else 0, size))
        routes.fill(np.nan)
        free, tie = self.layout.free, np.zeros(size)
        values, converged = maximise_each(
            table(), self.designs, self.responses, moved, wanted, free, tie, float(tolerance), routes
        )
        needs_search = ~converged | worth_searching(self.designs, self.responses, moved, self.forward)
        stops = [self.restore(stop) for stop in routes.swapaxes(0, 1) if np.isfinite(stop).any()]
        return Climbs(self.restore(moved), values, converged, needs_search, stops)


def _mapped(matrices: Array, points: Array) -> Array:
    """Return the points, each with its matrix applied to its first entries."""
    mapped, k = points.copy(), matrices.shape[1]
    np.matmul(matrices, points[:, :k, np.newaxis], out=mapped[:, :k, np.newaxis])
    return mapped
