"""Rebuilding a path from its residuals under many patterns of signs at once."""

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import kernel
from stableou.inference.intervals.resampling.bundles import WIDTH, choose, load, store
from stableou.stable.lanes import aligned

SIGNS_PER_WORD = 64
# Steps taken at a time: few enough for the first-level cache.
_STEPS = 32


@kernel
def flipped_sums(
    basis: Array, steps: Array, decay: float, feedback: float, shifts: Array, words: NDArray[np.uint64]
) -> Array:
    """The sums that the drift's score and information need, with a column for each rebuilt path.

    A rebuilt path is carried as its gap from the observed one, in units of the noise's scale.

    Args:
        basis: (n, q + 1) orthonormal directions of the drift. The last holds the level of Y.
        steps: (n, 3): each step's residual, its score psi, and 1 if the step counts, else all 0.
        decay: exp(-lam h).
        feedback: how much a unit gap adds to the last direction.
        shifts: (q + 1, paths): how far each path's drift is moved along each direction.
        words: (n, paths / 64) random bits. A set bit flips a residual.

    Returns:
        With z the rebuilt last direction and u the others, the rows u.z, z.z, u.psi and z.psi.
    """
    n, k = basis.shape
    paths, q = shifts.shape[1], k - 1
    sums, work = np.empty((2 * k, paths)), aligned(3 * k + 1 + 2 * _STEPS, WIDTH)
    # The first rows of `work` hold the sums. These hold the shifts, the gaps, and each step's z and psi.
    shift, gaps, kept = 2 * k, 3 * k, 3 * k + 1
    for first in range(0, paths, WIDTH):
        word, place = first // SIGNS_PER_WORD, np.uint64(first % SIGNS_PER_WORD)
        count, moved = min(WIDTH, paths - first), 0
        for b in range(WIDTH):
            for i in range(kept):
                work[i, b] = 0.0
            for i in range(k if b < count else 0):
                work[shift + i, b] = shifts[i, first + b]
                moved = k if shifts[i, first + b] != 0 else moved
        decays = decay + feedback * load(work, shift + q)
        for start in range(0, n, _STEPS):
            length = min(_STEPS, n - start)
            gap, z_z, z_psi = load(work, gaps), load(work, q), load(work, k + q)
            for step in range(length):
                j = np.uint64(start + step)
                bits = words[j, word] >> place
                push, psi = choose(bits, -2 * steps[j, 0], 0.0), choose(bits, -steps[j, 1], steps[j, 1])
                for i in range(moved):
                    push = push + basis[j, i] * load(work, shift + i)
                z = basis[j, q] + feedback * steps[j, 2] * gap
                gap, z_z, z_psi = decays * gap + push, z_z + z * z, z_psi + z * psi
                store(work, kept + 2 * step, z)
                store(work, kept + 2 * step + 1, psi)
            store(work, gaps, gap)
            store(work, q, z_z)
            store(work, k + q, z_psi)
            for i in range(q):
                u_z, u_psi = load(work, i), load(work, k + i)
                for step in range(length):
                    u = basis[np.uint64(start + step), i]
                    u_z = u_z + u * load(work, kept + 2 * step)
                    u_psi = u_psi + u * load(work, kept + 2 * step + 1)
                store(work, i, u_z)
                store(work, k + i, u_psi)
        for i in range(2 * k):
            for b in range(count):
                sums[i, first + b] = work[i, b]
    return sums


@kernel
def restricted_scores(sums: Array, tested: Array) -> tuple[Array, Array]:
    """From `flipped_sums`, with a column for each path: the restrictions' scores, and the others' errors.

    The rows of `tested` are made orthonormal by Gram-Schmidt, in each path's own metric.
    """
    (count, k), paths = tested.shape, sums.shape[1]
    statistics, errors = np.empty((count, paths)), np.empty((k, paths))
    # A row for each restriction, then one for the scores; and their products with the inverse Gram matrix.
    vectors, images, v = np.empty((count + 1, k)), np.empty((count + 1, k)), np.empty(k)
    for b in range(paths):
        # Only the last direction has changed, so that inverse is diag(1, ..., 1, 0) + v v' / rest.
        rest, v[k - 1] = sums[k - 1, b], 1.0
        for i in range(k - 1):
            rest, v[i] = rest - sums[i, b] ** 2, -sums[i, b]
        for row in range(count + 1):
            for i in range(k):
                vectors[row, i] = tested[row, i] if row < count else sums[k + i, b]
            for earlier in range(row):
                share = 0.0
                for i in range(k):
                    share += images[earlier, i] * vectors[row, i]
                for i in range(k):
                    vectors[row, i] -= share * vectors[earlier, i]
                # The last row to write here is that of the scores.
                statistics[earlier, b] = share
            along = square = 0.0
            for i in range(k):
                along += v[i] * vectors[row, i]
            along = along / rest if rest > 0 else np.nan
            for i in range(k):
                images[row, i] = v[i] * along + (vectors[row, i] if i < k - 1 else 0.0)
                square += images[row, i] * vectors[row, i]
            unit = 1 / np.sqrt(square) if row < count else 1.0
            for i in range(k):
                vectors[row, i], images[row, i] = vectors[row, i] * unit, images[row, i] * unit
        for i in range(k):
            errors[i, b] = images[count, i]
    return statistics, errors
