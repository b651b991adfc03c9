from dataclasses import replace

import pytest

import stableou as so
from stableou.report.study.grids import Stored
from tests.running import run_in_process

PLUG_INS = """
import numpy as np
import stableou as so

def flaky(path, rng):
    draw = rng.random()
    if draw < 0.3:
        raise ValueError("<img src=x> went wrong")
    rest = [np.nan] * (path.q + 2)
    stderr = None if draw > 0.8 else [1.0, *rest]
    return so.Estimate([rng.normal(), *rest], stderr, extras={"p_zero": rng.random(), "turns": 3})

def never(path, rng):
    # On the trial paths too, whose seed is 0, the study would be refused.
    if not rng.bit_generator.seed_seq.entropy:
        return {"lam": 1.0}
    raise RuntimeError("never works")

def student(size, beta, rng):
    return rng.standard_t(3, size)

def walk(t, rng, trend, vol_of=5.0):
    return np.append(0, np.cumsum(rng.normal(trend * np.diff(t), vol_of * np.sqrt(np.diff(t)))))

def moments(path, rng, stride=1):
    vol = np.sqrt(np.mean(np.diff(path.y)[::stride] ** 2 / path.h))
    errors = {"trend": vol / path.T**0.5, "vol_of": vol / (2 * path.n / stride) ** 0.5}
    return so.Estimate({"trend": path.y[-1] / path.T, "vol_of": vol}, errors)

def last(path, truth, rng):
    return {"end": path.y[-1]}
"""


@pytest.fixture(scope="session")
def results_of(tmp_path_factory):
    """Runs a study, whose plug-ins are in own.py, and returns its results."""

    def results(study):
        folder = tmp_path_factory.mktemp("study")
        (folder / "own.py").write_text(PLUG_INS)
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            run_in_process(study, folder / "out").close()
        return so.open_study(folder / "out")

    return results


def as_stored(results):
    with results:
        return replace(Stored.of(results), replicates=results.replicates.load())


@pytest.fixture(scope="session")
def run(results_of):
    """The same, as the report sees them."""
    return lambda study: as_stored(results_of(study))


@pytest.fixture(scope="session")
def results(results_of):
    """The true lam is a factor, one cell is excluded, and r = 0.3 is outside the theory at beta = 1.1."""
    grid = {"lam": [-1, 4], "beta": [1.1, 1.7], "n": [32, 64], "r": [0.3, "auto"]}
    exclude = [{"lam": 4, "beta": 1.7, "n": 64, "r": 0.3}]
    return results_of(
        {"replicates": 40, "estimators": ["preliminary", "mle"], "grid": grid, "exclude": exclude}
    )


@pytest.fixture(scope="session")
def crossed(results):
    return as_stored(results)
