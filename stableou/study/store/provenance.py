"""What every stored file says about its origin."""

import json
import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import stableou
from stableou.model.simulate import stream
from stableou.study.store.files import digest

FORMAT_VERSION = 1
_PACKAGES = ("numpy", "scipy", "numba", "xarray", "netCDF4", "joblib")


@cache
def versions() -> str:
    own = {"stableou": stableou.__version__, "python": platform.python_version()}
    return json.dumps(own | {package: metadata.version(package) for package in _PACKAGES})


@cache
def random_numbers() -> str:
    """A name for what NumPy's generators draw, which a new version of NumPy is free to change (NEP 19)."""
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
    return digest([f"{np.abs(each).sum():.9g} {each[-1]:.9g}" for each in draws])


def provenance(study: dict[str, Any], seed: int) -> dict[str, Any]:
    """As text, since NetCDF attributes hold no null, no nesting and no integer past 64 bits."""
    return {
        "format_version": FORMAT_VERSION,
        "study": json.dumps(study),
        "seed": str(seed),
        "versions": versions(),
    }


def package_commit() -> dict[str, Any] | None:
    """From the checkout that this package runs from, or from pip's record of one."""
    if found := commit_of(Path(stableou.__file__).parent):
        return found
    with suppress(metadata.PackageNotFoundError, KeyError):
        origin = json.loads(metadata.distribution("stableou").read_text("direct_url.json") or "{}")
        return {"commit": origin["vcs_info"]["commit_id"], "modified": False}
    return None


def commit_of(folder: Path) -> dict[str, Any] | None:
    """The commit of a folder whose files git tracks, and whether they have been edited since."""

    def git(*arguments: str) -> bytes:
        return subprocess.run(["git", *arguments], cwd=folder, capture_output=True, check=True).stdout.strip()

    with suppress(OSError, subprocess.CalledProcessError):
        if git("ls-files"):
            edited = git("status", "--porcelain", "--untracked-files=no", ".")
            return {"commit": git("rev-parse", "HEAD").decode(), "modified": bool(edited)}
    return None
