"""The whole summary as one CSV file, for other programs."""

import numpy as np

from stableou.report.blocks import Table
from stableou.report.study.grids import Stored
from stableou.study.measures.catalogue import MEASURES

_DIMS = ("cell", "estimator", "parameter", "level")


def every_measure(stored: Stored) -> Table:
    """A row for each cell, estimator, parameter and level."""
    summary = stored.summary.variables
    sizes = {dim: stored.summary.sizes[dim] for dim in _DIMS}
    measures = [name for name, entry in MEASURES.items() if set(entry.dims) <= set(_DIMS)]
    names = ["cell", *stored.summary.attrs["factors"].split(), *_DIMS[1:], "truth", "inside_theory"]
    names += [name + suffix for name in measures for suffix in ("", "_mcse", "_count")]
    wanted = ((summary["planned"] > 0) & summary["truth"].notnull()).set_dims(sizes).values
    columns = [summary[name].set_dims(sizes).values[np.nonzero(wanted)].tolist() for name in names]
    return Table(names, list(zip(*columns, strict=True)))
