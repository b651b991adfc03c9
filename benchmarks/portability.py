"""How far results move on another kind of processor: `python benchmarks/portability.py`.

The other kind is imitated by compiling the kernels with no fused multiply-add and no wide vectors.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

STUDY = """
replicates: 1000
covariates: [constant, cosine]
estimators: [preliminary, kstep, scoring, mle]
grid: {mu: [[2, 1]], beta: [0.8, 1.5, 1.9], n: 1024}
report: {figures: none, tables: false}
"""


def replicates(folder: Path, name: str, **environment: str) -> xr.Dataset:
    command = [sys.executable, "-m", "stableou", "run", "study.yaml", "--out", name]
    subprocess.run(command, cwd=folder, env=os.environ | environment, check=True, capture_output=True)
    return xr.load_dataset(folder / name / "replicates.nc")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.yaml").write_text(STUDY)
        native = replicates(folder, "native")
        plain = replicates(folder, "plain", NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    print("| Estimator | Median change | Largest change | Fits whose status or coverage changes |")
    print("|---|---|---|---|")
    change = abs(plain["estimate"] - native["estimate"]) / native["bound"]
    flipped = ((plain["pvalue"] > 0.05) != (native["pvalue"] > 0.05)).any("parameter")
    flipped |= plain["status"] != native["status"]
    for estimator in native["estimator"].values:
        changes, flips = (array.sel(estimator=estimator).values for array in (change, flipped))
        sizes = f"{np.nanmedian(changes):.0e} | {np.nanmax(changes):.0e}"
        print(f"| `{estimator}` | {sizes} | {flips.sum()} of {flips.size:,} |")


if __name__ == "__main__":
    main()
