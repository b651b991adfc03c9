"""Tests and intervals that hold their level in small samples, in any model, by resampling.

Rao's score statistic is compared with its values under new shocks. If the hypothesis binds the noise, those
are drawn from its law. Otherwise they are the residuals in a random order. If it binds the drift, Y is
rebuilt from them. No sample needs a fit. The steps keep their observed scales, also where those follow the
residuals.

The score fades as residuals move into the tails. So a hypothesis is rejected outright if its likelihood ratio
is huge (over 40 + 6 k, for k parameters in the drift), or exceeds twice Rao's statistic by 18 plus twice the
number of restrictions. If the rebuilt paths overflow, the ratio is compared with chi-square.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from stableou.base.checks import Array, Seed, checked_level, generator, whole_number
from stableou.base.errors import InputError
from stableou.base.jit import kernel
from stableou.base.linear import orthonormal
from stableou.inference.intervals import Piece
from stableou.inference.intervals.feedback import Feedback
from stableou.inference.intervals.inversion import InvertedTest
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.multistart import Likelihood
from stableou.likelihood.objective import Maximum, Objective
from stableou.model.law import LOCATION, LOG_SCALE, SHAPE

RESAMPLES = 399
# The limit of steps times resamples, at which one test takes a minute or two.
MAX_WORK = 10**9
_NUMBERS_AT_ONCE = 2**16
# The share of the samples that may overflow.
_MOST_LOST = 0.1
# The excess of the likelihood ratio over twice Rao's statistic that shows that the score has faded.
_FADED = 18.0


class Calibrated(InvertedTest):
    """The resampling test of any constraint.

    All constraints share their random numbers, so the p-value is a fixed function that can be inverted.
    """

    tolerance = 0.04

    def __init__(self, likelihood: Likelihood, rng: Seed = None, resamples: int = RESAMPLES) -> None:
        super().__init__(likelihood)
        self.resamples = checked_resamples(resamples)
        if likelihood.path.n * self.resamples > MAX_WORK:
            raise InputError(
                f"Resampling is limited to {MAX_WORK:,} steps in all, and {self.resamples:,} resamples of "
                f"{likelihood.path.n:,} steps are more. Use fewer resamples, or the likelihood ratio."
            )
        # No seed means the seed 0, so that the same call gives the same answer.
        self._seed = int(generator(0 if rng is None else rng).integers(2**63))

    def title(self, place: int) -> str:
        return "calibrated"

    def test(self, constraint: Constraint) -> float:
        return self.test_at(constraint, self.likelihood.maximum(constraint), _restriction_rows(constraint))

    def test_at(self, constraint: Constraint, restricted: Maximum, rows: Array) -> float:
        """Return the p-value of restrictions on `rows @ theta`, given the maximum under their constraint.

        It is 0 if the likelihood ratio is too large to need resampling.
        """
        count, ratio = len(rows), self.likelihood.ratio(restricted)
        if ratio > self._most_ratio(constraint):
            return 0.0
        rng = np.random.default_rng(self._seed)
        with np.errstate(all="ignore"):
            try:
                null = NullModel(self.likelihood.objective, constraint, restricted.theta, rows)
                observed = null.observed()
                if ratio > 2 * (observed @ observed + count) + _FADED:
                    return 0.0
                found, centred = _resampled(null, constraint, self.resamples, rng)
            except np.linalg.LinAlgError:
                return float(chdtrc(count, ratio))
        if not np.isfinite(observed).all() or len(found) < (1 - _MOST_LOST) * self.resamples:
            # The null is so explosive that the paths overflow, or leaves a parameter with no bearing.
            return float(chdtrc(count, ratio))
        if count == 1 and not centred:
            # As in a unit-root test the statistic may be far from centred, so each tail gets half the level.
            beyond = min(np.count_nonzero(found >= observed), np.count_nonzero(found <= observed))
            return min(1.0, 2 * (1 + int(beyond)) / (len(found) + 1))
        return (1 + int(np.count_nonzero((found**2).sum(axis=1) >= observed @ observed))) / (len(found) + 1)

    def pieces(self, place: int, level: float) -> list[Piece]:
        return super().pieces(place, resolvable_level(level, self.resamples))

    def _most_ratio(self, constraint: Constraint) -> float:
        """Return the likelihood ratio beyond which the score has faded, and the constraint is rejected.

        Each smooth covariate can add about 3 to the ratio of a true lam near a unit root. The noise gets five
        standard errors, and the bias of a scale that is fitted along with k coefficients.
        """
        k, m, most = self.likelihood.layout.drift.stop, self.likelihood.m, 0.0
        if constraint.on_drift:
            most += 40 + 6 * k
        if constraint.on_noise:
            most += (5 + k / math.sqrt(m)) ** 2 + 3 * max(constraint.on_noise - 2, 0)
        return most


def checked_resamples(resamples: int) -> int:
    return whole_number(resamples, "resamples", 39, 99_999)


def resamples_for(level: float) -> int:
    """Return the default number of resamples, or as many more as the level needs."""
    return max(RESAMPLES, _least_resamples(level))


def _least_resamples(level: float) -> int:
    return math.ceil(round(2 / (1 - checked_level(level)), 6)) - 1


def resolvable_level(level: float, resamples: int) -> float:
    """Return the level, or raise if so many resamples cannot give p-values on both sides of it."""
    needed = _least_resamples(level)
    if resamples < needed:
        raise InputError(f"A level of {level:g} needs resamples={needed} or more, not {resamples}.")
    return float(level)


def _resampled(
    null: "NullModel", constraint: Constraint, resamples: int, rng: np.random.Generator
) -> tuple[Array, bool]:
    """The statistics that are finite, and whether their law is taken as centred.

    Near a unit root their law depends on the free part of the drift, whose estimate is too poor to be plugged
    in. If the rate is held, the estimate of mu is asymptotically sufficient, so we condition on it: each
    path's mu is moved until it would give the observed estimate. Otherwise each path is resampled in turn at
    its own estimate, which shows how far a plug-in shrinks the statistic. That is a fast double bootstrap,
    reduced to a ratio of means; borrowing the neighbour's shocks keeps them independent of that estimate.
    """
    rebuilt = constraint.on_drift > 0 and len(null.rates) > 0
    holds_rate = not constraint.basis[null.rates].any(axis=1).all()
    # A batch has at least two samples, so that each has a neighbour.
    batches = min(resamples // 2, math.ceil(resamples * null.m / _NUMBERS_AT_ONCE))
    stages: list[tuple[Array, Array]] = []
    for size in map(len, np.array_split(range(resamples), batches)):
        shocks = null.drawn(size, rng) if constraint.on_noise else null.permuted(size, rng)
        first, errors = null.statistics(shocks, np.zeros((size, null.size)) if rebuilt else None)
        shifts = -errors if holds_rate else np.roll(errors, 1, axis=0)
        stages.append((first, null.statistics(shocks, shifts)[0] if rebuilt else first))
    first, second = np.concatenate(stages, axis=1)
    finite = np.isfinite(first + second).all(axis=1)
    first, second = first[finite], second[finite]
    if holds_rate or not rebuilt:
        return second, False
    return first * np.sqrt(np.sum(first**2) / np.sum(second**2)), True


class Shocks(NamedTuple):
    """Samples of shocks, of shape (samples, steps), and their whitened scores: (kinds, samples, steps)."""

    eps: Array
    scores: Array


class NullModel:
    """The constrained fit, in directions of theta in which the information is the identity.

    A step's scores for its own location, shape and log scale are whitened by a Cholesky factor of their
    covariance. The slope of the mean then meets only the first kind, so Y enters nowhere else.
    """

    def __init__(self, objective: Objective, constraint: Constraint, theta: Array, rows: Array) -> None:
        layout, theta = objective.layout, theta.copy()
        if layout.volatility:
            keep, gain = range(layout.size)[layout.volatility]
            if theta[gain] == 0 and keep not in constraint.noise:
                # keep has no bearing then, and one that the data chose would favour a gain.
                theta[keep] = layout.slots[keep].start
        self._feedback = feedback = Feedback(objective, theta)
        self._law, self._shape, self.m = objective.law, theta[layout.shape], objective.m
        local = objective.linearise(theta)
        self.rates = feedback.rates

        information = self._law.information(self._shape)
        self._kinds = np.flatnonzero(information.diagonal() > 0)
        self._root = np.linalg.cholesky(information[np.ix_(self._kinds, self._kinds)])
        slopes = np.zeros((layout.size, len(information), self.m))
        slopes[:, LOCATION], slopes[:, LOG_SCALE] = local.mean_slopes, local.log_scale_slopes
        slopes[layout.shape, SHAPE] = np.eye(len(self._shape))[..., np.newaxis]
        places = np.flatnonzero(layout.free & slopes.any(axis=(1, 2)))
        self.size, r, length = len(places), len(self.rates), math.sqrt(len(self._kinds) * self.m)
        whitened = self._root.T @ slopes[np.ix_(places, self._kinds)]
        directions, backward = orthonormal(whitened.reshape(self.size, -1))
        # (kinds, directions, steps). Only the first r directions hold Y, and move the decay.
        self._directions = (directions / length).reshape(whitened.shape).transpose(1, 0, 2).copy()
        self._to_decay = backward[:r, :r].T @ feedback.decay_slopes[self.rates] / length
        self._tested = np.linalg.qr((rows[:, places] @ backward).T)[0].T
        if not rows[:, places].any(axis=1).all():
            self._tested *= np.nan

        density = self._law.partials(local.eps, self._shape)
        self._residuals = Shocks(local.eps, self._whitened(density.scores(local.eps)))
        # Each coefficient of the mean that is fitted moves the expected scores, most of all the scale's.
        # The divisor is the residuals' own information: one row at a narrow mode can outweigh the law's.
        slopes = np.vstack([-density.d_yy, density.d_yshape, -density.d_y - local.eps * density.d_yy])
        if self._law.symmetric:
            # That of the location is then odd in eps. Its sample mean is noise, and huge at a narrow mode.
            slopes[LOCATION] = 0.0
        share = len(constraint.free) / self.m
        self._bias = self._whitened(slopes @ density.d_y / self.m) * share / (2 * np.mean(density.d_y**2))
        self._shrinkage = 1.0 if constraint.on_noise else math.sqrt(1 - share)

    def observed(self) -> Array:
        """Return the data's own standardised scores of the restrictions."""
        scores = self._residuals.scores - self._bias[:, np.newaxis]
        return self._tested @ np.einsum("kdj,kj->d", self._directions, scores) * self._shrinkage

    def permuted(self, count: int, rng: np.random.Generator) -> Shocks:
        """Return the residuals in `count` random orders.

        An order leaves the sums of the scores as they are, so those are drawn from their normal limit.
        """
        eps, scores = self._residuals
        means, order = scores.mean(axis=1), rng.permuted(np.tile(np.arange(self.m), (count, 1)), axis=1)
        values, vectors = np.linalg.eigh(np.cov(scores) / self.m)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        moves = root @ rng.standard_normal((len(scores), count)) - means[:, np.newaxis]
        return Shocks(
            eps[order] + moves[LOCATION, :, np.newaxis] / self._root[LOCATION, LOCATION],
            scores.take(order, axis=1) + moves[..., np.newaxis],
        )

    def drawn(self, count: int, rng: np.random.Generator) -> Shocks:
        """Return `count` samples of shocks from the law under the null."""
        eps = self._law.draw((count * self.m,), self._shape, rng)
        scores = self._whitened(self._law.partials(eps, self._shape).scores(eps))
        return Shocks(eps.reshape(count, self.m), scores.reshape(-1, count, self.m))

    def statistics(self, shocks: Shocks, shifts: Array | None) -> tuple[Array, Array]:
        """The standardised scores of the restrictions, and the errors of a constrained fit, to first order.

        Y is rebuilt with each sample's theta moved by its row of `shifts`; None leaves Y as observed.
        """
        scores = (shocks.scores @ self._directions.mT).sum(axis=0)
        if shifts is None:
            return scores @ self._tested.T, scores
        r, located = len(self.rates), self._directions[LOCATION]
        by_gap = self._to_decay * (self._root[LOCATION, LOCATION] / self._feedback.scale)
        gaps = self._gaps(shocks.eps, shifts)
        scores[:, :r] += (gaps * shocks.scores[LOCATION]) @ by_gap.T
        # The first r rows of the information, whose other block is still the identity.
        rows = np.stack([gaps @ (weights * located).T for weights in by_gap], axis=1)
        rows[..., :r] += rows[..., :r].mT + np.stack(
            [gaps**2 @ (weights * by_gap).T for weights in by_gap], axis=1
        )
        rows[..., :r] += np.eye(r)
        # By blocks, the inverse is diag(0, I) + v' S^-1 v, with v = (I, -C) and S the Schur complement.
        across = rows[..., r:]
        v = np.concatenate([np.broadcast_to(np.eye(r), rows[..., :r].shape), -across], axis=-1)
        halves = _solve_with_root(rows[..., :r] - across @ across.mT, v)
        vectors = np.concatenate([np.tile(self._tested, (len(gaps), 1, 1)), scores[:, np.newaxis]], axis=1)
        images = vectors @ halves.mT @ halves
        images[..., r:] += vectors[..., r:]
        normals = _solve_with_root(images[:, :-1] @ self._tested.T, images[:, :-1])
        statistics = normals @ scores[..., np.newaxis]
        return statistics[..., 0], images[:, -1] - (statistics * normals).sum(axis=1)

    def _gaps(self, eps: Array, shifts: Array) -> Array:
        """The rebuilt Y less the observed one, at the start of each step."""
        feedback, moves = self._feedback, shifts / self._root[LOCATION, LOCATION]
        increments = (eps - self._residuals.eps + moves @ self._directions[LOCATION]) * feedback.scale
        decays = feedback.decay + shifts[:, : len(self.rates)] @ self._to_decay
        return _carried(decays, increments, feedback.bridge)

    def _whitened(self, scores: Array) -> Array:
        return np.linalg.inv(self._root) @ scores[self._kinds]


def _restriction_rows(constraint: Constraint) -> Array:
    """Return the rows whose product with theta the constraint holds, besides the known parameters."""
    layout = constraint.layout
    rows, held = np.eye(layout.size), np.zeros(layout.size, bool)
    rows[layout.drift, constraint.free] -= constraint.basis
    held[layout.drift], held[constraint.free], held[list(constraint.noise)] = True, False, True
    return rows[held & layout.free]


def _solve_with_root(matrices: Array, rows: Array) -> Array:
    """L^-1 rows, for the Cholesky factor L of each matrix; NaN where there is none, which NumPy refuses."""
    matrices, rows = matrices.copy(), rows.copy()
    for i in range(rows.shape[1]):
        pivot = np.sqrt(matrices[:, i, i, np.newaxis])
        column = (matrices[:, i + 1 :, i] / pivot)[..., np.newaxis]
        rows[:, i] /= pivot
        rows[:, i + 1 :] -= column * rows[:, i, np.newaxis]
        matrices[:, i + 1 :, i + 1 :] -= column * column.mT
    return rows


@kernel
def _carried(decays: Array, increments: Array, bridge: Array) -> Array:
    """Return the sums of earlier increments that remain at the start of each step, row by row."""
    gaps = np.empty(increments.shape)
    for row in range(len(gaps)):
        gap = 0.0
        for j in range(len(bridge)):
            gaps[row, j] = gap
            gap = (bridge[j] * decays[row, j]) * gap + bridge[j] * increments[row, j]
    return gaps
