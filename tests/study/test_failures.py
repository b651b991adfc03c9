"""No call can stop a study, and no failure is hidden. With real processes."""

import gzip
import os
import shutil
import sys
import time

import numpy as np
import pytest
from scipy.stats import norm

import stableou as so
from stableou.estimators.registry import Builtin
from stableou.estimators.status import FailedCall, Status
from stableou.model.simulate import stream
from stableou.study import isolation
from stableou.study.isolation import UNLIMITED
from stableou.study.run.budget import forecast
from stableou.study.run.driver import Driver
from stableou.study.run.replay import replay
from stableou.study.store import pool
from tests.study.helpers import MINE, assert_same, blocks, design, pooled, run, take_calls, write

# Each path's fate is a digit of its end point, which the estimate gives away.
WILD = """
    import ctypes, os, re, signal
    from pathlib import Path
    import numpy as np
    import stableou as so

    def fate(path):
        return int(abs(path.y[-1]) * 1e6) % 12

    def tame(path, rng):
        return so.Estimate([fate(path), rng.random(), 1, 1])

    def wild(path, rng):
        if not Path("calm").exists():
            match fate(path):
                case 0: ctypes.string_at(0)
                case 1: os._exit(0)
                case 2: np.empty(2**47)
                case 3: os.kill(os.getpid(), signal.SIGKILL)
                case 4: re.match("(a*)*b", "a" * 99)
                case 5: raise OSError(28, "No space left on device")
        with open("calls" if rng.bit_generator.seed_seq.entropy else os.devnull, "a") as calls:
            print(0, 0, file=calls)
        return so.Estimate([1] * 4, status="gave up") if fate(path) == 6 else tame(path, rng)

    def statistic(path, truth, rng):
        if fate(path) == 0 and not Path("calm").exists():
            os.abort()
        return {"fate": fate(path)}

    def once(path, rng):
        if fate(path) == 7 and rng.bit_generator.seed_seq.entropy and not Path("killed").exists():
            Path("killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return tame(path, rng)

    def broken(path, rng):
        return undefined

    def fatal(*arguments):
        os._exit(3)
"""
FATES = [Status.CRASHED] * 2 + [Status.OUT_OF_MEMORY] * 2 + [Status.TIMED_OUT, Status.RAISED, Status.FAILED]
STUDY = {
    "replicates": 36,
    "time_limit": 0.4,
    "estimators": ["wild.py:tame", "wild.py:wild", "mle", "wild.py:once"],
    "statistics": "wild.py:statistic",
}


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "wild.py", WILD)
    return tmp_path


@pytest.fixture(scope="module")
def wild(tmp_path_factory):
    folder, heard = tmp_path_factory.mktemp("wild"), []
    write(folder / "wild.py", WILD)
    Driver(design(folder, **STUDY), folder / "out", progress=lambda words, _: heard.append(words)).run(1)
    with so.open_study(folder / "out") as results:
        stored = results.replicates.compute()
    return folder, stored, stored["estimate"].values[0, 0, :, 0].astype(int), "\n".join(heard)


def test_each_failure_costs_one_fit_and_has_its_own_status(wild):
    _, stored, fates, _ = wild
    assert set(range(8)) <= set(fates)
    expected = [FATES[fate] if fate < len(FATES) else Status.OK for fate in fates]
    assert stored["status"].sel(estimator="wild").values[0].tolist() == expected
    # A worker that was killed once, as if from outside, costs nothing.
    assert (stored["status"].sel(estimator=["tame", "mle", "once"]) < Status.FAILED).all()
    np.testing.assert_equal(stored["statistic_value"].values[0, :, 0], np.where(fates, fates, np.nan))


def test_each_kind_of_failure_is_named_with_its_cell_and_replicate(wild):
    _, stored, fates, heard = wild
    cell, first = stored["cell"].item(), list(fates).index
    assert f"wild on replicate {first(4)} of cell {cell} failed, with the status timed_out" in heard
    assert 'wild.py", line 21, in wild' in heard
    assert f"wild crashed on {(fates < 2).sum()} path(s)" in heard
    assert f"(cell {cell}, replicate {first(5)})" in heard


def test_the_failures_do_not_depend_on_the_cores(wild, folder):
    assert_same(pooled(folder, cores=2, execution={"block_size": 11}, **STUDY), wild[1])


def test_a_retry_calls_only_what_gave_no_answer_and_is_on_the_record(wild, tmp_path):
    folder, (_, _, fates, _) = shutil.copytree(wild[0], tmp_path / "copy"), wild
    (folder / "calm").touch()
    take_calls(folder)
    Driver(design(folder, **STUDY), folder / "out").run(1, retry_failed=True)
    assert len(take_calls(folder)) == (fates < 6).sum()
    retried = so.open_study(folder / "out").replicates.compute()
    np.testing.assert_equal(retried["retries"].values[0], np.outer([0, 1, 0, 0], fates < 6))
    np.testing.assert_equal(retried["statistic_retries"].values[0], fates == 0)
    assert_same(retried.drop_vars(["retries", "statistic_retries"]), pooled(folder, "calm run", **STUDY))


def test_replay_survives_a_crash_and_runs_the_code_of_a_copied_project(wild, tmp_path):
    folder, (_, stored, fates, _) = shutil.copytree(wild[0], tmp_path / "copy"), wild
    write(folder / "wild.py", WILD.replace("rng.random(), 1, 1", "rng.random(), 1, 2"))
    rebuilt = replay(folder / "out", stored["cell"].item(), list(fates).index(0))
    assert rebuilt.sources == [folder / "wild.py"]
    assert rebuilt.fits["wild"].status == Status.CRASHED
    assert [fit.as_stored for fit in rebuilt.fits.values()] == [False, True, True, False]


def test_a_plan_names_what_is_broken_and_outlives_what_is_wild(folder):
    heard, names = [], [f"wild.py:{name}" for name in ("broken", "wild", "fatal", "tame")]
    assert forecast(design(folder, estimators=names, time_limit=0.2), folder, heard.append).broken == [
        "broken",
        "fatal",
    ]
    assert any('wild.py", line 38, in broken' in text and "NameError" in text for text in heard)


DRAWING = """
    import ctypes, os, sys, time
    from pathlib import Path
    import numpy as np

    def tempt(fate):
        if not Path("calm").exists():
            match fate:
                case 0: ctypes.string_at(0)
                case 1: sys.exit(2)
                case 2: np.empty(2**47)
                case 3: time.sleep(999)

    def draw(rng):
        tempt(rng.integers(6))
        return rng

    def noise(size, beta, rng): return draw(rng).standard_t(2, size)
    def times(n, T, rng): return np.append(0, np.sort(draw(rng).random(n - 1)).tolist() + [1]) * T
    def seen(path, rng): return path.y + 1e-3 * draw(rng).random()
    def walk(t, rng, sigma=1.0): return sigma * draw(rng).normal(size=len(t)).cumsum()
    def weeks(t, rng, sigma=1.0): return np.append(0, rng.normal(size=len(t) - 1).reshape(-1, 5).cumsum())
    def last(path, rng): return {"sigma": abs(path.y[-1])}
    def end(path, truth, rng): return {"end": path.y[-1]}
    def fatal(*arguments): os._exit(3)
    def crashing(t): tempt(0)
    def hanging(x, rate=1.0): tempt(3)

    def touchy(x, rate=1.0):
        tempt(0 if rate > 4 else 3 if rate < -1 else 9)
        return -rate
"""


def test_a_lost_path_costs_one_replicate_on_any_cores_and_can_be_retried(tmp_path):
    write(tmp_path / "d.py", DRAWING)
    keys = {"noise": "d.py:noise", "replicates": 10, "time_limit": 0.5, "statistics": "d.py:end"}
    heard, fates = [], [stream(344, 64, row, "noise").integers(6) for row in range(10)]
    keys |= {"seed": 344, "estimators": ["mle", "d.py:last"]}
    assert set(fates) > {0, 1, 2, 3}
    Driver(design(tmp_path, **keys), tmp_path / "out", progress=lambda words, _: heard.append(words)).run(1)
    with so.open_study(tmp_path / "out") as results:
        stored, lost = results.replicates.compute(), np.array(fates) < 4
        assert results.summary["coverage"].sel(estimator="mle").max() <= 1 - lost.mean() + 1e-12
    np.testing.assert_equal(stored["status"].values[0] == Status.NO_PATH, [lost, lost])
    cell, place = stored["cell"].item(), f"drawing the path on replicate {fates.index(3)} of cell"
    assert f"warning: {place} {cell} failed, with the status timed_out" in "\n".join(heard)
    with pytest.raises(so.InputError, match="has no path: the process crashed"):
        replay(tmp_path / "out", cell, fates.index(0))
    assert_same(pooled(tmp_path, "two", cores=2, execution={"block_size": 5}, **keys), stored)

    (tmp_path / "calm").touch()
    calm = pooled(tmp_path, "calm run", **keys)
    np.testing.assert_equal(stored["estimate"].values[:, :, ~lost], calm["estimate"].values[:, :, ~lost])
    Driver(design(tmp_path, **keys), tmp_path / "out").run(1, retry_failed=True)
    retried = so.open_study(tmp_path / "out").replicates.compute()
    assert_same(retried.drop_vars(["retries", "statistic_retries"]), calm)


@pytest.mark.parametrize(
    ("key", "function", "name"),
    [("times", "times", "times"), ("observation", "seen", "observation"), ("model", "walk", "noise")],
)
def test_even_the_path_that_the_plan_tries_may_be_lost(tmp_path, key, function, name):
    write(tmp_path / "d.py", DRAWING)
    seed = next(
        seed for seed in range(999) if [stream(seed, 64, row, name).integers(6) for row in (0, 1)] == [0, 5]
    )
    keys = {key: f"d.py:{function}", "seed": seed, "replicates": 2, "time_limit": 2}
    assert pooled(tmp_path, estimators="d.py:last", **keys)["status"].values.ravel().tolist() == [46, 0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariates": "d.py:crashing"}, "d.py:crashing failed: the process crashed"),
        ({"model": {"a": "d.py:hanging"}}, "d.py:hanging failed: stopped at the time limit"),
    ],
)
def test_a_function_that_would_lose_every_path_is_refused(tmp_path, keys, message):
    write(tmp_path / "d.py", DRAWING)
    with pytest.raises(so.InputError, match=message):
        design(tmp_path, time_limit=0.2, **keys)


def test_a_file_that_crashes_on_import_is_named_and_a_slow_one_is_not_stopped(tmp_path):
    write(tmp_path / "bad.py", "import os; os.abort()")
    with pytest.raises(so.InputError, match=r"the import of bad\.py failed: the process crashed"):
        design(tmp_path, estimators="bad.py:f")
    write(tmp_path / "slow.py", "import time; time.sleep(0.5)\ndef f(path, rng): pass")
    assert design(tmp_path, estimators="slow.py:f", time_limit=0.1).cells


def test_a_users_process_is_drawn_only_at_the_n_of_the_study(tmp_path):
    write(tmp_path / "d.py", DRAWING)
    made = design(tmp_path, model="d.py:weeks", estimators="d.py:last", grid={"n": [5000, 50_000]})
    assert forecast(made, tmp_path).seconds > 0


def test_a_plan_names_a_noise_law_that_always_ends_its_process(tmp_path):
    write(tmp_path / "d.py", DRAWING)
    assert forecast(design(tmp_path, noise="d.py:fatal"), tmp_path, len).broken == ["drawing the path"]


def test_a_coefficient_that_fails_in_a_built_in_fit_costs_that_fit(tmp_path):
    write(tmp_path / "d.py", DRAWING)
    estimators = ["kstep", {"method": "mle", "model": {"a": "d.py:touchy"}}]
    keys = {"estimators": estimators, "replicates": 6, "time_limit": 1.5}
    status = (stored := pooled(tmp_path, **keys))["status"].values[0]
    assert Status.CRASHED in status[1]
    (tmp_path / "calm").touch()
    kept = ~np.isin(status, [Status.CRASHED, Status.TIMED_OUT])
    assert kept[0].all()
    assert kept[1].any()
    np.testing.assert_equal(
        stored["estimate"].values[0][kept], pooled(tmp_path, "b", **keys)["estimate"].values[0][kept]
    )


@pytest.mark.skipif(sys.platform != "linux", reason="only a forked worker inherits the fault")
@pytest.mark.parametrize(
    ("fault", "status"),
    [
        (lambda: os._exit(1), Status.CRASHED),
        (lambda: time.sleep(999), Status.TIMED_OUT),
        (lambda: np.empty(2**47), Status.OUT_OF_MEMORY),
        (lambda: 1 / 0, Status.RAISED),
    ],
)
def test_a_fault_in_a_built_in_batch_costs_one_fit(tmp_path, monkeypatch, fault, status):
    keys = {"estimators": ["kstep", "mle"], "time_limit": 0.5 if status == Status.TIMED_OUT else 60}
    sound, fit = pooled(tmp_path, "sound", **keys), Builtin.__call__
    end = replay(tmp_path / "sound", sound["cell"].item(), 7).path.y[-1]

    def faulty(self, paths, *arguments):
        if self.method == "kstep" and end in paths.y[:, -1]:
            fault()
        return fit(self, paths, *arguments)

    monkeypatch.setattr(Builtin, "__call__", faulty)
    stored, expected = pooled(tmp_path, **keys), sound["estimate"].values
    assert stored["status"].values[0, 0, 7] == status
    expected[0, 0, 7] = np.nan
    np.testing.assert_equal(stored["estimate"].values, expected)


class Napping:
    def prepare(self):
        pass

    def describe(self, call):
        return f"{call.product} {call.replicate}"

    def __call__(self, watch):
        watch.begin("nap", UNLIMITED, UNLIMITED)
        time.sleep(0.5)


def test_a_hang_that_no_limit_stops_is_reported(monkeypatch, capsys):
    monkeypatch.setattr(isolation, "_PATIENCE_SECONDS", 0.1)
    list(isolation.supervised([Napping()], 1, 60, print, [False]))
    assert "warning: nap -2 has run for 0 s. If it hangs" in capsys.readouterr().err


def test_a_crash_of_our_own_code_in_joblibs_worker_costs_one_call():
    class Crashing:
        describe, prepare = lambda self, call: "", lambda self: None

        def __call__(self, watch):
            try:
                watch.begin("ours", 0, 0)
            except FailedCall as failure:
                return failure.status
            os._exit(1)

    found = dict(isolation.supervised([Crashing()] * 2, 2, None, print, [False, False]))
    assert found == {0: Status.CRASHED, 1: Status.CRASHED}


UNRULY = """
    import asyncio, atexit, gzip, os, sys, threading, time
    import numpy as np

    PLAIN, PACKED = open(f"{os.getpid()}.txt", "a"), gzip.open(f"{os.getpid()}.gz", "wt")
    atexit.register(print, "goodbye", file=PLAIN)

    def cancelled(path, rng):
        threading.Thread(target=time.sleep, args=(300,)).start()
        if (draw := rng.random()) < 0.3:
            raise asyncio.CancelledError if draw < 0.15 else KeyboardInterrupt
        return {"beta": draw}

    def cancelling(path, truth, rng):
        if rng.random() < 0.3:
            raise asyncio.CancelledError
        return {"one": 1}

    def forking(path, rng):
        if (child := os.fork()) == 0:
            if rng.random() < 0.5:
                sys.exit(7)
            return {"beta": -1}
        return {"beta": 1, "sigma": 1 + os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])}

    def strict(path, rng):
        np.seterr(all="raise")
        return {"beta": 1.5}

    def stricter(path, truth, rng):
        np.seterr(all="raise")
        return {"two": 2}

    def soft(path, rng):
        return {"beta": 1 + np.exp(-1e6 * np.diff(path.y) ** 2).mean()}

    def noting(path, rng):
        if rng.bit_generator.seed_seq.entropy:
            print("called", file=PLAIN), print("called", file=PACKED)
        return {"beta": 1.5}

    def broken(path, rng):
        return {"beta": undefined if path.n == 64 else 1.5}
"""


def draws(name, kind="estimator"):
    return np.array([stream(1, 64, row, f"{kind}:{name}").random() for row in range(12)])


def test_a_call_that_is_cancelled_forks_or_leaves_a_thread_costs_that_call_at_most(tmp_path):
    write(tmp_path / "u.py", UNRULY)
    stored = pooled(tmp_path, estimators=["u.py:cancelled", "u.py:forking"], statistics="u.py:cancelling")
    (cancelled, forking), lost = stored["status"].values[0], draws("cancelled") < 0.3
    assert (draws("cancelled") < 0.15).sum() not in (0, lost.sum())
    assert cancelled.tolist() == np.where(lost, Status.RAISED, Status.OK).tolist()
    np.testing.assert_equal(
        np.isnan(stored["statistic_value"].values[0, :, 0]), draws("cancelling", "statistic") < 0.3
    )
    assert (forking == Status.OK).all()
    np.testing.assert_equal(stored["estimate"].values[0, 1, :, -1], np.where(draws("forking") < 0.5, 8, 1))


def test_numpys_errors_are_raised_only_for_the_function_that_asks(tmp_path):
    write(tmp_path / "u.py", UNRULY)
    grids = [{"n": [64, 80]}, {"n": 64, "T": 10, "model": {"scale": "cosine"}}]
    stored = pooled(tmp_path, estimators=["u.py:strict", "u.py:soft"], statistics="u.py:stricter", grid=grids)
    assert (stored["status"] == Status.OK).all()


def test_a_worker_ends_normally_so_a_file_that_is_kept_open_is_whole(tmp_path):
    write(tmp_path / "u.py", UNRULY)
    pooled(tmp_path, estimators="u.py:noting")
    texts = [file.read_text() for file in tmp_path.glob("*.txt")]
    assert all(text.endswith("goodbye\n") for text in texts)
    assert "".join(texts).count("called") == 12
    assert sum(gzip.decompress(file.read_bytes()).count(b"called") for file in tmp_path.glob("*.gz")) == 12


def test_a_function_that_raises_on_every_path_is_refused_but_not_one_that_does_in_some_cells(tmp_path):
    write(tmp_path / "u.py", UNRULY)
    with pytest.raises(so.InputError, match=r"(?s)broken failed on every trial path.*u\.py.*NameError"):
        pooled(tmp_path, estimators="u.py:broken")
    assert blocks(tmp_path / "out") == {}
    pooled(tmp_path, "extended", estimators="u.py:broken", grid={"n": 80})
    for out in ("fresh", "extended"):
        status = pooled(tmp_path, out, estimators="u.py:broken", grid={"n": [64, 80]})["status"].values[:, 0]
        assert status.tolist() == [[Status.RAISED] * 12, [Status.OK] * 12]


PARALLEL = """
    import multiprocessing
    import joblib
    import stableou as so
    from helper import VALUE

    def scaled(x):
        return VALUE * x

    def by_joblib(path, rng):
        return so.Estimate([*joblib.Parallel(2)(joblib.delayed(scaled)(y) for y in path.y[-2:]), 1, 1])

    def by_pool(path, rng, start):
        with multiprocessing.get_context(start).Pool(1) as pool:
            return so.Estimate([*pool.map(scaled, path.y[-2:]), 1, 1])
"""


def test_estimators_that_run_in_parallel_themselves_use_their_own_helpers(tmp_path):
    for value in (1, 2):
        write(tmp_path / f"v{value}/helper.py", f"VALUE = {value}")
        write(tmp_path / f"v{value}/main.py", PARALLEL)
    estimators = [{"name": name, "function": f"{name}/main.py:by_joblib"} for name in ("v1", "v2")]
    estimators.append({"function": "v1/main.py:by_pool", "options": {"start": "fork"}})
    estimators.append({"name": "spawn", "function": "v1/main.py:by_pool", "options": {"start": "spawn"}})
    estimates = pooled(tmp_path, replicates=1, estimators=estimators)["estimate"].values[0, :, 0, :2]
    assert (estimates != 0).all() and not np.isnan(estimates).any()
    np.testing.assert_equal(estimates, np.outer([1, 2, 1, 1], estimates[0]))


def test_each_path_keeps_its_own_scale_for_sigma(tmp_path, capsys):
    source = """
        import stableou as so

        def f(path, rng):
            logged = rng.random() < 0.3
            return so.Estimate({"sigma": 2.0, "lam": float(logged)}, {"sigma": 1.0}, log_sigma=logged)
    """
    write(tmp_path / "f.py", source)
    stored = pooled(tmp_path, estimators="f.py:f", replicates=30, grid={"n": 64, "sigma": 1})
    z = np.where(stored["estimate"].values[0, 0, :, 0], 2 * np.log(2), 1)
    np.testing.assert_allclose(stored["pvalue"].values[0, 0, :, -1], 2 * norm.sf(z))
    assert "sets log_sigma on only some" in capsys.readouterr().err


def test_failures_cannot_earn_a_verdict(tmp_path):
    source = """
        import stableou as so

        def wide(path, rng):
            return so.Estimate({"lam": 1.0}, {"lam": 99.0}, status="ok" if rng.random() < 0.95 else "no")

        def late(path, truth, rng):
            return {"a": float("nan") if rng.bit_generator.seed_seq.spawn_key[1] == 999 else 0.0}
    """
    write(tmp_path / "f.py", source)
    claims = [
        {"id": "covers", "kind": "coverage", "parameter": "lam", "tolerance": 0.04},
        {"id": "enough", "kind": "coverage", "parameter": "lam", "tolerance": 0.04, "relation": "at-least"},
        {"id": "zero", "kind": "identity", "statistic": "a", "tolerance": 0.1},
    ]
    run(tmp_path, estimators="f.py:wide", statistics="f.py:late", replicates=1000, claims=claims)
    found = so.open_study(tmp_path / "out").claims
    assert [claim["verdict"] for claim in found] == ["inconclusive", "supported", "contradicted"]
    assert "help of its failures" in found[0]["parts"][0]["evidence"][0]["note"]


def test_a_statistic_that_is_lost_at_the_end_is_no_padding_in_a_shared_cell(tmp_path):
    source = """
        def late(path, truth, rng):
            return {"a": float("nan") if rng.bit_generator.seed_seq.spawn_key[1] == 99 else 0.0}
    """
    write(tmp_path / "f.py", source)
    claims = [{"id": "zero", "kind": "identity", "statistic": "a", "tolerance": 0.1}]
    for count, verdict in ((99, "supported"), (100, "contradicted")):
        grids = [{"n": 64, "replicates": count, "statistics": "f.py:late"}, {"n": 64, "replicates": 150}]
        run(tmp_path, grid=grids, claims=claims)
        assert so.open_study(tmp_path / "out").claims[0]["verdict"] == verdict


def test_the_commonest_message_is_kept_among_too_many(tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "MOST_MESSAGES", 3)
    write(
        tmp_path / "f.py",
        "def f(path, rng):\n if rng.random() < 0.2: return {'beta': 1}\n"
        " raise ValueError('z' if rng.random() < 0.1 else rng.random())",
    )
    assert "ValueError: z" in pooled(tmp_path, estimators="f.py:f", replicates=100)["message_text"].values


def test_runs_from_several_machines_are_merged(tmp_path):
    keys = {"estimators": ["mle", MINE], "grid": {"n": [64, 80]}}
    for n in (64, 80):
        pooled(tmp_path, f"n{n}", **keys | {"grid": {"n": n}})
    pooled(tmp_path, "other seed", seed=2)
    driver = Driver(design(tmp_path, **keys), tmp_path / "out")
    with pytest.raises(so.InputError, match="other seed holds no work"):
        driver.merge([tmp_path / "n64", tmp_path / "other seed"])
    assert blocks(tmp_path / "out") == {}
    take_calls(tmp_path)
    driver.merge([tmp_path / "n64", tmp_path / "n80"])
    merged = pooled(tmp_path, **keys)
    assert take_calls(tmp_path) == []
    assert_same(merged, pooled(tmp_path, "fresh", **keys))


def test_what_one_call_does_to_its_process_does_not_reach_the_next(tmp_path):
    source = """
        import os, sys, warnings

        def f(path, rng):
            found = [len(os.getcwd()), len(sys.path), len(warnings.filters), 1]
            [lambda: os.chdir("/"), sys.path.pop, warnings.resetwarnings, list][rng.integers(4)]()
            return dict(zip(["lam", "mu1", "beta", "sigma"], found))
    """
    write(tmp_path / "f.py", source)
    estimates = pooled(tmp_path, estimators="f.py:f", replicates=40)["estimate"].values[0, 0]
    assert (estimates == estimates[0]).all()


def test_in_a_merge_an_answer_beats_a_failure_whichever_folder_has_it(tmp_path):
    source = """
        from pathlib import Path

        def f(path, rng):
            draw = rng.random()
            if rng.bit_generator.seed_seq.spawn_key[1] % 3 == int(Path("unlucky").read_text()):
                raise MemoryError
            return {"beta": 1 + draw}
    """
    write(tmp_path / "f.py", source)
    for name, unlucky in (("sound", 9), ("here", 1), ("laptop", 2)):
        write(tmp_path / "unlucky", str(unlucky))
        stored = pooled(tmp_path, name, estimators="f.py:f")
        assert (stored["status"] == Status.OUT_OF_MEMORY).sum() == (0 if name == "sound" else 4)
    Driver(made := design(tmp_path, estimators="f.py:f"), tmp_path / "laptop").run(1, retry_failed=True)
    write(tmp_path / "unlucky", "1")
    Driver(made, tmp_path / "here").merge([tmp_path / "laptop"])
    merged = pooled(tmp_path, "here", estimators="f.py:f")
    with so.open_study(tmp_path / "sound") as sound:
        assert_same(merged[["estimate", "status"]], sound.replicates[["estimate", "status"]].compute())
