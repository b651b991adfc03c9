"""A model: a law for the noise, and dynamics that give each step's mean and scale."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.model.coefficients import (
    Coefficient,
    Coefficients,
    FromFunction,
    Linear,
    UserFunction,
    WeightedMean,
)
from stableou.model.dynamics import BasicDynamics, Dynamics
from stableou.model.law import GAUSSIAN, SKEWED, SYMMETRIC, Law
from stableou.model.layout import GAIN, KEEP, LAM, SIGMA, Layout, ParameterBlock, Slot, mu_slots
from stableou.model.parameters import Parameters, in_basic_space, named_values
from stableou.model.path import Observe, OnGrid
from stableou.model.piecewise_constant import Baseline, PiecewiseConstantDynamics

# Each list of columns, and the start of the names of their coefficients.
LISTS = {"reversion": "lam_", "scale": "sigma_", "baseline": "baseline_"}


@dataclass(frozen=True, kw_only=True)
class Model:
    """dY = (mu.X - lam Y) dt + sigma dJ, with J symmetric beta-stable, or one of its extensions.

    The names in the lists are columns of the data or, in a simulation, covariates.

    Args:
        reversion: for each column u, lam becomes lam + lam_u u.
        scale: for each column v, sigma becomes sigma exp(sigma_v v).
        baseline: for each column z, Y - baseline_z z follows the model, each row with its own z.
        skewed: whether J has the further parameter `skew`, in Nolan's S0 form.
        volatility: "score" lets the log scale follow past residuals, with parameters `keep` and `gain`.
        fixed: known parameters, by name. beta = 2 is Gaussian noise, of variance 2 sigma^2.
        a, b, c: your own functions in dY = (a Y + b) dt + c dJ, in place of -lam, mu.X and sigma. Each takes
            x, in which x["t"] is the time and x[name] a column, and then its own parameters by name.

    Example:
        >>> import stableou as so
        >>> model = so.Model(scale=["trend"], fixed={"beta": 1.5})
        >>> theta = so.Parameters(lam=2.0, mu=[1.0], beta=1.5, sigma=1.0, sigma_trend=0.7)
        >>> path = so.simulate(theta, n=2000, T=50.0, model=model, rng=1)
        >>> so.fit(path, model=model).names
        ['lam', 'x1', 'beta', 'sigma', 'sigma_trend']
    """

    reversion: Sequence[str] = ()
    scale: Sequence[str] = ()
    baseline: Sequence[str] = ()
    skewed: bool = False
    volatility: Literal["score"] | None = None
    fixed: Mapping[str, Any] | None = None
    a: Callable[..., Any] | None = None
    b: Callable[..., Any] | None = None
    c: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        vars(self).update({name: _checked_list(name, getattr(self, name)) for name in LISTS})
        vars(self)["fixed"] = {} if self.fixed is None else named_values(self.fixed, "fixed")
        if not isinstance(self.skewed, bool | np.bool_):
            raise InputError(f"skewed must be True or False, not {self.skewed!r}.")
        if self.volatility not in (None, "score"):
            raise InputError(f"volatility must be 'score' or None, not {self.volatility!r}.")
        for letter, name in (("a", "reversion"), ("c", "scale")):
            if letter in self.functions and getattr(self, name):
                raise InputError(f"The function {letter} takes the place of {name}: give only one of them.")
        if self.skewed and self.known.get("beta") == 2:
            raise InputError("At beta = 2 the noise is Gaussian, and has no skew. Leave out one of the two.")
        if self.volatility and self.known.get("gain") == 0 and "keep" not in self.known:
            raise InputError("With gain fixed at 0, keep has no effect. Leave out volatility instead.")
        for slot in _slots(self, 0):
            if slot.name in self.known:
                slot.checked(self.known[slot.name])

    def __hash__(self) -> int:
        lists = [tuple(getattr(self, kind)) for kind in LISTS]
        return hash((*lists, self.skewed, frozenset(self.known.items())))

    def __repr__(self) -> str:
        shown = []
        for field in fields(self):
            value = getattr(self, field.name)
            if value:
                text = repr(list(value) if field.name in LISTS else value)
                shown.append(f"{field.name}={getattr(value, '__name__', text)}")
        return f"Model({', '.join(shown)})"

    @property
    def known(self) -> Mapping[str, float]:
        """The fixed parameters, with the entries of mu as mu1, mu2 and so on."""
        return self.fixed or {}

    @cached_property
    def functions(self) -> dict[str, UserFunction]:
        """Those of a, b and c that are given."""
        given = {"a": self.a, "b": self.b, "c": self.c}
        return {letter: UserFunction(letter, f) for letter, f in given.items() if f is not None}

    @property
    def lists(self) -> dict[str, Sequence[str]]:
        """The names of the columns that it reads, besides the covariates of mu, by their use."""
        of_functions = [name for function in self.functions.values() for name in function.columns]
        return {**{kind: getattr(self, kind) for kind in LISTS}, "own": of_functions}

    @cached_property
    def columns(self) -> list[str]:
        """The names in `lists`, each once."""
        return list(dict.fromkeys(name for names in self.lists.values() for name in names))

    @cached_property
    def law(self) -> Law:
        """The law of the noise."""
        if self.skewed:
            return SKEWED
        return GAUSSIAN if self.known.get("beta") == 2 else SYMMETRIC

    @cached_property
    def extended(self) -> bool:
        """Whether its steps are other than the paper's, whatever is known of the parameters."""
        return bool(
            self.columns or self.functions or self.volatility or self.law not in (SYMMETRIC, GAUSSIAN)
        )

    @cached_property
    def basic(self) -> bool:
        """Whether it is the paper's model, with no parameter known."""
        return not (self.extended or self.fixed)

    def layout(self, q: int) -> Layout:
        """Return its parameters, given q covariates in the drift."""
        return Layout.basic(q) if self.basic else _layout(self, q)

    def knowing(self, values: Mapping[str, Any]) -> "Model":
        """Return the model with these further parameters fixed."""
        return replace(self, fixed={**self.known, **named_values(values, "fixed")})

    def at(self, theta: Parameters | Mapping[str, Any]) -> tuple["Model", Parameters]:
        """Check theta. Return the model, which is Gaussian at beta = 2, and theta in the model's order."""
        if isinstance(theta, Parameters):
            if self.basic and in_basic_space(theta):
                return self, theta
            given = theta.to_dict()
        elif hasattr(theta, "keys"):
            given = named_values(dict(theta), "theta")
        else:
            raise InputError(f"theta must be a Parameters(lam, mu, beta, sigma), not {theta!r}.")
        for name, value in self.known.items():
            if given.setdefault(name, value) != value:
                raise InputError(f"The model fixes {name} at {value:g}, but theta has {given[name]:g}.")
        # A parameter of the user's functions may be called mu, and is then no vector.
        of_functions = {name for function in self.functions.values() for name in function.names}
        if "mu" in of_functions and "mu1" in given.keys() - of_functions:
            given["mu"] = given.pop("mu1")

        model = self.knowing({"beta": 2}) if given.get("beta") == 2 else self
        layout = model.layout(0 if self.b else Layout.of(given).q)
        listed = f"parameters are {', '.join(layout.names)}"
        if missing := [name for name in layout.names if name not in given]:
            raise InputError(f"theta lacks {listing(missing)}. The model's {listed}.")
        if extra := [name for name in given if name not in layout.names]:
            remedy = "Pass the so.Model that has it as model=."
            if self.functions:
                remedy = "Give theta as a dict of those."
            raise InputError(f"theta has {extra[0]}, but the model's {listed}. {remedy}")
        return model, Parameters.from_array([slot.checked(given[slot.name]) for slot in layout.slots], layout)

    def dynamics(
        self, path: OnGrid, observe: Observe = "sampled", literal: bool = False, euler: bool = False
    ) -> Dynamics:
        """Return the dynamics of the steps that `path` uses, along its covariates. Its y plays no part."""
        layout, rows = self.layout(path.q), path.rows
        if not (self.extended or euler or path.times is not None):
            return BasicDynamics(layout, path, observe, literal)
        if literal and not euler:
            raise InputError("literal=True needs the paper's basic model, on evenly spaced times.")

        columns = {name: _column(path, name) for name in self.columns}
        before = {name: column[:-1][rows] for name, column in columns.items()}
        after = {name: column[1:][rows] for name, column in columns.items()}
        baseline = Baseline(self.levels(layout, before, path.m), self.levels(layout, after, path.m))

        t = np.empty(0)
        if self.functions:
            # At the middle of a step, a function of time is its mean over the step, to the second order.
            t = (path.start + (path.t[:-1] if observe == "sampled" else (path.t[:-1] + path.t[1:]) / 2))[rows]
        held = before | {name: means[rows] for name, means in path.column_means.items()}
        coefficients = self.coefficients(layout, t, path.step_values(observe)[rows], held)
        h = np.array([path.h]) if path.times is None else np.diff(path.times)[rows]
        if observe == "continuous" and path.integrals is not None and path.q and not euler:
            drift = WeightedMean(coefficients.drift.places, path.integrals.over(rows), coefficients.rate, h)
            coefficients = coefficients._replace(drift=drift)
        return PiecewiseConstantDynamics(layout, self.law, coefficients, baseline, h, path.m, euler)

    def coefficients(self, layout: Layout, t: Array, x: Array, columns: Mapping[str, Array]) -> Coefficients:
        """Return the coefficients at the times t, which only a, b and c read, and at these rows of X."""

        def from_function(letter: str) -> Coefficient:
            function = self.functions[letter]
            inputs = {name: columns[name] for name in function.columns} | {"t": t}
            return FromFunction([layout.place(name) for name in function.names], function, inputs)

        def from_list(intercept: Slot, kind: str) -> Coefficient:
            names = getattr(self, kind)
            rows = np.vstack([np.ones(len(x) if names else 1), *(columns[name] for name in names)])
            return Linear(
                [layout.place(intercept.name), *_places(layout, kind, names)], rows, intercept.logged
            )

        mu_places = list(range(layout.size)[layout.mu])
        return Coefficients(
            rate=from_function("a") if self.a else from_list(LAM, "reversion"),
            drift=from_function("b") if self.b else Linear(mu_places, np.ascontiguousarray(x.T)),
            log_scale=from_function("c") if self.c else from_list(SIGMA, "scale"),
        )

    def levels(self, layout: Layout, columns: Mapping[str, Array], count: int) -> Linear:
        """Return what the baseline adds to Y at `count` times, where the columns have these values."""
        rows = np.array([columns[name] for name in self.baseline]).reshape(len(self.baseline), count)
        return Linear(_places(layout, "baseline", self.baseline), rows)


def as_model(model: object) -> Model:
    """Return the Model for itself, for a mapping of its arguments, or for None, which is the paper's."""
    if model is None or isinstance(model, Model):
        return model or _BASIC
    options = [field.name for field in fields(Model)]
    if not isinstance(model, Mapping) or not model.keys() <= set(options):
        raise InputError(f"model must be a so.Model, whose options are {', '.join(options)}, not {model!r}.")
    return Model(**model)


@lru_cache(maxsize=64)
def _layout(model: Model, q: int) -> Layout:
    if model.b and q:
        raise InputError("The function b takes the place of mu.X, so the drift can have no other covariates.")
    slots = _slots(model, q)
    names = [slot.name for slot in slots]
    for name in model.known:
        if name not in names:
            raise InputError(f"There is no parameter {name!r} to fix. The parameters are {', '.join(names)}.")
    return Layout(tuple(replace(slot, fixed=model.known.get(slot.name, slot.fixed)) for slot in slots))


def _slots(model: Model, q: int) -> list[Slot]:
    """Return the model's parameters in their order, before any is fixed."""

    def of_function(letter: str, block: ParameterBlock) -> list[Slot]:
        return [
            replace(SIGMA if (letter, name) == ("c", "sigma") else Slot(name, block), start=start)
            for name, start in model.functions[letter].starts.items()
        ]

    def of_list(kind: str, block: ParameterBlock) -> list[Slot]:
        return [Slot(LISTS[kind] + name, block) for name in getattr(model, kind)]

    slots = of_function("a", "drift") if model.a else [LAM, *of_list("reversion", "drift")]
    if model.b:
        # a and b may share parameters, as in a = -lam and b = lam level.
        shared = {slot.name for slot in slots}
        slots += [slot for slot in of_function("b", "drift") if slot.name not in shared]
    else:
        slots += mu_slots(q)
    slots += [*of_list("baseline", "drift"), *model.law.slots]
    slots += of_function("c", "scale") if model.c else [SIGMA, *of_list("scale", "scale")]
    if model.volatility:
        slots += [KEEP, GAIN]
    names = [slot.name for slot in slots]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two parameters of the model are called {name}. Rename your function's.")
    return slots


def _places(layout: Layout, kind: str, names: Sequence[str]) -> list[int]:
    return [layout.place(LISTS[kind] + name) for name in names]


def _column(path: OnGrid, name: str) -> Array:
    if name in path.columns:
        return path.columns[name]
    if name == "t":
        return path.start + path.t
    raise InputError(f"The model needs a column {name!r}, which the data do not have.")


def _checked_list(kind: str, names: Sequence[str] | None) -> tuple[str, ...]:
    if names is None:
        return ()
    listed = (names,) if isinstance(names, str) else names
    is_list = np.iterable(listed) and not isinstance(listed, Mapping)
    if not is_list or not all(isinstance(name, str) for name in listed):
        raise InputError(f"{kind} must be a list of the names of columns, not {names!r}.")
    listed = tuple(listed)
    for name in listed:
        if listed.count(name) > 1:
            raise InputError(
                f"The column {name!r} is given twice in {kind}, so its two effects cannot be told apart."
            )
    return listed


_BASIC = Model()
