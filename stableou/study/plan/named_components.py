"""From the estimators, models, covariates and other components of a study file to their checked specs.

Each gets a name, which labels its results. The names of what shapes the paths make the cells' ids.
"""

import json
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
from stableou.study.spec.keys import MAX_ESTIMATORS, ComponentKeys, CovariateKeys, ModelKeys
from stableou.study.spec.loading import Source
from stableou.study.store.files import digest


@contextmanager
def errors_at(source: Source, place: Place) -> Iterator[None]:
    """Give an input error the place in the study file that caused it."""
    try:
        yield
    except OSError as error:
        raise source.error(place, f"cannot read {error.filename!s:.200}: {error.strerror}") from None
    except FactorError as error:
        raise source.error((*place, error.key), error) from None
    except InputError as error:
        raise source.error(place, error) from None


def named_components(
    source: Source, place: Place, kind: Kind, listed: list[ComponentKeys], factors: Set[str]
) -> dict[str, ComponentSpec]:
    """Return each component once for every combination of its swept options, as `name[option=value]`.

    One with an option that is a formula of `factors` is left unchecked, until `in_cell` gives it a value.
    """
    named: dict[str, ComponentSpec] = {}
    for index, keys in enumerate(listed):
        with errors_at(source, (*place, index)):
            if keys.knows and kind != "estimator":
                raise InputError("only an estimator can be told true values with `knows`.")
            for swept in _sweeps(keys):
                component = _component(kind, keys, swept, factors)
                if kind in ("times", "observation") and keys.name == keys.method:
                    name = _label(str(keys.name), _without_folder(component))
                else:
                    name = _label(str(keys.name), swept)
                if name in named:
                    raise InputError(f"{name!r} is listed twice. Give one of them another name.")
                if len(named) == MAX_ESTIMATORS:
                    raise InputError(f"at most {MAX_ESTIMATORS} may be listed, swept options included.")
                if not component.formulas and not is_plain(component):
                    component = components.checked(component, source.folder)
                named[name] = component
    return named


def in_cell(
    source: Source, place: Place, component: ComponentSpec, factors: Mapping[str, float | str]
) -> ComponentSpec:
    """Return the component with the value that each of its formulas has in a cell."""
    if not component.formulas:
        return component
    options = dict(component.options)
    with errors_at(source, place):
        for key in component.formulas:
            options[key] = _with_integers(rounded(evaluate(options[key], factors)))
        component = component.model_copy(update={"options": options, "formulas": []})
        return components.checked(component, source.folder)


def is_plain(component: ComponentSpec) -> bool:
    """Return whether a spec is the paper's own noise, times or observation, for which nothing is built."""
    return component.kind in PLAIN and component.method == PLAIN[component.kind] and not component.options


def named_covariate(source: Source, place: Place, keys: CovariateKeys) -> tuple[str, ComponentSpec]:
    """Return a covariate's label and its spec."""
    options, method = keys.model_extra or {}, None
    if not keys.function:
        options = _with_integers(options)
        method = "table" if options.keys() & {"x", "file"} else keys.name
        if "file" in options:
            options = {"column": keys.name} | options
    component = ComponentSpec(
        kind="covariate", method=method, function=keys.function, depends=keys.depends, options=options
    )
    label = _label(keys.name or method or str(keys.function).rpartition(":")[2], _without_folder(component))
    with errors_at(source, place):
        return label, components.checked(component, source.folder)


def named_model(source: Source, place: Place, keys: ModelKeys) -> tuple[str, ComponentSpec | None]:
    """Return a model's label and its spec. The paper's model has neither."""
    if keys.function:
        label = _label(keys.function.rpartition(":")[2], keys.options)
        model = ComponentSpec(
            kind="model", function=keys.function, depends=keys.depends, options=keys.options
        )
    elif keys.arguments or keys.columns:
        arguments = {key: value for key, value in keys.arguments.items() if key != "depends"}
        label = ", ".join(_argument_label(key, value) for key, value in arguments.items())
        model = ComponentSpec(kind="model", method="ou", options=keys.arguments)
    else:
        return "", None
    with errors_at(source, place):
        return keys.name or label, components.checked(model, source.folder)


def loglik_of(source: Source, place: Place, keys: ModelKeys) -> ComponentSpec | None:
    """Return the spec of a model's log-likelihood, if the user has given one."""
    if keys.loglik is None:
        return None
    loglik = ComponentSpec(kind="loglik", function=keys.loglik, depends=keys.depends, options=keys.options)
    with errors_at(source, (*place, "loglik")):
        return components.checked(loglik, source.folder)


def _sweeps(keys: ComponentKeys) -> Iterator[dict[str, Any]]:
    """Yield each combination of the options that are lists."""
    sweeps = {key: values for key, values in (keys.model_extra or {}).items() if isinstance(values, list)}
    for key, values in sweeps.items():
        if not values:
            raise InputError(f"{key} is an empty sweep. To pass a list as it is, put it under `options`.")
        with about(key):
            distinct([_text(value) for value in distinct(values)])
    for combination in product(*sweeps.values()):
        yield dict(zip(sweeps, combination, strict=True))


def _component(kind: Kind, keys: ComponentKeys, swept: dict[str, Any], factors: Set[str]) -> ComponentSpec:
    further = (keys.model_extra or {}) | swept
    options = keys.options | further
    component = ComponentSpec(
        kind=kind,
        method=keys.method,
        function=keys.function,
        depends=keys.depends,
        # A user's function may tell 2.0 from 2.
        options=options if keys.function else _with_integers(options),
        formulas=[key for key, value in further.items() if _is_formula(value, factors)],
        knows=keys.knows or [],
    )
    if kind in PLAIN or not components.draws(component):
        return component
    # The values of a sweep share a stream, so that they are compared on the same random numbers.
    return component.model_copy(update={"stream": keys.name})


def _is_formula(option: object, factors: Set[str]) -> bool:
    """Return whether an option is arithmetic in the factors. A name alone, such as lam, is text."""
    if not isinstance(option, str) or option.isidentifier():
        return False
    try:
        names = names_in(option) - {"pi"}
    except InputError:
        return False
    return bool(names) and names <= factors


def _label(name: str, options: dict[str, Any]) -> str:
    settings = ",".join(f"{key}={_text(value)}" for key, value in sorted(options.items()))
    return f"{name}[{settings}]" if settings else name


def _argument_label(key: str, value: Any) -> str:
    if value is True:
        return key
    if isinstance(value, list):
        value = "+".join(value)
    elif key in ("a", "b", "c"):
        value = value.rpartition(":")[2] if SAVED.fullmatch(value) else PurePath(value).name
    return f"{key}={_text(value)}"


def _without_folder(component: ComponentSpec) -> dict[str, Any]:
    """Return the options with a table's file by its name alone: a study keeps its cells' ids if moved."""
    file = components.table_file(component)
    return component.options if file is None else component.options | {"file": PurePath(file).name}


def _text(value: Any) -> str:
    """Return an option's value as it stands in a label. A long one is abridged to a hash."""
    if not isinstance(value, str):
        value = json.dumps(_with_integers(value), separators=(",", ":"), sort_keys=True)
    return value if len(value) <= 40 and value.isprintable() else f"#{digest(value)[:6]}"


def _with_integers(value: Any) -> Any:
    """Return the same data with 2.0 as 2."""
    if isinstance(value, dict):
        return {key: _with_integers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_integers(item) for item in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value
