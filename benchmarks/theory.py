"""How near `finite_sample` is to exact paths: `python benchmarks/theory.py`."""

import argparse
from collections.abc import Iterator

import numpy as np

import stableou as so
from stableou.study.claims.finite import cell_law


def finite(folder: str) -> Iterator[str]:
    """The law's coverage less that of `mle`, in each cell of a stored study from y0 = 0."""
    with so.open_study(folder) as results:
        summary = results.summary.load()
    chosen = summary["in_grid"].sel(grid=["main", "finite"]).any("grid").values
    for cell in np.flatnonzero(chosen):
        if law := cell_law(summary, int(cell)):
            measured = summary.isel(cell=cell).sel(estimator="mle", parameter=law.names, level=0.95)
            gaps = np.round(100 * (law.coverage() - measured["coverage"].values), 1)
            place = f"beta = {law.theta.beta}, lam = {law.theta.lam:g}, n = {law.n:g}"
            yield f"{place}: {gaps} points, ± {100 * float(measured['coverage_mcse'].max()):.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", default="results/paper", help="a run of the study `paper`")
    arguments = parser.parse_args()
    for line in finite(arguments.results):
        print(line, flush=True)
