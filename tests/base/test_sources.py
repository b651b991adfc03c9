import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stableou
from stableou.base.sources import fingerprint, without_messages, without_prose


def fingerprints(folder):
    code = (
        "from stableou.base.sources import fingerprint as f;"
        "print(f('stableou.stable.symmetric'), f('stableou.stable.sampler'))"
    )
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment).split()


def test_fingerprints_follow_content_and_imports(tmp_path):
    package = Path(stableou.__file__).parent
    law = shutil.copytree(package, tmp_path / "stableou", copy_function=shutil.copyfile) / "stable"
    density, sampler = fingerprints(package.parent)
    reworded = (law / "simd.py").read_bytes().replace(b'"""', b'"""New. ', 1) + b"\n# It's a remark.\n"
    (law / "simd.py").write_bytes(reworded.replace(b"\n", b"\r\n"))
    assert fingerprints(tmp_path) == [density, sampler]

    for name in ("simd.py", "table.npz"):
        (law / name).write_bytes((law / name).read_bytes() + b"CHUNK = 128")
        changed, unchanged = fingerprints(tmp_path)
        assert changed != density
        assert unchanged == sampler
        density = changed


def test_a_missing_module_has_no_fingerprint():
    with pytest.raises(ModuleNotFoundError, match="moved_away"):
        fingerprint("stableou.stable.symmetric", "stableou.stable.moved_away")


def test_only_prose_is_left_out_of_a_fingerprint():
    """Python's own parser says what the code of each module is."""
    for file in Path(stableou.__file__).parent.rglob("*.py"):
        source = file.read_text(encoding="utf-8")
        tree, code = ast.parse(source), "".join(without_prose(source).split())
        prose = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        assert not (docstring := ast.get_docstring(tree)) or "".join(docstring.split()) not in code
        lines = source.encode().splitlines()
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant | ast.Name) and id(node) not in prose:
                one_line = node.lineno == node.end_lineno
                text = lines[node.lineno - 1][node.col_offset : node.end_col_offset if one_line else None]
                assert "".join(text.decode().split()) in code, f"{file}, line {node.lineno}"


def test_only_messages_are_left_out_with_the_messages():
    code = """if kind == "two words":
    raise Failed(Status.BAD, f"No {kind}.")
draw(f"noise:{name}")
note("this is a whole sentence", 3)"""
    longer = 'raise Failed(\n        Status.BAD,\n        "A (far"\n        " longer one.",\n    )'
    for old, new in [('raise Failed(Status.BAD, f"No {kind}.")', longer), ("whole", "full")]:
        assert without_messages(code.replace(old, new)) == without_messages(code)
    for old in ("two", "BAD", "Failed", "noise", "name", "3"):
        assert without_messages(code.replace(old, "other")) != without_messages(code)


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, stableou as so; so.stable, so.Parameters; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"snakemake", "matplotlib", "pandas", "xarray"} & set(loaded)
