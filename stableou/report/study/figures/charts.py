"""Any figure of a study: the tidy frame, arranged into panels and series. Nothing is ever averaged over."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.mathtext import MathTextParser

from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.report.drawing import users_cycle
from stableou.report.study import theory
from stableou.report.study.factors import KEYS, Factor
from stableou.report.study.frames import drawable, tidy
from stableou.report.study.selection import TEST_MEASURES, Selection, StoredStudy
from stableou.report.style import PAGE_WIDTH, THEORY, Legend, Palette, Style, looks, shortened
from stableou.report.text import capitalised, listed, symbol, tex_symbol, words
from stableou.study.spec.design import TEXT_FACTORS
from stableou.study.spec.fields import lam_for_lambda
from stableou.study.spec.report_options import BOXES, DISTRIBUTIONS, FigureOptions

_MOST = {"rows": 12, "columns": 6}
_MOST_PANELS = 72
# For each kind of figure that draws the replicates: the measure that counts them, and its title.
_OF_REPLICATES = {
    "estimate": ("bias", "estimates"),
    "error": ("bias", "errors"),
    "errors": ("bias", "histograms of normalised errors"),
    "histogram": ("rms_stderr", "histograms of Studentised errors"),
    "qq": ("rms_stderr", "quantiles of Studentised errors"),
    "zip": ("length", "intervals"),
}
# The rows of the tidy frame for one line, and its style.
Line = tuple[pd.DataFrame, Style]


@dataclass(frozen=True, eq=False)
class Chart:
    """Between them, `rows`, `columns` and `lines` name every column of the frame that varies, but for x."""

    selection: Selection
    frame: pd.DataFrame
    options: FigureOptions
    # A figure of distributions has none.
    x: Factor | None
    rows: Sequence[str] = ()
    columns: Sequence[str] = ()
    lines: Sequence[str] = ()
    users_cycle: Sequence[Style] = ()
    # Whether the points of a line are of one series of cells, along which the theory can predict.
    predictions: bool = True

    @property
    def stored(self) -> StoredStudy:
        return self.selection.stored

    @property
    def kind(self) -> str:
        return self.options.measure if self.options.measure in _OF_REPLICATES else "curves"

    @property
    def what(self) -> str:
        """What it shows, in words."""
        if self.kind in _OF_REPLICATES:
            return _OF_REPLICATES[self.kind][1]
        return listed([self.stored.measure(name).title for name in self.frame["measure"].unique()])

    def groups(self, keys: Sequence[str], frame: pd.DataFrame | None = None) -> Iterator[pd.DataFrame]:
        """Yield the parts of a frame, by default the whole chart's, that agree in these columns."""
        frame = self.frame if frame is None else frame
        if keys:
            yield from (part for _, part in frame.groupby(list(keys), observed=True))
        elif len(frame):
            yield frame

    def count(self, keys: Sequence[str]) -> int:
        """Count the combinations of values that these columns have."""
        return len(set(zip(*(self.frame[key].cat.codes for key in keys), strict=True))) or 1

    def shape(self) -> tuple[int, int, float, float]:
        """Return the panels down and across, and the width and height in inches."""
        rows, columns, options = self.count(self.rows), self.count(self.columns), self.options
        down, across, titles = rows, columns, 0.1
        if 1 in (rows, columns):
            # A single row or column is wrapped.
            fitting = min(4 if columns == 1 else 6, max(1, int(((options.width or PAGE_WIDTH) - 0.6) / 1.1)))
            down = math.ceil(rows * columns / fitting)
            across, titles = math.ceil(rows * columns / down), 0.3
        width = options.width or min(PAGE_WIDTH, max(4.0, 0.7 + 2.7 * across))
        panel = min(0.8 * (width - 0.7) / across + 0.2, 1.9, max(0.9, 6.6 / down)) + titles
        return down, across, width, options.height or 0.8 + panel * down

    def text(self, name: str) -> str:
        """Return a name from the study, which stays text, or the user's label for it."""
        return self.options.labels.get(name, shortened(name, 36).replace("$", r"\$"))

    def symbol(self, name: str, hat: bool = False) -> str:
        return self.options.labels.get(name) or tex_symbol(name, hat) or self.text(symbol(name))

    def label(self, key: str, value: str) -> str:
        """Return the text for one value of a column, in a panel's title or the legend."""
        if key == "measure":
            return self.options.labels.get(value) or self.text(capitalised(self.stored.measure(value).title))
        if key == "parameter":
            if value in self.stored.parameters or value in self.options.labels:
                return self.symbol(value)
            return self.text(words(value.removeprefix("p_")))
        if key in (*KEYS, *TEXT_FACTORS):
            return self.text(value)
        return f"{self.symbol(self.selection.by_column[key].name)} = {self.text(value)}"

    def title(self, keys: Sequence[str], rows: pd.DataFrame) -> str:
        return ", ".join(filter(None, (self.label(key, rows[key].iloc[0]) for key in keys)))

    def lines_of(self, rows: pd.DataFrame) -> list[Line]:
        """Return the lines of the panel that shows these rows."""
        lines = []
        for line in self.groups(self.lines, rows):
            style = self.styles[tuple(line[key].iloc[0] for key in self.lines)]
            lines.append((line, style | {"label": self.title(self.lines or ["estimator"], line)}))
        return lines

    def theory_style(self, style: Style = THEORY) -> Style:
        """Return the style for a line of the theory. In grey, the series are black and it is not."""
        return {"marker": ""} | style | ({"color": "#8C8C8C"} if self.palette.grey else {})

    @cached_property
    def palette(self) -> Palette:
        stored = self.stored
        values = {"estimator": stored.estimators, "parameter": stored.parameters}
        values |= {factor.column: list(factor.labels) for factor in stored.factors}
        return Palette(
            estimators={self.text(name): look for name, look in looks(stored.estimators).items()},
            orders={key: [self.label(key, v) for v in values[key]] for key in self.lines if key in values},
            grey=(self.options.style or stored.options.style) == "grey",
            markers=self.kind not in DISTRIBUTIONS,
            users_cycle=self.users_cycle,
        )

    @cached_property
    def _styles_and_legend(self) -> tuple[dict[tuple[str, ...], Style], Legend]:
        # A lone estimator keeps its look.
        keys = [*self.lines, "estimator"] if self.count(["estimator"]) == 1 else self.lines
        firsts = [line.iloc[0] for line in self.groups(self.lines)]
        tags = [{key: self.label(key, first[key]) for key in keys} for first in firsts]
        styles, legend = self.palette.styles(tags, self.lines)
        places = [tuple(first[key] for key in self.lines) for first in firsts]
        return dict(zip(places, styles, strict=True)), legend

    @property
    def styles(self) -> dict[tuple[str, ...], Style]:
        """The style of each line, by its values of the keys in `lines`."""
        return self._styles_and_legend[0]

    @property
    def legend(self) -> Legend:
        """The legend's entries for the lines, without those for the theory."""
        return self._styles_and_legend[1]


def chart_of(selection: Selection, options: FigureOptions, axes: Axes | None = None) -> Chart:
    """Fill in what a user's options leave open, and check the rest. With `axes`, there is one panel."""
    measure = options.measure
    if measure in _OF_REPLICATES:
        selection.stored.require_replicates()
        measure = _OF_REPLICATES[measure][0]
    frame = drawable(tidy(selection, [measure], options.parameter))
    if frame.empty:
        problem = f"There is no {options.measure} to draw in this selection."
        if measure in ("length", "median_length"):
            problem += (
                " An interval that is not Wald's has its ends stored only with the option interval_level."
            )
        raise InputError(problem)
    chart = Chart(selection, frame, options, _x_factor(selection, options))
    places = _arranged(chart, single=axes is not None)
    chart = replace(chart, rows=places["rows"], columns=places["columns"], lines=places["lines"])
    _check_options(chart)
    _check_room(chart)
    return replace(chart, users_cycle=users_cycle(axes))


def _x_factor(selection: Selection, options: FigureOptions) -> Factor | None:
    if options.measure in DISTRIBUTIONS:
        return None
    if options.x:
        return selection.factor(options.x)
    x = selection.x_for_power() if options.measure in TEST_MEASURES else selection.x_factor("n")
    named = [*(options.lines or []), *(options.rows or []), *(options.columns or [])]
    return selection.factor("n") if x.name in map(lam_for_lambda, named) else x


def _arranged(chart: Chart, single: bool) -> dict[str, list[str]]:
    """Return the keys of the lines, columns and rows: those that are named, and whatever else varies."""
    selection, options = chart.selection, chart.options
    given = {"lines": options.lines, "columns": options.columns, "rows": options.rows}
    places = {role: [selection.column(name) for name in names or []] for role, names in given.items()}
    named = [key for keys in places.values() for key in keys]
    if twice := [key for key in named if named.count(key) > 1 or (chart.x and key == chart.x.column)]:
        raise InputError(f"{twice[0]} is named twice among x, lines, rows and columns.")
    if single and (places["rows"] or places["columns"]):
        raise InputError("One ax cannot hold rows or columns of panels. Leave out ax, or use lines.")
    along = chart.x or selection.factor("n")
    factors = selection.series_factors(along)[::-1]
    if chart.x is None:
        factors.insert(0, along)
    for key in ["estimator", "parameter", "probability", *(factor.column for factor in factors)]:
        if key in named or chart.count([key]) == 1:
            continue
        roles = [] if single else _roles(chart, key, bool(places["lines"]))
        fitting = [
            role for role in roles if given[role] is None and chart.count([*places[role], key]) <= _MOST[role]
        ]
        # Each takes rows or columns of its own. Distributions share those before they share a panel.
        open_roles = [role for role in fitting if not places[role]] or ([] if chart.x else fitting)
        places[open_roles[0] if open_roles else "lines"].append(key)
    if options.measure == "zip" and chart.count(places["lines"]) > 1:
        raise InputError(
            "A zip plot has one cell, estimator and parameter in a panel. Hold more of them fixed."
        )
    return places


def _roles(chart: Chart, key: str, has_lines: bool) -> list[str]:
    """Return the panels that suit a key, best first. With none, it makes lines."""
    options = chart.options
    if key == "parameter":
        is_test = options.measure in TEST_MEASURES and options.lines is None
        return [] if is_test else ["rows", "columns"]
    suits_lines = key == "estimator" if chart.x is None else not has_lines
    return [] if suits_lines and options.lines is None and options.measure != "zip" else ["columns", "rows"]


def _check_options(chart: Chart) -> None:
    options, stored, x = chart.options, chart.stored, chart.x
    labels = [*options.labels.values(), *options.formulas.values()]
    for text in (options.title, options.xlabel, options.ylabel, *labels):
        try:
            if text and is_math_text(text):
                MathTextParser("path").parse(text)
        except ValueError as error:
            reason = str(error).strip().splitlines()[-1]
            raise InputError(f"The formula in {text!r} cannot be typeset: {reason}") from None
    for text in options.formulas:
        if chart.kind != "curves":
            raise InputError(
                f"A formula can be drawn beside a measure, but not in the figure {options.measure}."
            )
        theory.formula_values(stored, text, list(chart.frame["cell"].unique()))
    if x and options.xscale == "log" and (x.numbers is None or x.numbers[0] <= 0):
        raise InputError(f"A logarithmic axis needs positive numbers, and {x.name} is {listing(x.labels)}.")
    scale = stored.measure(options.measure).scale if chart.kind == "curves" else None
    logarithmic = {"x": x is not None and x.name == "n" and chart.kind not in BOXES, "y": scale == "size"}
    for axis, limits, chosen in (("x", options.xlim, options.xscale), ("y", options.ylim, options.yscale)):
        if limits and limits[0] <= 0 and (chosen == "log" if chosen else logarithmic[axis]):
            raise InputError(
                f"On a logarithmic axis, {axis}lim must be positive. Or give {axis}scale='linear'."
            )
    if options.yscale == "arcsine" and scale != "share":
        raise InputError(f"The arcsine scale is for shares, such as coverage, and not for {options.measure}.")


def _check_room(chart: Chart) -> None:
    rows, columns = chart.count(chart.rows), chart.count(chart.columns)
    width = chart.options.width or math.inf
    narrow = rows > 1 and (width - 0.7) / columns < 0.5
    alike = len(set(map(str, chart.styles.values()))) < len(chart.styles)
    if narrow or alike or rows * columns > _MOST_PANELS:
        varying = listed([*chart.lines, *chart.columns, *chart.rows])
        raise InputError(
            f"That is too much for one figure: {rows * columns} panels of {chart.count(chart.lines)} lines,"
            f" because {varying} vary. Hold some of them fixed, as in beta=1.5,"
            " parameter='lam' or grid='main', or give rows and columns."
        )
    least = 0.9 + 0.4 * chart.shape()[0]
    if chart.options.height and chart.options.height < least:
        raise InputError(f"The height must be at least {least:.1f} inches, for these panels.")
