"""From the specs of components to the objects that they describe, and to the fingerprints of their code."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import partial, update_wrapper, wraps
from pathlib import Path
from typing import Any

import numpy as np

from stableou.base.errors import InputError
from stableou.base.sources import file_digest, fingerprint
from stableou.estimators.method import Options
from stableou.estimators.methods import METHODS, MODULES
from stableou.estimators.protocol import Estimator
from stableou.estimators.registry import builtin
from stableou.estimators.user import from_function, kept_globals, seed_globals
from stableou.model.covariates import Covariate, covariate
from stableou.model.model import Model, as_model
from stableou.model.path import Path as SamplePath
from stableou.model.simulate import asks_for_step
from stableou.study.experiment import observing
from stableou.study.experiment.compute import Computation
from stableou.study.experiment.ou import StableOU
from stableou.study.experiment.own import OwnModel, centring
from stableou.study.experiment.protocol import Experiment, Sampler
from stableou.study.experiment.targets import Aligned, Estimands, with_own_targets
from stableou.study.experiment.tempered import tempered
from stableou.study.plan.plugins import Plugin, check_call, existing_file, load_plugin
from stableou.study.spec.design import PLAIN, ComponentSpec, OutputSpec, Scenario
from stableou.study.spec.fields import suggestion
from stableou.study.spec.formulas import evaluate_array
from stableou.study.store.provenance import random_numbers

# What every row passes through: the seed, the simulation, the bound and the p-values.
_ENGINE = ("stableou.study.run.batch", __name__)
# What those import, but decides no path: it has a fingerprint of its own, or only plans and stores the work.
_NOT_ENGINE = (
    "stableou.data.*",
    "stableou.estimators.methods.*",
    "stableou.estimators.method",
    "stableou.estimators.registry",
    "stableou.estimators.user",
    "stableou.inference.intervals.methods",
    "stableou.inference.warnings",
    # These four only find maxima, which neither a path nor its bound needs.
    "stableou.likelihood.lad",
    "stableou.likelihood.regression",
    "stableou.likelihood.simplex",
    "stableou.likelihood.start",
    "stableou.study.experiment.statistics",
    "stableou.study.experiment.theory",
    "stableou.study.isolation",
    "stableou.study.plan.plugins",
    "stableou.study.run.*",
    "stableou.study.spec.design",
    "stableou.study.spec.fields",
    "stableou.study.store.*",
)
# These handle files, text and the progress display, and decide no number.
_PLUMBING = ("stableou.base.files", "stableou.base.progress", "stableou.base.text")
# The statistic by which a probe compares paths.
PATH_SUMMARY = "path summary"
# The built-in statistics that a user's own process has too. They take its log-likelihood first.
LOGLIK_STATISTICS = {"centring": centring}
_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}


def checked(spec: ComponentSpec, folder: Path) -> ComponentSpec:
    """Return the spec with its fingerprint, once it has been seen to build."""
    spec = spec.model_copy(update={"options": _with_switches(spec, folder)})
    spec = spec.model_copy(update={"code": _code(spec, folder)})
    _BUILDERS[spec.kind](spec, folder)
    return spec


def build(spec: ComponentSpec, folder: Path) -> Any:
    """Return the object that a checked spec describes. The user's files are sought in `folder`."""
    require_unchanged(spec, folder)
    return _BUILDERS[spec.kind](spec, folder)


def experiment(
    model: ComponentSpec | None,
    loglik: ComponentSpec | None,
    covariates: list[ComponentSpec],
    columns: dict[str, ComponentSpec],
    folder: Path,
) -> Experiment:
    """Return a model with its covariates. Without `model`, it is the paper's."""
    built = [build(spec, folder) for spec in covariates]
    if model and model.function:
        density = build(loglik, folder) if loglik else None
        return OwnModel(build(model, folder), density, model.options, built)
    named = {name: build(column, folder) for name, column in columns.items()}
    return StableOU(build(model, folder) if model else Model(), built, named)


def sampler(scenario: Scenario, folder: Path) -> Sampler:
    """Return what draws a scenario's paths."""
    if scenario.code != engine_code():
        raise _changed("The simulation code")
    noise, times, observe = (
        build(spec, folder) if spec else None
        for spec in (scenario.noise, scenario.times, scenario.observation)
    )
    model = experiment(scenario.model, scenario.loglik, scenario.covariates, scenario.columns, folder)
    exact = model.sampler(scenario, noise, times)
    exact.is_users = runs_users_code(scenario.components)
    return observing.Observed(exact, observe) if observe else exact


def steps_of(products: Mapping[str, OutputSpec], folder: Path) -> dict[str, Computation]:
    """Return the products ready to be computed, under the same keys."""
    steps = {}
    for key, product in products.items():
        spec = product.recipe
        compared = estimands(spec.targets, spec.pseudo_true)
        steps[key] = Computation(
            spec.kind, build(spec, folder), spec.stream, product.r, bool(spec.function), compared
        )
    return steps


def estimands(targets: Mapping[str, str], pseudo_true: Mapping[str, str]) -> Estimands | None:
    """Return a study's formulas as functions, if it has any."""
    if not targets and not pseudo_true:
        return None
    return Estimands(
        {name: partial(evaluate_array, text) for name, text in targets.items()},
        {name: partial(evaluate_array, text) for name, text in pseudo_true.items()},
    )


# What a spec uses


def own_files(spec: ComponentSpec) -> tuple[list[str], list[str]]:
    """Return the user's functions that a spec runs, as FILE.py:NAME, and the data files that it reads."""
    if spec.function:
        return [spec.function], spec.depends
    if (file := table_file(spec)) is not None:
        return [], [file]
    return list(_coefficients(spec).values()), _model_arguments(spec).get("depends", [])


def table_file(spec: ComponentSpec) -> str | None:
    """Return the file, as the study names it, from which times or a covariate are read."""
    return str(spec.options["file"]) if spec.method == "table" and "file" in spec.options else None


def runs_users_code(specs: Iterable[ComponentSpec]) -> bool:
    return any(own_files(spec)[0] for spec in specs)


def draws(spec: ComponentSpec) -> bool:
    """Return whether a component may draw random numbers, so that its name decides its results."""
    return bool(spec.function) or spec.kind == "statistic" or _has_intervals(spec)


def _has_intervals(spec: ComponentSpec) -> bool:
    return bool(spec.options.keys() & {"interval", "interval_level", "resamples"})


def _model_arguments(spec: ComponentSpec) -> dict[str, Any]:
    """Return the arguments of a built-in model, or of the model that a built-in estimator fits."""
    given = spec.options if spec.kind == "model" else spec.options.get("model") or {}
    if not isinstance(given, dict):
        raise InputError(
            f"model must be a mapping, as in {{skewed: true}}, or {{}} for the paper's, not {given!r}."
        )
    return given


def _coefficients(spec: ComponentSpec) -> dict[str, str]:
    return {key: str(value) for key, value in _model_arguments(spec).items() if key in ("a", "b", "c")}


# Fingerprints


def engine_code() -> str:
    """Return the fingerprint of the code that every result passes through."""
    return fingerprint(*_ENGINE, skip=(*_NOT_ENGINE, *_PLUMBING), messages=False) + random_numbers()


def require_unchanged(spec: ComponentSpec, folder: Path) -> None:
    """Raise an InputError if the code or the data behind a spec has changed since it was checked."""
    if _code(spec, folder) != spec.code:
        functions, data = own_files(spec)
        used = ", ".join(functions or data)
        raise _changed(f"{used}, or a file that it uses," if used else f"The code of {spec.method}")


def _changed(what: str) -> InputError:
    return InputError(f"{what} has changed since this run began. Run the study again.")


def _code(spec: ComponentSpec, folder: Path) -> str:
    """Return the fingerprint of what a spec runs and reads, beyond the engine's code."""
    if (file := table_file(spec)) is not None:
        return file_digest(existing_file(folder, file)) + _numerics(observing.__name__)
    functions, data = own_files(spec)
    users = "".join(load_plugin(function, folder, data).code for function in functions)
    if spec.function:
        return users + _numerics("stableou.estimators.user")
    if spec.kind == "estimator":
        return users + _numerics(_builtin(spec, folder).module, _module_of(str(spec.method)))
    if spec.kind == "statistic":
        return _numerics("stableou.study.experiment.statistics", _module_of("mle"))
    return users


def _numerics(*modules: str) -> str:
    """Return the fingerprint of these modules. Of the estimators, it covers only those that they import."""
    return fingerprint(*modules, skip=("stableou.estimators.methods.__init__", *_PLUMBING), messages=False)


def _module_of(method: str) -> str:
    """Return the module that declares a built-in estimator."""
    return next(module.__name__ for module in MODULES if METHODS[method] in module.DECLARED)


# Building each kind


def _plugin(spec: ComponentSpec, folder: Path) -> Plugin:
    return load_plugin(str(spec.function), folder, spec.depends)


def _with_switches(spec: ComponentSpec, folder: Path) -> dict[str, Any]:
    """Return the options with yes, no, on and off as booleans, in those whose default is a boolean."""

    def read(options: dict[str, Any], owner: Callable[..., object]) -> dict[str, Any]:
        switches = {}
        for name, value in options.items():
            if isinstance(value, str) and value.lower() in _SWITCHES:
                parameter = inspect.signature(owner).parameters.get(name)
                if parameter and isinstance(parameter.default, bool):
                    switches[name] = _SWITCHES[value.lower()]
        return options | switches

    if spec.function:
        return read(spec.options, _plugin(spec, folder).function)
    options = read(spec.options, Options)
    if isinstance(options.get("model"), dict):
        options["model"] = read(options["model"], Model)
    return options


def _model(spec: ComponentSpec, folder: Path) -> Model | Callable[..., Any]:
    """Return the user's simulating function, or else the built-in model."""
    if not spec.function:
        arguments = dict(_model_arguments(spec))
        depends = arguments.pop("depends", [])
        for key, reference in _coefficients(spec).items():
            arguments[key] = load_plugin(reference, folder, depends).function
        return as_model(arguments)
    simulate = _plugin(spec, folder).function
    supplied = {
        name: 0
        for name, argument in list(inspect.signature(simulate).parameters.items())[2:]
        if argument.kind == argument.POSITIONAL_OR_KEYWORD or name in ("x", "y0")
    }
    check_call(simulate, ["t", "rng"], supplied | spec.options)
    return _isolated(simulate, spec.options)


def _loglik(spec: ComponentSpec, folder: Path) -> Callable[..., Any]:
    """Return the log-likelihood, with those of the model's options that it names."""
    loglik = _plugin(spec, folder).function
    named = inspect.signature(loglik).parameters
    options = {key: value for key, value in spec.options.items() if key in named}
    return update_wrapper(partial(loglik, **options), loglik, updated=())


def _covariate(spec: ComponentSpec, folder: Path) -> Covariate:
    if (file := table_file(spec)) is not None:
        if spec.options.keys() != {"file", "column"} or not spec.options["column"]:
            raise InputError("a covariate from a file is written {name: load, file: design.csv}.")
        values = observing.column_of(existing_file(folder, file), str(spec.options["column"]))
        return covariate({"x": values, "interpolation": "previous"})
    if not spec.function:
        return covariate({"name": spec.method, **spec.options})
    function = _plugin(spec, folder).function
    options = {key: value for key, value in spec.options.items() if key != "kappa"}
    check_call(function, ["t"], options)
    bound = partial(function, **options)
    bound.__name__ = spec.function  # type: ignore[attr-defined]
    return covariate({"function": bound, "kappa": spec.options.get("kappa")})


def _noise(spec: ComponentSpec, folder: Path) -> Callable[..., Any]:
    law = _function(spec, folder, {"tempered": tempered}, "noise law")
    options = dict(spec.options)
    # An option called h is the user's own, and takes the place of the step's length.
    fixed_step = {"h": options.pop("h")} if "h" in options else {}
    step = {"h": 1.0} if asks_for_step(law) else fixed_step
    check_call(law, ["size", "beta", "rng"], options | step)
    bound = _isolated(law, options) if spec.function else partial(law, **options)
    return update_wrapper(partial(bound, **fixed_step), law, updated=())


def _times(spec: ComponentSpec, folder: Path) -> observing.TimeTable | Callable[..., Any]:
    if spec.method == "table":
        if spec.options.keys() != {"file"}:
            raise InputError("times from a file are written {method: table, file: design.csv}.")
        return observing.TimeTable(existing_file(folder, str(spec.options["file"])))
    times = _function(spec, folder, observing.TIMES, "kind of times", "table")
    return _with_options(times, spec, ["n", "T", "rng"])


def _observation(spec: ComponentSpec, folder: Path) -> Callable[..., Any]:
    observe = _function(spec, folder, observing.OBSERVATIONS, "observation")
    return _with_options(observe, spec, ["path", "rng"])


def _estimator(spec: ComponentSpec, folder: Path) -> Estimator:
    if not spec.function:
        estimator = _builtin(spec, folder)
        return Aligned(estimator, spec.parameters) if spec.parameters else estimator
    plugin = _plugin(spec, folder)
    # The function must take what it will be told in a cell.
    options = {"fixed": {}} | spec.options if spec.knows else spec.options
    estimator = from_function(plugin.bare_function, **options)
    if spec.targets:
        estimator = replace(estimator, function=with_own_targets(estimator.function, list(spec.targets)))
    return replace(estimator, surroundings=partial(_without_fit_warnings, plugin))


def _builtin(spec: ComponentSpec, folder: Path) -> Any:
    """Return a built-in estimator, with the intervals that its options ask for."""
    options = dict(spec.options)
    if "model" in options:
        options["model"] = _model(spec, folder)
    if not _has_intervals(spec):
        return builtin(str(spec.method), **options)
    # Imported here, so that most studies need not wait for the intervals' code.
    from stableou.inference.intervals.methods import study_estimator

    return study_estimator(str(spec.method), **options)


@contextmanager
def _without_fit_warnings(plugin: Plugin) -> Iterator[None]:
    """Enter a plug-in's surroundings, and silence `fit`, which would warn on every path."""
    from stableou.inference.warnings import FitWarning

    with warnings.catch_warnings(action="ignore", category=FitWarning), plugin.surroundings():
        yield


def _statistic(spec: ComponentSpec, folder: Path) -> Callable[..., Any]:
    if spec.method == PATH_SUMMARY:
        return _path_summary
    if spec.method and spec.function:
        return partial(LOGLIK_STATISTICS[spec.method], _loglik(spec, folder))
    from stableou.study.experiment.statistics import STATISTICS

    return _with_options(_function(spec, folder, STATISTICS, "statistic"), spec, ["path", "truth", "rng"])


def _path_summary(path: SamplePath, truth: object, rng: np.random.Generator) -> dict[str, float]:
    """Return a few numbers that change with any part of a path."""
    parts = {"y": path.y, "steps": np.diff(path.y), "t": path.t, "x": path.x}
    summary = {name: float(np.nansum(np.sqrt(np.abs(part)))) for name, part in parts.items()}
    return summary | {"last": float(path.y[-1])}


def _measure(spec: ComponentSpec, folder: Path) -> Callable[..., Any]:
    measure = _plugin(spec, folder).function
    check_call(measure, ["estimate", "truth", "stderr"], spec.options)
    return partial(measure, **spec.options)


def _function(
    spec: ComponentSpec, folder: Path, built_in: Mapping[str, Callable[..., Any]], what: str, *others: str
) -> Callable[..., Any]:
    """Return the user's function, or else the built-in one. `others` are further methods to suggest."""
    if spec.function:
        return _plugin(spec, folder).function
    if spec.method and spec.method in built_in:
        return built_in[spec.method]
    plain = [PLAIN[spec.kind]] if spec.kind in PLAIN else []
    if spec.method in plain:
        raise InputError(f"{spec.method} has no options.")
    raise InputError(
        f"there is no {what} {spec.method!r}. {suggestion(spec.method, [*plain, *others, *built_in])}"
    )


def _with_options(
    function: Callable[..., Any], spec: ComponentSpec, arguments: list[str]
) -> Callable[..., Any]:
    check_call(function, arguments, spec.options)
    return _isolated(function, spec.options) if spec.function else partial(function, **spec.options)


def _isolated(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """Make a user's function of (..., rng) reproducible, even if it alters its options or uses np.random."""

    @wraps(function, updated=())
    def call(*arguments: Any, **named: Any) -> Any:
        with kept_globals():
            seed_globals(arguments[-1])
            return function(*arguments, **named, **deepcopy(options))

    return call


_BUILDERS: dict[str, Callable[[ComponentSpec, Path], Any]] = {
    "paths": lambda spec, folder: None,
    "model": _model,
    "loglik": _loglik,
    "covariate": _covariate,
    "noise": _noise,
    "times": _times,
    "observation": _observation,
    "estimator": _estimator,
    "statistic": _statistic,
    "measure": _measure,
}
