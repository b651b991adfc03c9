"""Print the coverage table of the calibration study: `python benchmarks/calibration_table.py FOLDER`."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

HEADING = """# Coverage of the default intervals

The percentage of 95% intervals that cover the truth, with Wald's in brackets. A fit that fails counts as a
miss. The error is the Monte Carlo error of a coverage of 95%. T is 1. The designs are in
[`calibration.yaml`](../../config/calibration.yaml), and `benchmarks/calibration_table.py` writes this page.

| Grid | n | beta | lam | Replicates | Failed | Error | Coverage |
|---|---|---|---|---|---|---|---|"""


def row(cell: xr.Dataset, grid: str) -> str:
    names = [name for name in cell.estimator.values if cell.planned.sel(estimator=name) > 0]
    default = cell.sel(estimator=next(name for name in names if not name.startswith("wald")))
    walds = [cell.coverage.sel(estimator=name) for name in names if name.startswith("wald")]
    entries = []
    for name in cell.parameter.values:
        if np.isfinite(share := float(default.coverage.sel(parameter=name))):
            others = "".join(f" ({100 * float(wald.sel(parameter=name)):.1f})" for wald in walds)
            entries.append(f"{name} {100 * share:.1f}{others}")
    count = int(default.planned)
    label = f"{grid} {float(cell['skew']):g}" if grid == "skew" else grid
    design = f"{label} | {int(cell.n):,} | {float(cell.beta):g} | {float(cell.lam):g} | {count:,}"
    failed, error = round(count * float(default.failure_rate)), 100 * np.sqrt(0.95 * 0.05 / count)
    return f"| {design} | {failed} | {error:.1f} | {', '.join(entries)} |"


def main(folder: Path) -> None:
    summary = xr.load_dataset(folder / "summary.nc").sel(level=0.95)
    print(HEADING)
    for grid in summary.grid.values:
        cells = summary.isel(cell=summary.in_grid.sel(grid=grid).values).sortby(["n", "beta", "lam"])
        for cell in cells.cell.values:
            print(row(cells.sel(cell=cell), grid))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
