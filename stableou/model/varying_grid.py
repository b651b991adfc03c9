"""The covariates and the steps of a simulation in the extended model, or on uneven times."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.model.covariates import Covariate, covariate, covariate_list
from stableou.model.covariates.catalogue import KINDS
from stableou.model.forward import Steps
from stableou.model.model import Model
from stableou.model.parameters import Parameters
from stableou.model.varying.coefficients import check_own
from stableou.model.varying.integrated import integrated_steps
from stableou.model.volatility import Volatility

# A stationary start is one step that is this many times as long as the series' memory.
_FORGOTTEN = 200.0
Named = list[tuple[str, Covariate]]


class VaryingGrid:
    """`covariates` go with mu. The model's columns are in `columns`, or among the covariates, or built in."""

    def __init__(
        self,
        model: Model,
        times: Array,
        start: float,
        covariates: Sequence[Covariate],
        named: Named,
        columns: Any,
    ) -> None:
        self._model, self._times, self._start, self._covariates = model, times, start, covariates
        if columns is not None and not hasattr(columns, "keys"):
            raise InputError(
                f"columns must map each name in the model's lists to a covariate, not be {columns!r}."
            )
        given = {} if columns is None else {str(name): columns[name] for name in columns}
        self._columns = {name: _named(name, given, named, len(times), start) for name in model.columns}
        every = np.arange(len(times))
        self.x, self.columns = self._at(times, every)

    def steps(self, theta: Parameters) -> Steps:
        layout, values, law = theta.layout, theta.to_array(), self._model.law
        steps = integrated_steps(
            lambda *at: self._coefficients(theta, *at), self._times, law, values[layout.shape]
        )
        level = self._model.levels(layout, self.columns, len(self._times)).value(values)
        drift = steps.drift + ((level[1:] - steps.whole * level[:-1]) - steps.part * level[:-1])
        return replace(steps, drift=drift, volatility=Volatility.of(layout, law, values))

    def stationary(self, theta: Parameters) -> tuple[float, float]:
        """The location and scale of Y's stationary law, with the coefficients held at their first values."""
        values, first = theta.to_array(), self._coefficients(theta, self._times[:1], np.zeros(1, np.int64))
        if not first[0][0] > 0:
            raise InputError(
                f"A stationary y0 needs a positive rate of reversion at t = 0, not {first[0][0]:g}."
            )
        span = np.array([0.0, _FORGOTTEN / first[0][0]])
        step = integrated_steps(lambda *_: first, span, self._model.law, values[theta.layout.shape])
        level = self._model.levels(theta.layout, self.columns, len(self._times)).value(values)[0]
        return step.drift[0] + level, float(np.exp(step.log_scale[0]))

    def _coefficients(self, theta: Parameters, t: Array, steps: Any) -> tuple[Array, Array, Array]:
        coefficients = self._model.coefficients(theta.layout, self._start + t, *self._at(t, steps))
        rate, push, log_c = (each.value(theta.to_array()) for each in coefficients)
        if not np.isfinite(rate.sum() + push.sum() + log_c.sum()):
            check_own(coefficients, theta.to_array())
        return rate, push, log_c

    def _at(self, t: Array, steps: Any) -> tuple[Array, dict[str, Array]]:
        def values(own: Covariate) -> Array:
            # Samples at the times of the path are held over each step.
            samples = getattr(own, "samples", None)
            sampled = samples is not None and len(samples) == len(self._times)
            return (
                samples[steps] if samples is not None and sampled else own.at_times(t, float(self._times[-1]))
            )

        x = np.array([values(own) for own in self._covariates]).reshape(len(self._covariates), len(t))
        return np.ascontiguousarray(x.T), {name: values(own) for name, own in self._columns.items()}


def split_covariates(model: Model, specs: Any, q: int, kappa: float | None) -> tuple[list[Covariate], Named]:
    """Those that go with mu, and all by name. If mu is too short for all, the model's own are left out."""
    if isinstance(specs, Mapping) and specs.keys() & set(model.columns):
        labels, built = list(specs), covariate_list(list(specs.values()), kappa)
    else:
        built = covariate_list(specs, kappa)
        labels = list(getattr(specs, "columns", [own.name for own in built]))
    named = list(zip(map(str, labels), built, strict=True))
    others = [own for name, own in named if name not in model.columns]
    return others if len(others) == q else built, named


def _named(name: str, given: Mapping[str, Any], named: Named, count: int, start: float) -> Covariate:
    found = [covariate(given[name])] if name in given else [own for label, own in named if label == name]
    if len(found) > 1:
        raise InputError(
            f"Several covariates are called {name!r}. Say which is meant: columns={{{name!r}: ...}}."
        )
    if found:
        samples = getattr(found[0], "samples", None)
        if samples is not None and len(samples) != count:
            raise InputError(
                f"The column {name!r} needs a value for each of the {count:,} times, not {len(samples):,}."
            )
        return found[0]
    if name == "t" or name in KINDS:
        return covariate((lambda t: start + t) if name == "t" else name)
    raise InputError(
        f"The model needs a column {name!r}. Give it as columns={{{name!r}: ...}}: a covariate's name or "
        "mapping, a function of t, or a value for each time."
    )
