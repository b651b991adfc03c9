"""Machines as they are: no locks, no room, limits, and a site's own settings."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from snakemake.cli import parse_config
from snakemake.settings.types import ConfigSettings

from stableou.study.run import trial
from stableou.study.run.driver import Driver
from stableou.study.run.parts import Machine
from stableou.study.run.sizes import allotted_cores, allotted_megabytes
from stableou.study.run.worker import run_parts
from stableou.study.store import provenance
from stableou.workflow import launch, resources
from stableou.workflow.resources import JobRequest, recorded, slurm_limit
from tests.cli.test_run import RUN, finish, start
from tests.study.helpers import design, pooled, study_file, write
from tests.study.test_jobs import parts_of

NO_LOCKS = "#include <errno.h>\nint flock(int file, int operation) { errno = 37; return -1; }"
# It knows of no environment, as the real one knows of no virtual environment.
CONDA = """#!/bin/sh
case $1 in info) echo '{"conda_prefix": "/none", "platform": "linux-64"}';;
--version) echo conda 25.1.0;; *) exit 1;; esac
"""


@pytest.mark.parametrize(
    "variable", ["SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC"]
)
def test_only_the_allotted_cores_are_used(monkeypatch, variable):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setenv(variable, "3")
    assert allotted_cores() == 3


@pytest.mark.parametrize(
    ("groups", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_memory_of_a_control_group_or_of_slurm_is_the_limit(tmp_path, monkeypatch, groups, file):
    write(tmp_path / "proc/self/cgroup", groups)
    write(tmp_path / "sys/fs/cgroup/job/step/memory.max", "max")
    write(tmp_path / "sys/fs/cgroup" / file, "900000000")
    assert allotted_megabytes(tmp_path) == 900
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert allotted_megabytes(tmp_path) == 400 * 2**20 / 1e6


@pytest.mark.parametrize(
    ("endings", "expected"),
    [
        ([None] * 3, (10, 1000)),
        ([(590, None)], (20, 1000)),
        ([(590, None), (1190, None), (2390, None)], (30, 1000)),
        ([(5, None)], (10, 1000)),
        ([(5, None)] * 2, (10, 2000)),
        ([(5, "a worker ran out of memory.")] * 3, (10, 4000)),
        ([(590, "could not write")], (10, 1000)),
    ],
)
def test_a_retry_asks_for_more_only_of_what_ran_out_and_within_the_limits(tmp_path, endings, expected):
    request = first = JobRequest(10, 1000)
    for ending in endings:
        if ending:
            write(tmp_path / "record", json.dumps(dict(zip(("seconds", "error"), ending, strict=True))))
        request = request.after(tmp_path / "record", first, JobRequest(minutes=30))
    assert (request.minutes, request.megabytes) == expected


def workflow_with(config):
    """What Snakemake's workflow tells a launch, when it is to run no job."""
    return SimpleNamespace(
        is_main_process=True,
        executor_plugin=None,
        executor_settings=None,
        non_local_exec=False,
        dryrun=False,
        config_settings=ConfigSettings(config=config),
        resource_settings=SimpleNamespace(cores=1),
    )


def test_an_unknown_key_on_snakemakes_command_line_is_refused(tmp_path, capsys):
    config = parse_config([f"study={study_file(tmp_path)}", f"out={tmp_path / 'out'}", "sead=3"])
    with pytest.raises(SystemExit):
        launch.Launch(config, workflow_with(config))
    assert "Did you mean 'seed'?" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_results_that_are_dated_in_the_future_are_not_taken_to_be_up_to_date(tmp_path, capsys):
    """As after a copy from a machine whose clock is ahead."""
    out = tmp_path / "my results"
    pooled(tmp_path, out.name)
    ahead = int(time.time()) + 3600
    os.utime(out / "replicates.nc", (ahead, ahead))
    config = {"study": study_file(tmp_path, replicates=13), "out": out}
    with pytest.raises(SystemExit):
        launch.Launch(config, workflow_with({})).settings("pool")(None)
    problem, _, remedy = capsys.readouterr().err.partition("Mend the dates with: ")
    assert "replicates.nc is dated in the future" in problem
    assert (out / "replicates.nc").stat().st_mtime == ahead
    subprocess.run(shlex.split(remedy), check=True)
    (settings,) = launch.Launch(config, workflow_with({})).settings("pool")(None)
    assert settings.stat().st_mtime >= (out / "replicates.nc").stat().st_mtime


def test_joblibs_workers_outlast_a_stage_that_needs_fewer():
    script = """if True:
        import multiprocessing, joblib
        from stableou.base.processes import parallel

        def workers(cores):
            parallel(cores)(joblib.delayed(abs)(k) for k in range(cores))
            return {child.pid for child in multiprocessing.active_children()}

        assert len(first := workers(3)) == 3 and workers(2) == first
    """
    subprocess.run([sys.executable, "-c", script], check=True)


def test_options_on_snakemakes_command_line_have_the_types_that_they_have_in_a_file(tmp_path):
    entry = "{function: 'mine.py:estimate', options: {robust: false, lag: 2, tol: 1e-3, area: NO, cap: null}}"
    given = parse_config([f"study={study_file(tmp_path)}", f"estimators=[{entry}]"])
    (estimator,) = launch.Launch(given, workflow_with(given))._source.study.estimators
    assert estimator.options == {"robust": False, "lag": 2, "tol": 0.001, "area": "NO", "cap": None}


def test_a_dry_run_keeps_a_part_that_a_real_one_finishes_meanwhile(tmp_path, monkeypatch):
    driver, trial_run = Driver(design(tmp_path), tmp_path / "out"), trial.trial_run
    (name,) = driver.plan(Machine(cores=1)).new

    def slow_trial(*arguments):
        run_parts(driver.design, [name], driver.folder, 1, driver.progress)
        return trial_run(*arguments)

    monkeypatch.setattr(trial, "trial_run", slow_trial)
    assert driver.plan(Machine(cores=2), dry=True).new == [name]
    assert (tmp_path / f"out/parts/{name}.nc").is_file()


def test_a_job_records_its_lack_of_memory_and_its_retry_waits(tmp_path, monkeypatch):
    study, pauses = study_file(tmp_path), []
    monkeypatch.setattr(launch.time, "sleep", pauses.append)
    run = launch.Launch({"study": study, "out": tmp_path / "out"}, workflow_with({}))
    with pytest.raises(MemoryError), recorded(tmp_path / "out/.work/tasks/part.record"):
        raise MemoryError
    first, second, third, _ = (run._request("part", attempt) for attempt in (1, 2, 3, 3))
    assert (second.minutes, second.megabytes) == (first.minutes, 2 * first.megabytes)
    assert (third, pauses) == (second, [10, 20])


def test_jobs_are_cut_to_fit_a_partition(tmp_path, monkeypatch):
    table = "short* 15:00 4000\nlong 2-01:00:00 1\nfree infinite 8000\n"
    monkeypatch.setattr(
        resources.subprocess, "run", lambda *_, **__: subprocess.CompletedProcess([], 0, table)
    )
    limits = [slurm_limit(name) for name in (None, "long", "free", "unknown")]
    assert limits == [JobRequest(15, 4000), JobRequest(49 * 60), JobRequest(megabytes=8000), JobRequest()]
    machine = Machine(is_cluster=True, most_minutes=limits[0].job_minutes)
    jobs = parts_of(design(tmp_path, replicates=5000), machine, lambda n: 1.0)
    assert max(job.seconds for job in jobs) < 15 * 60 / 2
    assert max(JobRequest.first(job, limits[0]).minutes for job in jobs) == 15


SBATCH = """#!/bin/sh
echo "$@" > "$(dirname "$0")/submitted"
exit 1
"""


def test_our_request_holds_against_a_sites_profile_whose_account_stands(tmp_path):
    """With stand-ins for Slurm's commands, of which sbatch notes its arguments and refuses."""
    site = "executor: slurm\njobs: 9\ndefault-resources: {slurm_account: ours, mem_mb_per_cpu: 77}"
    write(tmp_path / "site/config.yaml", site)
    write(tmp_path / "bin/sbatch", SBATCH).chmod(0o755)
    for name in ("sinfo", "squeue", "sacct", "sacctmgr", "sshare", "scontrol", "scancel"):
        write(tmp_path / "bin" / name, f"#!/bin/sh\necho {'ours' * ('acct' in name)}").chmod(0o755)
    study_file(tmp_path)
    path = f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "SNAKEMAKE_PROFILE": str(tmp_path / "site")}
    command = [*RUN, "--partition", "0123", "--", "--slurm-init-seconds-before-status-checks", "1"]
    process = start(tmp_path, command, env=environment)
    output = process.communicate(timeout=300)[0]
    assert "from $SNAKEMAKE_PROFILE" in output
    assert (tmp_path / "bin/submitted").exists(), output
    asked = (tmp_path / "bin/submitted").read_text().partition("--wrap")[0]
    assert re.search(r"-A ours .*-p 0123 .*--mem 1\d\d\d ", asked), asked
    assert "--mem-per-cpu" not in asked
    refused = finish(start(tmp_path, [*command, "--slurm-array-jobs", "all"], env=environment), fails=True)
    assert "would give every task the work of the first" in refused


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler")
def test_a_run_needs_no_locks_home_or_conda_environment_and_ignores_a_folder_named_default(tmp_path):
    from stableou.base.jit import cache_folder

    subprocess.run(
        ["cc", "-shared", "-fPIC", write(tmp_path / "no.c", NO_LOCKS), "-o", tmp_path / "no.so"], check=True
    )
    (tmp_path / "default").mkdir()
    write(tmp_path / "conda", CONDA).chmod(0o755)
    study_file(tmp_path, report={"figures": "none"})
    dropped = ("XDG_CACHE_HOME", "HDF5_USE_FILE_LOCKING")
    # Nothing can be made under a file, even by root.
    environment = {key: value for key, value in os.environ.items() if key not in dropped} | {
        "LD_PRELOAD": str(tmp_path / "no.so"),
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "HOME": str(tmp_path / "no.c"),
        "STABLEOU_CACHE_DIR": str(cache_folder()),
    }
    finish(start(tmp_path, [*RUN, "--", "--sdm", "conda", "--until", "summarise"], env=environment))
    script = "import stableou as so; print(int(so.open_study('out').summary['failure_rate_count'].sum()))"
    assert finish(start(tmp_path, [sys.executable, "-c", script], env=environment)).split()[-1] == "12"


def test_a_finished_folder_that_is_read_only_needs_nothing(tmp_path, monkeypatch):
    driver = Driver(design(tmp_path), tmp_path / "out", draw=lambda *_: None)
    driver.run(1)
    before = {file: file.stat().st_mtime_ns for file in (tmp_path / "out").rglob("*")}
    monkeypatch.setattr("stableou.study.run.driver.is_writable", lambda folder: False)
    driver.run(1)
    assert {file: file.stat().st_mtime_ns for file in (tmp_path / "out").rglob("*")} == before


@pytest.mark.parametrize("damaged", ["*.nbc", "full"])
def test_a_damaged_or_full_kernel_cache_costs_only_a_compilation(tmp_path, monkeypatch, damaged):
    from stableou.base import jit

    def twice(x):
        return 2 * x

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(jit, "fingerprint", lambda module: "code")
    if damaged == "full":
        monkeypatch.setattr(Path, "write_bytes", full)
    assert jit.kernel(twice)(2) == 4
    for file in tmp_path.rglob(damaged):
        os.truncate(file, file.stat().st_size // 2)
    again, mended = jit.kernel(twice), jit.kernel(twice)
    assert (again(2), mended(2)) == (4, 4)
    assert [bool(each.stats.cache_hits) for each in (again, mended)] == [False, damaged != "full"]


def test_with_no_cache_that_can_be_written_the_kernels_are_kept_with_the_results(tmp_path):
    nowhere = str(write(tmp_path / "file", ""))
    script = "from stableou.base.jit import *; keep_kernels_in(Path('here')); print(cache_folder())"
    names = ("HOME", "XDG_CACHE_HOME", "STABLEOU_CACHE_DIR", "NUMBA_CACHE_DIR")
    output = finish(
        start(tmp_path, [sys.executable, "-c", script], env=os.environ | dict.fromkeys(names, nowhere))
    )
    assert output.strip() == str(tmp_path / "here")


def test_numpy_draws_the_numbers_that_it_did_and_other_numbers_would_be_other_paths(tmp_path, monkeypatch):
    assert provenance.random_numbers() == "5be7f8fa0813e003d163"
    before = design(tmp_path).scenarios.keys()
    monkeypatch.setattr("stableou.model.simulate.PCG64", np.random.PCG64DXSM)
    monkeypatch.setattr(
        "stableou.study.plan.components.random_numbers", provenance.random_numbers.__wrapped__
    )
    assert design(tmp_path).scenarios.keys().isdisjoint(before)
