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
from stableou.study.store import workspace
from tests.study.helpers import (
    COUNTING,
    MINE,
    assert_same,
    blocks,
    run,
    study_file,
    take_calls,
    write,
)

EVERY_METHOD = ["preliminary", "kstep", "kstep-full", "scoring", "mle", "least-squares", MINE]


def test_workers_and_block_sizes_do_not_matter(tmp_path):
    keys = {"estimators": EVERY_METHOD, "covariates": ["constant", "rough"], "grid": {"n": 67, "kappa": 0.7}}
    fours = run(tmp_path, "fours", cores=1, execution={"block_size": 4}, **keys)
    fives = run(tmp_path, "fives", cores=3, execution={"block_size": 5}, **keys)
    contents = json.loads(xr.load_dataset(min(blocks(tmp_path / "fives"))).attrs["contents"])
    assert {tuple(entry[2:4]) for entry in contents.values()} == {(0, 5), (5, 10), (10, 12)}
    assert_same(fours, fives)
    assert_same(fours, run(tmp_path, "ones", execution={"block_size": 1}, **keys))
    assert_same(*(stableou.open_study(tmp_path / name).summary for name in ("fours", "fives")))
    assert len(np.unique(fours["estimate"].sel(estimator=["mle", "mine"], parameter="lam"))) == 24


def test_more_replicates_compute_only_the_new_ones(tmp_path):
    estimators = ["mle", MINE]
    run(tmp_path, replicates=10, estimators=estimators)
    before, _ = blocks(tmp_path / "out"), take_calls(tmp_path)
    extended = run(tmp_path, replicates=25, estimators=estimators)
    assert len(take_calls(tmp_path)) == 15
    assert before.items() < blocks(tmp_path / "out").items()
    assert_same(extended, run(tmp_path, "fresh", replicates=25, estimators=estimators))


def test_a_value_in_front_of_a_list_computes_only_its_cell(tmp_path):
    run(tmp_path, estimators=MINE, grid={"n": 64, "beta": [1.2, 1.7]})
    take_calls(tmp_path)
    keys = {"estimators": MINE, "grid": {"n": 64, "beta": [0.9, 1.2, 1.7]}}
    extended = run(tmp_path, **keys)
    assert len(take_calls(tmp_path)) == 12
    assert_same(extended, run(tmp_path, "fresh", **keys))


def test_a_new_estimator_leaves_the_others_alone(tmp_path):
    run(tmp_path, estimators=MINE)
    take_calls(tmp_path)
    extended = run(tmp_path, estimators=["kstep", MINE])
    assert take_calls(tmp_path) == []
    assert_same(extended, run(tmp_path, "fresh", estimators=["kstep", MINE]))


def test_an_estimator_that_ignores_r_runs_once_for_all_its_values(tmp_path):
    run(tmp_path, estimators=MINE, grid={"n": 64, "r": [0.1, 0.2, "auto"]})
    assert len(take_calls(tmp_path)) == 12


@pytest.mark.parametrize(
    "change",
    [
        {"grid": {"n": 64.0, "lam": 2.0}},
        {"estimators": [{"name": "renamed", "method": "kstep", "steps": 2.0}, MINE]},
        {"levels": 0.8},
        {"report": {"figures": "none"}},
        {"replicates": 5},
        {"execution": {"block_size": 3}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_these_changes_compute_nothing(tmp_path, change):
    keys = {"grid": {"n": 64, "lam": 2}, "estimators": [{"method": "kstep", "steps": 2}, MINE]}
    run(tmp_path, **keys)
    before = blocks(tmp_path / "out")
    run(tmp_path, **keys | change)
    assert blocks(tmp_path / "out") == before


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"covariates": {"name": "cosine", "cycles": 2}},
        {"estimators": {**MINE, "shift": 1}},
        {"estimators": {**MINE, "name": "yours"}},
        *({"grid": {"n": 64, key: 0.7}} for key in ("lam", "mu", "sigma", "beta", "T", "y0")),
        {"grid": {"n": 64, "local": {"lam": 1}}},
    ],
    ids=str,
)
def test_these_changes_give_new_numbers_and_keep_the_old_work(tmp_path, change):
    keys = {"covariates": "cosine", "estimators": MINE, "replicates": 3}
    first = run(tmp_path, **keys)
    changed = run(tmp_path, **keys | change)
    assert (changed["estimate"].values[..., 0] != first["estimate"].values[..., 0]).all()
    take_calls(tmp_path)
    assert_same(run(tmp_path, **keys), first)
    assert take_calls(tmp_path) == []


def test_a_moved_copy_with_other_line_ends_computes_nothing(tmp_path):
    run(tmp_path / "here", estimators=["mle", MINE])
    clone = shutil.copytree(tmp_path / "here", tmp_path / "there", copy_function=shutil.copy)
    (clone / "mine.py").write_bytes((clone / "mine.py").read_bytes().replace(b"\n", b"\r\n"))
    before = blocks(clone / "out")
    run(clone, estimators=["mle", MINE])
    assert blocks(clone / "out") == before


@pytest.mark.parametrize(
    ("edited", "statement"),
    [
        ("helper.py", "from helper import VALUE"),
        ("package/deep.py", "from package.shallow import VALUE"),
        ("package/deep.py", "from package import shallow; VALUE = shallow.VALUE"),
        ("loose/values.py", "import loose.values; VALUE = loose.values.VALUE"),
        ("package/deep.py", "from package.starred import VALUE"),
        ("data.txt", "VALUE = int(open(__file__.replace('other.py', 'data.txt')).read()[-1])"),
    ],
)
def test_a_change_to_what_a_plugin_uses_invalidates_only_its_results(tmp_path, edited, statement):
    write(tmp_path / "package/__init__.py", "__all__ = ['deep']")
    write(tmp_path / "package/shallow.py", "from .deep import VALUE")
    write(tmp_path / "package/starred.py", "from package import *; VALUE = deep.VALUE")
    write(tmp_path / "data.txt", "")
    write(tmp_path / "other.py", f"import stableou as so\ndef f(path, rng):\n    {statement}\n"
          "    return so.Estimate([VALUE] * 4)")  # fmt: skip
    estimators = [MINE, {"function": "other.py:f", "depends": "data.txt"}]
    for value, calls in ((1, 12), (2, 0)):
        write(tmp_path / edited, f"VALUE = {value}")
        assert (run(tmp_path, estimators=estimators)["estimate"].sel(estimator="f") == value).all()
        assert len(take_calls(tmp_path)) == calls


@pytest.mark.parametrize(
    ("edited", "top", "inside"),
    [
        (
            "lib/far_a.py",
            "sys.path.insert(0, f'{Path(__file__).parent}/lib'); from far_a import VALUE",
            "pass",
        ),
        ("lib/far_b.py", "sys.path.append('lib'); from far_b import VALUE", "pass"),
        ("lib/far_c.py", "sys.path.append('lib')", "from far_c import VALUE"),
        ("lib/no_init/far.py", "sys.path.append('lib'); from no_init.far import VALUE", "pass"),
        ("lib/no_init/far.py", "sys.path.append('lib')", "from no_init.far import VALUE"),
        ("lib/twin.py", "sys.path.insert(0, 'lib'); from twin import VALUE", "pass"),
        ("data.txt", "VALUE = int(Path('data.txt').read_text()[-1])", "pass"),
        ("data.txt", "pass", "VALUE = int(Path('data.txt').read_text()[-1])"),
    ],
)
def test_a_plugin_may_extend_the_path_and_name_files_from_the_studys_folder(tmp_path, edited, top, inside):
    write(tmp_path / "twin.py", "VALUE = 0")
    write(tmp_path / "data.txt", "")
    write(tmp_path / "other.py", f"import sys\nfrom pathlib import Path\nimport stableou as so\n{top}\n"
          f"def f(path, rng):\n    {inside}\n    return so.Estimate([VALUE] * 4)")  # fmt: skip
    for value in (1, 2):
        write(tmp_path / edited, f"VALUE = {value}")
        replicates = run(tmp_path, estimators={"function": "other.py:f", "depends": "data.txt"})
        assert (replicates["estimate"] == value).all()


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.parametrize(
    ("helper", "top", "inside"),
    [
        ("helper.py", "from helper import VALUE", "pass"),
        ("helper.py", "pass", "from helper import VALUE"),
        ("lib/helper.py", "sys.path.append(__file__[:-7] + 'lib'); from helper import VALUE", "pass"),
        ("tools/helper.py", "pass", "from tools.helper import VALUE"),
    ],
)
def test_two_plugins_with_helpers_of_one_name_each_get_their_own(tmp_path, helper, top, inside, cores):
    for value in (1, 2):
        write(tmp_path / f"v{value}" / helper, f"VALUE = {value}")
        write(tmp_path / f"v{value}/main.py", f"import sys\nimport stableou as so\n{top}\n"
              f"def f(path, rng):\n    {inside}\n    return so.Estimate([VALUE] * 4)")  # fmt: skip
    estimators = [{"name": name, "function": f"{name}/main.py:f"} for name in ("v1", "v2")]
    estimates = run(tmp_path, cores=cores, estimators=estimators)["estimate"]
    assert [np.unique(estimates.sel(estimator=name)).tolist() for name in ("v1", "v2")] == [[1], [2]]


def test_a_helper_is_read_from_its_source_whatever_its_bytecode(tmp_path):
    write(
        tmp_path / "other.py",
        "import importlib\ndef f(path, rng): return {'lam': importlib.import_module('k').K}",
    )
    helper = write(tmp_path / "k.py", "K = 1.0")
    assert run(tmp_path, estimators="other.py:f")["estimate"].max() == 1
    py_compile.compile(helper, invalidation_mode=py_compile.PycInvalidationMode.UNCHECKED_HASH)
    write(helper, "K = 2.0")
    assert run(tmp_path, estimators="other.py:f")["estimate"].max() == 2


def test_a_plugins_cached_kernel_follows_an_edit_to_what_it_calls(tmp_path):
    write(tmp_path / "kernel.py", "import numba\nfrom constant import VALUE\n"
          "@numba.njit(cache=True)\ndef value(): return VALUE")  # fmt: skip
    write(tmp_path / "other.py", "import stableou as so\nfrom kernel import value\n"
          "def f(path, rng): return so.Estimate([value()] * 4)")  # fmt: skip
    for value in (1, 2):
        write(tmp_path / "constant.py", f"VALUE = {value}")
        assert (run(tmp_path, estimators="other.py:f")["estimate"] == value).all()


def test_verdicts_that_a_stopped_run_left_behind_are_pointed_out(tmp_path):
    keys = {"estimators": MINE, "claims": [{"id": "c", "kind": "coverage", "tolerance": 0.1}]}
    run(tmp_path, **keys)
    workspace.unstamp(tmp_path / "out", "judge")
    with pytest.warns(UserWarning, match="claims.json .* earlier study"):
        _ = stableou.open_study(tmp_path / "out").claims
    run(tmp_path, **keys)
    with warnings.catch_warnings(action="error"):
        assert stableou.open_study(tmp_path / "out").claims[0]["id"] == "c"


def test_a_summary_that_a_stopped_run_left_behind_is_pointed_out(tmp_path):
    run(tmp_path, estimators=MINE)
    old = (tmp_path / "out/summary.nc").read_bytes()
    run(tmp_path, estimators=MINE, seed=2)
    (tmp_path / "out/summary.nc").write_bytes(old)
    with pytest.warns(UserWarning, match="earlier study"):
        _ = stableou.open_study(tmp_path / "out").summary


def test_an_edited_estimator_is_run_again(tmp_path):
    first = run(tmp_path, estimators=MINE)
    write(tmp_path / "mine.py", COUNTING.replace("shift=0.0", "shift=9.0"))
    np.testing.assert_allclose((run(tmp_path, estimators=MINE) - first[["estimate"]])["estimate"][..., 0], 9)


KEYS = """
import json, sys
from stableou.study.plan.expand import design_of
from stableou.study.spec.loading import load_study
from stableou.study.run.steps import step_keys
design = design_of(load_study("study.yaml"))
cell = design.cells[0]
keys = {"paths": cell.scenario, **{name: fit.product for name, fit in cell.fits.items()}}
print(json.dumps(keys | step_keys(design)))
"""
LATER = {"summarise", "draw"}
BUILDERS = ("study/experiment/ou.py", "study/experiment/own.py", "study/plan/components.py")


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    shutil.copytree(Path(stableou.__file__).parent, folder / "stableou", copy_function=shutil.copy)
    write(folder / "refit.py", "import stableou as so\ndef refit(path, rng): return so.fit(path.y, path.x)")
    study_file(folder, estimators=["mle", MINE, "refit.py:refit"])
    return folder


def keys_in(folder, *flags):
    environment = os.environ | {"STABLEOU_CACHE_DIR": str(folder / "kernels")}
    command = [sys.executable, *flags, "-c", KEYS]
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


@pytest.fixture(scope="module")
def installed_keys(clone):
    return keys_in(clone, "-P")


@pytest.mark.parametrize(
    ("edited", "stale"),
    [
        ([], set()),
        (["report/style.py"], {"draw"}),
        (["study/measures/summary.py", "study/claims/judge.py", "study/claims/wording.py"], LATER),
        (["estimators/methods/mle.py"], {"mle", "refit", "pool", *LATER}),
        *(
            ([file], {"paths", "mle", "mine", "refit", "pool", *LATER})
            for file in ("stable/sampler.py", *BUILDERS)
        ),
    ],
    ids=["fresh clone", "figures", "measures and claims", "estimators", "sampler", *BUILDERS],
)
def test_a_change_to_our_code_invalidates_what_it_produced(clone, installed_keys, edited, stale):
    files = {clone / "stableou" / name: (clone / "stableou" / name).read_text() for name in edited}
    for file, text in files.items():
        file.write_text(f"{text}\nCHANGED = True\n")
    try:
        keys = keys_in(clone)
    finally:
        for file, text in files.items():
            file.write_text(text)
    differing = {name for name in keys if keys[name] != installed_keys[name]}
    # New paths make every estimate new, whatever its own key.
    assert differing | ({"mle", "mine", "refit"} if "paths" in differing else set()) == stale
