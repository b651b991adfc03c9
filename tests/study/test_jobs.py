import os
import subprocess
import sys
from functools import cache

import numba
import pytest

from stableou import InputError
from stableou.study.run import jobs, kernels, trials
from stableou.study.run.budget import forecast
from stableou.study.run.jobs import cluster_jobs, local_job
from stableou.study.run.worker import run_job
from stableou.study.store.stages import survey
from tests.study.helpers import COUNTING, MINE, blocks, design, run, study_file, take_calls, write

GRID = {"n": [100, 10_000, 1_000_000], "beta": [1.2, 1.7]}


def jobs_of(tmp_path, replicates, **execution):
    made = design(tmp_path, grid=GRID, replicates=replicates, execution=execution)
    return cluster_jobs(
        made, survey(made, tmp_path).missing, lambda run: made.scenarios[run.scenario].n * 1e-6
    )


@pytest.mark.parametrize("cores", [1, 8])
def test_cluster_jobs_are_near_their_set_length_and_hold_each_replicate_once(tmp_path, cores):
    planned = jobs_of(tmp_path, 30_000, job_cores=cores)
    assert all(0.6 * 1200 < job.seconds < 1.3 * 1200 and job.cores == cores for job in planned)
    spans = sorted(
        (task.run.scenario, task.run.start, task.run.stop) for job in planned for task in job.tasks
    )
    reached = {}
    for scenario, start, stop in spans:
        assert start == reached.get(scenario, 0)
        reached[scenario] = stop
    assert list(reached.values()) == [30_000] * 6


@pytest.mark.parametrize("seconds", [1e-6, 1.0])
def test_a_huge_study_has_longer_tasks_that_store_their_work_as_often(tmp_path, monkeypatch, seconds):
    monkeypatch.setattr(jobs, "_MOST_TASKS", 100)
    made = design(tmp_path, replicates=10_000_000)
    planned = cluster_jobs(made, survey(made, tmp_path).missing, lambda run: seconds)
    rows = [task.run.stop - task.run.start for job in planned for task in job.tasks]
    assert (len(rows), sum(rows)) == (100, 10_000_000)
    assert max(job.block_seconds for job in planned) <= 600


def test_a_block_size_that_makes_millions_of_files_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line \d+: execution.block_size: this makes 5,000,000 blocks"):
        design(tmp_path, replicates=10_000_000, execution={"block_size": 2})


def test_a_small_study_is_one_job(tmp_path):
    assert len(jobs_of(tmp_path, 10)) == 1


def test_no_more_workers_start_than_the_memory_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "allotted_megabytes", lambda: 4000)
    made = design(tmp_path, grid={"n": 10_000_000}, replicates=100)
    assert local_job(made, survey(made, tmp_path).missing, 16).cores in (2, 3)


def test_a_job_that_is_sent_again_skips_its_finished_blocks(tmp_path):
    made = design(tmp_path, estimators=MINE, execution={"block_size": 4})
    job = local_job(made, survey(made, tmp_path).missing, 1)
    list(run_job(job.model_copy(update={"tasks": job.tasks[:2]}), tmp_path, 1))
    take_calls(tmp_path)
    list(run_job(job, tmp_path, 1))
    assert len(take_calls(tmp_path)) == 4


def test_a_task_that_overruns_stores_its_work_as_it_goes(tmp_path):
    made = design(tmp_path, estimators=MINE, execution={"block_size": 12})
    job = local_job(made, survey(made, tmp_path).missing, 1)
    list(run_job(job.model_copy(update={"block_seconds": 0}), tmp_path, 1))
    assert len(job.tasks) == 1 < len(blocks(tmp_path))
    assert survey(made, tmp_path).missing == []


def test_a_plugin_edited_during_a_run_stores_nothing_under_its_old_name(tmp_path):
    made = design(tmp_path, estimators=MINE)
    job = local_job(made, survey(made, tmp_path).missing, 1)
    write(tmp_path / "mine.py", COUNTING.replace("shift=0.0", "shift=9.0"))
    with pytest.raises(InputError, match="has changed since this run began"):
        list(run_job(job, tmp_path, 1))
    assert blocks(tmp_path) == {}


@pytest.mark.parametrize(
    ("key", "arguments", "result"),
    [("estimators", "path, rng", "so.Estimate([1] * 4)"), ("noise", "size, beta, rng", "rng.random(size)")],
)
def test_a_data_file_edited_within_a_block_stores_nothing(tmp_path, key, arguments, result):
    write(tmp_path / "data.txt", "old")
    write(tmp_path / "edits.py", f"import pathlib, stableou as so\ndef f({arguments}):\n"
          f"    pathlib.Path('data.txt').write_text('new')\n    return {result}")  # fmt: skip
    with pytest.raises(InputError, match="has changed since this run began"):
        run(
            tmp_path, execution={"block_size": 12}, **{key: {"function": "edits.py:f", "depends": "data.txt"}}
        )
    assert blocks(tmp_path / "out") == {}


def test_the_cost_is_measured_and_carried_to_larger_n(tmp_path, monkeypatch):
    clock = [0.0]

    def quadratic(simulator, seed, replicates, steps, witness):
        clock[0] += 1e-8 * simulator.scenario.n**2 * len(replicates)

    monkeypatch.setattr(trials, "_STORING", 0)
    monkeypatch.setattr(trials, "compute", quadratic)
    monkeypatch.setattr(trials.time, "process_time", lambda: clock[0])
    made = design(tmp_path, grid={"n": [100, 1000, 1_000_000]})
    runs = survey(made, tmp_path).missing
    assert list(map(trials.measured(made, runs), runs)) == pytest.approx([1e-4, 1e-2, 1e4], rel=1e-3)


def test_a_slow_compilation_is_not_taken_for_the_cost_of_a_replicate():
    kernel = numba.njit(lambda: 0)

    def seconds_for(rows):
        compiling = 0 if kernel.signatures else 30
        return compiling + 0.001 * rows + kernel()

    assert trials._per_replicate(seconds_for, 100)[0] == pytest.approx(0.001)


def test_a_reinstalled_package_warms_its_kernels_again(tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "cache_folder", lambda: tmp_path)
    (scenario,) = design(tmp_path).scenarios.values()
    for place, written, warmed in (("a", 1, 1), ("a", 1, 1), ("a", 2, 2), ("b", 2, 3)):
        os.utime(write(tmp_path / place / "model/steps.py", ""), (written, written))
        monkeypatch.setattr(kernels, "__file__", str(tmp_path / place / "study/run/kernels.py"))
        monkeypatch.setattr(kernels, "_installation", cache(kernels._installation.__wrapped__))
        kernels.warm_up(scenario, {}, tmp_path)
        assert len([file for file in (tmp_path / "warm").iterdir() if file.name != "lock"]) == warmed


def test_the_forecast_of_disk_is_within_a_factor_of_two_and_counts_finished_work(tmp_path):
    keys = {"replicates": 1500, "estimators": ["kstep", "mle"], "grid": {"n": 32, "r": [0.1, 0.2]}}
    run(tmp_path, **keys)
    used = sum(file.stat().st_size for file in (tmp_path / "out").rglob("*.nc"))
    assert 0.5 < forecast(design(tmp_path, **keys), tmp_path / "out").disk_bytes / used < 2
    extended = forecast(design(tmp_path, **keys | {"replicates": 2000}), tmp_path / "out")
    assert (extended.paths, extended.missing_paths) == (2000, 500)


def test_of_jobs_that_start_together_only_one_compiles(tmp_path):
    study = study_file(tmp_path, estimators=MINE)
    script = "import sys; from tests.running import run_in_process; run_in_process(*sys.argv[1:])"
    environment = os.environ | {"STABLEOU_CACHE_DIR": str(tmp_path / "kernels")}
    commands = [[sys.executable, "-c", script, study, tmp_path / name] for name in "ab"]
    runs = [
        subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) for command in commands
    ]
    errors = [job.communicate()[1] for job in runs]
    assert [job.returncode for job in runs] == [0, 0], errors
    assert sorted("compiling kernels" in text for text in errors) == [False, True]


def test_the_ends_of_intervals_are_cut_into_more_tasks_than_their_coverage(tmp_path):
    def tasks(**options):
        study = design(tmp_path, estimators=[{"method": "mle", "interval": "calibrated", **options}])
        return len(local_job(study, survey(study, tmp_path / "out").missing, 2).tasks)

    assert tasks(interval_level=0.95) > tasks()
