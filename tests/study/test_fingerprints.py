"""An edit to the package makes stale the rows that it could change, and no others."""

import shutil
from pathlib import Path

import pytest

import stableou
from stableou.base import sources
from stableou.study.plan import components
from tests.study.helpers import design

ESTIMATORS = ["mle", "least-squares", {"name": "tested", "method": "mle", "interval": "profile"}]


def forget():
    for function in vars(sources).values():
        getattr(function, "cache_clear", lambda: None)()


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    shutil.copytree(Path(stableou.__file__).parent, folder / "stableou", ignore=lambda *_: ["__pycache__"])
    return folder


@pytest.fixture
def stale_after(clone, tmp_path, monkeypatch):
    def keys():
        forget()
        (cell,) = design(tmp_path, estimators=ESTIMATORS).cells
        return {"paths": cell.scenario} | {name: fit.product for name, fit in cell.fits.items()}

    def edited(name, old, new):
        file, before = clone / "stableou" / name, keys()
        text = file.read_text() if file.exists() else ""
        assert old in text
        file.write_text(text.replace(old, new, 1))
        try:
            return {name for name, key in keys().items() if key != before[name]}
        finally:
            file.write_text(text)

    monkeypatch.setattr(sources, "_ROOT", clone)
    yield edited
    monkeypatch.undo()
    forget()


def test_a_changed_seed_makes_every_path_stale(stale_after):
    module = components._ENGINE[0].removeprefix("stableou.").replace(".", "/")
    assert "paths" in stale_after(f"{module}.py", "scenario.seed", "scenario.seed + 1")


@pytest.mark.parametrize(
    ("name", "old", "new", "stale"),
    [
        ("model/model.py", "must be True or False", "has to be either True or False", set()),
        ("estimators/methods/added.py", "", "DECLARED = []", set()),
        ("study/spec/formulas.py", "np.power", "np.float_power", {"paths"}),
        ("theory/limit.py", "2 / np.pi", "3 / np.pi", {"paths"}),
        ("likelihood/sums.py", "\nimport ", "\nX = 1\nimport ", {"paths", "mle", "least-squares", "tested"}),
        ("likelihood/lad.py", "\nimport ", "\nX = 1\nimport ", {"mle", "least-squares", "tested"}),
        ("data/__init__.py", "", "X = 1\n", set()),
        ("base/progress.py", "\nimport ", "\nX = 1\nimport ", set()),
        ("inference/intervals/inversion.py", "\nimport ", "\nX = 1\nimport ", {"tested"}),
        ("estimators/methods/least_squares.py", "\nDECLARED", "\nX = 1\nDECLARED", {"least-squares"}),
        ("estimators/methods/mle.py", "\nDECLARED", "\nX = 1\nDECLARED", {"mle", "tested"}),
    ],
)
def test_an_edit_makes_stale_only_what_it_could_change(stale_after, name, old, new, stale):
    assert stale_after(name, old, new) == stale


def test_a_kernels_fingerprint_sees_every_message(stale_after, clone):
    forget()
    file, before = clone / "stableou/stable/domain.py", sources.fingerprint("stableou.stable.symmetric")
    file.write_text(file.read_text().replace('Error(f"', 'Error(f"Sorry. ', 1))
    forget()
    assert sources.fingerprint("stableou.stable.symmetric") != before
