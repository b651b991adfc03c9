"""What docs/architecture.md promises of the code. The layers and cycles are checked by lint-imports."""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path

import stableou as so

PACKAGE = Path(so.__file__).parent


def test_type_checkers_and_python_see_the_same_public_names():
    stub = ast.parse((PACKAGE / "__init__.pyi").read_text())
    declared = [name.asname for node in stub.body if isinstance(node, ast.ImportFrom) for name in node.names]
    assert sorted(declared) == dir(so)
    assert all(getattr(so, name) for name in declared)


def test_the_page_names_files_that_exist():
    page = (PACKAGE.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    names = re.findall(r"`(\w+/[\w/.]*)`", page)
    assert len(names) > 30
    assert [
        name for name in names if not ((PACKAGE / name).exists() or (PACKAGE.parent / name).exists())
    ] == []


def test_a_new_estimator_is_one_file(tmp_path):
    """The page's example, put into a copy of the estimators' folder."""
    page = (PACKAGE.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    methods = shutil.copytree(PACKAGE / "estimators" / "methods", tmp_path / "methods")
    (methods / "twostep.py").write_text(re.search(r'twostep.py"\n(.*?)```', page, re.S)[1])
    code = (
        f"import stableou as so, stableou.estimators as e; e.__path__.insert(0, {str(tmp_path)!r});"
        "path = so.simulate(so.Parameters(1, [2], 1.5, 1), n=500, rng=1);"
        "new, old = so.fit(path, method='twostep'), so.fit(path, method='kstep', steps=2);"
        "assert new.params == old.params and new.usable"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
