"""The settings of a set of cells: those that apply to them, and those that tell them apart."""

import json
import math
import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from stableou.base.checks import Array
from stableou.report.text import setting, symbol
from stableou.study.spec.design import PLAIN, TEXT_FACTORS

# From the factor that changes fastest in tables and figures to the slowest. Others go between T and r.
_ORDER = ("n", "beta", "skew", "kappa", "local", "lam", "mu", "sigma", "y0", "T", "", "r", *TEXT_FACTORS)
# The values of text factors that go without saying.
_UNSAID = {**PLAIN, "model": "basic"}
_NOT_OPTIONS = ("name", "method", "function", "options", "depends", "knows")
# What a row of the tidy frame is about, besides its cell; and that frame's other columns.
KEYS = ("estimator", "parameter", "measure", "probability")
NUMBERS = ("cell", "fit", "value", "mcse", "count", "lower", "upper", "truth", "ran", "failure_rate")
FLAGS = ("outside", "known")

Value = float | str
# A grid or a study, or one of its estimators, noise laws and the like, as in the study file.
Declaration = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Factor:
    """A setting, with its value in each of some cells. Cells are indices into the stored arrays."""

    name: str
    # The distinct values in ascending order, and the same as they are shown.
    values: Sequence[Value]
    labels: Sequence[str]
    # Each cell's index among them.
    code: Mapping[int, int]

    @property
    def symbol(self) -> str:
        return symbol(self.name)

    @property
    def column(self) -> str:
        """Its column in the tidy frame. A user's own parameter may be named like one of the others."""
        return f"{self.name}_factor" if self.name in (*KEYS, *NUMBERS, *FLAGS) else self.name

    @cached_property
    def numbers(self) -> Array | None:
        """The values, if all are numbers."""
        return None if any(isinstance(value, str) for value in self.values) else np.array(self.values, float)

    def label(self, cell: int) -> str:
        return self.labels[self.code[cell]]

    def within(self, cells: Sequence[int]) -> "Factor":
        """Return the factor with only the values of these cells."""
        kept = sorted({self.code[cell] for cell in cells})
        code = {cell: kept.index(self.code[cell]) for cell in cells}
        return Factor(self.name, [self.values[k] for k in kept], [self.labels[k] for k in kept], code)


def settings_at(factors: Sequence[Factor], cell: int) -> str:
    """Return a cell's values of these factors, fastest first, as in "n = 64, β = 1.5"."""
    return ", ".join(f"{factor.symbol} = {factor.label(cell)}" for factor in reversed(factors))


def grouped(cells: Sequence[int], factors: Sequence[Factor]) -> list[list[int]]:
    """Return the cells in groups that agree in these factors, in the order of their values."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for cell in cells:
        groups.setdefault(tuple(factor.code[cell] for factor in factors), []).append(cell)
    return [groups[key] for key in sorted(groups)]


def factors_of(summary: xr.Dataset, cells: Sequence[int], uses_r: bool = True) -> list[Factor]:
    """Return the factors that apply to these cells, slowest first.

    The entries of mu, or of a local shift, are one factor unless just one of them varies.
    """
    families: dict[str, dict[str, list[Value]]] = {}
    for name, values in applicable(summary, cells, uses_r).items():
        family = re.match(r"mu(?=\d+$)|local(?=_)", name)
        families.setdefault(family[0] if family else name, {})[name] = values
    # A coefficient such as sigma_v goes with its parameter.
    stems = {name: name.partition("_")[0] for name in reversed(families)}
    order = sorted(stems, key=lambda name: -_ORDER.index(stems[name] if stems[name] in _ORDER else ""))
    return [factor for name in order for factor in _family(name, families[name], cells)]


def applicable(summary: xr.Dataset, cells: Sequence[int], uses_r: bool) -> dict[str, list[Value]]:
    """Return the value of each factor in each cell, without the factors that decide nothing there."""
    names = [*summary.attrs["factors"].split(), *(name for name in TEXT_FACTORS if name in summary.variables)]
    columns = {name: summary.variables[name].values[list(cells)].tolist() for name in names}
    # A random start is stored as NaN, with its law beside it.
    laws = [law if isinstance(law, str) and law != "nan" else math.nan for law in columns.pop("start")]
    if "y0" in columns:
        columns["y0"] = [law if _is_nan(y0) else y0 for y0, law in zip(columns["y0"], laws, strict=True)]
    if "r" in columns:
        columns["r"] = ["auto" if _is_nan(r) else r for r in columns["r"]]
    unused: dict[str, set[Value]] = {name: {_UNSAID[name]} for name in _UNSAID}
    if not uses_r:
        unused["r"] = {"auto"}
    is_rough = "rough" in str(columns["covariates"])
    if "kappa" in columns and "kappa" not in summary["parameter"] and not is_rough:
        unused["kappa"] = set(columns["kappa"][:1])
    if "own_model" in summary.variables and summary.variables["own_model"].values[list(cells)].all():
        takes = json.loads(summary.attrs.get("model_takes", "{}"))
        taken = {argument for model in columns["model"] for argument in takes.get(model, [])}
        if "y0" not in taken:
            unused["y0"] = {0.0}
        if "x" not in taken:
            unused["covariates"] = {"constant"}
    return {
        name: values
        for name, values in columns.items()
        if not all(_is_nan(value) or value in unused.get(name, ()) for value in values)
    }


def _family(name: str, members: dict[str, list[Value]], cells: Sequence[int]) -> list[Factor]:
    if name == "local":
        members = {key: shifts for key, shifts in members.items() if np.nan_to_num(np.array(shifts)).any()}
    singles = [_single(member, values, cells) for member, values in members.items()]
    if len(singles) < 2 or sum(len(single.labels) > 1 for single in singles) == 1:
        return singles
    keys = {cell: tuple(single.code[cell] for single in singles) for cell in cells}
    label_of = {keys[cell]: _vector_label(name, singles, cell) for cell in cells}
    order = {key: k for k, key in enumerate(sorted(label_of))}
    labels = [label_of[key] for key in order]
    return [Factor(name, labels, labels, {cell: order[keys[cell]] for cell in cells})]


def _vector_label(name: str, entries: Sequence[Factor], cell: int) -> str:
    if name != "local":
        return f"({', '.join(entry.label(cell) for entry in entries if entry.label(cell) != 'none')})"
    moved = [
        f"{symbol(entry.name.removeprefix('local_'))}: {entry.label(cell)}"
        for entry in entries
        if entry.label(cell) not in ("0", "none")
    ]
    return f"({', '.join(moved)})" if moved else "0"


def _single(name: str, by_cell: list[Value], cells: Sequence[int]) -> Factor:
    by_cell = ["none" if _is_nan(value) or value == "" else value for value in by_cell]
    plain = _UNSAID.get(name)
    values = sorted(set(by_cell), key=lambda value: (isinstance(value, str), value != plain, value))
    index = {value: k for k, value in enumerate(values)}
    code = {cell: index[value] for cell, value in zip(cells, by_cell, strict=True)}
    return Factor(name, values, labels_of(values), code)


def labels_of(values: Sequence[Value]) -> list[str]:
    """Write values as they were typed. Those from a formula keep enough digits to tell them apart."""
    for digits in range(3, 18):
        labels = [setting(value, digits) for value in values]
        if len(set(labels)) == len(labels):
            break
    return labels


def _is_nan(value: Value) -> bool:
    return isinstance(value, float) and math.isnan(value)


def declared_name(label: str, declared: Container[str]) -> str:
    """Return the name that a stored label has in the study file. A sweep is stored as NAME[OPTION=VALUE]."""
    return label if label in declared else label.partition("[")[0]


def declaration(holders: Sequence[Declaration], key: str, label: str) -> Declaration:
    """Return the entry for an estimator, a noise law or the like, in the first grid or study that has one."""
    for holder in holders:
        parts = holder.get(key) or []
        named = {part["name"]: part for part in (parts if isinstance(parts, list) else [parts])}
        if (name := declared_name(label, named)) in named:
            return named[name]
    return {}


def options_of(part: Declaration, label: str) -> list[str]:
    """Return the options of such an entry as `key = value`, but for those that its label shows."""
    given = {key: value for key, value in part.items() if key not in _NOT_OPTIONS} | part.get("options", {})
    return [
        f"{key} = {value if isinstance(value, str) else json.dumps(value)}"
        for key, value in given.items()
        if not re.search(rf"[\[,]{re.escape(key)}=", label)
    ]


def in_full(holders: Sequence[Declaration], name: str, label: str) -> str:
    """Return a factor's label, with the method and the options behind a name such as a noise law's."""
    if name not in (*PLAIN, "model") or not (part := declaration(holders, name, label)):
        return label
    if name == "model":
        part = {key: value for key, value in part.items() if value and key != "loglik"}
    source = part.get("method") or (part.get("function") or "").rpartition(":")[2]
    details = options_of(part, label)
    if source and source != part["name"]:
        details.insert(0, source)
    return f"{label} ({', '.join(details)})" if details else label
