from pathlib import Path
from types import SimpleNamespace

import numba
import pytest

from stableou import InputError
from stableou.study.run import parts, sizes, trial, worker
from stableou.study.run.budget import forecast
from stableou.study.run.driver import Driver
from stableou.study.run.parts import Machine, cut, read_part
from stableou.study.store.needs import survey
from tests.study.helpers import COUNTING, MINE, blocks, design, run, take_calls, write

GRID = {"n": [100, 10_000, 1_000_000], "beta": [1.2, 1.7]}
CLUSTER = Machine(is_cluster=True)


def parts_of(made, machine=CLUSTER, seconds=lambda n: n * 1e-6):
    """With a cost for each replicate that is given, not timed."""
    cost = SimpleNamespace(
        seconds=lambda run: run.rows * seconds(made.scenarios[run.scenario].n), start_seconds=0
    )
    return cut(made, survey(made, Path("nowhere")).missing, cost, machine)


def jobs_of(tmp_path, replicates, **execution):
    return parts_of(design(tmp_path, grid=GRID, replicates=replicates, execution=execution))


@pytest.mark.parametrize("cores", [1, 8])
def test_cluster_jobs_are_near_their_set_length_and_hold_each_replicate_once(tmp_path, cores):
    planned = jobs_of(tmp_path, 30_000, job_cores=cores)
    assert all(0.6 * 1200 < job.seconds < 1.3 * 1200 and job.cores == cores for job in planned)
    spans = sorted(
        (task.pending.scenario, task.pending.start, task.pending.stop)
        for job in planned
        for task in job.tasks
    )
    reached = {}
    for scenario, start, stop in spans:
        assert start == reached.get(scenario, 0)
        reached[scenario] = stop
    assert list(reached.values()) == [30_000] * 6


@pytest.mark.parametrize("seconds", [1e-6, 1.0])
def test_a_huge_study_has_longer_tasks(tmp_path, monkeypatch, seconds):
    monkeypatch.setattr(parts, "_MOST_TASKS", 100)
    planned = parts_of(design(tmp_path, replicates=10_000_000), seconds=lambda n: seconds)
    rows = [task.pending.rows for job in planned for task in job.tasks]
    assert (len(rows), sum(rows)) == (100, 10_000_000)
    # However cheap the work, a part must fit in memory.
    assert len(planned) > 50


def test_a_parts_name_shows_its_factors_and_changes_with_its_content(tmp_path):
    names = [part.name.rpartition("-") for part in jobs_of(tmp_path, 3000)]
    assert [label for label, _, _ in names[:2]] == ["beta=1.2_n=100..1000000", "beta=1.2_n=1000000"]
    assert len({key for _, _, key in names}) == len(names)
    one, other = (parts_of(design(tmp_path, seed=seed))[0].name for seed in (1, 2))
    assert one != other
    assert one.startswith("n=64-")


@pytest.mark.parametrize(("replicates", "most_rounds"), [(20, 1), (200, 3), (3000, 10)])
def test_one_machines_cores_finish_together_with_few_jobs_though_the_forecast_is_wrong(
    tmp_path, replicates, most_rounds
):
    made = design(tmp_path, grid=GRID, replicates=replicates)
    planned = parts_of(made, Machine(cores=3))
    assert len(planned) <= 3 * most_rounds
    assert max(part.seconds for part in planned) < 320
    # As Snakemake runs them: the longest first, on the first core that is free.
    cores = [0.0] * 3
    for part in sorted(planned, key=lambda part: -part.seconds):
        betas = [made.scenarios[task.pending.scenario].true("beta") for task in part.tasks]
        seconds = [
            task.seconds * (1.2 if beta < 1.5 else 0.8) for task, beta in zip(part.tasks, betas, strict=True)
        ]
        cores[cores.index(min(cores))] += sum(seconds)
    # Within the time of a last part: 25 seconds or a thirtieth of the whole, and the forecast's error.
    assert max(cores) - min(cores) < 1.2 * max(25, max(cores) / 30)


def test_a_block_size_that_makes_millions_of_files_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line \d+: execution.block_size: this makes 5,000,000 blocks"):
        design(tmp_path, replicates=10_000_000, execution={"block_size": 2})


def test_a_small_study_is_one_job(tmp_path):
    assert len(jobs_of(tmp_path, 10)) == 1


def test_no_more_workers_start_than_the_memory_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "allotted_megabytes", lambda: 4000)
    made = design(tmp_path, grid={"n": 10_000_000}, replicates=100)
    assert worker.worker_count(made, parts_of(made)[0].tasks, 16) in (2, 3)


def test_a_run_takes_up_the_parts_of_the_last_and_skips_their_finished_blocks(tmp_path):
    driver = Driver(design(tmp_path, estimators=MINE, execution={"block_size": 4}), tmp_path / "out")
    (name,) = driver.plan(Machine()).new
    list(
        worker.run_chunks(driver.design, [read_part(driver.folder, name).tasks[:2]], driver.folder, 1, print)
    )
    assert (len(take_calls(tmp_path)), len(blocks(driver.folder))) == (8, 2)
    driver.run(1)
    assert len(take_calls(tmp_path)) == 4
    assert [file.stem for file in blocks(driver.folder)] == [name]


def test_a_task_that_overruns_stores_its_work_as_it_goes(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "_LONGEST_BLOCK_SECONDS", 0)
    made = design(tmp_path, execution={"block_size": 12})
    ((task,),) = (part.tasks for part in parts_of(made, seconds=lambda n: 1))
    list(worker.run_chunks(made, [[task]], tmp_path, 1, print))
    assert len(blocks(tmp_path)) > 1
    assert survey(made, tmp_path).missing == []


def test_a_plugin_edited_during_a_run_stores_nothing_under_its_old_name(tmp_path):
    made = design(tmp_path, estimators=MINE)
    write(tmp_path / "mine.py", COUNTING.replace("shift=0.0", "shift=9.0"))
    with pytest.raises(InputError, match="has changed since this run began"):
        list(worker.simulate(made, parts_of(made), tmp_path, 1, print))
    assert blocks(tmp_path) == {}


@pytest.mark.parametrize(
    ("key", "arguments", "result"),
    [("estimators", "path, rng", "so.Estimate([1] * 4)"), ("noise", "size, beta, rng", "rng.random(size)")],
)
def test_a_data_file_edited_within_a_block_stores_nothing(tmp_path, key, arguments, result):
    write(tmp_path / "data.txt", "old")
    write(tmp_path / "edits.py", f"import pathlib, stableou as so\ndef f({arguments}):\n"
          f"    pathlib.Path('data.txt').write_text('new')\n    return {result}")  # fmt: skip
    made = design(tmp_path, **{key: {"function": "edits.py:f", "depends": "data.txt"}})
    with pytest.raises(InputError, match="has changed since this run began"):
        list(worker.simulate(made, parts_of(made), tmp_path, 1, print))
    assert blocks(tmp_path) == {}


def test_the_cost_is_measured_and_carried_to_larger_n(tmp_path, monkeypatch):
    clock = [0.0]

    def quadratic(batches, replicates, monitor=None):
        clock[0] += 1e-8 * batches.scenario.n**2 * len(replicates)

    monkeypatch.setattr(trial, "_STORING", 0)
    monkeypatch.setattr(trial.Batches, "outcomes", quadratic)
    monkeypatch.setattr(trial.time, "process_time", lambda: clock[0])
    made = design(tmp_path, grid={"n": [100, 1000, 1_000_000]})
    runs = survey(made, tmp_path).missing
    cost = trial.trial_run(made, runs)
    assert [cost.seconds(run) / run.rows for run in runs] == pytest.approx([1e-4, 1e-2, 1e4], rel=1e-3)


def test_a_slow_compilation_is_not_taken_for_the_cost_of_a_replicate():
    kernel = numba.njit(lambda: 0)

    def seconds_for(rows):
        compiling = 0 if kernel.signatures else 30
        return compiling + 0.001 * rows + kernel()

    assert trial._per_replicate(seconds_for, 100)[0] == pytest.approx(0.001)


def test_the_forecast_of_disk_is_within_a_factor_of_two_and_counts_finished_work(tmp_path):
    keys = {"replicates": 1500, "estimators": ["kstep", "mle"], "grid": {"n": 32, "r": [0.1, 0.2]}}
    run(tmp_path, **keys)
    used = sum(file.stat().st_size for file in (tmp_path / "out").rglob("*.nc"))
    assert 0.5 < forecast(design(tmp_path, **keys), tmp_path / "out").disk_bytes / used < 2
    extended = forecast(design(tmp_path, **keys | {"replicates": 2000}), tmp_path / "out")
    assert (extended.paths, extended.missing_paths) == (2000, 500)
