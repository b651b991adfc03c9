"""A fingerprint follows code and what it imports, in the package and in a user's files alike."""

import subprocess
import sys

import pytest

from stableou.base import sources
from stableou.base.errors import InputError
from stableou.base.sources import fingerprint, sources_of

MODULE = '''"""A docstring."""
from . import helper

TABLE = "table.npz"

def step(kind, name):
    """Another."""
    if kind == "two words":
        raise Failed(Status.BAD, f"No {kind}.")
    draw(f"noise:{name}")
    note("this is a whole sentence", 3)
    return 0
'''


def forget():
    for function in vars(sources).values():
        getattr(function, "cache_clear", lambda: None)()


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A small package in the place of ours, with a cache of its own."""
    folder = tmp_path / "stableou"
    folder.mkdir()
    files = {"main.py": MODULE, "helper.py": "SCALE = 1", "unused.py": "", "table.npz": "1"}
    for name, text in files.items():
        (folder / name).write_text(text)
    monkeypatch.setattr(sources, "_ROOT", tmp_path)
    monkeypatch.setenv("STABLEOU_CACHE_DIR", str(tmp_path / "cache"))
    yield folder
    monkeypatch.undo()
    forget()


def fingerprints(package):
    """Of the main module: with its messages, without them, and as a user's file."""
    forget()
    return [
        fingerprint("stableou.main"),
        fingerprint("stableou.main", messages=False),
        sources_of(package / "main.py", ()).fingerprint,
    ]


NONE, ALL, WITH_MESSAGES = [False] * 3, [True] * 3, [True, False, True]


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("main.py", "A docstring", "New words", NONE),
        ("main.py", '    """Another."""', "    # It's a remark.\n", NONE),
        ("main.py", "\n", "\r\n", NONE),
        ("main.py", '"two words"', "(\n'two words'\n)", NONE),
        ("unused.py", "", "X = 1", NONE),
        ("main.py", 'f"No {kind}."', '"A (far"\n" longer one."', WITH_MESSAGES),
        ("main.py", "whole", "full", WITH_MESSAGES),
        *(("main.py", old, "other", ALL) for old in ("two", "BAD", "Failed", "noise", "name", "3")),
        *(("main.py", "return 0", f"return {new}", ALL) for new in ("0.0", "False", "None", "''", "[]")),
        ("main.py", "    draw(", "        draw(", ALL),
        ("helper.py", "1", "2", ALL),
        ("table.npz", "1", "2", [True, True, False]),
    ],
)
def test_an_edit_changes_a_fingerprint_only_if_it_could_change_a_result(package, file, old, new, changed):
    before, text = fingerprints(package), (package / file).read_text()
    assert old in text
    (package / file).write_bytes(text.replace(old, new).encode())
    assert [now != then for now, then in zip(fingerprints(package), before, strict=True)] == changed


def test_a_damaged_cache_or_none_gives_the_same_fingerprints(package, monkeypatch):
    first = fingerprints(package)
    stored = list(package.parent.glob("cache/parsed/*"))
    assert len(stored) == 2 and fingerprints(package) == first
    for file in stored:
        file.write_bytes(file.read_bytes()[:20])
    assert fingerprints(package) == first
    monkeypatch.setattr(sources, "cache_folder", lambda: None)
    assert fingerprints(package) == first


def test_a_users_file_may_hold_a_very_long_sum_and_must_be_python(tmp_path):
    script, found = tmp_path / "mine.py", set()
    for first in ("x", "y"):
        script.write_text(f"def f(x, y): return {first}{' + x' * 1500}")
        found.add(sources_of(script, ()).fingerprint)
    assert len(found) == 2
    script.write_text("\ndef f(:")
    with pytest.raises(InputError, match=r"not valid Python: .* \(mine.py, line 2\)"):
        sources_of(script, ())


def test_a_missing_module_has_no_fingerprint():
    with pytest.raises(ModuleNotFoundError, match="moved_away"):
        fingerprint("stableou.base.errors", "stableou.base.moved_away")


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, stableou as so; so.stable, so.Parameters; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"snakemake", "matplotlib", "pandas", "xarray"} & set(loaded)
