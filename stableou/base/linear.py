"""Small dense linear algebra that reports trouble row by row, where LAPACK would fail a whole batch."""

import math

import numpy as np

from stableou.base.checks import Array
from stableou.base.jit import kernel, summing_kernel

# A column is collinear with the others when they leave less than this share of its norm.
_COLLINEAR = 1e-13
# Below this share, cancellation has cost enough digits to need a second pass.
_REPEAT = 1e-3


@summing_kernel
def dot(a: Array, b: Array) -> float:
    """The inner product of `a` with the first len(a) entries of `b`."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def standardise(designs: Array) -> tuple[Array, Array]:
    """Gram-Schmidt in place, from the last column to the first, to columns of mean square 1.

    Returns lower triangles and their inverses. Each original column i is the sum over l of
    triangles[row, l, i] times the new column l. A collinear design gets NaN. The squares of the entries must
    not overflow.
    """
    rows, k, m = designs.shape
    triangles = np.zeros((rows, k, k))
    for row in range(rows):
        for i in range(k - 1, -1, -1):
            column = designs[row, i]
            original = norm = math.sqrt(dot(column, column) / m)
            if i < k - 1:
                for _ in range(2):
                    for earlier in range(k - 1, i, -1):
                        other = designs[row, earlier]
                        share = dot(column, other) / m
                        triangles[row, earlier, i] += share
                        for j in range(m):
                            column[j] -= share * other[j]
                    norm = math.sqrt(dot(column, column) / m)
                    if norm > _REPEAT * original:
                        break
            triangles[row, i, i] = norm if norm > _COLLINEAR * original else np.nan
            factor = 1 / triangles[row, i, i]
            for j in range(m):
                column[j] *= factor
    return triangles, invert_lower(triangles)


def orthonormal(rows: Array) -> tuple[Array, Array]:
    """Orthogonal rows of mean square 1 with the same span, and the map from their coefficients to the old."""
    columns = np.array(rows, ndmin=3, order="C")
    return columns[0], standardise(columns)[1][0]


@kernel
def invert_lower(triangles: Array) -> Array:
    """The inverse of each lower triangular matrix."""
    rows, k, _ = triangles.shape
    inverses = np.zeros((rows, k, k))
    for row in range(rows):
        for j in range(k):
            for i in range(j, k):
                total = 1.0 if i == j else 0.0
                for between in range(j, i):
                    total -= triangles[row, i, between] * inverses[row, between, j]
                inverses[row, i, j] = total / triangles[row, i, i]
    return inverses


def solve_each(matrices: Array, vectors: Array) -> Array:
    """Solve each symmetric system, in whatever units. A singular one gives NaN."""
    solutions = np.full(vectors.shape, np.nan)
    with np.errstate(all="ignore"):
        units = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))
        scaled = matrices / units[:, :, np.newaxis] / units[:, np.newaxis, :]
        regular = np.isfinite(np.linalg.slogdet(scaled).logabsdet)
        solutions[regular] = np.linalg.solve(scaled[regular], (vectors / units)[regular, :, np.newaxis])[
            ..., 0
        ]
        return solutions / units


@kernel
def solve_definite(matrix: Array, vector: Array) -> bool:
    """Solve by Cholesky's method, overwriting both arguments; False unless positive definite."""
    size = len(vector)
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for inner in range(j):
                total -= matrix[i, inner] * matrix[j, inner]
            if i == j and not total > 0.0:
                return False
            matrix[i, j] = math.sqrt(total) if i == j else total / matrix[j, j]
        for j in range(i):
            vector[i] -= matrix[i, j] * vector[j]
        vector[i] /= matrix[i, i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            vector[i] -= matrix[j, i] * vector[j]
        vector[i] /= matrix[i, i]
    return True


@kernel
def well_conditioned(columns: Array, least: float) -> bool:
    """Whether the columns, scaled to length 1, have a Gram matrix with all eigenvalues above `least`."""
    size = len(columns)
    gram, lengths = np.empty((size, size)), np.empty(size)
    for i in range(size):
        lengths[i] = math.sqrt(dot(columns[i], columns[i]))
        for j in range(i + 1):
            gram[i, j] = dot(columns[i], columns[j]) / lengths[i] / lengths[j]
        gram[i, i] -= least
    return solve_definite(gram, lengths)
