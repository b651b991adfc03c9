"""From recipes to the objects that they describe, and to fingerprints of the code behind those."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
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
from stableou.estimators.registry import builtin
from stableou.estimators.user import from_function, kept_globals, seed_globals
from stableou.model.model import Model
from stableou.model.path import Path as SamplePath
from stableou.model.simulate import asks_for_step
from stableou.study.experiment import observing
from stableou.study.experiment.compute import Computation
from stableou.study.experiment.ou import StableOU
from stableou.study.experiment.own import OwnModel, centring
from stableou.study.experiment.protocol import Experiment, Sampler
from stableou.study.experiment.targets import Aligned, Estimands, with_own_targets
from stableou.study.experiment.tempered import tempered
from stableou.study.plan.plugins import check_call, load_plugin
from stableou.study.spec.design import ComponentSpec, OutputSpec, Scenario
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
    "stableou.study.experiment.statistics",
    "stableou.study.experiment.theory",
    "stableou.study.isolation",
    "stableou.study.plan.plugin*",
    "stableou.study.run.*",
    "stableou.study.spec.*",
    "stableou.study.store.*",
)
# These handle files and text, and decide no number.
_PLUMBING = ("stableou.base.files", "stableou.base.text")
# The statistic by which a probe compares paths.
PATH_SUMMARY = "path summary"
_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}


def engine_code() -> str:
    """Return the fingerprint of the code that every result passes through."""
    return fingerprint(*_ENGINE, skip=(*_NOT_ENGINE, *_PLUMBING), messages=False) + random_numbers()


def checked(recipe: ComponentSpec, folder: Path) -> ComponentSpec:
    """The recipe with its fingerprint, once it has been seen to build."""
    recipe = recipe.model_copy(update={"options": _with_switches(recipe, folder)})
    recipe = recipe.model_copy(update={"code": _code(recipe, folder)})
    build(recipe, folder)
    return recipe


def build(recipe: ComponentSpec, folder: Path) -> Any:
    require_unchanged(recipe, folder)
    return _BUILDERS[recipe.kind](recipe, _function(recipe, folder), folder)


def require_unchanged(recipe: ComponentSpec, folder: Path) -> None:
    if _code(recipe, folder) != recipe.code:
        own = recipe.function or _data_file(recipe, folder) or ", ".join(_coefficients(recipe).values())
        raise changed(f"{own}, or a file that it uses," if own else f"The code of {recipe.method}")


def experiment(
    model: ComponentSpec | None,
    loglik: ComponentSpec | None,
    covariates: list[ComponentSpec],
    columns: dict[str, ComponentSpec],
    folder: Path,
) -> Experiment:
    built = [build(recipe, folder) for recipe in covariates]
    if model and model.function:
        density = build(loglik, folder) if loglik else None
        return OwnModel(build(model, folder), density, model.options, built)
    named = {name: build(recipe, folder) for name, recipe in columns.items()}
    return StableOU(StableOU.model_of(model and build(model, folder)), built, named)


def sampler(scenario: Scenario, folder: Path) -> Sampler:
    if scenario.code != engine_code():
        raise changed("The simulation code")
    noise, times, observe = (
        each and build(each, folder) for each in (scenario.noise, scenario.times, scenario.observation)
    )
    model = experiment(scenario.model, scenario.loglik, scenario.covariates, scenario.columns, folder)
    exact = model.sampler(scenario, noise, times)
    exact.is_users = runs_users_code(scenario.components)
    return observing.Observed(exact, observe) if observe else exact


def steps_of(products: Mapping[str, OutputSpec], folder: Path) -> dict[str, Computation]:
    steps = {}
    for key, product in products.items():
        recipe, tool = product.recipe, build(product.recipe, folder)
        compared = estimands(recipe.targets, recipe.pseudo_true)
        steps[key] = Computation(recipe.kind, tool, recipe.stream, product.r, bool(recipe.function), compared)
    return steps


def estimands(targets: Mapping[str, str], pseudo_true: Mapping[str, str]) -> Estimands | None:
    if not targets and not pseudo_true:
        return None
    return Estimands(
        {name: partial(evaluate_array, text) for name, text in targets.items()},
        {name: partial(evaluate_array, text) for name, text in pseudo_true.items()},
    )


def runs_users_code(used: Iterable[ComponentSpec]) -> bool:
    return any(own_files(recipe)[0] for recipe in used)


def changed(what: str) -> InputError:
    return InputError(f"{what} has changed since this run began. Run the study again.")


def draws(recipe: ComponentSpec) -> bool:
    """Whether its results may depend on its name, through its random stream."""
    return bool(recipe.function) or recipe.kind == "statistic" or _has_intervals(recipe)


def _has_intervals(recipe: ComponentSpec) -> bool:
    return bool(recipe.options.keys() & {"interval", "interval_level", "resamples"})


def _with_switches(recipe: ComponentSpec, folder: Path) -> dict[str, Any]:
    """Return the options with yes, no, on and off as booleans, in those whose default is a boolean."""

    def read(options: dict[str, Any], owner: Callable[..., Any]) -> dict[str, Any]:
        switches = {}
        for name, value in options.items():
            if isinstance(value, str) and value.lower() in _SWITCHES:
                parameter = inspect.signature(owner).parameters.get(name)
                if parameter and isinstance(parameter.default, bool):
                    switches[name] = _SWITCHES[value.lower()]
        return options | switches

    if function := _function(recipe, folder):
        return read(recipe.options, function)
    options = read(recipe.options, Options)
    if isinstance(options.get("model"), dict):
        options["model"] = read(options["model"], Model)
    return options


def _code(recipe: ComponentSpec, folder: Path) -> str:
    if recipe.function:
        harness = _numerics("stableou.estimators.user")
        return load_plugin(recipe.function, folder, recipe.depends).code + harness
    if file := _data_file(recipe, folder):
        return file_digest(file) + _numerics(observing.__name__)
    depends = _model_arguments(recipe).get("depends", [])
    own = "".join(load_plugin(each, folder, depends).code for each in _coefficients(recipe).values())
    if recipe.kind == "estimator":
        return _numerics(_builtin(recipe, folder).module, _module_of(str(recipe.method))) + own
    if recipe.kind == "statistic":
        return _numerics("stableou.study.experiment.statistics", _module_of("mle"))
    return own


def _numerics(*modules: str) -> str:
    """Return the fingerprint of these modules. Of the estimators, it covers only those that they import."""
    return fingerprint(*modules, skip=("stableou.estimators.methods.__init__", *_PLUMBING), messages=False)


def _module_of(method: str) -> str:
    """Return the module that declares a built-in estimator."""
    return next(module.__name__ for module in MODULES if METHODS[method] in module.DECLARED)


def own_files(recipe: ComponentSpec) -> tuple[list[str], list[str]]:
    """The user's functions that it runs, as FILE.py:NAME, and the data files that it reads."""
    if recipe.function:
        return [recipe.function], recipe.depends
    if recipe.method == "table" and "file" in recipe.options:
        return [], [str(recipe.options["file"])]
    return list(_coefficients(recipe).values()), _model_arguments(recipe).get("depends", [])


def _data_file(recipe: ComponentSpec, folder: Path) -> Path | None:
    if recipe.method != "table" or "file" not in recipe.options:
        return None
    if not (file := folder / str(recipe.options["file"])).is_file():
        raise InputError(f"there is no file {file}. Paths are taken from the study file's folder.")
    return file


def _model_arguments(recipe: ComponentSpec) -> dict[str, Any]:
    """Those of a built-in model, or of the model that a built-in estimator fits."""
    given = recipe.options if recipe.kind == "model" else recipe.options.get("model") or {}
    if not isinstance(given, dict):
        raise InputError(
            f"model must be a mapping, as in {{skewed: true}}, or {{}} for the paper's, not {given!r}."
        )
    return given


def _coefficients(recipe: ComponentSpec) -> dict[str, str]:
    return {key: str(value) for key, value in _model_arguments(recipe).items() if key in ("a", "b", "c")}


def _model(recipe: ComponentSpec, function: Callable[..., Any] | None, folder: Path) -> Any:
    if function:
        signature = inspect.signature(function)
        free = {
            name: 0
            for name, each in list(signature.parameters.items())[2:]
            if each.kind == each.POSITIONAL_OR_KEYWORD or name in ("x", "y0")
        }
        check_call(function, ["t", "rng"], free | recipe.options)
        return _isolated(function, recipe.options)
    arguments = dict(_model_arguments(recipe))
    depends = arguments.pop("depends", [])
    functions = {
        key: load_plugin(each, folder, depends).function for key, each in _coefficients(recipe).items()
    }
    return StableOU.model_of(arguments | functions)


def _loglik(recipe: ComponentSpec, function: Callable[..., Any] | None, folder: Path) -> Any:
    """Return the log-likelihood, with those of the model's options that it names."""
    assert function is not None
    named = inspect.signature(function).parameters
    options = {key: value for key, value in recipe.options.items() if key in named}
    return update_wrapper(partial(function, **options), function, updated=())


def _function(recipe: ComponentSpec, folder: Path) -> Callable[..., Any] | None:
    return load_plugin(recipe.function, folder, recipe.depends).function if recipe.function else None


def _estimator(recipe: ComponentSpec, function: Callable[..., Any] | None, folder: Path) -> Any:
    if function:
        plugin: Any = load_plugin(str(recipe.function), folder, recipe.depends)
        options: dict[str, Any] = ({"fixed": {}} if recipe.knows else {}) | recipe.options
        bare = from_function(plugin.function.__wrapped__, **options)
        if recipe.targets:
            bare = replace(bare, function=with_own_targets(bare.function, list(recipe.targets)))
        return replace(bare, surroundings=partial(_quietly_in, plugin.surroundings))
    estimator = _builtin(recipe, folder)
    return Aligned(estimator, recipe.parameters) if recipe.parameters else estimator


def _builtin(recipe: ComponentSpec, folder: Path) -> Any:
    options = recipe.options | ({"model": _model(recipe, None, folder)} if "model" in recipe.options else {})
    if not _has_intervals(recipe):
        return builtin(str(recipe.method), **options)
    from stableou.inference.intervals.methods import study_estimator

    return study_estimator(str(recipe.method), **options)


@contextmanager
def _quietly_in(surroundings: Callable[[], AbstractContextManager[Any]]) -> Iterator[None]:
    """An estimator that calls `fit` would warn on every path. The statuses keep what matters."""
    from stableou.inference.warnings import FitWarning

    with warnings.catch_warnings(action="ignore", category=FitWarning), surroundings():
        yield


def _statistic(recipe: ComponentSpec, function: Callable[..., Any] | None, folder: Path) -> Any:
    if function and recipe.method == "centring":
        return partial(centring, _loglik(recipe, function, folder))
    if recipe.method == PATH_SUMMARY:
        return _path_summary
    if function is None:
        from stableou.study.experiment.statistics import STATISTICS

        function = _named(STATISTICS, recipe, "statistic")
    return _bound(function, recipe, "path", "truth", "rng")


def _path_summary(path: SamplePath, truth: object, rng: np.random.Generator) -> dict[str, float]:
    """Return a few numbers that change with any part of a path."""
    parts = {"y": path.y, "steps": np.diff(path.y), "t": path.t, "x": path.x}
    summary = {name: float(np.nansum(np.sqrt(np.abs(part)))) for name, part in parts.items()}
    return summary | {"last": float(path.y[-1])}


def _measure(recipe: ComponentSpec, function: Callable[..., Any] | None, folder: Path) -> Any:
    assert function is not None
    check_call(function, ["estimate", "truth", "stderr"], recipe.options)
    return partial(function, **recipe.options)


def _times(recipe: ComponentSpec, function: Callable[..., Any] | None, folder: Path) -> Any:
    if recipe.method == "table":
        if recipe.options.keys() != {"file"}:
            raise InputError("times from a file are written {method: table, file: design.csv}.")
        return observing.TimeTable(folder / str(recipe.options["file"]))
    return _bound(
        function or _named(observing.TIMES, recipe, "kind of times", "even", "table"), recipe, "n", "T", "rng"
    )


def _observation(recipe: ComponentSpec, function: Callable[..., Any] | None, folder: Path) -> Any:
    return _bound(
        function or _named(observing.OBSERVATIONS, recipe, "observation", "exact"), recipe, "path", "rng"
    )


def _named(functions: dict[str, Any], recipe: ComponentSpec, what: str, *others: str) -> Callable[..., Any]:
    if recipe.method in others:
        raise InputError(f"{recipe.method} has no options.")
    if recipe.method not in functions:
        raise InputError(
            f"there is no {what} {recipe.method!r}. {suggestion(recipe.method, [*others, *functions])}"
        )
    return functions[recipe.method]


def _bound(function: Callable[..., Any], recipe: ComponentSpec, *arguments: str) -> Callable[..., Any]:
    check_call(function, arguments, recipe.options)
    return _isolated(function, recipe.options) if recipe.function else partial(function, **recipe.options)


def _noise(recipe: ComponentSpec, function: Callable[..., Any] | None, folder: Path) -> Any:
    law = function or _named({"tempered": tempered}, recipe, "noise law", "stable")
    options = dict(recipe.options)
    # An option called h is the user's own, and takes the place of the step's length.
    own_step = {"h": options.pop("h")} if "h" in options else {}
    step = {"h": 1.0} if asks_for_step(law) else own_step
    check_call(law, ["size", "beta", "rng"], options | step)
    bound = _isolated(law, options) if function else partial(law, **options)
    return update_wrapper(partial(bound, **own_step), law, updated=())


def _isolated(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """A user's function of (..., rng), reproducible even if it alters its options or draws from np.random."""

    @wraps(function, updated=())
    def call(*arguments: Any, **named: Any) -> Any:
        with kept_globals():
            seed_globals(arguments[-1])
            return function(*arguments, **named, **deepcopy(options))

    return call


def _covariate(recipe: ComponentSpec, function: Callable[..., Any] | None, folder: Path) -> Any:
    if file := _data_file(recipe, folder):
        if recipe.options.keys() != {"file", "column"} or not recipe.options["column"]:
            raise InputError("a covariate from a file is written {name: load, file: design.csv}.")
        values = observing.column_of(file, str(recipe.options["column"]))
        return StableOU.covariate({"x": values, "interpolation": "previous"})
    if function is None:
        return StableOU.covariate({"name": recipe.method, **recipe.options})
    options = {key: value for key, value in recipe.options.items() if key != "kappa"}
    check_call(function, ["t"], options)
    bound = partial(function, **options)
    bound.__name__ = str(recipe.function)  # type: ignore[attr-defined]
    return StableOU.covariate({"function": bound, "kappa": recipe.options.get("kappa")})


_BUILDERS: dict[str, Callable[[ComponentSpec, Callable[..., Any] | None, Path], Any]] = {
    "paths": lambda recipe, function, folder: None,
    "estimator": _estimator,
    "statistic": _statistic,
    "measure": _measure,
    "noise": _noise,
    "covariate": _covariate,
    "model": _model,
    "loglik": _loglik,
    "times": _times,
    "observation": _observation,
}
