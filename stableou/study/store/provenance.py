"""What every stored file says about its origin."""

import json
import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

import stableou
from stableou.study.store.files import digest

FORMAT_VERSION = 1
_PACKAGES = ("numpy", "scipy", "numba", "xarray", "netCDF4", "joblib")

Attributes = dict[str, str | int]


class Commit(TypedDict):
    commit: str
    # Whether the files have been edited since.
    modified: bool


@cache
def versions() -> str:
    """Return, as JSON, the versions of this package, of Python and of the numerical libraries."""
    ours = {"stableou": stableou.__version__, "python": platform.python_version()}
    return json.dumps(ours | {package: metadata.version(package) for package in _PACKAGES})


@cache
def random_numbers() -> str:
    """Return a name for what NumPy's generators draw, which a new NumPy is free to change (NEP 19)."""
    # Here, so that a job that only reads results need not load the kernels.
    from stableou.model.simulate import stream

    rng = stream(1, 2, 3, "noise")
    laws = (rng.random, rng.standard_exponential, rng.standard_normal, rng.spawn(1)[0].random)
    # Enough of them to pass through the samplers' rare branches.
    draws: list[np.ndarray] = [
        *(law(20_000) for law in laws),
        rng.uniform(-1, 1, 9),
        rng.standard_t(3, 99),
        rng.gamma(0.5, 1, 99),
    ]
    draws += [rng.integers(7, size=99), rng.integers(2**32, size=9), rng.permutation(9), rng.poisson(20, 99)]
    # A processor may round a logarithm differently.
    return digest([f"{np.abs(draw).sum():.9g} {draw[-1]:.9g}" for draw in draws])


def provenance(study: dict[str, Any], seed: int) -> Attributes:
    """Return a file's attributes, as text: NetCDF has no null, no nesting and no integer past 64 bits."""
    return {
        "format_version": FORMAT_VERSION,
        "study": json.dumps(study),
        "seed": str(seed),
        "versions": versions(),
    }


def package_commit() -> Commit | None:
    """Return the commit of the checkout that this package runs from, or of pip's record of one."""
    if found := commit_of(Path(stableou.__file__).parent):
        return found
    with suppress(metadata.PackageNotFoundError, KeyError):
        origin = json.loads(metadata.distribution("stableou").read_text("direct_url.json") or "{}")
        return {"commit": origin["vcs_info"]["commit_id"], "modified": False}
    return None


def commit_of(folder: Path) -> Commit | None:
    """Return the commit of a folder, if git tracks its files."""

    def git(*arguments: str) -> bytes:
        return subprocess.run(["git", *arguments], cwd=folder, capture_output=True, check=True).stdout.strip()

    with suppress(OSError, subprocess.CalledProcessError):
        if git("ls-files"):
            edited = git("status", "--porcelain", "--untracked-files=no", ".")
            return {"commit": git("rev-parse", "HEAD").decode(), "modified": bool(edited)}
    return None
