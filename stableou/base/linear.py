"""Small dense linear algebra that reports trouble row by row, where LAPACK would fail a whole batch."""

import math

import numpy as np

from stableou.base.checks import Array, for_kernels
from stableou.base.jit import inlined, kernel, kernel_part, summing_kernel

# A column is collinear with the others when they leave less than this share of its norm.
_COLLINEAR = 1e-13
# Below this share, cancellation has cost enough digits to need a second pass.
_REPEAT = 1e-3


@summing_kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def all_finite(values: Array) -> bool:
    """As NumPy would say, with less overhead. A finite sum of squares settles it."""
    flat = for_kernels(values.ravel("K"))
    return math.isfinite(dot(flat, flat)) or bool(np.isfinite(flat).all())


@inlined
def _scale(column: Array, factor: float) -> None:
    for j in range(len(column)):
        column[j] *= factor


@kernel_part
def orthonormalise(designs: Array, triangles: Array) -> None:
    """Gram-Schmidt in place, from the last column to the first, to columns of mean square 1.

    Each original column i is the sum over l of triangles[row, l, i] times the new column l. A collinear
    design gets NaN. The squares of the entries must not overflow.
    """
    rows, k, m = designs.shape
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
            _scale(column, 1 / triangles[row, i, i])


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


@kernel
def standardise(designs: Array) -> tuple[Array, Array]:
    """`orthonormalise`, and return the triangles with their inverses."""
    triangles = np.zeros((len(designs), designs.shape[1], designs.shape[1]))
    orthonormalise(designs, triangles)
    return triangles, invert_lower(triangles)


def orthonormal(rows: Array) -> tuple[Array, Array]:
    """Orthogonal rows of mean square 1 with the same span, and the map from their coefficients to the old."""
    columns = np.array(rows, ndmin=3, order="C")
    return columns[0], standardise(columns)[1][0]


def solve_each(matrices: Array, vectors: Array) -> Array:
    """Solve each symmetric system, in whatever units; one with a zero pivot gives NaN."""
    solutions = np.array(vectors, dtype=np.float64, order="C")
    _eliminate(np.array(matrices, dtype=np.float64, order="C"), solutions)
    return solutions


@kernel
def _eliminate(matrices: Array, vectors: Array) -> None:
    """Gauss's method with partial pivoting, in place. NumPy's would raise for the whole batch."""
    size = vectors.shape[1]
    units = np.empty(size)
    for row in range(len(vectors)):
        matrix, vector = matrices[row], vectors[row]
        for i in range(size):
            units[i] = math.sqrt(abs(matrix[i, i]))
        for i in range(size):
            vector[i] /= units[i]
            for j in range(size):
                matrix[i, j] = matrix[i, j] / units[i] / units[j]
        for k in range(size):
            pivot = k
            for i in range(k + 1, size):
                if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                    pivot = i
            vector[k], vector[pivot] = vector[pivot], vector[k]
            for j in range(k, size):
                matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
            if matrix[k, k] == 0:
                vector[size - 1] = np.nan  # Back substitution spreads it to every entry.
            for i in range(k + 1, size):
                factor = matrix[i, k] / matrix[k, k]
                vector[i] -= factor * vector[k]
                for j in range(k + 1, size):
                    matrix[i, j] -= factor * matrix[k, j]
        for i in range(size - 1, -1, -1):
            for j in range(i + 1, size):
                vector[i] -= matrix[i, j] * vector[j]
            vector[i] /= matrix[i, i]
        for i in range(size):
            vector[i] /= units[i]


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
