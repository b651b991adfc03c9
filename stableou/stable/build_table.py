"""Rebuild the table of the stable law: `python -m stableou.stable.build_table`.

It takes about six minutes, and needs a long double wider than a double, as on Linux.

The nodes come from the Fourier integral, which is slow and very accurate:
phi(y) = Re int_0^inf exp(i u y - u^beta) du / pi. Along the ray arg u = min(pi/2, pi/(2 beta))/2 both
factors decay without much oscillation, and the trapezoid rule in log|u| converges geometrically.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray

import stableou.stable.table as layout
from stableou.base.checks import Array
from stableou.stable.domain import BETA_MAX, BETA_MIN

REAL = np.longdouble
PI = 4 * np.arctan(REAL(1))
# Truncation and discretisation errors are of order exp(-_DEPTH).
_DEPTH = 55.0
# By lane, relative to max(1, the least size of the lane on the piece).
_TOLERANCE = np.array([1e-12, 3e-11, 3e-9, 3e-11, 3e-9, 3e-9, 3e-12])
# No fit can be much better than this, relative to the greatest size of the lane on the piece.
_ROUNDING = 1e-13
_CHECKS = chebyshev.chebpts2(11)

Span = tuple[float, float]


def exact_lanes(betas: Array, log_ys: Array) -> Array:
    """The seven tabulated functions (see `table`), with shape (betas, ys, 7).

    The ys must all lie on one side of 1, and the betas close together, since they share a ray.
    """
    tail = bool(log_ys.max() > 0)
    beta, log_y = betas.astype(REAL)[:, np.newaxis], log_ys.astype(REAL)
    y = np.exp(log_y)
    log_u, step = _ray(betas, log_ys, tail)
    u, power = np.exp(log_u), np.exp(beta * log_u)

    def integral(in_beta: NDArray, in_y: NDArray) -> Array:
        return (in_beta.real @ in_y.real.T - in_beta.imag @ in_y.imag.T) * step / PI

    # Subtracting 1 from either factor changes no real part, and removes the terms that would cancel.
    decay = np.exp(-power)
    body = np.expm1(-power) if tail else decay
    body_b = -power * log_u * decay
    body_bb = body_b * (1 - power) * log_u
    phase = 1j * y[:, np.newaxis] * u
    wave, wave_less_one = np.exp(phase), np.expm1(phase)
    log_core_width = math.lgamma(2 / betas.min()) - math.lgamma(3 / betas.min())
    in_core = (log_ys < log_core_width)[:, np.newaxis] & (not tail)
    wave_y = 1j * u**2 * np.where(in_core, wave_less_one, wave)

    density = integral(body, u * wave)
    d_beta = integral(body_b, u * wave) / density
    d_y = integral(body, wave_y) / density
    d_betabeta = integral(body_bb, u * wave) / density - d_beta**2
    d_ybeta = integral(body_b, wave_y) / density - d_y * d_beta
    d_yy = integral(body, -(u**3) * wave) / density - d_y**2
    if tail:
        mass = np.log(integral(body, 1j * wave)) + beta * log_y
        level = np.log(density) + (1 + beta) * log_y
        columns = [level, d_beta + log_y, d_betabeta, y * d_y, y * d_ybeta, y**2 * d_yy, mass]
    else:
        mass = np.log(integral(body, -1j * wave_less_one) / y)
        columns = [np.log(density), d_beta, d_betabeta, d_y / y, d_ybeta / y, d_yy, mass]
    return np.stack(columns, axis=-1).astype(np.float64)


def _ray(betas: Array, log_ys: Array, tail: bool) -> tuple[NDArray, float]:
    """The complex logarithms of the nodes, and their spacing."""
    angle = math.pi / 4 / max(1.0, betas.max())
    step = 2 * math.pi * angle / _DEPTH
    start = -max(0.0, log_ys.max()) - _DEPTH / (min(1.0, betas.min()) if tail else 1.0)
    stop = math.log(4 * _DEPTH) - log_ys.min() if tail else math.log(2 * _DEPTH) / betas.min()
    return np.arange(start // step, stop // step + 2, dtype=REAL) * step + 1j * angle, step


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
    values = exact_lanes(_onto(panel, beta_nodes), _onto(span, u_nodes))
    coefficients = np.einsum("ai,bj,ijl->abl", _transform(beta_nodes), _transform(u_nodes), values)

    exact = exact_lanes(_onto(panel, _CHECKS), _onto(span, _CHECKS))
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
    """Halve the range of beta until each panel's pieces meet the tolerance."""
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
        lanes = np.moveaxis(exact_lanes(betas, u), -1, 0)
        excess = np.maximum(u, 0.0)
        mass = np.exp(lanes[layout.LEVEL] - (1 + betas[:, np.newaxis]) * excess + u)
        f, g = lanes[layout.D_BETA] - excess, lanes[layout.D_Y] * np.exp(-np.abs(u))
        eps_g = np.exp(u) * g
        integrands = np.stack([g**2, f**2, f * eps_g, (1 + eps_g) ** 2], axis=1)
        total += (integrands * mass[:, np.newaxis]) @ weights * (span[1] - span[0])
    return _transform(nodes) @ total


def require_long_double() -> None:
    if np.finfo(np.longdouble).eps >= np.finfo(np.float64).eps:
        raise SystemExit("Building the table needs a long double wider than a double; use Linux.")


def main() -> None:
    require_long_double()
    panels = [fit for panel in pairwise(_between(BETA_MIN, BETA_MAX, parts=20)) for fit in fit_panels(panel)]
    pieces = [piece for _, fitted in panels for piece in fitted]
    np.savez_compressed(
        layout.TABLE_FILE,
        edges=[BETA_MIN, *(panel[1] for panel, _ in panels)],
        first_piece=np.cumsum([0, *(len(fitted) for _, fitted in panels)]),
        spans=[piece.span for piece in pieces],
        coefficients=np.array([piece.coefficients for piece in pieces]),
        information=np.array([fit_information(panel, fitted) for panel, fitted in panels]),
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
