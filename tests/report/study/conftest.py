from dataclasses import replace

import pytest

import stableou as so
from stableou.report.study.selection import StoredStudy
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

def two_tests(path, rng, fixed):
    if rng.random() < 0.5:
        raise ValueError("no test")
    p = rng.random() ** (1 + 4 * fixed["lam"])
    return so.Estimate({"mu1": 1.0}, extras={"p_shifted": p, "p_other": 0.99 * p})

def biased(path, rng):
    return so.Estimate({"lam": 50 + rng.normal()}, {"lam": 1.0})

def within(estimate, truth, stderr):
    return np.mean(np.abs(estimate - truth) < stderr)

def started(t, rng, y0, speed=1.0):
    return y0 + walk(t, rng, speed)

def never(path, rng):
    # On the trial paths too, whose seed is 0, the study would be refused.
    if not rng.bit_generator.seed_seq.entropy:
        return {"lam": 1.0}
    raise RuntimeError("never works")

def student(size, beta, rng, df=3):
    return rng.standard_t(df, size)

def walk(t, rng, trend, vol_of=5.0):
    return np.append(0, np.cumsum(rng.normal(trend * np.diff(t), vol_of * np.sqrt(np.diff(t)))))

def moments(path, rng, stride=1):
    vol = np.sqrt(np.mean(np.diff(path.y)[::stride] ** 2 / path.h))
    errors = {"trend": vol / path.T**0.5, "vol_of": vol / (2 * path.n / stride) ** 0.5}
    return so.Estimate({"trend": path.y[-1] / path.T, "vol_of": vol}, errors)

def bounded(t, rng, value, load_factor):
    return walk(t, rng, value + load_factor)

def slope(path, rng):
    return {"value": path.y[-1], "load_factor": path.y[-1]}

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
        return replace(StoredStudy.of(results), replicates=results.replicates.load())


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


@pytest.fixture(scope="session")
def tests_results(results_of):
    """Two tests of nearly one power, which raise on half of the paths. Size and power have a grid each."""
    estimator = {"function": "own.py:two_tests", "knows": "lam"}
    grids = [{"name": "size", "lam": 0, "n": 16}, {"name": "power", "lam": [0.5, 2], "n": 16}]
    return results_of({"replicates": 100, "estimators": [estimator], "grid": grids})


@pytest.fixture(scope="session")
def tested(tests_results):
    return as_stored(tests_results)
