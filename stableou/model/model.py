"""A model: a law for the noise, and dynamics that give each step's mean and scale."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.model.coefficients import Coefficient, Coefficients, Linear, Own, UserFunction, WeightedMean
from stableou.model.dynamics import BasicDynamics, Dynamics
from stableou.model.law import GAUSSIAN, SKEWED, SYMMETRIC, Law
from stableou.model.layout import GAIN, KEEP, LAM, SIGMA, Layout, Slot, mu_slots
from stableou.model.parameters import Parameters, named_values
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
        return hash(
            (*(tuple(getattr(self, name)) for name in LISTS), self.skewed, frozenset(self.known.items()))
        )

    def __repr__(self) -> str:
        given = ((field.name, getattr(self, field.name)) for field in fields(self))
        shown = {name: list(value) if name in LISTS else value for name, value in given if value}
        pairs = (f"{name}={getattr(value, '__name__', None) or repr(value)}" for name, value in shown.items())
        return f"Model({', '.join(pairs)})"

    @property
    def known(self) -> Mapping[str, float]:
        return self.fixed or {}

    @cached_property
    def functions(self) -> dict[str, UserFunction]:
        return {
            letter: UserFunction.of(letter, f) for letter in "abc" if (f := getattr(self, letter)) is not None
        }

    @property
    def lists(self) -> dict[str, Sequence[str]]:
        """The names of the columns that it reads, besides the covariates of mu, by their use."""
        own = [name for function in self.functions.values() for name in function.columns]
        return {**{kind: getattr(self, kind) for kind in LISTS}, "own": own}

    @cached_property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.lists.values() for name in names))

    @cached_property
    def law(self) -> Law:
        return SKEWED if self.skewed else GAUSSIAN if self.known.get("beta") == 2 else SYMMETRIC

    @cached_property
    def extended(self) -> bool:
        """Whether its steps are other than the paper's, whatever is known of the parameters."""
        return bool(self.columns or self.functions or self.skewed or self.volatility)

    @cached_property
    def basic(self) -> bool:
        """Whether it is the paper's model, with no parameter known."""
        return not (self.extended or self.fixed)

    def layout(self, q: int) -> Layout:
        """The parameters, given q covariates in the drift."""
        return Layout.basic(q) if self.basic else _layout(self, q)

    def knowing(self, values: Mapping[str, Any]) -> "Model":
        return replace(self, fixed={**self.known, **named_values(values, "fixed")})

    def at(self, theta: Parameters | Mapping[str, Any]) -> tuple["Model", Parameters]:
        """The model that has these parameters, which is Gaussian at beta = 2, and them in its own order."""
        if not isinstance(theta, Parameters) and not hasattr(theta, "keys"):
            raise InputError(f"theta must be a Parameters(lam, mu, beta, sigma), not {theta!r}.")
        if (
            self.basic
            and isinstance(theta, Parameters)
            and theta.layout is Layout.basic(theta.layout.q)
            and theta.layout.inside(theta.to_array())
        ):
            return self, theta
        given = theta.to_dict() if isinstance(theta, Parameters) else named_values(dict(theta), "theta")
        for name in given.keys() & self.known.keys():
            if given[name] != self.known[name]:
                raise InputError(
                    f"The model fixes {name} at {self.known[name]:g}, but theta has {given[name]:g}."
                )
        given |= self.known
        model = self.knowing({"beta": 2}) if given.get("beta") == 2 else self
        own = {name for function in self.functions.values() for name in function.names}
        if "mu" in own and "mu1" in given.keys() - own:
            given["mu"] = given.pop("mu1")
        layout = model.layout(0 if self.b else Layout.of(given).q)
        if missing := [name for name in layout.names if name not in given]:
            raise InputError(
                f"theta lacks {listing(missing)}. The model's parameters are {', '.join(layout.names)}."
            )
        if extra := [name for name in given if name not in layout.names]:
            remedy = (
                "Give theta as a dict of those."
                if self.functions
                else "Pass the so.Model that has it as model=."
            )
            raise InputError(
                f"theta has {extra[0]}, but the model's parameters are {', '.join(layout.names)}. {remedy}"
            )
        return model, Parameters.from_array([slot.checked(given[slot.name]) for slot in layout.slots], layout)

    def dynamics(
        self, path: OnGrid, observe: Observe = "sampled", literal: bool = False, euler: bool = False
    ) -> Dynamics:
        """The steps that `path` uses, along its covariates. Its y plays no part."""
        layout, rows = self.layout(path.q), path.rows
        if not (self.extended or euler or path.times is not None):
            return BasicDynamics(layout, path, observe, literal)
        if literal and not euler:
            raise InputError("literal=True needs the paper's basic model, on evenly spaced times.")
        for name in self.columns:
            if name not in path.columns and name != "t":
                raise InputError(f"The model needs a column {name!r}, which the data do not have.")
        columns = {
            name: path.columns[name] if name in path.columns else path.start + path.t for name in self.columns
        }
        before, after = (
            {name: own[ends][rows] for name, own in columns.items()} for ends in (slice(-1), slice(1, None))
        )
        held = None
        if self.functions:
            # At the middle of a step, a function of time is its mean over the step, to the second order.
            t = path.t
            held = (path.start + (t[:-1] if observe == "sampled" else (t[:-1] + t[1:]) / 2))[rows]
        means = {name: values[rows] for name, values in path.column_means.items()}
        coefficients = self.coefficients(layout, held, path.step_values(observe)[rows], before | means)
        baseline = Baseline(self.levels(layout, before, path.m), self.levels(layout, after, path.m))
        h = np.array([path.h]) if path.times is None else np.diff(path.times)[rows]
        if observe == "continuous" and path.integrals is not None and path.q and not euler:
            push = WeightedMean(coefficients.drift.places, path.integrals.over(rows), coefficients.rate, h)
            coefficients = coefficients._replace(drift=push)
        return PiecewiseConstantDynamics(layout, self.law, coefficients, baseline, h, path.m, euler)

    def coefficients(self, layout: Layout, t: Any, x: Array, columns: Mapping[str, Array]) -> Coefficients:
        """At the times t, where the covariates of mu are the rows of x. Only own functions read t."""

        def own(letter: str) -> Coefficient:
            function = self.functions[letter]
            inputs = {name: columns[name] for name in function.columns} | {"t": t}
            return Own([layout.place(name) for name in function.names], function, inputs)

        def listed(first: Slot, kind: str) -> Coefficient:
            names = getattr(self, kind)
            rows = np.ones((1 + len(names), len(x) if names else 1))
            for k, name in enumerate(names, 1):
                rows[k] = columns[name]
            return Linear([layout.place(first.name), *_places(layout, kind, names)], rows, first.logged)

        return Coefficients(
            own("a") if self.a else listed(LAM, "reversion"),
            own("b") if self.b else Linear(list(range(layout.size)[layout.mu]), np.ascontiguousarray(x.T)),
            own("c") if self.c else listed(SIGMA, "scale"),
        )

    def levels(self, layout: Layout, columns: Mapping[str, Array], count: int) -> Linear:
        """What the baseline adds to Y at so many times."""
        rows = np.array([columns[name] for name in self.baseline]).reshape(len(self.baseline), count)
        return Linear(_places(layout, "baseline", self.baseline), rows)


def as_model(model: Any) -> Model:
    """A Model, a mapping of its arguments, or None for the paper's."""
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
    return Layout(tuple(replace(slot, fixed=model.known.get(slot.name)) for slot in slots))


def _slots(model: Model, q: int) -> list[Slot]:
    def own(letter: str, block: Any) -> list[Slot]:
        starts = model.functions[letter].starts
        return [
            replace(SIGMA if (letter, name) == ("c", "sigma") else Slot(name, block), start=start)
            for name, start in starts
        ]

    def listed(kind: str, block: Any) -> list[Slot]:
        return [Slot(LISTS[kind] + name, block) for name in getattr(model, kind)]

    rate = own("a", "drift") if model.a else [LAM, *listed("reversion", "drift")]
    # a and b may share parameters, as in a = -lam and b = lam level.
    push = (
        [slot for slot in own("b", "drift") if slot.name not in {s.name for s in rate}]
        if model.b
        else mu_slots(q)
    )
    scale = own("c", "scale") if model.c else [SIGMA, *listed("scale", "scale")]
    slots = [*rate, *push, *listed("baseline", "drift"), *model.law.slots, *scale]
    if model.volatility:
        slots += [KEEP, GAIN]
    names = [slot.name for slot in slots]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two parameters of the model are called {name}. Rename your function's.")
    return slots


def _places(layout: Layout, kind: str, names: Sequence[str]) -> list[int]:
    return [layout.place(LISTS[kind] + name) for name in names]


def _checked_list(kind: str, names: Any) -> tuple[str, ...]:
    listed = () if names is None else (names,) if isinstance(names, str) else names
    if (
        isinstance(listed, Mapping)
        or not np.iterable(listed)
        or not all(isinstance(name, str) for name in listed)
    ):
        raise InputError(f"{kind} must be a list of the names of columns, not {names!r}.")
    listed = tuple(listed)
    for name in listed:
        if listed.count(name) > 1:
            raise InputError(
                f"The column {name!r} is given twice in {kind}, so its two effects cannot be told apart."
            )
    return listed


_BASIC = Model()
