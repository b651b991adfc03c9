"""Nothing is computed twice, and no stale number is kept."""

import json
import os
import py_compile
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import stableou
from tests.study.helpers import (
    COUNTING,
    MINE,
    assert_same,
    blocks,
    pooled,
    run,
    study_file,
    take_calls,
    write,
)

EVERY_METHOD = ["preliminary", "kstep", "kstep-full", "scoring", "mle", "least-squares", MINE]


def test_workers_and_block_sizes_do_not_matter(tmp_path):
    keys = {"estimators": EVERY_METHOD, "covariates": ["constant", "rough"], "grid": {"n": 67, "kappa": 0.7}}
    fours = run(tmp_path, "fours", cores=1, execution={"block_size": 4}, **keys)
    fives = run(tmp_path, "fives", cores=2, execution={"block_size": 5}, **keys)
    contents = json.loads(xr.load_dataset(min(blocks(tmp_path / "fives"))).attrs["contents"])
    assert {tuple(entry[2:4]) for entry in contents.values()} == {(0, 5), (5, 10), (10, 12)}
    assert_same(fours, fives)
    assert_same(fours, pooled(tmp_path, "ones", execution={"block_size": 1}, **keys))
    assert_same(*(stableou.open_study(tmp_path / name).summary for name in ("fours", "fives")))
    assert len(np.unique(fours["estimate"].sel(estimator=["mle", "mine"], parameter="lam"))) == 24


def test_more_replicates_compute_only_the_new_ones(tmp_path):
    estimators = ["mle", MINE]
    pooled(tmp_path, replicates=10, estimators=estimators)
    before, _ = blocks(tmp_path / "out"), take_calls(tmp_path)
    extended = pooled(tmp_path, replicates=25, estimators=estimators)
    assert len(take_calls(tmp_path)) == 15
    assert before.items() < blocks(tmp_path / "out").items()
    assert_same(extended, pooled(tmp_path, "fresh", replicates=25, estimators=estimators))


def test_a_value_in_front_of_a_list_computes_only_its_cell(tmp_path):
    pooled(tmp_path, estimators=MINE, grid={"n": 64, "beta": [1.2, 1.7]})
    take_calls(tmp_path)
    keys = {"estimators": MINE, "grid": {"n": 64, "beta": [0.9, 1.2, 1.7]}}
    extended = pooled(tmp_path, **keys)
    assert len(take_calls(tmp_path)) == 12
    assert_same(extended, pooled(tmp_path, "fresh", **keys))


def test_a_new_estimator_leaves_the_others_alone(tmp_path):
    pooled(tmp_path, estimators=MINE)
    take_calls(tmp_path)
    extended = pooled(tmp_path, estimators=["kstep", MINE])
    assert take_calls(tmp_path) == []
    assert_same(extended, pooled(tmp_path, "fresh", estimators=["kstep", MINE]))


def test_an_estimator_that_ignores_r_runs_once_for_all_its_values(tmp_path):
    pooled(tmp_path, estimators=MINE, grid={"n": 64, "r": [0.1, 0.2, "auto"]})
    assert len(take_calls(tmp_path)) == 12


def test_these_changes_compute_nothing(tmp_path):
    keys = {"grid": {"n": 64, "lam": 2}, "estimators": [{"method": "kstep", "steps": 2}, MINE]}
    pooled(tmp_path, **keys)
    before = blocks(tmp_path / "out")
    for change in (
        {"grid": {"n": 64.0, "lam": 2.0}},
        {"estimators": [{"name": "renamed", "method": "kstep", "steps": 2.0}, MINE]},
        {"levels": 0.8},
        {"report": {"figures": "none"}},
        {"replicates": 5},
        {"execution": {"block_size": 3}},
    ):
        pooled(tmp_path, **keys | change)
        assert blocks(tmp_path / "out") == before, change


def test_these_changes_give_new_numbers_and_keep_the_old_work(tmp_path):
    keys = {"covariates": "cosine", "estimators": MINE, "replicates": 3}
    first = pooled(tmp_path, **keys)
    for change in (
        {"seed": 2},
        {"covariates": {"name": "cosine", "cycles": 2}},
        {"estimators": {**MINE, "shift": 1}},
        {"estimators": {**MINE, "name": "yours"}},
        *({"grid": {"n": 64, key: 0.7}} for key in ("lam", "mu", "sigma", "beta", "T", "y0")),
        {"grid": {"n": 64, "local": {"lam": 1}}},
    ):
        changed = pooled(tmp_path, **keys | change)
        assert (changed["estimate"].values[..., 0] != first["estimate"].values[..., 0]).all(), change
    take_calls(tmp_path)
    assert_same(pooled(tmp_path, **keys), first)
    assert take_calls(tmp_path) == []


def test_a_moved_copy_with_other_line_ends_computes_nothing(tmp_path):
    pooled(tmp_path / "here", estimators=["mle", MINE])
    clone = shutil.copytree(tmp_path / "here", tmp_path / "there", copy_function=shutil.copy)
    (clone / "mine.py").write_bytes((clone / "mine.py").read_bytes().replace(b"\n", b"\r\n"))
    before = blocks(clone / "out")
    pooled(clone, estimators=["mle", MINE])
    assert blocks(clone / "out") == before


def plugin(file, top="pass", inside="pass"):
    """A function `f` whose estimates are all VALUE, which one of these statements must define."""
    lines = ["import sys", "from pathlib import Path", "import stableou as so", top, "def f(path, rng):"]
    write(file, "\n".join([*lines, f"    {inside}", "    return so.Estimate([VALUE] * 4)"]))


def values_of(replicates, names):
    return {name: np.unique(replicates["estimate"].sel(estimator=name)).tolist() for name in names}


def test_a_change_to_what_a_plugin_uses_invalidates_only_its_results(tmp_path):
    """Each plug-in has a folder of its own, in which one file is edited."""
    cases = {
        "module": ("helper.py", "from helper import VALUE"),
        "relative": ("package/deep.py", "from package.shallow import VALUE"),
        "submodule": ("package/deep.py", "from package import shallow; VALUE = shallow.VALUE"),
        "namespace": ("loose/values.py", "import loose.values; VALUE = loose.values.VALUE"),
        "starred": ("package/deep.py", "from package.starred import VALUE"),
        "data": ("data.txt", "VALUE = int(open(__file__.replace('other.py', 'data.txt')).read()[-1])"),
    }
    estimators = [MINE]
    for name, (_, statement) in cases.items():
        write(tmp_path / name / "package/__init__.py", "__all__ = ['deep']")
        write(tmp_path / name / "package/shallow.py", "from .deep import VALUE")
        write(tmp_path / name / "package/starred.py", "from package import *; VALUE = deep.VALUE")
        write(tmp_path / name / "data.txt", "")
        plugin(tmp_path / name / "other.py", inside=statement)
        estimators.append({"name": name, "function": f"{name}/other.py:f", "depends": f"{name}/data.txt"})
    for value, calls in ((1, 12), (2, 0)):
        for name, (edited, _) in cases.items():
            write(tmp_path / name / edited, f"VALUE = {value}")
        assert values_of(pooled(tmp_path, estimators=estimators), cases) == {name: [value] for name in cases}
        assert len(take_calls(tmp_path)) == calls


def test_a_plugin_may_extend_the_path_and_name_files_from_the_studys_folder(tmp_path):
    """No two plug-ins share the file that is edited."""
    cases = {
        "a": ("a/far.py", "sys.path.insert(0, f'{Path(__file__).parent}/a'); from far import VALUE", "pass"),
        "b": ("b/far.py", "sys.path.append('b'); from far import VALUE", "pass"),
        "c": ("c/far.py", "sys.path.append('c')", "from far import VALUE"),
        "d": ("d/no_init/far.py", "sys.path.append('d'); from no_init.far import VALUE", "pass"),
        "e": ("e/no_init/far.py", "sys.path.append('e')", "from no_init.far import VALUE"),
        "f": ("f/twin.py", "sys.path.insert(0, 'f'); from twin import VALUE", "pass"),
        "g": ("g.txt", "VALUE = int(Path('g.txt').read_text()[-1])", "pass"),
        "h": ("h.txt", "pass", "VALUE = int(Path('h.txt').read_text()[-1])"),
    }
    write(tmp_path / "twin.py", "VALUE = 0")
    estimators = []
    for name, (_, top, inside) in cases.items():
        write(tmp_path / f"{name}.txt", "")
        plugin(tmp_path / f"plugin_{name}.py", top, inside)
        estimators.append({"name": name, "function": f"plugin_{name}.py:f", "depends": f"{name}.txt"})
    for value in (1, 2):
        for edited, _, _ in cases.values():
            write(tmp_path / edited, f"VALUE = {value}")
        assert values_of(pooled(tmp_path, estimators=estimators), cases) == {name: [value] for name in cases}


@pytest.mark.parametrize("cores", [1, 2])
def test_plugins_with_helpers_of_one_name_each_get_their_own(tmp_path, cores):
    ways = [
        ("helper.py", "from helper import VALUE", "pass"),
        ("helper.py", "pass", "from helper import VALUE"),
        ("lib/helper.py", "sys.path.append(__file__[:-7] + 'lib'); from helper import VALUE", "pass"),
        ("tools/helper.py", "pass", "from tools.helper import VALUE"),
    ]
    expected = {}
    for value, (helper, top, inside) in enumerate(ways * 2, 1):
        write(tmp_path / f"v{value}" / helper, f"VALUE = {value}")
        plugin(tmp_path / f"v{value}/main.py", top, inside)
        expected[f"v{value}"] = [value]
    estimators = [{"name": name, "function": f"{name}/main.py:f"} for name in expected]
    replicates = pooled(tmp_path, cores=cores, estimators=estimators, execution={"block_size": 6})
    assert values_of(replicates, expected) == expected


def test_a_helper_is_read_from_its_source_whatever_its_bytecode(tmp_path):
    write(
        tmp_path / "other.py",
        "import importlib\ndef f(path, rng): return {'lam': importlib.import_module('k').K}",
    )
    helper = write(tmp_path / "k.py", "K = 1.0")
    assert pooled(tmp_path, estimators="other.py:f")["estimate"].max() == 1
    py_compile.compile(helper, invalidation_mode=py_compile.PycInvalidationMode.UNCHECKED_HASH)
    write(helper, "K = 2.0")
    assert pooled(tmp_path, estimators="other.py:f")["estimate"].max() == 2


def test_a_plugins_cached_kernel_follows_an_edit_to_what_it_calls(tmp_path):
    write(tmp_path / "kernel.py", "import numba\nfrom constant import VALUE\n"
          "@numba.njit(cache=True)\ndef value(): return VALUE")  # fmt: skip
    plugin(tmp_path / "other.py", "from kernel import value", "VALUE = value()")
    for value in (1, 2):
        write(tmp_path / "constant.py", f"VALUE = {value}")
        assert (pooled(tmp_path, estimators="other.py:f")["estimate"] == value).all()


def test_verdicts_and_a_summary_that_a_stopped_run_left_behind_are_pointed_out(tmp_path):
    keys = {"claims": [{"id": "c", "kind": "coverage", "tolerance": 0.1}]}
    run(tmp_path, **keys)
    pooled(tmp_path, seed=2, **keys)
    with pytest.warns(UserWarning, match="claims.json .* earlier study"):
        _ = stableou.open_study(tmp_path / "out").claims
    with pytest.warns(UserWarning, match="summary.nc .* earlier study"):
        _ = stableou.open_study(tmp_path / "out").summary
    run(tmp_path, seed=2, **keys)
    with warnings.catch_warnings(action="error"), stableou.open_study(tmp_path / "out") as results:
        assert (results.claims[0]["id"], results.summary.seed) == ("c", "2")


def test_an_edited_estimator_is_run_again(tmp_path):
    first = pooled(tmp_path, estimators=MINE)
    write(tmp_path / "mine.py", COUNTING.replace("shift=0.0", "shift=9.0"))
    np.testing.assert_allclose(
        (pooled(tmp_path, estimators=MINE) - first[["estimate"]])["estimate"][..., 0], 9
    )


# It prints the keys of the package's installation, and then of its clone after each list of edits.
KEYS = """
import json, os, sys
from pathlib import Path
import joblib, netCDF4, numba, pydantic, scipy.io, scipy.optimize, xarray

def print_keys(is_clone):
    if child := os.fork():
        assert os.waitpid(child, 0)[1] == 0
        return
    if is_clone:
        sys.path.insert(0, os.getcwd())
    import stableou.base.processes
    assert Path(stableou.__file__).is_relative_to(os.getcwd()) == is_clone
    # As in our own commands, the user's files are then read in a fork.
    stableou.base.processes._is_pristine = True
    from stableou.study.plan.expand import design_of
    from stableou.study.run.steps import step_keys
    from stableou.study.spec.loading import load_study
    design = design_of(load_study("study.yaml"))
    cell = design.cells[0]
    keys = {"paths": cell.scenario, **{name: fit.product for name, fit in cell.fits.items()}}
    print(json.dumps(keys | step_keys(design)), flush=True)
    os._exit(0)

print_keys(is_clone=False)
for edited in json.loads(sys.argv[1]):
    texts = {Path("stableou", name): Path("stableou", name).read_text() for name in edited}
    for file, text in texts.items():
        file.write_text(text + "CHANGED = True")
    print_keys(is_clone=True)
    for file, text in texts.items():
        file.write_text(text)
"""
LATER = {"summarise", "draw"}
BUILDERS = ("study/experiment/ou.py", "study/experiment/own.py", "study/plan/components.py")


def test_a_change_to_our_code_invalidates_what_it_produced(tmp_path):
    everything = {"paths", "mle", "mine", "refit", "pool", *LATER}
    cases = {
        (): set(),
        ("report/style.py",): {"draw"},
        ("study/measures/summary.py", "study/claims/judge.py", "study/claims/wording.py"): LATER,
        ("estimators/methods/mle.py",): {"mle", "refit", "pool", *LATER},
        **{(file,): everything for file in ("stable/sampler.py", *BUILDERS)},
    }
    shutil.copytree(Path(stableou.__file__).parent, tmp_path / "stableou", copy_function=shutil.copy)
    write(tmp_path / "refit.py", "import stableou as so\ndef refit(path, rng): return so.fit(path.y, path.x)")
    study_file(tmp_path, estimators=["mle", MINE, "refit.py:refit"])
    environment = os.environ | {
        "STABLEOU_CACHE_DIR": str(tmp_path / "kernels"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    command = [sys.executable, "-P", "-c", KEYS, json.dumps(list(cases))]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment)
    installed, *clones = map(json.loads, printed.splitlines())
    for (edited, stale), keys in zip(cases.items(), clones, strict=True):
        differing = {name for name in keys if keys[name] != installed[name]}
        if "paths" in differing:
            # New paths make every estimate new, whatever its own key.
            differing |= {"mle", "mine", "refit"}
        assert differing == stale, edited
