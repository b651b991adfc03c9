"""`stableou simulate`."""

import secrets
import sys
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from typer import Option

from stableou.base.errors import InputError

if TYPE_CHECKING:
    from stableou.model import path as paths

_ROWS_AT_ONCE = 2**14


def simulate(
    lam: Annotated[float, Option("--lam", "--lambda", help="The rate of mean reversion, of any sign.")] = 1.0,
    mu: Annotated[
        list[str] | None,
        Option(metavar="NUMBERS", help="One for each covariate: 2,1 or repeated. [default: none]"),
    ] = None,
    beta: Annotated[float, Option(help="The stability index, from 0.2 to 1.999.")] = 1.5,
    sigma: Annotated[float, Option(help="The scale of the noise.")] = 1.0,
    n: Annotated[int, Option("--n", help="The number of steps; there is one row more.")] = 1024,
    T: Annotated[float, Option("--T", help="The length of the period.")] = 1.0,
    covariate: Annotated[
        list[str] | None,
        Option(
            "--covariate",
            "--covariates",
            metavar="NAME[:OPTION=VALUE]",
            help="constant, trend, cosine, step or rough, as in constant,cosine:cycles=4. May be repeated. "
            "[default: constant, for a single mu]",
        ),
    ] = None,
    kappa: Annotated[float | None, Option(help="The order of the covariate rough. [default: 1]")] = None,
    y0: Annotated[str, Option(help="The start: a number, stationary, or as in normal:sd=2.")] = "0",
    seed: Annotated[int | None, Option(min=0, help="[default: a fresh one, which is printed]")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="[default: standard output]")] = None,
) -> None:
    """Simulate one path exactly, and write it as CSV with columns t, y and the covariates."""
    import numpy as np

    from stableou.model.parameters import Parameters
    from stableou.model.simulate import simulate as draw

    theta = Parameters(lam, [_number(text, "--mu") for text in _items(mu)], beta, sigma)
    specs = [_spec(text) for text in _items(covariate)]
    if not specs and len(theta.mu):
        specs = [{"name": "constant"}]
    if len(specs) != len(theta.mu):
        raise InputError(
            "--mu needs one number for each of the covariates, as in --mu 2,1 --covariates constant,cosine."
        )
    if out and out.suffix.lower() in (".nc", ".nc4", ".xlsx", ".parquet", ".json", ".npy", ".gz"):
        raise InputError(f"--out writes CSV, so name it {out.with_suffix('.csv')}.")
    start = _spec(y0) if y0.strip()[:1].isalpha() else _number(y0, "--y0")
    rng = secrets.randbits(32) if seed is None else seed
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        path = draw(theta, n, T, specs, start, rng, kappa=kappa)
    if not np.isfinite(path.y[-1]):
        raise InputError(
            f"The path overflows at step {np.isfinite(path.y).argmin():,}. Raise lam or shorten T."
        )
    if seed is None:
        print(f"The seed is {rng}.", file=sys.stderr)
    with out.open("w", newline="") if out else nullcontext(sys.stdout) as stream:
        _write(stream, [spec["name"] for spec in specs], path)


def _items(options: list[str] | None) -> list[str]:
    return [item.strip() for option in options or [] for item in option.split(",")]


def _number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option} must be a number, not {text!r}.") from None


def _spec(text: str) -> dict[str, Any]:
    """`name:option=value:option=value` as a mapping."""
    name, *options = text.split(":")
    pairs = (option.partition("=") for option in options)
    return {"name": name.strip()} | {
        key.strip(): _number(value, f"{key} in {text!r}") for key, _, value in pairs
    }


def _write(stream: TextIO, names: list[str], path: "paths.Path") -> None:
    """Write the path as CSV, with the digits that give each number back exactly."""
    labels = [
        f"{name}{names[: k + 1].count(name)}" if names.count(name) > 1 else name
        for k, name in enumerate(names)
    ]
    stream.write(",".join(["t", "y", *labels]) + "\n")
    columns = [path.t, path.y, *path.x.T]
    for start in range(0, path.n + 1, _ROWS_AT_ONCE):
        texts = (map(repr, column[start : start + _ROWS_AT_ONCE].tolist()) for column in columns)
        stream.writelines(",".join(row) + "\n" for row in zip(*texts, strict=True))
