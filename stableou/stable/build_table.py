"""Rebuild the table of the stable law: `python -m stableou.stable.build_table`.

It takes a few minutes, and needs a long double wider than a double, as on Linux.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev, legendre

from stableou.base.checks import Array
from stableou.stable import fourier, layout
from stableou.stable.domain import BETA_MAX, BETA_MIN

# By lane, relative to max(1, the least size of the lane on the piece).
_TOLERANCE = np.array([1e-12, 3e-11, 3e-9, 3e-11, 3e-9, 3e-9, 3e-12])
# No fit can be much better than this, relative to the greatest size of the lane on the piece.
_ROUNDING = 1e-13
_CHECKS = chebyshev.chebpts2(11)

Span = tuple[float, float]


@dataclass(frozen=True)
class Piece:
    span: Span
    # Chebyshev coefficients, by degree in beta, degree in u, and lane.
    coefficients: Array


class PanelTooWideError(Exception):
    """The error of a fit comes from beta, so shorter pieces would not cure it."""


def fit_pieces(panel: Span, span: Span) -> list[Piece]:
    """Halve the span until each piece meets the tolerance between its nodes and on its borders."""
    beta_nodes, u_nodes = chebyshev.chebpts1(layout.TERMS_IN_BETA), chebyshev.chebpts1(layout.TERMS_IN_U)
    values = fourier.lanes(_onto(panel, beta_nodes), _onto(span, u_nodes))
    coefficients = np.einsum("ai,bj,ijl->abl", _transform(beta_nodes), _transform(u_nodes), values)

    exact = fourier.lanes(_onto(panel, _CHECKS), _onto(span, _CHECKS))
    lowest, highest = exact.min(axis=(0, 1)), exact.max(axis=(0, 1))
    least_size = np.maximum(1.0, np.maximum(lowest, -highest))
    allowed = np.maximum(_TOLERANCE * least_size, _ROUNDING * np.abs(exact).max(axis=(0, 1)))
    # Digits far below the tolerance would only make the file larger.
    quantum = 2.0 ** np.floor(np.log2(allowed / 128))
    coefficients = np.round(coefficients / quantum) * quantum + 0.0
    fitted = np.moveaxis(chebyshev.chebgrid2d(_CHECKS, _CHECKS, coefficients), 0, -1)
    if (np.abs(fitted - exact) <= allowed).all():
        return [Piece(span, coefficients)]

    last_terms = np.abs(coefficients) / allowed
    if last_terms[-1].max() > 3 * last_terms[:, -1].max() or span[1] - span[0] <= 1 / layout.CELLS_PER_UNIT:
        raise PanelTooWideError
    middle = (span[0] + span[1]) / 2
    return fit_pieces(panel, (span[0], middle)) + fit_pieces(panel, (middle, span[1]))


def fit_panels(panel: Span) -> list[tuple[Span, list[Piece]]]:
    # Past this u, the corrections to the power tail, of order exp(-beta u), are below rounding.
    u_end = 2.0 ** math.ceil(math.log2(44 / panel[0]))
    try:
        pieces = fit_pieces(panel, (layout.U_MIN, 0.0)) + fit_pieces(panel, (0.0, u_end))
    except PanelTooWideError:
        middle = _between(*panel, parts=2)[1]
        return fit_panels((panel[0], middle)) + fit_panels((middle, panel[1]))
    print(f"beta from {panel[0]:.5f} to {panel[1]:.5f}: {len(pieces)} pieces", flush=True)
    return [(panel, pieces)]


def fit_information(panel: Span, pieces: list[Piece]) -> Array:
    """Chebyshev coefficients in beta of E g^2, E f^2, E eps f g and E (1 + eps g)^2."""
    nodes = chebyshev.chebpts1(layout.TERMS_OF_INFORMATION)
    betas = _onto(panel, nodes)
    points, weights = legendre.leggauss(20)
    total = np.zeros((len(betas), 4))
    beyond = (2 * layout.U_MIN, layout.U_MIN)
    for span in [beyond, *(piece.span for piece in pieces)]:
        u = _onto(span, points)
        lanes = np.moveaxis(fourier.lanes(betas, u), -1, 0)
        excess = np.maximum(u, 0.0)
        mass = np.exp(lanes[layout.LEVEL] - (1 + betas[:, np.newaxis]) * excess + u)
        f, g = lanes[layout.D_BETA] - excess, lanes[layout.D_Y] * np.exp(-np.abs(u))
        eps_g = np.exp(u) * g
        integrands = np.stack([g**2, f**2, f * eps_g, (1 + eps_g) ** 2], axis=1)
        total += (integrands * mass[:, np.newaxis]) @ weights * (span[1] - span[0])
    return _transform(nodes) @ total


def main() -> None:
    if np.finfo(np.longdouble).eps >= np.finfo(np.float64).eps:
        raise SystemExit("Building the table needs a long double wider than a double; use Linux.")
    panels = [fit for panel in pairwise(_between(BETA_MIN, BETA_MAX, parts=20)) for fit in fit_panels(panel)]
    pieces = [piece for _, own in panels for piece in own]
    np.savez_compressed(
        layout.TABLE_FILE,
        edges=[BETA_MIN, *(panel[1] for panel, _ in panels)],
        first_piece=np.cumsum([0, *(len(own) for _, own in panels)]),
        spans=[piece.span for piece in pieces],
        coefficients=np.array([piece.coefficients for piece in pieces]),
        information=np.array([fit_information(panel, own) for panel, own in panels]),
    )


def _between(low: float, high: float, parts: int) -> list[float]:
    """Edges evenly spaced in log(beta/(2 - beta)), since the law is singular at 0 and at 2."""
    odds = np.geomspace(low / (2 - low), high / (2 - high), parts + 1)[1:-1]
    return [low, *np.round(2 * odds / (1 + odds), 6).tolist(), high]


def _onto(span: Span, points: Array) -> Array:
    return (span[0] + span[1]) / 2 + (span[1] - span[0]) / 2 * points


def _transform(nodes: Array) -> Array:
    """The matrix from values at the nodes to Chebyshev coefficients."""
    return np.asarray(np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)), dtype=np.float64)


if __name__ == "__main__":
    main()
