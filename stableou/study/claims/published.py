"""A published table: the cell that each row speaks of, and whether our number agrees with the printed one."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import xarray as xr

from stableou.base.errors import InputError
from stableou.study.claims.decision import FEWEST_REPLICATES
from stableou.study.claims.evidence import Record
from stableou.study.claims.samples import CellSamples, checked_measure, setting_of
from stableou.study.claims.selection import CellFacts, chosen_cells, require
from stableou.study.measures.catalogue import Measure
from stableou.study.measures.metrics import without_nan
from stableou.study.spec.claims import ClaimPart
from stableou.study.spec.design import TableRows
from stableou.study.spec.fields import is_numeral, lam_for_lambda, suggestion
from stableou.study.spec.keys import MAX_REPLICATES

REQUIRED = ("value", "replicates")
# A column of these that the file lacks, or a cell of one that is empty, is taken from the claim.
_NAMES = ("estimator", "parameter", "extra", "statistic")
_SETTINGS = ("level", "probability")
COLUMNS = (*REQUIRED, *_NAMES, *_SETTINGS, "measure", "grid", "misprint", "note")
_YES, _NO = ("yes", "y", "true", "1"), ("", "no", "n", "false", "0")


@dataclass(frozen=True)
class Printed:
    """A number as it is printed, with the unit of its last digit."""

    text: str
    value: float
    unit: float

    @classmethod
    def read(cls, text: str, column: str, decimal: str = ".") -> "Printed":
        plain = text.replace("\N{MINUS SIGN}", "-").replace(decimal, ".").removesuffix("%").strip()
        if not is_numeral(plain) or not math.isfinite(float(plain)):
            raise InputError(f"{column} must be a number, not {text!r}")
        number = Decimal(plain).scaleb(-2 if text.endswith("%") else 0)
        return cls(text, float(number), 10.0 ** int(number.as_tuple().exponent))

    @property
    def rounding(self) -> float:
        """How far the number that was found may lie from the printed one."""
        return self.unit / 2 * (1 + 1e-9)

    def is_exactly(self, value: float) -> bool:
        return math.isclose(value, self.value, rel_tol=1e-12)

    def stands_for(self, value: float) -> bool:
        return abs(value - self.value) <= self.rounding


@dataclass(frozen=True)
class PublishedEntry:
    """A row of a table. `part` states its measure as a claim of that kind would."""

    line: int
    labels: dict[str, float | str]
    cell: CellFacts
    part: ClaimPart
    measure: Measure
    printed: Printed
    replicates: int
    misprint: bool
    # The text of each factor that is only a rounding of the cell's value.
    rounded: dict[str, str]

    @property
    def estimator(self) -> str | None:
        return self.part.estimator[0] if self.part.estimator else None

    def compared(self, stored: xr.Dataset, alpha: float) -> Record:
        """Return the entry beside our number, as claims.json has it."""
        reader = CellSamples(stored, self.part, self.measure, self.cell, self.estimator)
        samples = [without_nan(sample.values) for sample in reader.by_name().values()]
        metric, ran = self.measure.metric.at(setting_of(self.part, self.measure)), reader.replicates_run()
        value, mcse, count = metric.measure(samples[0]) if samples else (math.nan, math.nan, 0)
        lower = upper = math.nan
        if count >= FEWEST_REPLICATES:
            # The published study is taken to have counted the same share of its replicates as ours did.
            size = max(2, round(self.replicates * count / ran))
            lower, upper = metric.prediction(samples[0], size, alpha)
        lower, upper = lower - self.printed.rounding, upper + self.printed.rounding
        differs = self.printed.value < lower or self.printed.value > upper
        verdict, note = "inconclusive", ""
        if math.isnan(lower) or math.isnan(upper):
            note = f"only {count:,} replicates have this number, or its error is unknown"
        elif differs:
            verdict = "contradicted"
        elif ran < self.replicates:
            note = "we ran fewer replicates than the published study"
        else:
            verdict = "supported"
        return {
            "line": self.line,
            "labels": self.labels,
            "measure": self.part.measure,
            "printed": self.printed.text,
            "published": self.printed.value,
            "published_replicates": self.replicates,
            "value": float(value),
            "mcse": float(mcse),
            "replicates": int(count),
            "lower": lower,
            "upper": upper,
            "verdict": verdict,
            "differs": bool(differs),
            "misprint": self.misprint,
            "note": note,
        }


def entries_of(
    part: ClaimPart, rows: TableRows, cells: Sequence[CellFacts], measures: Mapping[str, Measure]
) -> list[PublishedEntry]:
    """Return a table's entries, or refuse the first row that does not speak of one measure in one cell."""
    chosen, entries = chosen_cells(part, cells), []
    if not rows:
        raise InputError(f"{part.file} has no rows")
    columns = [*COLUMNS, *cells[0].factors]
    for name in rows[0][1]:
        if name not in columns:
            raise InputError(f"{part.file} has the unknown column {name!r}. {suggestion(name, columns)}")
    decimal = "." if any("." in row["value"] for _, row in rows) else ","
    for line, row in rows:
        filled = {column: text for column, text in row.items() if text}
        try:
            entries.append(_entry(part, line, filled, chosen, measures, decimal))
        except InputError as error:
            raise InputError(f"{part.file}, line {line}: {error}") from None
    _refuse_neighbours(part, entries)
    if all(entry.misprint for entry in entries):
        raise InputError(f"every row of {part.file} is declared a misprint")
    return entries


def _refuse_neighbours(part: ClaimPart, entries: list[PublishedEntry]) -> None:
    """Refuse a rounded factor that another row gives exactly: beside a 1.5, a 2 is a cell that we lack."""
    exact = {
        (name, value): entry.line
        for entry in entries
        for name, value in entry.labels.items()
        if name not in entry.rounded
    }
    for entry in entries:
        for name, text in entry.rounded.items():
            if line := exact.get((name, entry.labels[name])):
                raise InputError(
                    f"{part.file}, line {entry.line}: it matches no cell: {name} = {text} is not "
                    f"the {name} = {entry.labels[name]:g} of line {line}"
                )


def _is_rounded(text: str, value: float | str, decimal: str) -> bool:
    if isinstance(value, str) or math.isnan(value):
        return False
    return not Printed.read(text, "a factor", decimal).is_exactly(value)


def _entry(
    claim: ClaimPart,
    line: int,
    row: dict[str, str],
    cells: Sequence[CellFacts],
    measures: Mapping[str, Measure],
    decimal: str,
) -> PublishedEntry:
    part = _as_measure(claim, row, measures, decimal)
    measure = checked_measure(part, measures)
    factors = {name: text for name, text in row.items() if name not in COLUMNS}
    cell = _cell(part, factors, row.get("grid"), cells, decimal)
    require("parameter in that cell", part.parameter or [], cell.parameters)
    printed = Printed.read(row.get("value", ""), "value", decimal)
    if measure.scale == "share" and not 0 <= printed.value <= 1:
        raise InputError(f"{part.measure} lies between 0 and 1. Write a percentage as {printed.text}%")
    replicates = _replicates(row.get("replicates", ""))
    labels = {name: cell.factors[name] for name in factors}
    rounded = {name: text for name, text in factors.items() if _is_rounded(text, labels[name], decimal)}
    labels |= {key: getattr(part, key)[0] for key in _NAMES if getattr(part, key)}
    if measure.setting:
        labels[measure.setting] = setting_of(part, measure)
    misprint = row.get("misprint", "").lower()
    if misprint not in (*_YES, *_NO):
        raise InputError(f"misprint must be yes, no or empty, not {row['misprint']!r}")
    return PublishedEntry(line, labels, cell, part, measure, printed, replicates, misprint in _YES, rounded)


def _replicates(text: str) -> int:
    """Return a count that may be printed with a mark between its thousands."""
    digits = re.sub(r"[,. ](?=\d{3}\b)", "", text)
    if not digits.isdecimal() or len(digits) > 9 or not 2 <= int(digits) <= MAX_REPLICATES:
        raise InputError(f"replicates must be a whole number from 2 to {MAX_REPLICATES:,}, not {digits!r}")
    return int(digits)


def _as_measure(
    claim: ClaimPart, row: dict[str, str], measures: Mapping[str, Measure], decimal: str
) -> ClaimPart:
    """Return the claim of the kind `measure` that a row stands for."""
    name = row.get("measure", claim.measure)
    if name is None:
        raise InputError("it names no measure")
    keys: dict[str, object] = {"kind": "measure", "measure": name}
    dims = measures[name].dims if name in measures else ()
    for key in _NAMES:
        given = [row[key]] if key in row else getattr(claim, key) or []
        if key in dims and len(given) != 1:
            raise InputError(f"the measure {name} needs one {key}")
        if dims and key in row and key in ("extra", "statistic") and key not in dims:
            raise InputError(f"{key} does not apply to the measure {name}")
        keys[key] = [lam_for_lambda(given[0])] if key in dims else None
    for key in _SETTINGS:
        number = Printed.read(row[key], key, decimal).value if key in row else getattr(claim, key)
        if number is not None and not 0 < number < 1:
            raise InputError(f"{key} must lie between 0 and 1, not {number:g}")
        keys[key] = number if key in dims else None
    return claim.model_copy(update=keys)


def _cell(
    part: ClaimPart, factors: dict[str, str], grid: str | None, cells: Sequence[CellFacts], decimal: str
) -> CellFacts:
    """Return the one cell that has a row's factors, grid and estimator."""
    require("grid", [grid] if grid else [], [name for cell in cells for name in cell.grids])
    require("estimator", part.estimator or [], [name for cell in cells for name in cell.estimators])
    found = [
        cell
        for cell in cells
        if (grid is None or grid in cell.grids) and set(part.estimator or []) <= set(cell.estimators)
    ]
    for name, text in factors.items():
        found = _having(found, name, text, decimal)
        if not found:
            given = ", ".join(f"{factor} = {value}" for factor, value in factors.items())
            runs = f" in which {part.estimator[0]} runs" if part.estimator else ""
            raise InputError(f"it matches no cell: none{runs} has {given}")
    if len(found) > 1:
        differing = [
            name for name in found[0].factors if len({str(cell.factors[name]) for cell in found}) > 1
        ]
        raise InputError(f"it matches {len(found)} cells. Tell them apart by {', '.join(differing)}")
    if not found:
        raise InputError(f"it matches no cell: its estimator does not run in the grid {grid}")
    return found[0]


def _having(cells: Sequence[CellFacts], factor: str, text: str, decimal: str) -> list[CellFacts]:
    """Return the cells whose factor is this text or number, or else rounds to it."""
    try:
        printed = Printed.read(text, factor, decimal)
    except InputError:
        # A factor that is no number, such as r = auto, is NaN.
        return [cell for cell in cells if str(cell.factors[factor]) in (text, "nan")]
    numeric = [cell for cell in cells if isinstance(cell.factors[factor], float)]
    exact = [cell for cell in numeric if printed.is_exactly(float(cell.factors[factor]))]
    return exact or [cell for cell in numeric if printed.stands_for(float(cell.factors[factor]))]
