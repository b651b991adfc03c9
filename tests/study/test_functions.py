"""A function in memory is saved whole, and its file's name changes if and only if its results could."""

import os
import subprocess
import sys
import traceback
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import stableou as so
from stableou.estimators.user import kept_globals, seed_globals
from stableou.study.functions import Snapshot, plain_study
from stableou.study.plan.plugins import load_plugin
from tests.study.helpers import write

CELL = """
import dataclasses, enum, functools, numba, numpy as np, pandas as pd
from scipy.special import gamma

SCALE = 101
TABLE = np.array([102.0])
FRAME = pd.DataFrame({"a": [103]})
WORDS = {"w104", "x", "y", "z"}
NESTED = {"list": [(105,)]}
FOR_KERNEL = 106
FOR_METHOD = 107

def helper(x=108, *, y=109):
    return x + y + sum(SCALE for _ in "a") + (lambda: 110)() + ("a" in {"a", "b", "c"})

def closing(value):
    def inner():
        return value
    return inner

closed, bound = closing(111), functools.partial(helper, 112)

@functools.lru_cache(maxsize=9)
def recursive(k):
    return recursive(k - 1) if k else 113

@numba.njit
def kernel():
    return FOR_KERNEL

@dataclasses.dataclass
class Box:
    size: int
    SHARED = 114
    @property
    def total(self):
        return self.size + self.SHARED + FOR_METHOD

class Kind(enum.Enum):
    ONE = 115

box = Box(116)

def mine():
    word = int(min(WORDS)[1:])
    return (helper() + TABLE[0] + FRAME.a[0] + word + NESTED["list"][0][0] + kernel() + closed() + bound()
            + recursive(2) + box.total + Kind.ONE.value + gamma(3))
"""


def defined(cell, file="<cell>"):
    namespace = {"__name__": "__main__", "__package__": None}
    exec(compile(cell, file, "exec"), namespace)
    return namespace


def loaded(function, folder):
    snapshot = Snapshot.of(function)
    snapshot.write(folder)
    return load_plugin(snapshot.reference(folder), Path.cwd())


def test_an_edit_to_anything_that_it_uses_gives_another_file():
    edits = [CELL, *(CELL.replace(str(value), "999") for value in range(101, 117))]
    edits += [CELL.replace("x + y", "x - y"), CELL.replace("import gamma", "import gammaln as gamma")]
    assert len({Snapshot.of(defined(cell)["mine"]).stem for cell in edits}) == len(edits)


def test_comments_other_cells_and_use_change_nothing(tmp_path):
    namespace = defined(CELL)
    before = Snapshot.of(namespace["mine"])
    assert loaded(namespace["mine"], tmp_path).function() == namespace["mine"]()
    moved = defined("\n\nUNUSED = 1" + CELL.replace("def mine():", "def mine():\n    # Why."), "<another>")
    for function in (namespace["mine"], moved["mine"]):
        assert Snapshot.of(function).files[".py"] == before.files[".py"]


def test_another_process_gives_the_same_file():
    code = f"{CELL}\nfrom stableou.study.functions import Snapshot\nprint(Snapshot.of(mine).stem)"
    first, second = (
        subprocess.check_output([sys.executable, "-c", text], env=os.environ | {"PYTHONHASHSEED": seed})
        for text, seed in [(code, "7"), (f"import scipy.linalg, xarray\n{code}", "8")]
    )
    assert first == second and first.startswith(b"mine-")


def test_loading_leaves_the_users_classes_alone_and_kernels_see_new_values(tmp_path):
    namespace = defined(CELL)
    first = loaded(namespace["mine"], tmp_path).function()
    namespace["kernel"]()
    namespace["FOR_METHOD"] += 1
    namespace["FOR_KERNEL"] += 10
    assert loaded(namespace["mine"], tmp_path).function() == first + 11


def test_a_module_of_ones_own_is_taken_as_it_is_in_memory(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_tools.py").write_text("C = 1\ndef get():\n    return C\n")
    namespace = defined("import my_tools\nfrom my_tools import get\ndef mine(): return my_tools.C + get()")
    try:
        first = loaded(namespace["mine"], tmp_path)
        import_module("my_tools").C = 5
        second = loaded(namespace["mine"], tmp_path)
        saved = b"".join(Snapshot.of(namespace["get"]).files.values())
    finally:
        del sys.modules["my_tools"]
    assert (first.function(), second.function()) == (2, 10) and first.code != second.code
    assert tmp_path.name.encode() not in saved


def test_a_module_imported_inside_the_function_is_followed_to_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    mine, plugins = defined("def mine():\n    from late_tools import C\n    return C")["mine"], []
    for value in (1, 2):
        Path("late_tools.py").write_text(f"C = {value}\n")
        plugins.append(loaded(mine, tmp_path / "out"))
        assert plugins[-1].function() == value
        sys.modules.pop("late_tools", None)
    assert plugins[0].code != plugins[1].code


@pytest.mark.parametrize(
    "statement",
    [
        "import kit.settings; K = kit.settings.K",
        "from kit.settings import K",
        "from kit import late; K = late.get()",
        "K = importlib.import_module('kit.settings').K",
    ],
)
def test_a_loaded_module_that_is_imported_inside_is_taken_from_memory(tmp_path, monkeypatch, statement):
    monkeypatch.syspath_prepend(tmp_path)
    write(tmp_path / "kit/__init__.py", "")
    write(tmp_path / "kit/settings.py", "K = 1")
    write(tmp_path / "kit/late.py", "def get():\n    from . import settings\n    return settings.K")
    mine, plugins = defined(f"import importlib\ndef mine():\n    {statement}\n    return K")["mine"], []
    try:
        for value in (2, 3):
            import_module("kit.settings").K = value
            plugins.append(loaded(mine, tmp_path / "out"))
        assert [plugin.function() for plugin in plugins] == [2, 3]
        assert sys.modules["kit.settings"].K == 3
    finally:
        for name in ("kit", "kit.settings", "kit.late"):
            sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("cell", "draw"),
    [
        ("from scipy.stats import levy_stable", "levy_stable.rvs(1.5, 0)"),
        ("from scipy.stats import t; law = t(3)", "law.rvs()"),
        ("from numpy.random import normal", "normal()"),
        ("from random import gauss", "gauss(0, 1)"),
        ("from random import random", "random()"),
    ],
)
def test_a_saved_function_draws_from_the_generators_that_are_seeded(tmp_path, cell, draw):
    mine = defined(f"{cell}\ndef mine(): return {draw}")["mine"]
    plugin, draws = loaded(mine, tmp_path), []
    for function, seed in ((plugin.function, 1), (plugin.function, 2), (mine, 1)):
        with kept_globals():
            seed_globals(np.random.default_rng(seed))
            draws.append(function())
    assert draws[0] == draws[2] != draws[1]
    mine()
    assert loaded(mine, tmp_path).code == plugin.code


def test_a_ufunc_is_named_by_its_library(tmp_path, monkeypatch):
    namespace = defined("from scipy.special import gamma\ndef mine(): return gamma(4)")
    # multiprocessing gives the main module this second name, and pickle takes the first module that it finds.
    others = {name: sys.modules.pop(name) for name in list(sys.modules) if name.startswith("scipy.special")}
    monkeypatch.setitem(sys.modules, "__mp_main__", SimpleNamespace(**namespace))
    sys.modules.update(others)
    assert b"__mp_main__" not in Snapshot.of(namespace["mine"]).files[".pickle"]
    assert loaded(namespace["mine"], tmp_path).function() == 6


def test_it_names_the_parts_of_the_package_that_it_calls():
    plugin = Snapshot.of(defined("import stableou as so\ndef mine(p): return so.fit(p)")["mine"]).files[".py"]
    assert b"from stableou import fit\n" in plugin and b"import plot" not in plugin


def test_a_traceback_shows_the_line(tmp_path):
    def mine():
        def inner():
            return 1 / 0  # Here.

        return inner()

    with pytest.raises(ZeroDivisionError) as caught:
        loaded(mine, tmp_path).function()
    assert traceback.extract_tb(caught.tb)[-1].line == "return 1 / 0  # Here."


def test_what_cannot_be_saved_is_named():
    cell = "import threading\nLOCK = threading.Lock()\ndef helper(): LOCK\ndef mine(): helper()"
    with pytest.raises(so.InputError, match="mine uses helper -> LOCK, which cannot be saved"):
        Snapshot.of(defined(cell)["mine"])


def test_a_study_may_hold_arrays_ranges_and_functions_by_name():
    grid = {"n": 2 ** np.arange(5, 7), "beta": (np.float64(1.5),), "lam": range(2)}
    study, (snapshot,) = plain_study({"grid": grid, "estimators": {"a": lambda path, rng: 0}}, Path("out"))
    assert study == {
        "grid": {"n": [32, 64], "beta": [1.5], "lam": [0, 1]},
        "estimators": [{"name": "a", "function": f"out/functions/{snapshot.stem}.py:anonymous"}],
    }
    with pytest.raises(so.InputError, match="The option loss is a function"):
        plain_study({"estimators": [{"function": min, "loss": abs}]}, Path("out"))
