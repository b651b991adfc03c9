"""From a study as Python holds it, with functions, arrays and ranges, to the plain data of a study file."""

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from stableou.base.errors import InputError
from stableou.model.model import Model
from stableou.study.functions.snapshot import Snapshot
from stableou.study.plan.plugins import FUNCTIONS, SAVED
from stableou.study.spec.document import MAX_DEPTH, MAX_VALUES, with_texts

_NAMED_PARTS = ("estimators", "statistics", "measures", "noise", "covariates", "times", "observation")


def plain_study(study: Mapping[str, Any], results: Path) -> tuple[dict[str, Any], list[Snapshot]]:
    """The study, and the snapshots that it expects to find in the results folder."""
    snapshots: dict[int, Snapshot] = {}

    def plain(value: Any, place: tuple[Any, ...]) -> Any:
        if len(place) > MAX_DEPTH:
            raise InputError(f"A study may be nested at most {MAX_DEPTH} levels deep.")
        if isinstance(value, Model):
            value = {each.name: given for each in fields(value) if (given := getattr(value, each.name))}
        if callable(value):
            if id(value) not in snapshots:
                snapshots[id(value)] = Snapshot.of(value)
            return snapshots[id(value)].reference(results)
        if isinstance(value, Mapping):
            if place and place[-1] in _NAMED_PARTS and _is_by_name(value):
                return plain([{"name": name, "function": each} for name, each in value.items()], place)
            _refuse_function_as_option(value)
            return {key: plain(item, (*place, key)) for key, item in value.items()}
        if hasattr(value, "tolist"):
            return plain(value.tolist(), place)
        if isinstance(value, list | tuple | range):
            if len(value) > MAX_VALUES:
                raise InputError(f"{'.'.join(map(str, place))} has over {MAX_VALUES:,} values.")
            return [plain(item, (*place, index)) for index, item in enumerate(value)]
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return plain(study, ()), list(snapshots.values())


def rehomed(study: dict[str, Any], results: Path) -> dict[str, Any]:
    """With its saved functions taken from this results folder, wherever that has been moved."""

    def here(text: str) -> str:
        saved = SAVED.fullmatch(text)
        there = str(results.resolve() / FUNCTIONS / saved[1]) if saved else ""
        return there if Path(there.rpartition(":")[0]).is_file() else text

    return with_texts(study, here)


def _is_by_name(parts: Mapping[str, Any]) -> bool:
    return bool(parts) and "function" not in parts and all(map(callable, parts.values()))


def _refuse_function_as_option(part: Mapping[str, Any]) -> None:
    if "function" in part:
        options = part.get("options")
        for key, value in {**part, **(options if isinstance(options, Mapping) else {})}.items():
            if key not in ("function", "loglik") and any(
                map(callable, value if isinstance(value, list | tuple) else [value])
            ):
                raise InputError(
                    f"The option {key} is a function, and options are plain data. Bind it with "
                    f"functools.partial(f, {key}=...), and give that as the function."
                )
