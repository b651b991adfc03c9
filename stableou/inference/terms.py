"""The terms that a fit builds from the times: a trend, the waves of harmonics, and weekdays."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stableou.base.checks import Array, positive_number, whole_number
from stableou.base.errors import InputError
from stableou.data.calendars import SECONDS, duration, seconds, unit_seconds, weekday
from stableou.data.series import Series, Stretch
from stableou.model.integrals import Lines, Waves
from stableou.model.path import Integrals

MAX_COVARIATES = 500
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# A period is a number in the fit's unit of time, or a length of time such as "year".
Period = float | str
# A period, several, or the number of harmonics of each.
Harmonics = Period | Sequence[Period] | Mapping[Period, int]
_WAVE = re.compile(r"(cos|sin|harmonic)([1-9]\d{0,2})_(\d.*|[a-z]+)")


@dataclass(frozen=True)
class TrendTerm:
    """The time since the first row or, under the name t, the time itself."""

    name: str = "trend"

    def values(self, series: Series, points: Stretch) -> Array:
        return series.start + points.elapsed if self.name == "t" else points.elapsed


@dataclass(frozen=True)
class Wave:
    """cos(frequency t + phase). If `dated`, t follows the local calendar and clock, as habits do."""

    name: str
    frequency: float
    phase: float
    dated: bool
    # At two steps a turn the rows cannot show a phase, so the wave is held over each step.
    held: bool = False

    def angles(self, series: Series, points: Stretch) -> Array:
        if not (self.dated and series.calendar and points.calendar):
            return self.frequency * points.elapsed + self.phase
        steps = (points.calendar.dates - series.calendar.dates[0]) / series.calendar.step
        return self.frequency * (series.step * steps) + self.phase


@dataclass(frozen=True)
class Weekday:
    """The indicator of a day of the week, from 0 for Monday.

    A row drives the step that starts at it, so the indicator marks the steps that end on that day. With
    `same_row` it marks the rows of that day, as a baseline needs, which moves each row by its own value.
    """

    day: int
    same_row: bool = False

    @property
    def name(self) -> str:
        return f"on_{WEEKDAYS[self.day]}" if self.same_row else WEEKDAYS[self.day]

    def values(self, series: Series, points: Stretch) -> Array:
        assert points.calendar
        dates = points.calendar.dates
        if not self.same_row:
            dates = np.append(dates[1:], points.calendar.take(slice(-1, None)).extended(1).dates[1:])
        return (weekday(dates) == self.day).astype(float)


Term = TrendTerm | Wave | Weekday


def term_columns(
    terms: Sequence[Term], series: Series, points: Stretch, h: Array | float
) -> tuple[Array, Integrals]:
    """The values of terms of one kind at these points, and their integrals over the steps h between them."""
    if waves := [term for term in terms if isinstance(term, Wave)]:
        angles = np.column_stack([wave.angles(series, points) for wave in waves])
        held, values = np.array([wave.held for wave in waves]), np.cos(angles)
        frequencies = np.where(held, 0.0, [wave.frequency for wave in waves])
        return values, Waves(h, np.where(held, values[:-1], values[1:]), np.sin(angles[1:]), frequencies)
    values = np.column_stack([term.values(series, points) for term in terms if not isinstance(term, Wave)])
    if isinstance(terms[0], TrendTerm):
        return values, Lines(h, values[1:], h)
    return values, Lines(h, values[:-1])


def is_term(name: str) -> bool:
    """Whether a name is that of a term, or of a group of them."""
    plain = name in ("trend", "t", "weekdays", "harmonics") or name.removeprefix("on_") in WEEKDAYS
    return plain or bool(_WAVE.fullmatch(name))


def harmonic_waves(series: Series, harmonics: Harmonics) -> list[Wave]:
    """Return the waves that the option `harmonics` of `fit` asks for."""
    if not isinstance(harmonics, Mapping):
        harmonics = dict.fromkeys(np.ravel(np.array(harmonics, dtype=object)), 1)
    waves = []
    for period, count in harmonics.items():
        last = whole_number(count, f"The number of harmonics of {_label(period)}", 1, MAX_COVARIATES)
        waves += [wave for k in range(1, last + 1) for wave in _harmonic(series, period, k)]
    return waves


def named_waves(series: Series, name: str) -> list[Wave]:
    """Return the waves that a name stands for: one for cos2_year, and both for harmonic2_year."""
    match = _WAVE.fullmatch(name)
    assert match
    kind, k, period = match.groups()
    is_number = re.fullmatch(r"\d+(\.\d+)?(e[-+]\d+)?", period)
    pair = _harmonic(series, float(period) if is_number else period, int(k))
    waves = [wave for wave in pair if kind == "harmonic" or wave.name.startswith(kind)]
    if not waves:
        raise InputError(f"{name} is zero on every row, since the wave lasts two steps. Leave it out.")
    return waves


def _harmonic(series: Series, given: Period, k: int) -> list[Wave]:
    """Return the cosine and the sine of a period's harmonic k, or the cosine alone if it lasts two steps."""
    period, label, calendar = _period(series, given), _label(given), series.calendar
    steps = period / k / (series.h if series.elapsed is None else np.diff(series.elapsed).min())
    if steps < 2 - 1e-9:
        raise InputError(
            f"Harmonic {k} of the period {label} lasts {steps:.3g} steps, but a wave needs at "
            "least 2. A period is a length of time, and a number is taken in the fit's unit of time."
        )
    # On the trading clock a number counts trading time, but a year is still a year of the calendar.
    dated = bool(calendar and not calendar.monthly and (isinstance(given, str) or not calendar.sessions))
    frequency = 2 * np.pi * k / period
    if steps <= 2 + 1e-9:
        return [Wave(f"cos{k}_{label}", frequency, 0.0, dated, held=True)]
    return [
        Wave(f"cos{k}_{label}", frequency, 0.0, dated),
        Wave(f"sin{k}_{label}", frequency, -np.pi / 2, dated),
    ]


def _label(period: Period) -> str:
    if isinstance(period, str):
        return period.strip()
    return f"{positive_number(period, 'The period of a harmonic'):g}"


def _period(series: Series, given: Period) -> float:
    """A period in the fit's unit of time."""
    if not isinstance(given, str):
        return positive_number(given, "The period of a harmonic")
    length = seconds(duration(given, "The period of a harmonic"), series.days_in_year)
    if series.calendar:
        return length / seconds(series.calendar.step) * series.step
    if series.unit in SECONDS:
        return length / unit_seconds(series.days_in_year)[series.unit]
    raise InputError(f"Without dates, the period of a harmonic must be a number, not {given!r}.")
