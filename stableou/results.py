"""A study's results as a user gets them: the stored files, with data frames, figures and tables.

Methods import what they need when called, so that opening results loads no matplotlib and no estimator.
"""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from stableou.base.errors import InputError
from stableou.study.store import results as store

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from stableou.report.study.selection import Selection
    from stableou.report.study.tables import MeasureTable
    from stableou.study.run.replay import Replicate

Names = str | Sequence[str] | None
_FRAMES = ("summary", "replicates", "paired", "extras", "statistics")


class StudyResults(store.Results):
    """A study's results. `summary` and `replicates` are xarray datasets, read from disk only as needed.

    Example:
        >>> study = {"replicates": 20, "estimators": "mle", "grid": {"n": [64, 128]}}
        >>> results = so.run_study(study | {"report": {"figures": []}}, out="results/small")
        >>> results.table(["mean", "sd"], parameter="beta").shape
        (2, 2)
        >>> results.replay(0, n=64).path.n
        64
    """

    def to_dataframe(self, kind: str = "summary", *, reference: str | None = None) -> "pd.DataFrame":
        """A tidy data frame, with the factors as columns. Its rows, for each cell, depend on `kind`:

        - "summary": each estimator, parameter and level, with the measures as columns;
        - "replicates": each estimator, replicate and parameter, failed fits included;
        - "paired": as "summary", with comparisons to the `reference` estimator on the same paths;
        - "extras" and "statistics": each extra that an estimator returned, or statistic of the paths.
        """
        from stableou.report.study import frames

        if kind not in _FRAMES:
            raise InputError(f"There is no data frame {kind!r}. Choose from {', '.join(_FRAMES)}.")
        if kind == "replicates":
            return frames.replicate_frame(self.replicates)
        if kind == "paired":
            return frames.paired_frame(
                [self._selected(level, reference) for level in self.summary["level"].values]
            )
        return frames.measure_frame(self.summary, kind)

    def plot(
        self,
        measure: str = "median_abs_error",
        x: str | None = None,
        *,
        parameter: Names = None,
        lines: Names = None,
        rows: Names = None,
        columns: Names = None,
        level: float | None = None,
        reference: str | None = None,
        labels: Mapping[str, str] | None = None,
        title: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        xscale: str | None = None,
        yscale: str | None = None,
        xlim: tuple[float, float] | None = None,
        ylim: tuple[float, float] | None = None,
        width: float | None = None,
        height: float | None = None,
        legend: bool = True,
        theory: bool | str | Mapping[str, str] = True,
        slope: str | Mapping[str, str] | None = None,
        style: str | None = None,
        ax: "Axes | None" = None,
        file: str | os.PathLike[str] | None = None,
        **where: Any,
    ) -> Any:
        """Draw a measure against the factor `x`. Returns a new matplotlib Figure, or `ax` if one is given.

        "estimate" (or "box") and "error" give box plots. "histogram" and "qq" show the Studentised errors
        beside N(0, 1), and "rejection_rate" gives power curves. Whatever else varies is split into `lines`,
        and `rows` and `columns` of panels, and is never averaged over. Further keywords choose cells and
        estimators as in `select`, as in `beta=1.5`.

        `theory` may be your own formula of the factors, and `slope` one that is drawn up to a constant.
        `style="grey"` tells lines apart by marker and dash. `labels` renames estimators, parameters and
        factors; in the texts that you give, `$...$` is typeset. Sizes are in inches, and `file` has any
        format that matplotlib writes. The new figure's `caption` says what it shows.
        """
        given = {name: value for name, value in locals().items() if value is not None}
        from matplotlib.axes import Axes

        from stableou.report.output import check_figure_name, save_figure
        from stableou.report.study.figures.charts import chart_of
        from stableou.report.study.figures.layout import draw, draw_on
        from stableou.report.style import styled
        from stableou.study.spec.report_options import FigureOptions

        options = FigureOptions.checked({k: v for k, v in given.items() if k in FigureOptions.model_fields})
        check_figure_name(file)
        if ax is not None and not isinstance(ax, Axes):
            raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        if ax is not None and file is not None:
            raise InputError("With ax, the figure is your own: save it with its savefig.")
        chart = chart_of(self._selected(options.level, options.reference, where), options, axes=ax)
        if ax is not None:
            return draw_on(chart, ax)
        with styled(keep_users=True):
            return save_figure(draw(chart), file)

    def table(
        self,
        measures: Names = ("mean", "sd"),
        *,
        parameter: Names = None,
        rows: Names = None,
        columns: Names = None,
        level: float | None = None,
        reference: str | None = None,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        caption: str | None = None,
        label: str | None = None,
        **where: Any,
    ) -> "MeasureTable":
        """Measures by cell and estimator, as a pandas DataFrame whose `to_latex` writes it for a paper.

        The parameters make the columns, unless `rows` names them, and all else that varies makes the rows,
        unless `columns` names it. NAME_mcse is a measure's Monte Carlo error, and "truth" the true value.
        Further keywords choose cells and estimators as in `select`. `labels`, `digits`, `caption` and
        `label` are for the LaTeX.
        """
        given = {name: value for name, value in locals().items() if value is not None}
        from stableou.report.study.tables import measure_table
        from stableou.study.spec.report_options import TableOptions

        options = TableOptions.checked({k: v for k, v in given.items() if k in TableOptions.model_fields})
        return measure_table(self._selected(options.level, options.reference, where), options)

    def replay(self, replicate: int, **where: Any) -> "Replicate":
        """Draw one replicate's path again. Keywords choose its cell as in `select`, such as `beta=1.5`."""
        from stableou.study.run.replay import Replicate

        cells = self.select(**where).summary["cell"].values.tolist()
        if len(cells) != 1:
            raise InputError(f"That leaves {len(cells)} cells. Choose one by its factors, or as cell=ID.")
        # The folder may have been given to another study since these results were read.
        return Replicate(self.folder, store.study_in(self.summary), cells[0], replicate)

    def _repr_html_(self) -> str | None:
        from stableou.report.study.answer import notebook_html

        return (
            notebook_html(self._selected(), self.claims, str(self.folder))
            if (self.folder / store.SUMMARY).is_file()
            else None
        )

    def _selected(
        self, level: float | None = None, reference: str | None = None, where: Mapping[str, Any] = {}
    ) -> "Selection":
        from stableou.report.study.selection import Stored

        # A study file's `where` may be passed as it is.
        chosen = self.select(**{k: v for k, v in where.items() if k != "where"}).select(
            **where.get("where", {})
        )
        return Stored.of(self.whole()).chosen(chosen.summary, level, reference)


def open_study(folder: str | os.PathLike[str]) -> StudyResults:
    """The results that `stableou run` wrote to this folder.

    Example:
        >>> study = {"replicates": 20, "estimators": "mle", "grid": {"n": [64, 128]}}
        >>> results = so.run_study(study | {"report": {"figures": []}}, out="results/small")
        >>> so.open_study("results/small").summary["n"].values.tolist()
        [64, 128]
    """
    return StudyResults(store.open_study(folder).folder)
