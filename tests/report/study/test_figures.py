from collections import Counter

import numpy as np
import pytest
from scipy import stats

from stableou.estimators.registry import METHODS
from stableou.report.study.figures import distributions
from stableou.report.study.figures.kinds import MOST_COLUMNS, MOST_ESTIMATORS, evenly, pages, plans_of
from stableou.report.style import looks, styled

MLE = looks(["mle"])["mle"]["color"]


def figures(kind, stored, most=None):
    with styled(), np.errstate(all="ignore"):
        return [plan.draw() for plan in plans_of(kind, stored.grids[0])[0][:most]]


def lines(kind, stored, most=None):
    return [
        line
        for each in figures(kind, stored, most)
        for axes in each.axes
        for line in axes.lines
        if line.get_color() == MLE
    ]


def test_a_large_grid_is_split_into_legible_figures(run):
    factors = {"lam": list(range(8)), "n": [16, 20], "y0": [0, 1]}
    (grid,) = run(
        {"replicates": 2, "estimators": {"method": "kstep", "steps": list(range(1, 10))}, "grid": factors}
    ).grids
    found = pages(grid, grid.series(grid.factor("n")), grid.series_factors(grid.factor("n")))
    assert all(
        len(each.cells) <= 2 * MOST_COLUMNS and len(each.estimators) <= MOST_ESTIMATORS for each in found
    )
    shown = Counter((cell, k) for each in found for cell in each.cells for k in each.estimators)
    assert len(shown) == sum(shown.values()) == 32 * 9
    assert evenly(found, 2) == [found[0], found[-1]]


@pytest.mark.parametrize(
    ("kind", "measures"),
    [
        ("coverage", ["coverage", "joint_coverage"]),
        ("efficiency", ["efficiency"]),
        ("failures", ["failure_rate", "warning_rate"]),
    ],
)
def test_curves_show_every_value_once_and_mark_those_outside_the_theory(crossed, kind, measures):
    marked = [line for line in lines(kind, crossed) if line.get_marker() == "o"]
    drawn = Counter((y, line.get_mfc() == "white") for line in marked for y in line.get_ydata())
    # An open marker covers a full one.
    drawn -= Counter({(y, False): count for (y, hollow), count in drawn.items() if hollow})
    summary = crossed.summary.sel(estimator="mle", level=0.95)
    expected = Counter(
        (value, bool(summary["r"][cell] == 0.3 and summary["beta"][cell] == 1.1))
        for name in measures
        for cell in range(15)
        for value in summary[name].values[cell].flat
    )
    assert drawn == expected


def test_a_figure_is_named_after_the_factors_that_it_holds(crossed):
    assert [plan.name for plan in plans_of("coverage", crossed.grids[0])[0]] == [
        "coverage-r-0.3",
        "coverage-r-auto",
    ]


def test_the_ellipsoid_and_the_normalised_errors_use_each_cells_own_numbers(crossed):
    cell = crossed.replicates.sel(estimator="mle", parameter="lam")
    cell = cell.isel(cell=(cell["lam"] == 4) & (cell["beta"] == 1.1) & (cell["n"] == 64) & (cell["r"] == 0.3))
    errors = (cell["estimate"].values[0] - 4) / np.median(cell["bound"])

    def is_drawn(kind, heights):
        curves = [line.get_ydata() for line in lines(kind, crossed, 1)]
        return any(len(y) == len(heights) and np.allclose(y, heights) for y in curves)

    assert is_drawn(
        "qq", np.sort(stats.norm.isf(cell["joint_pvalue"].values[0]))[distributions.ranks_drawn(40) - 1]
    )
    assert is_drawn("errors", np.pad(np.repeat(np.histogram(errors, 9, (-4, 4))[0] / 40 * 9 / 8, 2), 1))


def test_the_mixed_normal_curve_of_a_gamma_mixture_is_students_t():
    deviations = np.sqrt(3 / stats.chi2.ppf((np.arange(5000) + 0.5) / 5000, 3))
    x = np.linspace(-5, 5, 21)
    assert distributions.mixture_density(x, deviations) == pytest.approx(stats.t.pdf(x, 3), abs=3e-4)


def test_the_limit_of_lad_at_the_cauchy_law():
    assert METHODS["preliminary"].drift_efficiency(np.array([1.0])) == pytest.approx(8 / np.pi**2)


def test_a_zip_plot_has_its_misses_on_top(crossed):
    (figure,) = figures("zip", crossed, 1)
    strokes = [
        np.reshape(each.get_segments(), (-1, 2, 2)) for axes in figure.axes for each in axes.collections
    ]
    assert any(map(len, strokes[1::2]))
    for hit, miss in zip(strokes[::2], strokes[1::2], strict=True):
        assert np.all(hit[:, 0, 0] * hit[:, 1, 0] <= 0)
        assert np.all(miss[:, 0, 0] * miss[:, 1, 0] > 0)
        assert hit[:, 0, 1].max() < miss[:, 0, 1].min(initial=100)


def test_a_nested_loop_runs_through_the_cells_with_n_innermost(crossed):
    errors = crossed.summary["median_abs_error"].sel(estimator="mle", parameter="lam")
    drawn = lines("nested-loop", crossed)[0].get_ydata()[::2]
    assert drawn.tolist() == errors.sortby(["r", "lam", "beta", "n"]).values.tolist()
