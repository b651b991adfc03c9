"""What `stableou plan` and `stableou replay` print."""

import math
from collections import defaultdict

from tabulate import tabulate

from stableou.base.text import counted
from stableou.study.run.budget import Budget
from stableou.study.run.replay import Replay, ReplayedFit
from stableou.study.spec.design import Cell, Design
from stableou.study.spec.keys import Target

_MOST_CELLS_LISTED = 60
_AGREEMENT = {
    True: "equal to the stored estimate",
    False: "DIFFERENT from the stored estimate: the code or the study has changed since",
    None: "no estimate is stored",
}


def plan_text(design: Design, forecast: Budget, every_cell: bool) -> str:
    cells = counted(len(design.cells), "cell")
    heading = f"{design.study['title']}: {cells}; estimators: {', '.join(design.estimators) or 'none'}"
    return "\n\n".join([heading, _cells(design, every_cell), _theory(design), _costs(forecast)])


def _factor_text(name: str, value: float | str) -> str:
    if isinstance(value, str):
        return value
    if math.isnan(value):
        return {"r": "auto", "y0": "random"}.get(name, "-")
    return f"{value:.12g}"


def _cells(design: Design, every_cell: bool) -> str:
    columns = {
        name: [_factor_text(name, cell.value(name)) for cell in design.cells] for name in design.factors
    }
    columns["replicates"] = [_replicates(cell) for cell in design.cells]
    fixed = {name: values[0] for name, values in columns.items() if len(set(values)) == 1}
    table = {
        "cell": [cell.id for cell in design.cells],
        **{name: values for name, values in columns.items() if name not in fixed},
        "outside the theory": [_outside(cell) for cell in design.cells],
    }
    shown = len(design.cells) if every_cell else _MOST_CELLS_LISTED
    lines = [
        tabulate({name: values[:shown] for name, values in table.items()}, "keys", disable_numparse=True)
    ]
    if len(design.cells) > shown:
        lines.append(f"... and {len(design.cells) - shown:,} more; --all lists them.")
    if fixed:
        lines.append("In every cell: " + ", ".join(f"{name} = {value}" for name, value in fixed.items()))
    return "\n".join(lines)


def _replicates(cell: Cell) -> str:
    counts = (request.replicates for request in cell.requests)
    texts = (f"{count.min} to {count.max}" if isinstance(count, Target) else str(count) for count in counts)
    return ", ".join(dict.fromkeys(texts))


def _outside(cell: Cell) -> str:
    names = [name for name, fit in cell.fits.items() if fit.outside]
    return "all" if names and len(names) == len(cell.fits) else ", ".join(names)


def _theory(design: Design) -> str:
    # By reason, the cells and the estimators that it concerns.
    cells: dict[str, set[str]] = defaultdict(set)
    estimators: dict[str, dict[str, None]] = defaultdict(dict)
    for cell in design.cells:
        for name, fit in cell.fits.items():
            for reason in filter(None, fit.outside.split("; ")):
                cells[reason].add(cell.id)
                estimators[reason][name] = None
    if not cells:
        return "No cell is outside the theory."
    lines = [
        f"  {reason}: {len(cells[reason]):,} cell(s), for {', '.join(estimators[reason])}"
        for reason in sorted(cells)
    ]
    return "\n".join(["Outside the theory (run all the same, and marked):", *lines])


def _costs(forecast: Budget) -> str:
    staged = forecast.most_seconds > forecast.seconds * (1 + 1e-9)
    cap = "at most " if staged else ""
    time = _core_hours(forecast.seconds + forecast.finishing_seconds)
    if staged:
        most = forecast.most_seconds + forecast.finishing_seconds
        time += f" for the next stage, and at most {_core_hours(most)}"
    jobs = "none"
    if forecast.jobs:
        longest = max(forecast.jobs, key=lambda job: job.seconds)
        jobs = f"1 here; on a cluster {len(forecast.jobs):,}, of {longest.cores} core(s) and up to "
        jobs += _duration(longest.seconds)
    rows = [
        ("Paths", f"{cap}{forecast.paths:,}, of which {forecast.missing_paths:,} to do"),
        ("Time", f"{time}, and the figures" if forecast.seconds else time),
        ("Jobs", jobs),
        ("Memory", f"{_size(forecast.worker_megabytes * 1e6)} for each core"),
        ("Disk", f"{cap}{_size(forecast.disk_bytes)}, and the figures"),
    ]
    return tabulate(rows, tablefmt="plain")


def _core_hours(seconds: float) -> str:
    return f"{_digits(seconds / 3600)} core-hours ({_duration(seconds)} on one core)"


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{_digits(seconds / size)} {unit}"
    return f"{_digits(seconds)} s"


def _size(count: float) -> str:
    return f"{_digits(count / 1e9)} GB" if count >= 1e9 else f"{_digits(count / 1e6)} MB"


def _digits(value: float) -> str:
    """Return two significant digits, with no exponent."""
    decimals = 1 - math.floor(math.log10(value)) if value else 0
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def replay_text(replay: Replay) -> str:
    factors = ", ".join(f"{name} = {_factor_text(name, replay.cell.value(name))}" for name in replay.factors)
    heading = f"Cell {replay.cell.id}, replicate {replay.replicate}: {factors}"
    heading += "".join(f"\nYour code: {file}" for file in replay.sources)
    return "\n\n".join([heading, *(_fit_text(name, fit, replay) for name, fit in replay.fits.items())]) + "\n"


def _fit_text(name: str, fit: ReplayedFit, replay: Replay) -> str:
    rows = [[f"iteration {index}", *values] for index, values in enumerate(fit.iterates)]
    rows += [["estimate", *fit.values], ["std. error", *fit.stderr], ["truth", *replay.truth]]
    status = f"{fit.status.meaning} ({fit.message})" if fit.message else fit.status.meaning
    table = tabulate(rows, ["", *replay.parameters], floatfmt=".7g")
    return "\n".join(filter(None, [f"{name}: {status}; {_AGREEMENT[fit.as_stored]}", fit.traceback, table]))
