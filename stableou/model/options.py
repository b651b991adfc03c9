"""Building a covariate or a start from its name, or from a mapping of its name and options."""

import inspect
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import cache
from typing import Any, TypeVar

from stableou.base.errors import InputError

Built = TypeVar("Built")
_signature = cache(inspect.signature)


def build(spec: str | Mapping[str, Any], kinds: Mapping[str, Callable[..., Built]], what: str) -> Built:
    options = {"name": spec} if isinstance(spec, str) else dict(spec)
    name = options.pop("name", None)
    if not isinstance(name, str) or name not in kinds:
        close = get_close_matches(str(name).lower(), kinds, n=1)
        problem = f"A {what} needs a name" if name is None else f"There is no {what} {name!r}"
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"{problem}: choose from {', '.join(kinds)}.{hint}")
    known = _signature(kinds[name]).parameters
    for option in options:
        if option not in known:
            raise InputError(
                f"The {what} {name!r} has no option {option!r}: it takes {', '.join(known) or 'none'}."
            )
    for option, parameter in known.items():
        if parameter.default is parameter.empty and option not in options:
            raise InputError(f"The {what} {name!r} needs the option {option!r}.")
    return kinds[name](**{option: _as_number(value) for option, value in options.items()})


def _as_number(value: Any) -> Any:
    """YAML reads 1e-2 as text."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value
