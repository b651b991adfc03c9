"""A process of one's own that comes with its log-likelihood."""

import numpy as np
import pytest

import stableou as so
from stableou.study.experiment.own import step_scores
from stableou.study.experiment.protocol import own_layout
from tests.running import run_in_process
from tests.study.helpers import design, study_file, write

PLUGINS = """
    import numpy as np
    import stableou as so

    def walk(t, rng, drift, width=2.0):
        return np.append(0, np.cumsum(rng.normal(drift * np.diff(t), width * np.sqrt(np.diff(t)))))

    def loglik(path, drift, width):
        return -np.log(width) - (np.diff(path.y) - drift * path.h) ** 2 / (2 * width**2 * path.h)

    def known_width(path, drift, width=2.0):
        return loglik(path, drift, width)

    def total(path, **parameters):
        return loglik(path, **parameters).sum()

    def deaf(path, drift, width):
        return loglik(path, drift, 2.0)

    def tied(path, drift, width):
        return loglik(path, drift + width, 2.0)

    def mean(path, rng):
        return so.Estimate({"drift": path.y[-1] / path.T}, {"drift": 2 / np.sqrt(path.T)})

    def median(path, rng):
        return so.Estimate({"drift": np.median(np.diff(path.y)) / path.h})
"""


def study(folder, loglik="loglik", **keys):
    write(folder / "own.py", PLUGINS)
    model = {"function": "own.py:walk", "loglik": f"own.py:{loglik}"}
    grid = {"drift": 0, "n": 1000, "T": 9}
    return {"model": model, "estimators": ["own.py:mean", "own.py:median"], "grid": grid, **keys}


def test_the_bound_efficiency_and_centre_are_those_of_the_closed_forms(tmp_path):
    claim = {"id": "efficient", "kind": "vanishes", "quantity": "centred", "tolerance": 0.1}
    parts = [{"name": name, "estimator": name, "parameter": "drift"} for name in ("mean", "median")]
    keys = study(tmp_path, replicates=400, statistics=["centring"], claims=[claim | {"parts": parts}])
    with run_in_process(study_file(tmp_path, **keys), tmp_path / "out") as results:
        bound = results.replicates["bound"].median("replicate").squeeze()
        assert bound.values == pytest.approx([2 / 3, 2 / np.sqrt(2000)], rel=0.02)
        found = results.summary.sel(parameter="drift").squeeze()
        assert (abs(found["efficiency"] - [1, 2 / np.pi]) < 4 * found["efficiency_mcse"]).all()
        assert [part["verdict"] for part in results.claims[0]["parts"]] == ["supported", "contradicted"]


def test_the_likelihood_gets_the_options_that_the_simulator_gets(tmp_path):
    keys = study(tmp_path, "known_width", replicates=20, statistics=["centring"], estimators=["own.py:mean"])
    model = keys.pop("model")
    keys["grid"] = [keys["grid"] | {"model": model | {"options": {"width": width}}} for width in (3, 6)]
    with run_in_process(study_file(tmp_path, **keys), tmp_path / "out") as results:
        found = results.replicates.squeeze()
        assert found["bound"].median("replicate").values == pytest.approx([1, 2], rel=0.03)
        assert found["statistic_value"].values == pytest.approx(found["estimate"].values, rel=0.2)


@pytest.mark.parametrize(("centre", "unit"), [(0, 1e-9), (0, 1e6), (1, 1e-6), (1e-9, 1), (3e7, 1e4)])
def test_the_scores_are_accurate_in_any_units(centre, unit):
    shocks = np.random.default_rng(1).standard_cauchy(500)
    path = so.simulate(so.Parameters(0, [], 1, 1), n=500, rng=1)

    def loglik(path, location, scale):
        return -np.log(scale) - np.log1p((shocks * unit / scale + (centre - location) / scale) ** 2)

    truth = so.Parameters.from_array([centre, unit], own_layout(["location", "scale"]))
    exact = np.column_stack([2 * shocks, shocks**2 - 1]) / (1 + shocks**2)[:, np.newaxis]
    assert step_scores(loglik, path, truth) * unit == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("loglik", "message"),
    [
        ("total", "each of the 1000 steps"),
        ("deaf", "does not change with width"),
        ("tied", "cannot tell drift and width apart"),
        ("mean", "TypeError"),
    ],
)
def test_a_loglik_that_gives_no_bound_is_refused_before_any_work(tmp_path, loglik, message):
    with pytest.raises(so.InputError, match=message):
        design(tmp_path, **study(tmp_path, loglik))
