"""The stable law from its Fourier integral: slow and very accurate. The table is built from it.

phi(y) = Re int_0^inf exp(i u y - u^beta) du / pi. Along the ray arg u = min(pi/2, pi/(2 beta))/2 both
factors decay without much oscillation, and the trapezoid rule in log|u| converges geometrically.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array

_REAL = np.longdouble
_PI = 4 * np.arctan(_REAL(1))
# Truncation and discretisation errors are of order exp(-_DEPTH).
_DEPTH = 55.0


def lanes(betas: Array, log_ys: Array) -> Array:
    """The seven tabulated functions (see `layout`), with shape (betas, ys, 7).

    The ys must all lie on one side of 1, and the betas close together, since they share a ray.
    """
    tail = bool(log_ys.max() > 0)
    beta, log_y = betas.astype(_REAL)[:, np.newaxis], log_ys.astype(_REAL)
    y = np.exp(log_y)
    log_u, step = _ray(betas, log_ys, tail)
    u, power = np.exp(log_u), np.exp(beta * log_u)

    def integral(in_beta: NDArray, in_y: NDArray) -> Array:
        return (in_beta.real @ in_y.real.T - in_beta.imag @ in_y.imag.T) * step / _PI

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
    return np.arange(start // step, stop // step + 2, dtype=_REAL) * step + 1j * angle, step
