"""A measure against a factor, in any arrangement of panels and lines: the report's, or a user's."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stableou.report.common.canvas import facets, finish
from stableou.report.common.legend import styles
from stableou.report.common.names import Naming
from stableou.report.common.style import Legend
from stableou.report.study.factors import Factor, factors_of
from stableou.report.study.figures import marks
from stableou.report.study.grids import Stored
from stableou.report.study.quantities import NO_ESTIMATOR, Curve, has_units
from stableou.study.spec.design import TEXT_FACTORS
from stableou.study.spec.report_options import FigureOptions


@dataclass(frozen=True, eq=False)
class MeasureChart:
    """Between them, the options' rows, columns and lines name all that tells the curves apart."""

    stored: Stored
    x: Factor
    factors: Sequence[Factor]
    curves: Sequence[Curve]
    options: FigureOptions
    naming: Naming = field(default_factory=Naming)

    @cached_property
    def tags(self) -> list[dict[str, tuple[int, str]]]:
        """For each curve: its place and its text, by parameter, estimator and factor."""
        order = list(dict.fromkeys(curve.quantity for curve in self.curves))
        return [
            {
                "parameter": (order.index(quantity), self.naming.symbol(quantity.name)),
                "estimator": (k, "" if k == NO_ESTIMATOR else self.naming.text(self.stored.estimators[k])),
                **{f.name: (f.code[cells[0]], self._setting(f, cells[0])) for f in self.factors},
            }
            for quantity, cells, k in self.curves
        ]

    def groups(self, keys: Sequence[str]) -> list[list[int]]:
        """The curves' indices, in groups that agree in these keys."""
        found: dict[tuple[int, ...], list[int]] = {}
        for k, tags in enumerate(self.tags):
            found.setdefault(tuple(tags[key][0] for key in keys), []).append(k)
        return [found[place] for place in sorted(found)]

    def figure(self, fixed: bool = True) -> Figure:
        """With `fixed` margins, which is faster, or with margins that follow later changes."""
        keys = self.options.rows or [], self.options.columns or []
        rows, columns = map(self.groups, keys)
        titles = [
            ["\n".join(self.tags[group[0]][key][1] for key in names) for group in groups]
            for groups, names in zip((rows, columns), keys, strict=True)
        ]
        figure, grid = facets(titles[0], titles[1], self.options.width, self.options.height)
        legend = Legend()
        for panels, row in zip(grid, rows, strict=True):
            for axes, column in zip(panels, columns, strict=True):
                own = sorted(set(row) & set(column))
                legend |= self.draw(axes, own, row if len(columns) > 1 else range(len(self.curves)))
        return finish(figure, self.options.title or "", self.legend(legend), fixed)

    def draw(self, axes: Axes, own: Sequence[int], neighbours: Sequence[int]) -> Legend:
        """One panel. It shares its scale with those of the `neighbours` that have the same unit."""
        curves, options = [self.curves[k] for k in own], self.options
        quantities = {curve.quantity for curve in curves}
        alike = [
            self.curves[k]
            for k in neighbours
            if self.curves[k].quantity in quantities
            or not curves
            or (
                not has_units(curves[0].quantity.measure)
                and self._kind(self.curves[k]) == self._kind(curves[0])
            )
        ]
        looks = [self._styles[0][k] | {"label": self._label(k)} for k in own]
        labels = [self.naming.text(label) for label in self.x.labels]
        draw = marks.boxes if options.measure in marks.BOXES else marks.curves
        legend = draw(marks.Panel(axes, self.stored, self.x, labels, options), curves, looks, alike)
        axes.set_xlabel(self.naming.symbol(self.x.name) if options.xlabel is None else options.xlabel)
        return {self.naming.text(label): style for label, style in legend.items()}

    def legend(self, theory: Legend) -> Legend:
        outside = "outside the theory"
        last = {label: style for label, style in theory.items() if label == outside}
        return (
            (self._styles[1] | {k: v for k, v in theory.items() if k != outside} | last)
            if self.options.legend
            else {}
        )

    @cached_property
    def _styles(self) -> tuple[list[dict[str, Any]], Legend]:
        stored, keys = self.stored, self.options.lines or []
        order = [k for group in self.groups(keys) for k in group]
        lines = [{key: text for key, (_, text) in self.tags[k].items()} for k in order]
        # A factor's value keeps its colour in every figure of the study.
        everywhere: list[dict[str, str]] = [
            {"parameter": self.naming.symbol(name)} for name in stored.names("parameter")
        ]
        for factor in factors_of(stored.summary, range(stored.summary.sizes["cell"])):
            if factor.name in keys:
                everywhere += [
                    {factor.name: self._setting(factor, c)}
                    for c in sorted(factor.code, key=factor.code.__getitem__)
                ]
        looks = dict(zip(map(self.naming.text, stored.estimators), stored.looks, strict=True))
        chosen, legend = styles(lines, keys, everywhere, looks)
        return [
            style for _, style in sorted(zip(order, chosen, strict=True), key=lambda pair: pair[0])
        ], legend

    def _setting(self, factor: Factor, cell: int) -> str:
        value = self.naming.text(factor.label(cell))
        return value if factor.name in TEXT_FACTORS else f"{self.naming.symbol(factor.name)} = {value}"

    def _label(self, k: int) -> str:
        return ", ".join(self.tags[k][key][1] for key in self.options.lines or ["estimator"])

    @staticmethod
    def _kind(curve: Curve) -> str:
        return curve.quantity.measure.removeprefix("joint_").replace("warning", "failure")
