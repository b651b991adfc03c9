"""The covariates of a fit: the intercept, the user's own, built terms, and the columns of a model's lists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.text import printable
from stableou.data.calendars import DAY, seconds, weekday
from stableou.data.series import Series, Stretch
from stableou.inference.terms import (
    MAX_COVARIATES,
    WEEKDAYS,
    Harmonics,
    Term,
    TrendTerm,
    Wave,
    Weekday,
    harmonic_waves,
    is_term,
    named_waves,
    term_columns,
)
from stableou.model.integrals import Lines, SideBySide
from stableou.model.layout import Layout
from stableou.model.path import Integrals, Observe, Path

# The names in a model's reversion, scale and baseline, and those that its own functions read.
Lists = Mapping[str, Sequence[str]]


class Inputs(NamedTuple):
    """The user's columns that a design reads: the covariates, and then those of the model's lists."""

    names: list[str]
    values: Array
    # For each column, whether a step needs its value at the start, and at the end.
    at_start: NDArray[np.bool_]
    at_end: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Design:
    """A series with the terms that are built for it. It makes the paths of a fit and of its forecasts."""

    series: Series
    observe: Observe
    intercept: bool
    # The built terms of the drift.
    terms: tuple[Term, ...] = ()
    # The day that the weekday effects are measured from, if there is a constant.
    base_day: str | None = None
    # The days that transitions end on, if any term is for a weekday.
    days: tuple[int, ...] = ()
    # The model's lists with each group spelt out, and the built terms among them.
    lists: Lists = field(default_factory=dict)
    listed_terms: Mapping[str, Term] = field(default_factory=dict)

    @cached_property
    def covariates(self) -> list[str]:
        """The names of the columns of X. They differ from each other, and from lam, beta and sigma."""
        first, built = ["intercept"] if self.intercept else [], [term.name for term in self.terms]
        taken, given = {*Layout.basic(0).names, *first, *built}, []
        for column in self.series.x_names:
            name = printable(column) or "x"
            while name in taken:
                name += "_"
            taken.add(name)
            given.append(name)
        return [*first, *given, *built]

    def parameter_names(self, layout: Layout) -> list[str]:
        """Return the layout's names, with each entry of mu called after its covariate."""
        others = set(layout.names) - set(layout.names[layout.mu])
        return layout.labels([f"{name}_" if name in others else name for name in self.covariates])

    @property
    def groups(self) -> dict[str, list[str]]:
        """The covariates that are selected together, by group: the weekdays, and a harmonic's waves."""
        groups = {"weekdays": [term.name for term in self.terms if isinstance(term, Weekday)]}
        for wave in (term for term in self.terms if isinstance(term, Wave)):
            groups.setdefault(f"harmonic{wave.name[3:]}", []).append(wave.name)
        return {name: members for name, members in groups.items() if len(members) > 1}

    @property
    def integrated(self) -> bool:
        """Whether the drift has a built term that moves within a step, which is then integrated over it."""
        return any(isinstance(term, TrendTerm | Wave) for term in self.terms)

    def estimator_observe(self, literal: bool) -> Observe:
        """Return the `observe` for the estimator. The user's choice is already in the path's integrals."""
        if not self.integrated or self.observe == "continuous":
            return self.observe
        # The literal formulas take lam h as small, which leaves the mean over the step.
        return "averaged" if literal else "continuous"

    def inputs(self) -> Inputs:
        series = self.series
        listed = [name for names in self.lists.values() for name in names if name not in self.listed_terms]
        further = [name for name in dict.fromkeys(listed) if name not in series.x_names]
        names, values = [*series.x_names, *further], series.x
        if further:
            values = np.column_stack([series.x, *(series.columns[name] for name in further)])
        at_start, at_end = np.zeros((2, len(names)), bool)
        for k, name in enumerate(names):
            drives_next_step = k < len(series.x_names) and k not in series.same_row
            interpolated = drives_next_step and self.observe != "sampled" and not series.per_step
            in_baseline = name in listed and name in self.lists.get("baseline", ())
            at_start[k] = drives_next_step or name in listed
            at_end[k] = interpolated or in_baseline or k in series.same_row
        return Inputs(names, values, at_start, at_end)

    def refuse_foresight(self, horizon: int) -> None:
        """Raise if an input is the series itself, and is needed where the series is still unknown."""
        series, (names, values, _, at_end) = self.series, self.inputs()
        forms = (series.y, series.original(series.y)) if series.log else (series.y,)
        for k, name in enumerate(names):
            if horizon == 1 and not at_end[k]:
                continue
            if not any(np.allclose(values[:, k], form, rtol=1e-12, atol=0, equal_nan=True) for form in forms):
                continue
            if horizon == 1:
                raise InputError(
                    f"{name!r} is the series itself, so it cannot explain its own row. Leave it out."
                )
            raise InputError(
                f"{name!r} is the series itself, so its later values are not known. With it, "
                "forecasts and backtests reach one step only."
            )

    def path(self) -> Path:
        """Return the series with all its covariates and columns."""
        series = self.series
        points = series.stretch() if self.terms or self.listed_terms else None
        h = series.h if series.elapsed is None else np.diff(series.elapsed)[:, np.newaxis]
        x, integrals = self._covariates(series.x, series.integrals, points, h)
        used, columns, means = None, dict[str, Array](), dict[str, Array]()
        if series.incomplete or self.lists:
            inputs = self.inputs()
            used = _complete_steps(series, inputs)
            columns, means = self._columns(inputs.values, points, h)
        return Path(
            np.ascontiguousarray(series.y),
            x,
            series.T,
            integrals,
            used,
            times=series.elapsed,
            columns=columns,
            column_means=means,
            start=series.start,
        )

    def ahead(self, points: Stretch, values: Array) -> Path:
        """Return the path of the covariates over future points, at which the inputs have these `values`."""
        series, steps = self.series, len(values) - 1
        if self.days:
            self._refuse_unseen_days(points)
        times = None if series.elapsed is None else points.elapsed - points.elapsed[0]
        h = series.h if times is None else np.diff(times)[:, np.newaxis]
        x, integrals = self._covariates(values[:, : len(series.x_names)], None, points, h)
        columns, means = self._columns(values, points, h)
        return Path(
            np.zeros(steps + 1),
            x,
            series.h * steps if times is None else float(times[-1]),
            integrals,
            times=times,
            columns=columns,
            column_means=means,
            start=series.start + float(points.elapsed[0]),
        )

    def _refuse_unseen_days(self, points: Stretch) -> None:
        """Raise if a step ends on a weekday that has no effect, since it would pass for the base day."""
        assert points.calendar
        dates = points.calendar.dates[1:]
        days = weekday(dates)
        unseen = np.flatnonzero(~np.isin(days, self.days))
        if not len(unseen):
            return
        step, calendar = unseen[0], self.series.calendar
        message = (
            f"Step {step + 1:,} of the forecast ends on {WEEKDAYS[days[step]]}, "
            f"{dates[step].astype('M8[D]')}, whose effect is unknown: no transition in the data ends on "
            "that weekday. Forecast fewer steps, or fit without weekday effects."
        )
        if calendar and not calendar.sessions and days[step] > 4:
            message += " For trading days, give clock='trading' (--clock trading)."
        raise InputError(message)

    def _columns(
        self, values: Array, points: Stretch | None, h: Array | float
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The columns of the model's lists, and the means over each step of those that are built."""
        inputs, columns, means = self.inputs().names, {}, {}
        for name in dict.fromkeys(name for names in self.lists.values() for name in names):
            if points and name in self.listed_terms:
                built, integrals = term_columns([self.listed_terms[name]], self.series, points, h)
                columns[name] = built[:, 0]
                # t is the column of times, which is held like any other.
                if name != "t":
                    means[name] = integrals.zeta(0.0)[:, 0]
            else:
                columns[name] = np.ascontiguousarray(values[:, inputs.index(name)])
        return columns, means

    def _covariates(
        self, given: Array, known: Integrals | None, points: Stretch | None, h: Array | float
    ) -> tuple[Array, Integrals | None]:
        """X at the points, and its integrals if they are needed. `given` holds the user's covariates."""
        if self.series.same_row and not self.series.per_step:
            given, moved = given.copy(), list(self.series.same_row)
            given[:-1, moved] = given[1:, moved]
        blocks = [(given, self._between_rows(given, known, h))]
        if self.intercept:
            ones = np.broadcast_to(1.0, (len(given), 1))
            blocks.insert(0, (ones, Lines(h, ones[1:])))
        for kind in (TrendTerm, Wave, Weekday):
            terms = [term for term in self.terms if isinstance(term, kind)]
            if points and terms:
                blocks.append(term_columns(terms, self.series, points, h))
        x = np.ascontiguousarray(np.hstack([values for values, _ in blocks]) if len(blocks) > 1 else given)
        if self.observe == "sampled" and not self.integrated:
            return x, None
        return x, SideBySide([part for values, part in blocks if values.size or len(blocks) == 1])

    def _between_rows(self, given: Array, known: Integrals | None, h: Array | float) -> Integrals:
        """The course of the user's covariates within each step, as `observe` has it."""
        if self.observe == "sampled" or (self.series.per_step and not known):
            return Lines(h, given[:-1])
        if not known:
            ends, moved = given[1:].copy(), list(self.series.same_row)
            ends[:, moved] = given[:-1, moved]
            known = Lines(h, ends, ends - given[:-1])
        return known if self.observe == "continuous" else Lines(h, known.zeta(0.0))


def wanted_columns(lists: Lists) -> dict[str, list[str]]:
    """Return the arguments of `read_series` for a model's lists. A column named like a term is optional."""
    if not lists:
        return {}
    names = list(dict.fromkeys(name for names in lists.values() for name in names))
    return {"columns": names, "optional": [name for name in names if is_term(name)]}


def make_design(
    series: Series,
    observe: Observe,
    intercept: bool,
    trend: bool,
    harmonics: Harmonics | None,
    weekdays: bool,
    lists: Lists | None = None,
) -> Design:
    """Return the design for a series. The arguments are those of `fit`, and the model's `lists`."""
    for name, flag in (("intercept", intercept), ("trend", trend), ("weekdays", weekdays)):
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {flag!r}.")
    constant = any(is_constant(column) for column in series.x.T)
    days = _days_present(series, observe) if weekdays else ()
    base = WEEKDAYS[days[0]] if days and (intercept or constant) else None
    waves = [] if harmonics is None else harmonic_waves(series, harmonics)
    effects = [Weekday(day) for day in days if WEEKDAYS[day] != base]
    count = series.x.shape[1] + len(waves) + len(effects)
    if count > MAX_COVARIATES:
        raise InputError(f"There are {count:,} covariates; the limit is {MAX_COVARIATES}.")
    terms: tuple[Term, ...] = (TrendTerm(), *waves, *effects) if trend else (*waves, *effects)
    design = Design(series, observe, bool(intercept) and not constant, terms, base, days)
    if lists and any(lists.values()):
        design = _with_lists(design, lists)
    if series.same_row or design.lists.get("baseline"):
        design.refuse_foresight(1)
    return design


def _with_lists(design: Design, lists: Lists) -> Design:
    """Return the design with each listed name resolved: to a term of the drift, a column, or a new term."""
    series, spelt, listed = design.series, dict[str, list[str]](), dict[str, Term]()
    if series.per_step and lists.get("baseline"):
        raise InputError("For a baseline, give x one row for each value of y.")
    in_drift = {*design.groups, *(term.name for term in design.terms)}
    for role, names in lists.items():
        spelt[role] = []
        for name in names:
            if name in series.columns and name not in in_drift:
                spelt[role].append(name)
                continue
            terms = _named_terms(design, name, same_row=role == "baseline")
            spelt[role] += [term.name for term in terms]
            listed |= {term.name: term for term in terms}
    weekly = any(isinstance(term, Weekday) for term in listed.values())
    days = _days_present(series, design.observe) if weekly else design.days
    return replace(design, lists=spelt, listed_terms=listed, days=days)


def _named_terms(design: Design, name: str, same_row: bool) -> Sequence[Term]:
    """Return the terms that a name in a model's list stands for."""
    if name in ("trend", "t"):
        return [TrendTerm(name)]
    if name == "harmonics":
        waves = [term for term in design.terms if isinstance(term, Wave)]
        if not waves:
            raise InputError(
                "The model names the drift's harmonics, but it has none. Name one: harmonic1_year."
            )
        return waves
    # A fit's own model calls the weekdays of its baseline on_Monday and so on.
    name, same_row = name.removeprefix("on_"), same_row or name.startswith("on_")
    if name != "weekdays" and name not in WEEKDAYS:
        return [term for term in design.terms if term.name == name] or named_waves(design.series, name)
    days = _days_present(design.series, design.observe)
    if name != "weekdays" and WEEKDAYS.index(name) not in days:
        raise InputError(f"The model names {name}, but no transition ends on that weekday.")
    return [Weekday(day, same_row) for day in (days[1:] if name == "weekdays" else [WEEKDAYS.index(name)])]


def is_constant(column: Array) -> bool:
    """Whether all the values that are present are equal. A glance at two of them settles most columns."""
    first, other = float(column[0]), float(column[len(column) // 3])
    if abs(first - other) > 0:
        return False
    return bool(not np.count_nonzero(column != first) or np.fmin.reduce(column) == np.fmax.reduce(column))


def _complete_steps(series: Series, inputs: Inputs) -> NDArray[np.bool_] | None:
    """Return whether each step has all the values that it needs, or None if every step has."""
    if not series.incomplete:
        return None
    has_y, missing = ~np.isnan(series.y), np.isnan(inputs.values)
    lacks_input = missing[:-1, inputs.at_start].any(axis=1) | missing[1:, inputs.at_end].any(axis=1)
    used = has_y[:-1] & has_y[1:] & ~lacks_input
    return None if used.all() else used


def _days_present(series: Series, observe: Observe) -> tuple[int, ...]:
    """Return the weekdays, from 0 for Monday, on which complete steps end."""
    if series.calendar is None:
        raise InputError("Weekday effects need dates, and the data have none.")
    used = _complete_steps(series, Design(series, observe, False).inputs())
    days = weekday(series.calendar.dates[1:])
    present = np.unique(days if used is None else days[used]).tolist()
    if seconds(series.calendar.step) > seconds(DAY) or len(present) < 2:
        raise InputError(
            "Weekday effects need a step of at most a day, and data from several days of the week."
        )
    return tuple(present)
