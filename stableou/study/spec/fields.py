"""The kinds of value in a study file."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Annotated, Any, cast

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    WithJsonSchema,
)
from pydantic_core import CoreSchema, core_schema

from stableou.base.errors import InputError
from stableou.study.spec.formulas import parse

_NUMERAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")


class Keys(BaseModel):
    """A mapping in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


def is_numeral(text: str) -> bool:
    """Return whether a text is one decimal number."""
    return bool(_NUMERAL.fullmatch(text.strip()))


def number(value: Any) -> float:
    """Return a finite number, which may be given as text."""
    if isinstance(value, str) and is_numeral(value):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        hint = ". Write decimals with a point, and lists in [brackets]" if "," in str(value) else ""
        if isinstance(value, str) and re.search(r"[*/^]", value):
            hint = ". A formula stands alone, and not in a list: give each formula a grid of its own"
        raise ValueError(f"must be a number, not {value!r}{hint}")
    if not abs(cast(float, value)) < 1e308:
        raise ValueError("must be a finite number")
    # Adding zero makes -0.0 the same value as 0.0.
    return float(value) + 0.0


def whole(value: Any) -> int:
    """Return a whole number, which may be written as 1e3 or 1000.0."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    number(value)
    exact = Decimal(str(value).strip())
    if exact != exact.to_integral_value():
        raise ValueError(f"must be a whole number, not {value}")
    return int(exact)


def is_one_line(text: str) -> bool:
    """Return whether a text is free of line breaks, other control characters and lone surrogates."""
    return not any(unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in text)


def _label(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be text, not {value!r}. Put it in quotes")
    if not value.strip() or len(value) > 100 or not is_one_line(value):
        raise ValueError(f"must be one line of 1 to 100 characters, not {value[:120]!r}")
    return value


def lam_for_lambda(value: Any) -> Any:
    """Return a name, or a mapping by name, with lam wherever a user has written lambda.

    In a mapping that has both, they stay, for `with_lam` to refuse.
    """
    if isinstance(value, dict):
        return {key if "lam" in value else lam_for_lambda(key): item for key, item in value.items()}
    return "lam" if isinstance(value, str) and value == "lambda" else value


def with_lam(value: Any) -> Any:
    """Return `lam_for_lambda(value)`, and refuse a mapping that has both spellings."""
    if isinstance(value, dict) and len(set(map(lam_for_lambda, value))) < len(value):
        raise ValueError("lam and lambda are the same key: give one of them")
    return lam_for_lambda(value)


def formula(value: Any) -> str:
    """Return the text of a formula, once it is seen to be one. A number is a formula too."""
    text = value if isinstance(value, str) else f"{number(value):.15g}"
    parse(text)
    return text


def rounded(value: Any) -> Any:
    """Return plain data with its numbers to 12 digits, at which two values count as the same."""
    if isinstance(value, dict):
        return {key: rounded(value[key]) for key in sorted(value)}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    return float(f"{value:.12g}") if isinstance(value, float) else value


def distinct(values: list[Any]) -> list[Any]:
    """Return the values, and refuse one that is listed twice."""
    seen: dict[str, Any] = {}
    for value in values:
        text = str(rounded(value))
        if text in seen:
            raise InputError(f"{text} is listed twice{'' if seen[text] == value else ', up to rounding'}")
        seen[text] = value
    return values


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return a sentence with the likely meaning of a misspelt word, or else with all that it could be."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(str(word).lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return f"Choose from {', '.join(by_lower_case.values())}." if by_lower_case else "There is none."


class OneOrMany:
    """Marks a list for which a single value may stand."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(
            lambda value: list(value) if isinstance(value, list | tuple) else [value], handler(source)
        )

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> Any:
        many = handler(schema)
        return {"anyOf": [many["items"], many]}


Number = Annotated[float, BeforeValidator(number)]
Label = Annotated[str, BeforeValidator(_label), WithJsonSchema({"type": "string", "maxLength": 100})]
ParameterName = Annotated[Label, AfterValidator(lam_for_lambda)]
Formula = Annotated[str, BeforeValidator(formula, json_schema_input_type=str | float)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(number)]
Level = Annotated[float, Field(gt=0, lt=1), BeforeValidator(number)]
NotEmpty = Field(min_length=1)
Distinct = AfterValidator(distinct)
