"""The study file's keys: the one definition, from which its checks and its JSON Schema come."""

# pydantic copies a default for each instance.
# ruff: noqa: RUF012

from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    JsonValue,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from stableou.base.checks import length_of_time
from stableou.model.layout import BETA
from stableou.study.spec.claims import Claim
from stableou.study.spec.fields import (
    Distinct,
    Formula,
    Keys,
    Label,
    Level,
    NotEmpty,
    Number,
    OneOrMany,
    ParameterName,
    Positive,
    is_numeral,
    number,
    whole,
    with_lam,
)
from stableou.study.spec.report_options import ReportOptions
from stableou.study.spec.shorthand import ENTRY_OF_MU, NUMERIC_KEYS, spelt_out

MAX_CELLS = 20_000
MAX_ESTIMATORS = 200
MAX_COVARIATES = 50
MAX_REPLICATES = 10_000_000
MAX_LOOKS = 5
MAX_BLOCKS = 200_000
MIN_N = 8
MAX_N = 50_000_000

Count = Annotated[int, Field(ge=1, le=MAX_REPLICATES), BeforeValidator(whole)]


def _order(value: Any) -> float | str:
    if isinstance(value, str) and not is_numeral(value):
        if value.lower() != "auto":
            raise ValueError(f"must be a number or auto, not {value!r}")
        return "auto"
    r = number(value)
    if not 0.001 <= r <= 0.999:
        raise ValueError(f"must be auto, or from 0.001 to 0.999, not {r:g}")
    return r


def _start(value: Any) -> Any:
    return value if isinstance(value, dict) or (isinstance(value, str) and value.isalpha()) else number(value)


def _number_or_text(value: Any) -> float | str:
    return value if isinstance(value, str) and not is_numeral(value) else number(value)


def _numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(name): number(item) for name, item in with_lam(value).items()}
    return [number(item) for item in value] if isinstance(value, list | tuple) else number(value)


def _fixed(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {name: _numbers(item) for name, item in with_lam(value).items()}


def _beta(value: float) -> float:
    if BETA.upper < value < 2:
        raise ValueError(f"must be at most {BETA.upper}, or else 2, not {value}")
    return value


def _from_text(key: str, kind: type) -> BeforeValidator:
    """Return a validator that takes text alone as FILE.py:NAME, or else as the value of `key`."""

    def mapping(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return {"function" if ":" in value or value.endswith(".py") else key: value}

    return BeforeValidator(mapping, json_schema_input_type=str | kind)


class ComponentKeys(Keys):
    """An estimator, statistic, noise law, or way to observe. Further keys are options; lists are swept."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, JsonValue]

    name: Label | None = None
    """Its name in the results; by default the method's or the function's."""
    method: Label | None = None
    """The built-in one to use; by default, the one called `name`."""
    function: str | None = None
    """One of your own, as FILE.py:FUNCTION, with the file relative to the study file."""
    options: dict[str, JsonValue] = {}
    """Options passed as they are, lists included."""
    depends: Annotated[list[str], OneOrMany()] = []
    """Data files that the function reads. A change to one invalidates what it produced."""
    knows: Annotated[list[ParameterName], NotEmpty, Distinct, OneOrMany()] | None = None
    """Of an estimator: the parameters whose true values it is told."""

    @model_validator(mode="after")
    def _named(self) -> Self:
        if self.method and self.function:
            raise ValueError("give either method or function, not both")
        further = self.model_extra or {}
        if not self.method and not self.function:
            for key in further:
                if close := get_close_matches(key.lower(), ["function", "method"], n=1, cutoff=0.8):
                    raise ValueError(f"unknown key {key!r}. Did you mean {close[0]!r}?")
            self.method = self.name
        self.name = self.name or self.method or (self.function or "").rpartition(":")[2]
        if not self.name:
            raise ValueError(
                "needs a method or a function, as in {method: mle, literal: true} or mine.py:estimate"
            )
        if reserved := self.options.keys() & {"method", "function"}:
            raise ValueError(f"an option cannot be called {min(reserved)}")
        if twice := self.options.keys() & further.keys():
            raise ValueError(f"the option {min(twice)} is given twice")
        return self


class CovariateKeys(Keys):
    """A built-in covariate, or your own function or table. Any further key is an option."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, JsonValue]

    name: Label | None = None
    """The built-in covariate, or a name for your own."""
    function: str | None = None
    """FILE.py:FUNCTION, a function of an array of times."""
    depends: Annotated[list[str], OneOrMany()] = []
    """Data files that the function reads."""


Column = Annotated[CovariateKeys, _from_text("name", CovariateKeys)]


def _column_name(name: str) -> str:
    if not name.isidentifier():
        raise ValueError(
            f"{name!r} becomes part of a factor's name, so it may hold only letters, digits and _"
        )
    return name


Columns = Annotated[
    list[Annotated[Label, AfterValidator(_column_name)]], Field(max_length=MAX_COVARIATES), OneOrMany()
]


class ModelKeys(Keys):
    """An extension of the paper's model, as in `stableou.Model`; or a function that simulates your own."""

    name: Label | None = None
    """Its name in the results."""
    reversion: Columns = []
    """For each of these columns u, lam becomes lam + lam_u u."""
    scale: Columns = []
    """For each of these columns v, sigma becomes sigma exp(sigma_v v)."""
    baseline: Columns = []
    """For each of these columns z, Y - baseline_z z follows the model."""
    skewed: bool = False
    """Whether the noise has the further parameter skew."""
    volatility: Literal["score"] | None = None
    """Whether the log scale follows past residuals, with the parameters keep and gain."""
    fixed: Annotated[dict[str, float | list[float]], BeforeValidator(_fixed)] = {}
    """Parameters that have these values, which the built-in estimators know."""
    a: str | None = None
    """FILE.py:NAME, a function a(x, parameters...) in dY = (a Y + b) dt + c dJ, in place of -lam."""
    b: str | None = None
    """Likewise, in place of mu.X."""
    c: str | None = None
    """Likewise, in place of sigma."""
    columns: dict[str, Column] = {}
    """A covariate for each column that is neither among `covariates`, nor built in, nor t."""
    function: str | None = None
    """FILE.py:NAME, a function simulate(t, rng, parameters...) that returns the whole path."""
    loglik: str | None = None
    """FILE.py:NAME, a function loglik(path, parameters...) that returns the log density of each step."""
    options: dict[str, JsonValue] = {}
    """Arguments of the simulating function that are no parameters."""
    depends: Annotated[list[str], OneOrMany()] = []
    """Data files that the functions read."""

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments of `stableou.Model` that it gives, and the files on which its functions depend."""
        others = {"name", "columns", "function", "loglik", "options"}
        return self.model_dump(exclude=others, exclude_defaults=True)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        others = self.arguments.keys() - {"depends"}
        if self.columns:
            others.add("columns")
        if self.function and others:
            raise ValueError(f"a function simulates the whole path, so {min(others)} does not apply")
        if self.options and not self.function:
            raise ValueError("options are those of a function")
        if self.loglik and not self.function:
            raise ValueError("loglik goes with a function that simulates your own process")
        return self


class Target(Keys):
    """Run each cell in stages until the Monte Carlo error of every coverage is small enough."""

    mcse: Annotated[float, Field(gt=0, le=0.5), BeforeValidator(number)]
    """The standard error to reach."""
    max: Count
    """The most replicates to run in a cell."""
    min: Count = 200
    """The replicates of the first stage."""
    level: Level = 0.95
    """The level of the intervals whose coverage is watched."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max and "min" in self.model_fields_set:
            raise ValueError(f"min ({self.min}) exceeds max ({self.max})")
        self.min = min(self.min, self.max)
        return self


Replicates = Annotated[
    Annotated[Count, Tag("count")] | Annotated[Target, Tag("target")],
    Discriminator(lambda value: "target" if isinstance(value, dict | Target) else "count"),
]
Components = Annotated[list[Annotated[ComponentKeys, _from_text("method", ComponentKeys)]], OneOrMany()]
Covariates = Annotated[list[Column], Field(max_length=MAX_COVARIATES), OneOrMany()]
ModelOrFunction = Annotated[ModelKeys, _from_text("function", ModelKeys)]
# The file that a name stands for is read on loading.
Claims = Annotated[
    list[Claim], BeforeValidator(lambda value: value, json_schema_input_type=list[Claim] | str)
]
Exclusions = Annotated[list[Annotated[dict[str, JsonValue], BeforeValidator(with_lam)]], OneOrMany()]
Formulas = Annotated[dict[str, Formula], BeforeValidator(with_lam), Field(max_length=50)]
Hypothesis = Annotated[
    dict[str, Annotated[float | str, BeforeValidator(_number_or_text)]], BeforeValidator(with_lam)
]

Beta = Annotated[float, Field(ge=BETA.lower, le=2), BeforeValidator(number), AfterValidator(_beta)]
Kappa = Annotated[float, Field(ge=0.05, le=1), BeforeValidator(number)]
Period = Annotated[Positive, AfterValidator(lambda value: length_of_time(value, "the period"))]
Steps = Annotated[int, Field(ge=MIN_N, le=MAX_N), BeforeValidator(whole)]
Order = Annotated[float | Literal["auto"], BeforeValidator(_order)]
Start = Annotated[float | str | dict[str, JsonValue], BeforeValidator(_start)]
Mu = Annotated[float | list[float], BeforeValidator(_numbers)]
Shift = Annotated[float | list[float] | dict[str, float], BeforeValidator(_numbers)]


def _add_shorthand(schema: dict[str, Any]) -> None:
    """Let a grid's JSON Schema allow what is rewritten on reading: formulas, entries of mu, and lambda."""
    for key in NUMERIC_KEYS:
        schema["properties"][key]["anyOf"].append({"type": "string", "description": "A formula."})
    schema["patternProperties"] = {f"^{ENTRY_OF_MU.pattern}$": schema["properties"]["lam"]}
    schema["properties"]["lambda"] = schema["properties"]["lam"]


class Grid(Keys):
    """Every combination of these values is a cell."""

    model_config = ConfigDict(json_schema_extra=_add_shorthand)

    name: Label | None = None
    """A name by which claims and `select` can pick this grid's cells."""
    lam: Annotated[list[Number], NotEmpty, Distinct, OneOrMany()] = [1.0]
    """The rate of mean reversion, of any sign."""
    mu: Annotated[list[Mu], OneOrMany()] | None = None
    """Vectors with one coefficient a covariate; by default, all 1."""
    sigma: Annotated[list[Positive], NotEmpty, Distinct, OneOrMany()] = [1.0]
    """The scale of the noise."""
    beta: Annotated[list[Beta], NotEmpty, Distinct, OneOrMany()] = [1.5]
    """The stability index; 2 is Gaussian noise."""
    kappa: Annotated[list[Kappa], NotEmpty, Distinct, OneOrMany()] = [1.0]
    """The order of each `rough` covariate that has none of its own."""
    n: Annotated[list[Steps], NotEmpty, Distinct, OneOrMany()] = [1024]
    """The number of steps."""
    r: Annotated[list[Order], NotEmpty, Distinct, OneOrMany()] = ["auto"]
    """The order of the fractional moments, or auto."""
    T: Annotated[list[Period], NotEmpty, Distinct, OneOrMany()] = [1.0]
    """The length of the period."""
    h: Annotated[list[Period], NotEmpty, Distinct, OneOrMany()] | None = None
    """A fixed step: T is then n h or, if T is given, n is T/h."""
    y0: Annotated[list[Start], NotEmpty, Distinct, OneOrMany()] = [0.0]
    """The start of the path: a number, or a law such as stationary or {name: normal, sd: 2}."""
    local: Annotated[list[Shift], OneOrMany()] = []
    """Directions v, such as {lam: 2}, that move the truth to theta + phi_n v."""
    parameters: dict[str, Annotated[list[Number], NotEmpty, Distinct, OneOrMany()]] | None = None
    """The model's further parameters, as they are stored. Write each as a key of the grid."""
    links: dict[str, Formula] | None = None
    """The factors that are formulas, as they are stored. Write each in place of its factor's values."""
    exclude: Exclusions = []
    """Cells of this grid to leave out."""
    model: ModelOrFunction | None = None
    """In place of the study's."""
    times: Components | None = None
    """In place of the study's."""
    observation: Components | None = None
    """In place of the study's."""
    covariates: Covariates | None = None
    """In place of the study's."""
    noise: Components | None = None
    """In place of the study's."""
    estimators: Components | None = None
    """In place of the study's."""
    statistics: Components | None = None
    """In place of the study's."""
    replicates: Replicates | None = None
    """In place of the study's."""
    pseudo_true: Formulas | None = None
    """In place of the study's."""

    _accept_lambda = model_validator(mode="before")(with_lam)

    @model_validator(mode="after")
    def _one_step(self) -> Self:
        links = self.links or {}
        if (self.h or "h" in links) and links.get("T") != "n*h" and links.get("n") != "T/h":
            raise ValueError("h is T/n, so give two of the three")
        return self


class Execution(Keys):
    """How the work is divided. No result depends on it."""

    block_size: Count | None = None
    """The replicates in a block; by default, as many as its cost suggests."""
    job_minutes: Positive = 20.0
    """On a cluster, the time that a job should take."""
    job_cores: Annotated[int, Field(ge=1, le=1024), BeforeValidator(whole)] = 1
    """On a cluster, the cores that a job asks for."""
    probe: bool = True
    """Whether each run calls your functions on a few paths, to see that they still give the same numbers."""


class Study(Keys):
    """A simulation study of the stable Ornstein-Uhlenbeck regression."""

    extends: str | None = Field(default=None, exclude=True)
    """Another study, whose keys stand wherever this one gives none. Grids are matched by name."""
    title: Label | None = None
    """The report's heading; by default, the file's name."""
    description: str = ""
    """The study's aims, for the report."""
    seed: Annotated[int, Field(ge=0, lt=2**128), BeforeValidator(whole)] = 1
    """With n and a replicate's number, it fixes that replicate's random numbers."""
    replicates: Replicates = 500
    """The replicates in each cell, or a target Monte Carlo error with a cap."""
    looks: Annotated[int, Field(ge=1, le=MAX_LOOKS), BeforeValidator(whole)] = 1
    """How often claims may be judged. Each further look doubles the replicates where a claim is undecided."""
    model: ModelOrFunction | None = None
    """The model from which paths are drawn; by default, the paper's."""
    times: Components | None = None
    """The times of a path: even (the default), random, jittered, table, or your own. Several are a factor."""
    observation: Components | None = None
    """What is done to each path: exact (the default), noise, rounding, or your own. Several are a factor."""
    covariates: Covariates = Field(default=["constant"], validate_default=True)
    """The columns of X."""
    noise: Components = Field(default=["stable"], validate_default=True)
    """The law of the innovations: stable, tempered, or your own. Several are a factor of the grid."""
    estimators: Components = Field(default=["preliminary", "kstep", "mle"], validate_default=True)
    """What to fit to each path."""
    statistics: Components = []
    """Functions of a path and its true parameter, to store beside the estimates."""
    levels: Annotated[list[Level], NotEmpty, Distinct, OneOrMany()] = [0.9, 0.95]
    """The levels of the intervals."""
    targets: Formulas = {}
    """Further quantities to estimate, each a formula of the parameters, as in {half_life: log(2)/lam}."""
    pseudo_true: Formulas = {}
    """What errors are measured from, in place of the simulated values: formulas of the parameters."""
    measures: Components = []
    """Measures of your own: functions of one cell's estimates, truth and standard errors."""
    quantiles: Annotated[list[Level], Distinct, Field(max_length=100), OneOrMany()] = []
    """The probabilities at which the summary holds the quantiles of estimates and extras."""
    null_hypothesis: Hypothesis = {}
    """The factors of the cells in which the tests' hypothesis is true, for size-corrected power."""
    grid: Annotated[list[Grid], NotEmpty, OneOrMany()]
    """One grid of cells, or a list of them."""
    exclude: Exclusions = []
    """Cells to leave out: each entry drops those that match all its factors."""
    claims: Claims = []
    """Statements to judge from the results, or the name of a YAML file that lists them."""
    report: ReportOptions = ReportOptions()
    """What the report draws."""
    time_limit: Positive | None = None
    """The seconds that one call of your own estimator or statistic may take. Past them it is a failure."""
    execution: Execution = Execution()
    """How the work is divided."""

    @model_validator(mode="before")
    @classmethod
    def _spelt_out(cls, value: Any) -> Any:
        return spelt_out(value, {*Grid.model_fields, *cls.model_fields}) if isinstance(value, dict) else value

    @field_validator("report")
    @classmethod
    def _shows_known_measures(cls, report: ReportOptions, info: ValidationInfo) -> ReportOptions:
        report.check_measures([measure.name for measure in info.data.get("measures", [])])
        return report

    @model_validator(mode="after")
    def _can_look_again(self) -> Self:
        if self.looks == 1:
            return self
        if not self.claims:
            raise ValueError("looks add replicates where a claim is undecided, and there are no claims")
        for grid in self.grid:
            count = grid.replicates or self.replicates
            if isinstance(count, Target):
                raise ValueError("with looks, replicates must be a number: that of the first look")
            if count * 2 ** (self.looks - 1) > MAX_REPLICATES:
                raise ValueError(f"the last of the looks would have over {MAX_REPLICATES:,} replicates")
        return self
