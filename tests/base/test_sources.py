import os
import shutil
import subprocess
import sys
from pathlib import Path

import stableou


def fingerprints(folder):
    code = (
        "from stableou.base.sources import fingerprint as f;"
        "print(f('stableou.stable.density'), f('stableou.stable.sampler'))"
    )
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment).split()


def test_fingerprints_follow_content_and_imports(tmp_path):
    package = Path(stableou.__file__).parent
    law = shutil.copytree(package, tmp_path / "stableou", copy_function=shutil.copyfile) / "stable"
    density, sampler = fingerprints(package.parent)
    (law / "lanes.py").write_bytes((law / "lanes.py").read_bytes().replace(b"\n", b"\r\n"))
    assert fingerprints(tmp_path) == [density, sampler]

    for name in ("lanes.py", "table.npz"):
        (law / name).write_bytes((law / name).read_bytes() + b"# changed")
        changed, unchanged = fingerprints(tmp_path)
        assert changed != density
        assert unchanged == sampler
        density = changed


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, stableou as so; so.stable, so.Parameters; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"snakemake", "matplotlib", "pandas", "xarray"} & set(loaded)
