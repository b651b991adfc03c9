import matplotlib as mpl
import numpy as np
import pytest
from cycler import cycler
from matplotlib.figure import Figure
from scipy import stats

import stableou as so

ONE = {"lam": 4, "r": "auto"}


def line(axes, label):
    (found,) = [each for each in axes.lines if each.get_label() == label]
    return found


def test_rmse_is_on_log_axes_with_the_slope_of_the_theory(results):
    figure = results.plot("rmse", parameter=["lam", "beta"], beta=1.1, **ONE)
    summary = results.select(beta=1.1, **ONE).summary.sortby("n")
    for axes, name, slope in zip(figure.axes, ["lam", "beta"], [1 / 2 - 1 / 1.1, -1 / 2], strict=True):
        assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
        expected = np.column_stack([[32, 64], summary["rmse"].sel(estimator="mle", parameter=name)])
        np.testing.assert_array_equal(line(axes, "mle").get_xydata(), expected)
        rise = np.diff(np.log(line(axes, "theoretical rate").get_xydata()), axis=0)[0]
        assert rise[1] / rise[0] == pytest.approx(slope)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"x": "r", "lines": ["beta", "n"], "columns": "estimator"},
        {"rows": [], "columns": [], "x": "beta"},
    ],
)
def test_every_value_is_drawn_once_however_it_is_arranged(results, options):
    figure = results.plot("median_bias", parameter="lam", **options)
    own = [each for axes in figure.axes for each in axes.lines if not each.get_label().startswith("_")]
    expected = results.summary["median_bias"].sel(parameter="lam").values
    assert sorted(y for each in own for y in each.get_ydata()) == sorted(expected.flat)
    for axes in figure.axes:
        looks = [(e.get_color(), e.get_marker(), e._unscaled_dash_pattern) for e in axes.lines if e in own]
        assert len(set(map(str, looks))) == len(looks)


def test_boxes_hold_the_quantiles_of_the_estimates(results):
    chosen = results.select(beta=1.1, estimator="mle", **ONE)
    (axes,) = chosen.plot("box", parameter="sigma").axes
    frame = chosen.to_dataframe("replicates").query("parameter == 'sigma'")
    for box, (_, estimates) in zip(axes.patches, frame.groupby("n")["estimate"], strict=True):
        assert np.unique(box.get_path().vertices[:, 1]) == pytest.approx(
            estimates.quantile([0.25, 0.75]).values
        )
    assert line(axes, "mle").get_ydata() == pytest.approx(frame.groupby("n")["estimate"].median().values)


@pytest.mark.parametrize(
    "options",
    [
        {"parameter": "lam", "beta": 1.1},
        {"measure": "coverage", "x": "beta", "parameter": ["lam", "sigma"], "title": "A long title " * 5},
        {"measure": "error", "beta": 1.7},
    ],
)
def test_a_figure_of_one_column_is_legible_as_it_is(results, legible, options):
    figure = results.plot(width=3.3, **ONE, **options)
    assert figure.get_figwidth() == 3.3
    assert min(text.get_fontsize() for text in legible(figure)) >= 7


def test_labels_limits_and_files_are_as_given(results, tmp_path):
    labels = {"mle": r"$\hat\theta_n$", "n": "steps"}
    options = {"labels": labels, "ylim": (0.5, 1), "xscale": "linear", "height": 2.0, "level": 0.9}
    figure = results.plot("coverage", parameter="lam", beta=1.1, file=tmp_path / "a.png", **ONE, **options)
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("steps", r"Coverage for $\lambda$")
    assert (axes.get_ylim(), axes.get_xscale(), figure.get_figheight()) == (
        (0.5, 1),
        "linear",
        pytest.approx(2),
    )
    assert axes.lines[0].get_ydata()[0] == 0.9
    assert [
        text.get_parse_math() for text in figure.legends[0].texts if text.get_text() == labels["mle"]
    ] == [True]
    figure.savefig(tmp_path / "a.pdf")
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    assert (tmp_path / "a.png").read_bytes()[:4] == figure._repr_png_()[:4] == b"\x89PNG"


def test_a_second_call_on_the_same_axes_keeps_the_first_in_view(results):
    axes = Figure().subplots()
    for name in ("lam", "beta"):
        assert results.plot("rmse", x="n", parameter=name, ax=axes, beta=1.7, **ONE) is axes
    heights = [y for each in axes.lines for y in each.get_ydata()]
    assert axes.get_ylim()[0] < min(heights) < max(heights) < axes.get_ylim()[1]


def test_a_value_keeps_its_colour_in_a_selection(results):
    whole, part = (
        results.plot(parameter="lam", estimator="mle", lines="beta", **ONE, **more)
        for more in ({}, {"beta": 1.7})
    )
    assert (
        line(whole.axes[0], r"$\beta$ = 1.7").get_color() == line(part.axes[0], r"$\beta$ = 1.7").get_color()
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"measure": "rsme"}, "Did you mean 'rmse'"),
        ({"x": "m"}, "no factor 'm'"),
        ({"parameter": "mu7"}, "Choose from lam, mu1"),
        ({"widht": 3}, "no factor 'widht'"),
        ({"beta": 1.2}, "It has 1.1, 1.7"),
        ({"level": 0.5}, "only 0.9 and 0.95"),
        ({"lines": "n"}, "n is named twice"),
        ({"title": r"$\nosuch$"}, "cannot be typeset"),
        ({"height": 1, **ONE}, "height must be at least"),
        ({"ylim": (1, 0)}, "lower limit"),
        ({"yscale": "log", "ylim": (0, 1)}, "positive"),
        ({"yscale": "logit"}, "yscale: must be 'linear'"),
        ({"x": "lam", "xscale": "log"}, "needs positive numbers"),
        ({"rows": [], "columns": []}, "too much for one figure"),
        ({"ax": Figure().subplots(), "rows": "beta"}, "One ax"),
        ({"file": "a.docx"}, r"\.pdf, .*\.svg"),
        ({"theory": "1/m"}, "uses 'm'"),
        ({"slope": "import os"}, "not a formula"),
        ({"style": "sepia"}, "must be 'colour' or 'grey'"),
    ],
)
def test_what_cannot_be_drawn(results, options, words):
    with pytest.raises(so.InputError, match=words):
        results.plot(**options)


def test_the_default_is_the_median_absolute_error(results):
    summary = results.select(beta=1.1, **ONE).summary.sortby("n")
    (axes,) = results.plot(parameter="lam", beta=1.1, **ONE).axes
    expected = summary["median_abs_error"].sel(estimator="mle", parameter="lam")
    np.testing.assert_array_equal(line(axes, "mle").get_ydata(), expected)


def test_power_curves_lie_at_their_values_beside_the_nominal_size(tests_results):
    (axes,) = tests_results.plot("rejection_rate").axes
    rates = tests_results.summary["rejection_rate"].sel(level=0.95).squeeze()
    for name in ("shifted", "other"):
        curve = line(axes, name)
        assert curve.get_transform() == axes.transData
        assert (
            curve.get_xydata().tolist()
            == np.column_stack([[0, 0.5, 2], rates.sel(extra=f"p_{name}")]).tolist()
        )
    assert axes.lines[0].get_ydata()[0] == 0.05


def studentised(results, **cell):
    frame = results.select(estimator="mle", **cell).to_dataframe("replicates").query("parameter == 'lam'")
    return np.sort((frame["error"] / frame["stderr"]).dropna())


def test_qq_plots_and_histograms_show_the_studentised_errors_of_any_cell(results):
    cell = {"beta": 1.1, "n": 32, **ONE}
    errors = studentised(results, **cell)
    (axes,) = results.plot("qq", parameter="lam", **cell).axes
    x, y = line(axes, "mle").get_xydata().T
    assert y == pytest.approx(errors[np.rint(stats.norm.cdf(x) * len(errors) - 0.5).astype(int)])
    assert np.array_equal(*line(axes, "N(0, 1)").get_data())
    (axes,) = results.plot("histogram", parameter="lam", **cell).axes
    x, y = line(axes, "mle").get_xydata().T
    assert y[1:-1:2] * np.diff(x[::2]) * len(errors) == pytest.approx(np.histogram(errors, x[::2])[0])
    x, y = line(axes, "N(0, 1)").get_xydata().T
    assert y == pytest.approx(stats.norm.pdf(x))


def test_each_cell_of_a_distribution_gets_a_panel(results):
    figure = results.plot("qq", parameter="lam", **ONE)
    assert [axes.get_title() for axes in figure.axes[:2]] == ["$n$ = 32", "$n$ = 64"]
    assert line(figure.axes[3], "mle").get_ydata()[0] == pytest.approx(
        studentised(results, beta=1.7, n=64, **ONE)[0]
    )


def test_a_law_that_lies_off_the_axis_is_marked(results_of):
    results = results_of({"replicates": 20, "estimators": "own.py:biased", "grid": {"n": 16}})
    histogram, qq = (results.plot(kind) for kind in ("histogram", "qq"))
    assert [text.get_text() for text in histogram.axes[0].texts] == ["100%"]
    assert "arrowhead" in histogram.caption and "arrowhead" in qq.caption
    (axes,) = results.plot("histogram", xlim=(40, 60)).axes
    assert not axes.texts
    assert np.trapezoid(*line(axes, "biased").get_xydata().T[::-1]) == pytest.approx(1)


def test_a_growing_period_gets_no_theory_but_the_users_own(results_of):
    grid = {"beta": 1.3, "n": [100, 500], "T": "n^0.6"}
    results = results_of({"replicates": 10, "estimators": ["least-squares", "mle"], "grid": grid})
    figure = results.plot(parameter="lam")
    assert [each.get_label() for each in figure.axes[0].lines] == ["least-squares", "mle"]
    assert "outside the hypotheses" in figure.caption and "T = n^0.6" in figure.caption
    (axes,) = results.plot(
        parameter="lam", slope={"rate": "T^(-1/beta) * h^(1/beta - 1/2)"}, theory="2/n"
    ).axes
    assert np.log(np.divide(*line(axes, "rate").get_ydata())) / np.log(5) == pytest.approx(0.569, abs=1e-3)
    assert line(axes, "2/n").get_ydata() == pytest.approx([0.02, 0.004])
    source = results.table(parameter="lam").to_latex()
    assert "41.6 & 500" in source and "41.62" not in source


def test_grey_tells_lines_apart_by_marker_and_dash(results):
    for options in ({"beta": 1.1}, {"lines": ["estimator", "beta"]}, {"measure": "qq", "beta": 1.1, "n": 32}):
        figure = results.plot(parameter="lam", style="grey", **ONE, **options)
        own = [each for each in figure.axes[0].lines if each.get_label().startswith(("mle", "prel"))]
        assert len({(each.get_marker(), str(each._unscaled_dash_pattern)) for each in own}) == len(own) > 1
        figure.canvas.draw()
        assert np.ptp(np.asarray(figure.canvas.buffer_rgba())[..., :3], axis=2).max() == 0


@pytest.mark.parametrize("own_axes", [True, False])
def test_the_users_style_applies_and_reaches_the_legend(results, own_axes):
    with mpl.rc_context(
        {"axes.prop_cycle": cycler(color=["red", "purple"], linestyle=[":", "-."]), "font.size": 12}
    ):
        axes = Figure().subplots() if own_axes else None
        drawn = results.plot(parameter="lam", beta=1.1, ax=axes, **ONE)
    axes, legend = (drawn, drawn.get_legend()) if own_axes else (drawn.axes[0], drawn.legends[0])
    for lines in ([line(axes, name) for name in ("preliminary", "mle")], legend.get_lines()[:2]):
        assert [(each.get_color(), each.get_linestyle()) for each in lines] == [
            ("red", ":"),
            ("purple", "-."),
        ]
    assert axes.xaxis.label.get_fontsize() == 12


def test_the_cycle_of_the_axes_themselves_applies(results):
    axes = Figure().subplots()
    axes.set_prop_cycle(color=["#ff0000", "#00ff00"])
    results.plot(parameter="lam", beta=1.1, ax=axes, **ONE)
    assert [line(axes, name).get_color() for name in ("preliminary", "mle")] == ["#ff0000", "#00ff00"]


@pytest.mark.parametrize(("suffix", "start"), [("svg", b"<?xml"), ("eps", b"%!PS"), ("JPG", b"\xff\xd8")])
def test_any_format_of_matplotlib_is_written(results, tmp_path, caplog, suffix, start):
    results.plot(parameter="lam", beta=1.1, file=tmp_path / f"a.{suffix}", **ONE)
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)
    assert "transparency" not in caplog.text


def test_a_caption_names_no_band_that_is_not_drawn(results):
    assert "grey band" in results.plot("qq", parameter="lam", **ONE).caption
    assert "grey band" not in results.plot("qq", parameter="lam", theory=False, **ONE).caption


def test_lambda_may_name_the_lines(results):
    figure = results.plot(lines="lambda", parameter="beta", estimator="mle", beta=1.1, r="auto", n=32)
    assert figure.axes[0].get_xlabel() == "$n$"
