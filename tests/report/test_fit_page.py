import re

import numpy as np
import pandas as pd
import pytest

import stableou as so

PATH = so.simulate(so.Parameters(0.4, [2.0, 1.0], 1.4, 1.0), 300, 300.0, ["constant", "cosine"], rng=5)


def test_page_is_self_contained_and_names_stay_text(tmp_path):
    names = ["<script>alert(1)</script>", r"$\frac{a$ & {{ 7*7 }}"]
    frame = pd.DataFrame(dict(zip(names, [PATH.y, PATH.x[:, 1]], strict=True)))
    fit = so.fit(frame, names[1], y=names[0], dt=1)
    so.save_report(fit, tmp_path / "page.html", period=100, rng=1)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page and "{{ 7*7 }}" in page
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert f"{fit.params.beta:.3f}" in page


def test_fan_chart_draws_the_forecast(tmp_path):
    forecast = so.fit(PATH.y, dt=1).forecast(5)
    (axes,) = so.plot(forecast, tmp_path / "fan.PDF").axes
    assert (tmp_path / "fan.PDF").read_bytes().startswith(b"%PDF")
    np.testing.assert_array_equal(axes.lines[1].get_ydata(), [PATH.y[-1], *forecast.median])
    outer = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert set(forecast.interval(0.95).ravel()) <= set(outer)


def test_qq_plot_keeps_the_extremes_of_a_long_series():
    fit = so.fit(so.simulate(so.Parameters(1.0, [2.0], 0.9, 1.0), 50_000, rng=1))
    x, y = so.plot(fit.diagnostics()).axes[1].lines[1].get_data()
    assert len(y) < 2000
    assert (y[0], y[-1]) == (fit.residuals.min(), fit.residuals.max())
    assert x[-1] == pytest.approx(so.stable.ppf(1 - 0.5 / 50_000, fit.params.beta))
    drawn = so.plot(fit).axes[0].lines[0].get_ydata()
    assert (drawn.min(), drawn.max()) == (fit.path.y.min(), fit.path.y.max())


def test_what_cannot_be_drawn_or_saved():
    with pytest.raises(so.InputError, match="not ndarray"):
        so.plot(PATH.y)
    with pytest.raises(so.InputError, match=r"\.png, .*\.svg"):
        so.plot(so.fit(PATH), "figure.docx")


def test_a_report_replaces_no_data_and_names_a_bad_destination(tmp_path):
    fit, data = so.fit(PATH.y[:40]), tmp_path / "prices.csv"
    data.write_text("kept")
    for thing, file, words in [
        (fit, data, "name it"),
        (fit, tmp_path, "is a folder"),
        (fit, data / "page.html", r"Cannot write .*page\.html: .*prices\.csv is not a folder"),
        (PATH.y, tmp_path / "page.html", "not ndarray"),
    ]:
        with pytest.raises(so.InputError, match=words):
            so.save_report(thing, file)
    assert data.read_text() == "kept"


def test_a_notebook_shows_the_estimates_and_names_stay_text():
    fit = so.fit(pd.DataFrame({"<b>y": PATH.y, "<i>x": PATH.x[:, 1]}), "<i>x", y="<b>y", dt=1)
    shown = fit._repr_html_()
    assert f"<td>{fit.params.beta:.3f}</td>" in shown
    assert "&lt;i&gt;x" in shown and "&lt;b&gt;y" in shown and "<i>" not in shown


@pytest.mark.filterwarnings("ignore::stableou.FitWarning")
def test_the_figures_follow_the_fitted_law():
    theta = so.Parameters(0.4, [2.0], 1.4, 1.0, skew=0.8)
    path = so.simulate(theta, 400, 400.0, model=so.Model(skewed=True), rng=5)
    fit = so.fit(path, model=so.Model(skewed=True))
    quantiles = so.stable.ppf([0.005, 0.995], fit.params.beta, skew=fit.estimates["estimate"]["skew"])
    assert [line.get_ydata()[0] for line in so.plot(fit).axes[1].lines[1:]] == pytest.approx(quantiles)
    assert quantiles[1] > -2 * quantiles[0]
    normal = so.fit(path, model=so.Model(fixed={"beta": 2}))
    x, density = so.plot(normal.diagnostics()).axes[-1].lines[0].get_data()
    assert density == pytest.approx(np.exp(-(x**2) / 4) / np.sqrt(4 * np.pi))


def test_a_page_shows_a_scale_that_varies(tmp_path):
    model, theta = so.Model(scale=["trend"]), so.Parameters(0.4, [2.0], 1.6, 1.0, sigma_trend=1.0)
    fit = so.fit(so.simulate(theta, 400, 400.0, model=model, rng=5), model=model)
    scales = so.plot(fit).axes[2].lines[0].get_ydata()
    assert np.log(scales[-1] / scales[0]) == pytest.approx(fit.estimates["estimate"]["sigma_trend"], rel=0.01)
    so.save_report(fit, tmp_path / "page.html")
    assert "(v)·v) dJ" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::stableou.FitWarning")
def test_the_badge_says_when_the_model_does_not_fit(tmp_path):
    rng = np.random.default_rng(1)
    shocks = (rng.exponential(size=2000) - 1) * np.repeat(np.exp(rng.normal(size=40) / 2), 50)
    fit = so.fit(np.convolve(shocks, [1, 0.5]).cumsum())
    assert len(fit.diagnostics().findings) == 4
    so.save_report(fit, tmp_path / "page.html", interval="wald")
    assert "the model does not fit" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::stableou.FitWarning")
def test_a_period_s_unbounded_interval_runs_to_the_edge():
    periods = so.fit(so.simulate(so.Parameters(2.0, [2.0], 1.9, 1.0), 330, 330.0, rng=2)).periods(110)
    (unbounded, *_), panel = np.flatnonzero(periods.conf_int()[:, 0, 1] == np.inf), so.plot(periods).axes[0]
    assert panel.collections[0].get_segments()[unbounded][1, 1] == panel.get_ylim()[1]
