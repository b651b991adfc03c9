"""The `report` key of a study file. Changing it redraws the report and recomputes nothing."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    StrictBool,
    Tag,
    ValidationError,
)

from stableou.base.errors import InputError
from stableou.study.spec.fields import (
    Distinct,
    Formula,
    Keys,
    Label,
    Level,
    NotEmpty,
    Number,
    OneOrMany,
    number,
    suggestion,
)

FigureKind = Literal[
    "coverage",
    "efficiency",
    "accuracy",
    "errors",
    "histogram",
    "qq",
    "failures",
    "rejections",
    "measures",
    "zip",
    "nested-loop",
    "paired",
]
FIGURE_KINDS: tuple[FigureKind, ...] = get_args(FigureKind)
# What `plot` draws from the replicates themselves, in place of a measure.
BOXES = ("estimate", "error")
DISTRIBUTIONS = ("histogram", "qq", "errors", "zip")


def _figure_kinds(value: Any) -> Any:
    if value is True or value == "all":
        return list(FIGURE_KINDS)
    if value is False or value is None or value == "none":
        return []
    return [value] if isinstance(value, str) and value != "auto" else value


def _table_names(value: Any) -> Any:
    if isinstance(value, str) and value != "auto":
        return {"all": True, "none": False}.get(value, [value])
    return value


_Written = list[FigureKind] | FigureKind | Literal["auto", "all", "none"] | bool
Drawn = Annotated[str, AfterValidator(lambda name: "estimate" if name == "box" else name)]
Style = Literal["colour", "grey"]
# One formula, or several by their labels.
Formulas = Formula | dict[str, Formula]
Names = Annotated[list[Label], OneOrMany(), NotEmpty]
Inches = Annotated[float, Field(ge=1, le=40), BeforeValidator(number)]


def _ascending(limits: tuple[float, float]) -> tuple[float, float]:
    if not limits[0] < limits[1]:
        raise ValueError(f"must be the lower limit and then the upper one, not {limits}")
    return limits


Limits = Annotated[tuple[Number, Number], AfterValidator(_ascending)]


class Request(Keys):
    """What figures and tables have in common, in a study file and in Python."""

    name: Label | None = None
    """The name of its files. By default, that of the measure."""
    where: dict[str, Any] = Field(default={})
    """The cells and estimators to show, as in {beta: 1.5, estimator: [mle], grid: main}."""
    parameter: Names | None = None
    """The parameters, extras or statistics to show. By default, all."""
    rows: Annotated[list[Label], OneOrMany()] | None = None
    """What makes the rows: factors, estimator or parameter."""
    columns: Annotated[list[Label], OneOrMany()] | None = None
    """What makes the columns."""
    level: Level | None = None
    """One of the study's levels. By default, the report's."""
    reference: Label | None = None
    """The estimator with which a paired measure compares the others."""
    caption: str | None = None
    """In place of the caption that describes it. It is LaTeX."""
    labels: dict[str, str] = Field(default={})
    """Texts to show in place of the names of estimators, parameters, factors and measures."""

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """Return the options that the arguments of a call give, or raise an InputError."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            first = error.errors()[0]
            problem = first.get("ctx", {}).get("error") or f"{first['msg']}, not {first['input']!r:.60}"
            raise InputError(f"{first['loc'][0]}: {str(problem).replace('Input should', 'must')}") from None


class FigureOptions(Request):
    """A measure against a factor, as `results.plot` draws it."""

    measure: Drawn = "median_abs_error"
    """Any measure; estimate (or box) or error, for box plots; or histogram, qq, errors or zip."""
    x: Label | None = None
    """The factor along the horizontal axis. By default n, if it varies."""
    lines: Annotated[list[Label], OneOrMany()] | None = None
    """What tells the lines of a panel apart: by colour, then marker, then dash."""
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    xscale: Literal["linear", "log"] | None = None
    yscale: Literal["linear", "log", "arcsine"] | None = None
    xlim: Limits | None = None
    ylim: Limits | None = None
    width: Inches | None = None
    """In inches. A journal's column is about 3.3."""
    height: Inches | None = None
    legend: bool = True
    theory: StrictBool | Formulas = True
    """Whether what the theory predicts is drawn; or your own formula of the factors, or several by label."""
    slope: Formulas | None = None
    """A formula that is drawn up to a constant, such as n^-0.5; or several by label."""
    style: Style | None = None
    """grey tells the lines apart by marker and dash. By default, the report's."""

    @property
    def slopes(self) -> dict[str, str]:
        """The label of each formula in `slope`."""
        return _labelled(self.slope, "slope of ")

    @property
    def formulas(self) -> dict[str, str]:
        """The label of each formula in `theory` and `slope`."""
        return _labelled(self.theory, "") | self.slopes


def _labelled(formulas: str | dict[str, str] | bool | None, prefix: str) -> dict[str, str]:
    if isinstance(formulas, dict):
        return {text: label for label, text in formulas.items()}
    return {formulas: prefix + formulas} if isinstance(formulas, str) else {}


class TableOptions(Request):
    """Measures by cell and estimator, as `results.table` gives them."""

    measures: Annotated[list[str], OneOrMany(), NotEmpty, Distinct] = Field(default=["mean", "sd"])
    """Any measures, and truth. NAME_mcse is a Monte Carlo error."""
    digits: Annotated[int, Field(ge=0, le=8)] | None = None
    """The number of decimals."""
    label: Annotated[str, Field(pattern=r"^[A-Za-z0-9:._+/-]+$")] | None = None
    """For \\ref."""


class ReportOptions(Keys):
    """What the report shows."""

    model_config = ConfigDict(frozen=True)

    figures: Annotated[
        Annotated[list[FigureKind], Tag("kinds")] | Annotated[Literal["auto"], Tag("auto")],
        Discriminator(lambda value: "auto" if value == "auto" else "kinds"),
        BeforeValidator(_figure_kinds, json_schema_input_type=_Written),
    ] = "auto"
    """The kinds of figure to draw; auto, for a few; all; or none."""
    max_figures: int | None = Field(default=None, ge=1, le=1000)
    """The most figures of one kind for one grid: by default 4, or 2 with auto."""
    grids: Annotated[list[str], OneOrMany()] | None = None
    """The grids that get figures and tables; by default, all."""
    tables: Annotated[
        bool | Literal["auto"] | list[str],
        BeforeValidator(_table_names, json_schema_input_type=bool | str | list[str]),
    ] = "auto"
    """The measures that get a table; auto, for a few; all; or none."""
    style: Style = "colour"
    """grey tells lines apart by marker and dash."""
    pdf: bool = True
    """Whether each figure is saved as PDF as well as PNG."""
    level: Level | None = None
    """The level shown: by default, that of `levels` nearest 0.95."""
    reference: str | None = None
    """The estimator that others are compared with: by default mle, or the first."""
    tolerance: Level = 0.025
    """How far below its level a trusted interval's coverage may be."""
    custom_figures: Annotated[list[FigureOptions], OneOrMany()] = Field(default=[])
    """Figures of your own, with the options of results.plot."""
    custom_tables: Annotated[list[TableOptions], OneOrMany()] = Field(default=[])
    """Tables of your own, with the options of results.table."""

    def check_measures(self, user_measures: Collection[str]) -> None:
        """Refuse a name that is neither a built-in measure nor one of the user's."""
        drawn = [figure.measure for figure in self.custom_figures]
        tabulated = [name for table in self.custom_tables for name in table.measures if name != "truth"]
        asked = {
            "custom_figures": [name for name in drawn if name not in (*BOXES, *DISTRIBUTIONS)],
            "custom_tables": [name.removesuffix("_mcse").removesuffix("_count") for name in tabulated],
            "tables": self.tables if isinstance(self.tables, list) else [],
        }
        if not any(asked.values()):
            return
        # Imported here, because the measures load numba, and most studies ask for no figure of their own.
        from stableou.study.measures.catalogue import COMPARISONS, MEASURES

        known = ("sd", "size_corrected_power", *MEASURES, *COMPARISONS, *user_measures)
        for key, names in asked.items():
            if unknown := [name for name in names if name not in known]:
                raise ValueError(
                    f"{key}: there is no measure {unknown[0]!r}. {suggestion(unknown[0], known)}"
                )
