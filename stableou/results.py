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
    from matplotlib.figure import Figure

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
        """Return a tidy data frame, with a column for each factor. `r = auto` and a random `y0` are named.

        Args:
            kind: What there is a row for, in each cell.

                - "summary": each estimator, parameter and level, with `truth`, `inside_theory`, and each
                  measure with its `_mcse` and `_count`. A quantile is named as in `quantile_0.05`.
                - "replicates": each estimator, replicate and parameter, with `status`, `failed`, `truth`,
                  `estimate`, `error`, `stderr` and `pvalue`. A failed fit has NaN for its numbers.
                - "paired": each estimator, parameter and level, with `reference` and the paired measures.
                - "extras": each estimator, extra and level, with its mean, median, quantiles and rejection
                  rate.
                - "statistics": each statistic of the paths, with its mean, median and standard deviation.
            reference: The estimator that "paired" compares with. By default, the report's.
        """
        from stableou.report.study import frames

        if kind not in _FRAMES:
            raise InputError(f"There is no data frame {kind!r}. Choose from {', '.join(_FRAMES)}.")
        if kind == "replicates":
            return frames.replicate_frame(self.replicates)
        if kind == "paired":
            levels = self.summary["level"].values
            return frames.paired_frame([self._selected(level, reference) for level in levels])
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
    ) -> "Figure | Axes":
        """Draw a measure against a factor. Whatever else varies is split up, and is never averaged over.

        Args:
            measure: Any measure of the summary or of your own; "sd"; or the paired "closer",
                "efficiency_ratio" and "coverage_difference". "rejection_rate" gives power curves.
                "estimate" (or "box") and "error" give box plots. "histogram" and "qq" show the Studentised
                errors beside N(0, 1), and "errors" and "zip" are the report's figures of those names.
            x: The factor along the horizontal axis. By default n, if it varies.
            parameter: The parameters, derived targets, extras or statistics to show. By default, all.
            lines: What the lines of a panel differ in: factors, "estimator", "parameter" or a quantile's
                "probability". The first gets colours, the second markers, and the rest dashes.
            rows: What the rows of panels differ in.
            columns: What the columns of panels differ in.
            level: The level of intervals and tests. By default, the report's.
            reference: The estimator that a paired measure compares with. By default, the report's.
            labels: Texts that replace the names of estimators, parameters, factors or measures.
            title: The title. Here, and in all labels, `$...$` is typeset.
            xlabel: The label of the horizontal axis.
            ylabel: The label of the vertical axis.
            xscale: "linear" or "log".
            yscale: "linear" or "log"; for shares, also "arcsine".
            xlim: The lower and upper limit of the horizontal axis.
            ylim: Those of the vertical axis.
            width: The width in inches. A journal's column is about 3.3.
            height: The height in inches.
            legend: Whether the legend is drawn.
            theory: Whether the theory is drawn; or your own formula of the factors, or several by label.
            slope: A formula that is drawn up to a constant, such as "n^-0.5"; or several by label.
            style: "colour", or "grey" to tell lines apart by marker and dash. By default, the report's.
            ax: Your own matplotlib Axes to draw on.
            file: A file to write, in any format that matplotlib has.
            **where: The cells and estimators to show, as in `select`, such as `beta=1.5`.

        Returns:
            A new matplotlib Figure, whose `caption` says what it shows; or `ax`, if it was given.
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
        chart = chart_of(self._selected(options.level, options.reference, **where), options, axes=ax)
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
        """Tabulate measures by cell and estimator.

        Args:
            measures: Any measures as in `plot`, "truth", and NAME_mcse or NAME_count for a measure's Monte
                Carlo error and its replicates. In LaTeX, a standard deviation or a Monte Carlo error goes in
                parentheses after the measure before it.
            parameter: The parameters, derived targets, extras or statistics to show. By default, all.
            rows: Factors, "estimator", "parameter" or "probability". Whatever varies and is not named makes
                rows too, but for the parameters.
            columns: Likewise. The parameters make columns unless `rows` names them.
            level: The level of intervals and tests. By default, the report's.
            reference: The estimator that a paired measure compares with. By default, the report's.
            labels: LaTeX that replaces the names of estimators, parameters, factors or measures.
            digits: The decimals in LaTeX. By default 3, or more for a column of very small numbers.
            caption: LaTeX in place of the caption that describes the table. A bare %, & or # is safe.
            label: The label for LaTeX's `ref`.
            **where: The cells and estimators to show, as in `select`, such as `beta=1.5`.

        Returns:
            A pandas DataFrame of numbers, whose `to_latex` writes it for a paper.
        """
        given = {name: value for name, value in locals().items() if value is not None}
        from stableou.report.study.tables import measure_table
        from stableou.study.spec.report_options import TableOptions

        options = TableOptions.checked({k: v for k, v in given.items() if k in TableOptions.model_fields})
        return measure_table(self._selected(options.level, options.reference, **where), options)

    def replay(self, replicate: int, **where: Any) -> "Replicate":
        """Draw one replicate's path again. Keywords choose its cell as in `select`, such as `beta=1.5`."""
        from stableou.study.run.replay import Replicate

        cells = self.select(**where).summary["cell"].values.tolist()
        if len(cells) != 1:
            raise InputError(f"That leaves {len(cells)} cells. Choose one by its factors, or as cell=ID.")
        # The folder may have been given to another study since these results were read.
        return Replicate(self.folder, store.study_in(self.summary), cells[0], replicate)

    def _repr_html_(self) -> str | None:
        from stableou.report.study.page import notebook_html

        if not (self.folder / store.SUMMARY).is_file():
            return None
        return notebook_html(self._selected(), self.claims, str(self.folder))

    def _selected(
        self, level: float | None = None, reference: str | None = None, /, **where: Any
    ) -> "Selection":
        from stableou.report.study.selection import StoredStudy

        part = self.select(**where).summary
        return StoredStudy.of(self.whole()).showing(level, reference).select(part)


def open_study(folder: str | os.PathLike[str]) -> StudyResults:
    """Open the results that `stableou run` wrote to this folder.

    Example:
        >>> study = {"replicates": 20, "estimators": "mle", "grid": {"n": [64, 128]}}
        >>> results = so.run_study(study | {"report": {"figures": []}}, out="results/small")
        >>> so.open_study("results/small").summary["n"].values.tolist()
        [64, 128]
    """
    return StudyResults(store.open_study(folder).folder)
