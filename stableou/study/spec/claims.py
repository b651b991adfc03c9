"""The `claims` key of a study file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stableou.study.spec.fields import (
    Distinct,
    Formula,
    Keys,
    Label,
    Level,
    NotEmpty,
    OneOrMany,
    ParameterName,
    Positive,
    formula,
    number,
    with_lam,
)

# As a law or a target: what `finite_sample` gives for the cell.
FINITE_SAMPLE = "finite-sample"
# What is added to a part's name for its twin.
TWIN = " (false twin)"


def _target(value: Any) -> str:
    return value if value == FINITE_SAMPLE else formula(value)


def _factor_value(value: Any) -> float | str:
    try:
        return number(value)
    except ValueError:
        return str(value)


def _factor_values(where: Any) -> Any:
    if not isinstance(where, dict):
        return where
    return {
        name: list(map(_factor_value, values if isinstance(values, list) else [values]))
        for name, values in with_lam(where).items()
    }


Target = Annotated[str, BeforeValidator(_target, json_schema_input_type=str | float)]
Names = Annotated[list[Label], NotEmpty, Distinct, OneOrMany()]
Where = Annotated[
    dict[str, list[float | str]], BeforeValidator(_factor_values, json_schema_input_type=dict[str, Any])
]
Kind = Literal[
    "measure", "table", "rate", "law", "coverage", "efficiency", "vanishes", "median", "risk", "identity"
]
Quantity = Literal["error", "normalised", "standardised", "studentised", "noise-free", "distance", "centred"]
Verdict = Literal["supported", "approaching", "inconclusive", "contradicted"]

_MEASURED = ("quantity", "statistic", "extra", "reference")
# For each kind: the keys that it needs besides `tolerance`, and those that it may have.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "measure": (("measure", "target"), ("extra", "statistic", "level", "probability", "relation", "decay")),
    "table": (("file",), ("measure", "extra", "statistic", "level", "probability")),
    "rate": (("rate",), (*_MEASURED, "of", "relation")),
    "law": (("law",), (*_MEASURED, "scale", "relation", "decay")),
    "coverage": ((), ("level", "target", "relation", "decay")),
    "efficiency": ((), ("target", "relation", "decay")),
    "vanishes": ((), (*_MEASURED, "scale", "decay")),
    "median": (("target",), (*_MEASURED, "relation", "decay")),
    "risk": ((), ("scale", "relation", "decay")),
    "identity": ((), _MEASURED),
}
_OF_SOME_KINDS = {key for needed, allowed in _KEYS.values() for key in (*needed, *allowed)}
# For a kind: a key that it shares with the kinds for which that key is chiefly meant. In a claim with parts
# of both, the claim's value goes to the latter alone.
_SECOND_USES = {
    "coverage": ("target", {"efficiency", "median", "measure"}),
    "law": ("scale", {"risk"}),
    "vanishes": ("scale", {"risk", "law"}),
}


class Rule(Keys):
    """One statement and its decision rule. What a part leaves out, it takes from its claim."""

    statement: str | None = None
    """What is claimed, in words."""
    hypotheses: str | None = None
    """The conditions under which it is claimed."""
    source: Literal["theorem", "remark", "own"] | None = None
    """Whose statement it is; by default, own."""

    grid: Names | None = None
    """The grids whose cells are judged; by default, all."""
    where: Where | None = None
    """Only the cells whose factors have these values."""
    when: Formula | None = None
    """Only the cells in which this holds, such as beta > 1."""
    along: ParameterName | None = None
    """The factor that grows; by default, n."""
    estimator: Names | None = None
    """By default, all that ran in the cells."""
    parameter: Annotated[list[ParameterName], NotEmpty, Distinct, OneOrMany()] | None = None
    """By default, all that the estimator gives. For coverage, `joint` is the ellipsoid."""

    kind: Kind | None = None
    """What is measured."""
    measure: Label | None = None
    """A measure of the summary, such as rejection_rate, or one of your own."""
    file: str | None = None
    """The CSV file of a published table, relative to the study file."""
    quantity: Quantity | None = None
    """The form of the estimator's error that is measured."""
    reference: Label | None = None
    """The estimator from which `distance` is taken."""
    statistic: Names | None = None
    """Stored statistics to measure, in place of an error."""
    extra: Names | None = None
    """An estimator's extras to measure, in place of its error."""

    rate: Formula | None = None
    """The quantity shrinks like 1 over this."""
    of: Literal["size", "bias"] | None = None
    """What has the rate: the median of the absolute value (the default), or the size of the median."""
    law: Literal["normal", "uniform", "mixed-normal", "any-normal", "finite-sample"] | None = None
    """The limit law."""
    level: Level | None = None
    """The level of the intervals, or 1 less the size of the tests; by default, 0.95."""
    probability: Level | None = None
    """Which quantile is measured."""
    target: Target | None = None
    """The value claimed, or finite-sample; by default 1 for an efficiency, and the level for a coverage."""
    scale: Positive | None = None
    """The c of the loss 1 - exp(-|u|^2/(2 c^2)), or a factor for a law or a centre; by default, 1."""

    relation: Literal["equal", "at-least", "at-most", "above", "below"] | None = None
    """How the measurement stands to the target; by default, equal."""
    tolerance: Positive | None = None
    """The gap that counts as none."""
    decay: Formula | None = None
    """The order at which a gap may still be closing, such as 1/sqrt(n)."""


class RuleWithTwin(Rule):
    """A rule, with the verdict that is expected and a false twin."""

    expect: Verdict | None = None
    """The verdict that should come out. Another one is pointed out."""
    twin: Rule | None = None
    """Keys that make the statement false. That twin is judged beside it, and must not pass."""


class ClaimPart(RuleWithTwin):
    """A part of a claim, with a verdict of its own."""

    name: Label
    """Its name within the claim."""
    beside: bool = False
    """Whether it is shown for comparison only, and left out of the claim's verdict."""


class CoverageMap(Keys):
    """A figure of coverage over the plane of two factors."""

    grid: Label
    estimator: Label
    parameter: ParameterName
    x: ParameterName
    y: ParameterName
    level: Level = 0.95
    line: Formula | None = None
    """A boundary to draw: y as a formula in x."""


class Claim(RuleWithTwin):
    """A statement to judge from the results: one check, or several parts."""

    id: Label
    """Its name in claims.json."""
    alpha: Annotated[Level, Field(le=0.5)] = 0.05
    """The chance that any of the claim's intervals misses."""
    parts: list[ClaimPart] = Field(default=[], max_length=50)
    """Statements that can differ in their verdicts."""
    map: CoverageMap | None = None
    """A figure of coverage over the plane of two factors."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        names = [part.name for part in self.parts]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two parts are called {twice[0]!r}")
        if any(name.endswith(TWIN) for name in (self.id, *names)):
            raise ValueError(f"a name may not end in {TWIN.strip()!r}: use the key twin")
        if self.parts and all(part.beside for part in self.parts):
            raise ValueError("needs a part that is not `beside`")
        as_written: list[Rule] = list(self.parts) or [self]
        for written, part in zip(as_written, self._filled_parts(), strict=True):
            problem = _problem(written, part) or _problem_of_twin(part)
            if problem:
                raise ValueError(f"part {part.name!r} {problem}" if self.parts else problem)
        return self

    def checks(self) -> list[ClaimPart]:
        """Return the parts, each followed by its false twin if it has one."""
        return [check for part in self._filled_parts() for check in (part, _twin_of(part)) if check]

    def _filled_parts(self) -> list[ClaimPart]:
        """Return the parts, filled in from the claim. A claim without parts is its own only part."""
        parts = self.parts or [ClaimPart(name=self.id, expect=self.expect)]
        kinds = {part.kind or self.kind for part in parts}
        filled = []
        for part in parts:
            key, chief_kinds = _SECOND_USES.get(str(part.kind or self.kind), ("", set()))
            whole = _filled(part, self, {key} if kinds & chief_kinds else set())
            if not part.twin and not part.beside:
                whole.twin = self.twin
            filled.append(whole)
        return filled


def _filled(part: ClaimPart, parent: Rule, skipped: set[str]) -> ClaimPart:
    """Return a copy of the part, with the parent's value for each key that it lacks and can use."""
    kind = part.kind or parent.kind
    needed, allowed = _KEYS.get(kind or "", ((), ()))
    skipped = skipped | (_OF_SOME_KINDS - {*needed, *allowed})
    if part.quantity or part.statistic or part.extra:
        skipped |= {"quantity", "statistic", "extra"}
    if part.statistic or part.extra:
        skipped |= {"parameter", "reference"}
    if part.statistic:
        skipped.add("estimator")
    if kind == "table":
        skipped.add("tolerance")
    if part.relation in ("above", "below"):
        skipped.add("decay")
    missing = [key for key in Rule.model_fields if getattr(part, key) is None and key not in skipped]
    return part.model_copy(update={key: getattr(parent, key) for key in missing})


def _twin_of(part: ClaimPart) -> ClaimPart | None:
    """Return the part with the keys of its twin changed, if it has one."""
    if part.twin is None:
        return None
    given = {key: value for key, value in part.twin if value is not None}
    changes = ", ".join(f"{key}: {value}" for key, value in given.items())
    keys = {"statement": f"The same with {changes}, which is false.", "source": "own", **given}
    return _filled(ClaimPart.model_construct(name=part.name + TWIN, beside=True, **keys), part, set())


def _problem_of_twin(part: ClaimPart) -> str | None:
    twin = _twin_of(part)
    if part.twin is None or twin is None:
        return None
    deciding = Rule.model_fields.keys() - {"statement", "hypotheses", "source"}
    if all(getattr(part, key) == getattr(twin, key) for key in deciding):
        return "has a twin that says the same as it does"
    problem = _problem(part.twin, twin)
    return problem and f"has a twin that {problem}"


def _problem(written: Rule, part: ClaimPart) -> str | None:
    """Return why a part cannot be judged, if so. `written` has only the keys that the part itself gives."""
    if part.kind is None:
        return f"needs a kind: {', '.join(_KEYS)}"
    needed, allowed = _KEYS[part.kind]
    if part.kind == "table" and written.tolerance:
        return "is a table, whose tolerance follows from its replicates and its digits"
    for key in needed if part.kind == "table" else (*needed, "tolerance"):
        if getattr(part, key) is None:
            return f"needs the key {key}"
    for key in sorted(_OF_SOME_KINDS - {*needed, *allowed}):
        if getattr(written, key) is not None:
            return f"is of the kind {part.kind}, to which {key} does not apply"
    if sum(given is not None for given in (part.quantity, part.statistic, part.extra)) > 1:
        return "may have only one of quantity, statistic and extra"
    if (part.quantity == "distance" and not part.reference) or (
        written.reference and part.quantity != "distance"
    ):
        return "needs `quantity: distance` and `reference` together"
    if part.decay and part.relation in ("above", "below"):
        return f"claims a gap ({part.relation}), so it can have no decay"
    if part.kind == "law" and part.relation not in (None, "equal", "above"):
        return "measures a distance between laws, so its relation is equal or above"
    if part.kind == "vanishes" and written.scale and part.quantity != "centred":
        return "is of the kind vanishes, to which scale applies only with `quantity: centred`"
    if part.target == FINITE_SAMPLE and part.kind not in ("coverage", "efficiency"):
        return f"has the target {FINITE_SAMPLE}, which is a coverage or an efficiency"
    if part.decay and FINITE_SAMPLE in (part.law, part.target):
        return f"compares with {FINITE_SAMPLE}, which holds at each n, so it can have no decay"
    if part.law in ("mixed-normal", FINITE_SAMPLE) and (
        part.statistic or part.extra or part.quantity not in (None, "normalised")
    ):
        return f"has the law {part.law}, which is that of normalised errors"
    return None
