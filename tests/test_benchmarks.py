"""Small twins of `make study` and `make bench`. No time is judged here."""

import importlib
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from arch.data import vix

import stableou as so

ROOT = Path(__file__).parents[1]


def make(folder, *words):
    """With the environment that runs the tests, and nothing installed."""
    given = ["-f", ROOT / "Makefile", "-o", "install", "-o", f"{sys.prefix}/.peers", f"VENV={sys.prefix}"]
    return subprocess.run(
        ["make", "--no-print-directory", *given, *words],
        cwd=folder,
        check=True,
        capture_output=True,
        text=True,
    ).stdout


@pytest.fixture
def benchmark_script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module


def test_make_study(tmp_path):
    assert make(tmp_path, "-n", "study").split()[-1] == '"study=quick"'
    (tmp_path / "tiny.yaml").write_text("replicates: 5\ngrid: {n: 64}\nreport: {figures: coverage}\n")
    make(tmp_path, "study", "STUDY=tiny.yaml")
    assert (tmp_path / "results" / "tiny" / "figures" / "coverage.png").is_file()


def test_make_bench_names_scripts_that_load(benchmark_script, tmp_path):
    scripts = [Path(word) for word in make(tmp_path, "-n", "bench").split() if word.endswith(".py")]
    assert ROOT / "benchmarks" / "kernels.py" in [ROOT / script for script in scripts]
    for script in scripts:
        assert Path(benchmark_script(script.stem).__file__) == ROOT / script


def test_the_peer_that_costs_are_measured_in_draws_the_stable_law(benchmark_script):
    draws = benchmark_script("kernels").numpy_draw(1.5, 40_000, np.random.default_rng(1))
    chances = np.array([0.01, 0.25, 0.5, 0.9])
    found = (draws[:, np.newaxis] < so.stable.ppf(chances, 1.5)).mean(axis=0)
    assert (np.abs(found - chances) < 4 * np.sqrt(chances * (1 - chances) / len(draws))).all()


def test_a_timing_is_that_of_one_case_in_the_best_round(benchmark_script, monkeypatch):
    kernels = benchmark_script("kernels")
    readings = iter([0, 8, 10, 14, 20, 26])
    monkeypatch.setattr(kernels, "time", SimpleNamespace(process_time=lambda: next(readings)))
    cases = []
    assert kernels.seconds(cases.append, cases=2, rounds=3) == 2
    assert cases == [0, 1] * 3


def test_the_small_study_that_is_timed_fits_every_path(benchmark_script, tmp_path):
    benchmark_script("small_studies").in_this_process()(tmp_path)
    with so.open_study(tmp_path) as results:
        assert results.summary["failure_rate_count"].values.tolist() == [[20, 20, 20]]


def test_a_replicate_is_timed_alone_and_in_a_study(benchmark_script, monkeypatch, capsys):
    script = benchmark_script("replicates")
    monkeypatch.setattr(script, "ROUNDS", 1)
    script.print_row("alone", "in a study", 1.5, script.alone(1.5, 256, 3), script.in_a_study(1.5, 256, 3))
    assert min(float(cell.replace(",", "")) for cell in capsys.readouterr().out.split("|")[4:6]) > 0
    assert script.sampler(1.5, 16_384, 20)() > 0


def test_the_models_are_timed_beside_their_baselines(benchmark_script, monkeypatch):
    models = benchmark_script("models")
    for name, value in {"N": 1000, "PEER_N": 2000, "SEEDS": 1, "ROUNDS": 1, "PEER_ROUNDS": 1}.items():
        monkeypatch.setattr(models, name, value)
    rows = [*models.varying(1.5), *models.volatility(1.8)]
    assert len(rows) == 4 and all(row.ratio > 0 for row in rows) and rows[-1].baseline.endswith("1 of 1")


@pytest.mark.filterwarnings("ignore::stableou.FitWarning")
def test_the_forecasts_are_scored_beside_a_peer_that_sees_only_the_past(benchmark_script):
    forecasts = benchmark_script("forecasts")
    frame = 100 * np.log(vix.load().dropna().set_axis(["y"], axis=1))[:700]
    case = forecasts.Case(frame, 600, 50, weekdays=False)
    cells, gains = forecasts.row(case)
    ours, theirs = map(float, cells[1].split(","))
    assert ours == pytest.approx(forecasts.ours(case).loss()["stable"], rel=1e-3)
    assert theirs == pytest.approx(ours, rel=0.1) and max(gains) < 0.1
    # A jump on one day moves the quantiles of the next, and not its own.
    jumped = forecasts.Case(frame + 50 * (np.arange(700) == 620)[:, np.newaxis], 600, 50, weekdays=False)
    before, after = (forecasts.peer(own, 601)[0] for own in (case, jumped))
    np.testing.assert_allclose(before[:, :20], after[:, :20], rtol=1e-9)
    assert after[49, 20] > before[49, 20] + 30
