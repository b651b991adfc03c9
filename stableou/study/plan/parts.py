"""From the estimators, statistics, noise laws and covariates of a study file to named recipes."""

import json
import math
from collections.abc import Iterator, Mapping, Set
from contextlib import contextmanager
from itertools import product
from pathlib import PurePath
from typing import Any

from stableou.base.errors import InputError
from stableou.study.experiment.protocol import FactorError, about
from stableou.study.plan import components
from stableou.study.plan.plugins import SAVED
from stableou.study.spec.design import PLAIN, ComponentSpec, Kind
from stableou.study.spec.document import Place
from stableou.study.spec.fields import distinct, rounded
from stableou.study.spec.formulas import evaluate, names_in
from stableou.study.spec.keys import MAX_ESTIMATORS, CovariateKeys, ModelKeys, Part
from stableou.study.spec.loading import Source
from stableou.study.store.files import digest


@contextmanager
def blaming(source: Source, place: Place) -> Iterator[None]:
    """Give an input error the place in the study file that caused it."""
    try:
        yield
    except OSError as error:
        raise source.error(place, f"cannot read {error.filename!s:.200}: {error.strerror}") from None
    except InputError as error:
        raise source.error((*place, error.key) if isinstance(error, FactorError) else place, error) from None


def named_recipes(
    source: Source, place: Place, kind: Kind, parts: list[Part], factors: Set[str]
) -> dict[str, ComponentSpec]:
    """Each part once for every combination of its swept options, as `name[option=value]`."""
    named: dict[str, ComponentSpec] = {}
    for index, part in enumerate(parts):
        with blaming(source, (*place, index)):
            if part.knows and kind != "estimator":
                raise InputError("only an estimator can be told true values with `knows`.")
            for name, options in _swept(part):
                if kind in ("times", "observation") and part.name == part.method:
                    name = labelled(str(part.name), _unplaced(options, part.method))
                if name in named:
                    raise InputError(f"{name!r} is listed twice. Give one of them another name.")
                if len(named) == MAX_ESTIMATORS:
                    raise InputError(f"at most {MAX_ESTIMATORS} may be listed, swept options included.")
                formulas = [key for key in part.model_extra or {} if _is_formula(options[key], factors)]
                named[name] = _recipe(source, kind, part, options, formulas)
    return named


def in_cell(source: Source, place: Place, recipe: ComponentSpec, factors: Mapping[str, Any]) -> ComponentSpec:
    """The recipe with the value that each of its formulas has in this cell."""
    if not recipe.formulas:
        return recipe
    options = dict(recipe.options)
    with blaming(source, place):
        for key in recipe.formulas:
            options[key] = _plain(rounded(evaluate(options[key], factors)))
        return components.checked(
            recipe.model_copy(update={"options": options, "formulas": []}), source.folder
        )


def _is_formula(option: Any, factors: Set[str]) -> bool:
    """Whether it is arithmetic in the factors. A name alone, such as lam, is text."""
    if not isinstance(option, str) or option.isidentifier():
        return False
    try:
        names = names_in(option) - {"pi"}
    except InputError:
        return False
    return bool(names) and names <= factors


def covariate_recipes(
    source: Source, place: Place, covariates: list[CovariateKeys]
) -> tuple[str, list[ComponentSpec]]:
    """A label for the set, and a recipe for each."""
    labels, made = [], []
    for index, each in enumerate(covariates):
        options = each.model_extra or {}
        method = None if each.function else "table" if options.keys() & {"x", "file"} else each.name
        options = _plain(options) if method else options
        if method and "file" in options:
            options = {"column": each.name} | options
        recipe = ComponentSpec(
            kind="covariate", method=method, function=each.function, depends=each.depends, options=options
        )
        with blaming(source, (*place, index)):
            made.append(components.checked(recipe, source.folder))
        name = each.name or method or str(each.function).rpartition(":")[2]
        labels.append(labelled(name, _unplaced(options, method)))
    return ", ".join(labels), made


def labelled(name: str, options: dict[str, Any]) -> str:
    settings = ",".join(f"{key}={_text(value)}" for key, value in sorted(options.items()))
    return f"{name}[{settings}]" if settings else name


def _unplaced(options: dict[str, Any], method: str | None) -> dict[str, Any]:
    """Labels make the cells' ids, which must not change when a study is moved."""
    is_table = method == "table" and "file" in options
    return options | {"file": PurePath(str(options["file"])).name} if is_table else options


def _function_label(reference: str) -> str:
    return reference.rpartition(":")[2] if SAVED.fullmatch(reference) else PurePath(reference).name


def is_plain(recipe: ComponentSpec) -> bool:
    return recipe.method == PLAIN.get(recipe.kind, "") and not recipe.options


def model_recipe(source: Source, place: Place, model: ModelKeys | None) -> tuple[str, ComponentSpec | None]:
    """Its label and its recipe; for the paper's model, neither."""
    if model is None or not (model.function or model.arguments or model.columns):
        return "", None
    if model.function:
        recipe = ComponentSpec(
            kind="model", function=model.function, depends=model.depends, options=model.options
        )
        label = labelled(model.function.rpartition(":")[2], model.options)
    else:
        recipe, words = ComponentSpec(kind="model", method="ou", options=model.arguments), []
        for key, value in model.arguments.items():
            value = "+".join(value) if isinstance(value, list) else value
            value = _function_label(value) if key in ("a", "b", "c") else value
            words += [] if key == "depends" else [key if value is True else f"{key}={_text(value)}"]
        label = ", ".join(words)
    with blaming(source, place):
        return model.name or label, components.checked(recipe, source.folder)


def loglik_recipe(source: Source, place: Place, model: ModelKeys | None) -> ComponentSpec | None:
    if model is None or model.loglik is None:
        return None
    with blaming(source, (*place, "loglik")):
        recipe = ComponentSpec(
            kind="loglik", function=model.loglik, depends=model.depends, options=model.options
        )
        return components.checked(recipe, source.folder)


def _swept(part: Part) -> Iterator[tuple[str, dict[str, Any]]]:
    options = part.model_extra or {}
    sweeps = {key: values for key, values in options.items() if isinstance(values, list)}
    for key, values in sweeps.items():
        if not values:
            raise InputError(f"{key} is an empty sweep. To pass a list as it is, put it under `options`.")
        with about(key):
            distinct([_text(value) for value in distinct(values)])
    for combination in product(*sweeps.values()):
        chosen = dict(zip(sweeps, combination, strict=True))
        yield labelled(str(part.name), chosen), {**part.options, **options, **chosen}


def _recipe(
    source: Source, kind: Kind, part: Part, options: dict[str, Any], formulas: list[str]
) -> ComponentSpec:
    if not part.function:
        options = _plain(options)
    recipe = ComponentSpec(
        kind=kind,
        method=part.method,
        function=part.function,
        depends=part.depends,
        options=options,
        formulas=formulas,
        knows=part.knows or [],
    )
    if kind not in PLAIN and components.draws(recipe):
        # The values of a sweep share a stream, so that they are compared on the same random numbers.
        recipe = recipe.model_copy(update={"stream": part.name})
    return recipe if is_plain(recipe) or formulas else components.checked(recipe, source.folder)


def _plain(value: Any) -> Any:
    """The same data with 2.0 as 2. Not for a user's function, which may tell the two apart."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    exact = isinstance(value, float) and math.isfinite(value) and value.is_integer() and abs(value) < 2**53
    return int(value) if exact else value


def _text(value: Any) -> str:
    text = (
        value if isinstance(value, str) else json.dumps(_plain(value), separators=(",", ":"), sort_keys=True)
    )
    return text if len(text) <= 40 and text.isprintable() else f"#{digest(text)[:6]}"
