import numpy as np
import pytest
import xarray as xr
from scipy import stats

from stableou.estimators.status import Status
from stableou.study.measures import summarise
from stableou.study.measures.catalogue import MEASURES, Measure
from stableou.study.measures.metrics import SHARE
from stableou.study.measures.samples import by_column
from tests.study.measures.synthetic import FIT, NAMES, TRUTH, blank, synthetic

ALL = slice(None)


def with_knowledge_and_a_target(data):
    """Let the last estimator know beta in every other cell, and take mu1 for a target."""
    cells, estimators = data.sizes["cell"], data.sizes["estimator"]
    known, gradient = np.zeros((cells, estimators, 4), bool), np.tile(np.eye(4), (cells, 1, 1))
    known[::2, -1, 2] = True
    gradient[:, 1] = np.outer(1 + np.arange(cells), [1, 0, 0, 2])
    information = (np.eye(4) + 0.3) / data["bound"].values[..., :1, np.newaxis] ** 2
    return data.assign(
        known=(("cell", "estimator", "parameter"), known),
        simulated=data["truth"].where(data["parameter"] != "mu1"),
        gradient=(("cell", "parameter", "parameter2"), gradient),
        information=(("cell", "replicate", "parameter", "parameter2"), information),
    )


def first(data, level=0.95):
    return summarise(data, [level], [0.2]).isel(cell=0, estimator=0, level=0, probability=0)


@pytest.mark.parametrize("column", range(4), ids=NAMES)
def test_measures_match_naive_formulas(column):
    data = synthetic(60, widths=[1.3])
    blank(data, (0, 0, slice(0, 6)), Status.NOT_CONVERGED)
    blank(data, (0, 0, slice(50, 60)), Status.NOT_RUN)
    data["status"].values[0, 0, 6:10] = Status.BETA_AT_EDGE
    estimate, stderr = (data[name].values[0, 0, 6:50, column] for name in ("estimate", "stderr"))
    bound, truth, critical = data["bound"].values[0, 6:50, column], TRUTH[column], stats.norm.ppf(0.95)
    error = estimate - truth
    lower, upper, z = estimate - critical * stderr, estimate + critical * stderr, error / bound
    if NAMES[column] == "sigma":
        lower, upper = (estimate * np.exp(sign * critical * stderr / estimate) for sign in (-1, 1))
        z = np.log(estimate / truth) / (bound / truth)
    hits = np.sum((lower < truth) & (truth < upper))
    joint_hits = np.sum(data["joint_pvalue"].values[0, 0, 6:50] > 0.1)
    studentised = np.append(z, [np.inf] * 6)
    by_information = np.append([False] * 6, (lower < truth) & (truth < upper))
    by_information = by_information[np.argsort(-data["bound"].values[0, :50, column])]
    expected = {
        "mean": (estimate.mean(), 44),
        "median": (np.median(estimate), 44),
        "quantile": (np.quantile(estimate, 0.2), 44),
        "coverage_low_information": (by_information[:16].mean(), 16),
        "coverage_mid_information": (by_information[16:33].mean(), 17),
        "coverage_high_information": (by_information[33:].mean(), 17),
        "studentised_scale": (np.inf, 50),
        "studentised_distance": (stats.kstest(studentised, "norm").statistic, 50),
        "noise_free_distance": (
            stats.kstest(np.append(z * stderr / np.median(stderr), [np.inf] * 6), "norm").statistic,
            50,
        ),
        "bias": (error.mean(), 44),
        "spread": (estimate.std(ddof=1), 44),
        "rmse": (np.sqrt(np.mean(error**2)), 44),
        "median_bias": (np.median(error), 44),
        "quartile_spread": (stats.iqr(estimate, scale="normal"), 44),
        "median_abs_error": (np.median(np.abs(error)), 44),
        "rms_stderr": (np.sqrt(np.mean(stderr**2)), 44),
        "efficiency": ((stats.norm.ppf(0.75) / np.median([*np.abs(z), *[np.inf] * 6])) ** 2, 50),
        "efficiency_ms": (0, 50),
        "efficiency_ms_successes": (1 / np.mean(z**2), 44),
        "coverage": (hits / 50, 50),
        "coverage_successes": (hits / 44, 44),
        "length": (np.mean(upper - lower), 44),
        "median_length": (np.median(upper - lower), 44),
        "joint_coverage": (joint_hits / 50, 50),
        "joint_coverage_successes": (joint_hits / 44, 44),
        "failure_rate": (6 / 50, 50),
        "warning_rate": (4 / 50, 50),
        "incomplete_rate": (0, 44),
    }
    found = first(data, 0.9).isel(parameter=column)
    assert set(expected) == set(MEASURES) & set(found.data_vars)
    for name, pair in expected.items():
        assert (found[name].item(), found[f"{name}_count"].item()) == pytest.approx(pair), name
    assert found["coverage_mcse"].item() == pytest.approx(np.sqrt(hits * (50 - hits) / 50**3))
    assert found["outcome_count"].sel(outcome=["ok", "not_converged"]).values.tolist() == [40, 6]


def test_values_and_monte_carlo_errors_are_right_over_many_studies():
    summary = summarise(synthetic(1000, widths=[1.25], cells=150), [0.95], [0.1]).squeeze()
    known = {"efficiency": 0.64, "efficiency_ms": 0.64, "coverage": 1 - 2 * stats.norm.sf(1.959964 / 1.25)}
    known |= {"studentised_scale": 1.25, "coverage_low_information": known["coverage"]}
    for name, value in known.items():
        assert summary[name].mean().item() == pytest.approx(
            value, abs=4 * summary[name].std().item() / 600**0.5
        )
    for name, measure in MEASURES.items():
        if "parameter" in measure.dims and name != "incomplete_rate":
            claimed, seen = (summary[f"{name}_mcse"] ** 2).mean(), summary[name].var("cell", ddof=1).mean()
            if name.endswith("distance"):
                # The largest of many gaps varies less than any one of them, until the sample is very large.
                assert 0.9 < np.sqrt(claimed / seen).item() < 1.6, name
                continue
            # A standard deviation from 600 values is itself uncertain by 2.9%.
            assert np.sqrt(claimed / seen).item() == pytest.approx(1, abs=0.12), name


def test_a_noise_free_information_shows_in_the_terciles_and_in_its_distance():
    data = synthetic(9000)
    honest = first(data).isel(parameter=0)
    assert honest["studentised_distance"] < 0.015 < honest["noise_free_distance"]
    # One standard error for all paths, which gives the right coverage overall.
    errors = data["estimate"].values[0, 0, :, 0] - 1
    data["stderr"].values[..., 0] = stderr = np.quantile(np.abs(errors), 0.95) / 1.959964
    data["pvalue"].values[..., 0] = 2 * stats.norm.sf(np.abs(errors) / stderr)
    found = first(data).isel(parameter=0)
    assert found["coverage"] == pytest.approx(0.95, abs=0.001)
    assert found["coverage_low_information"] < 0.9 and found["coverage_high_information"] > 0.99
    for third in ("low", "mid", "high"):
        assert honest[f"coverage_{third}_information"] == pytest.approx(0.95, abs=0.012)


def test_rounding_does_not_rank_paths_that_have_the_same_information():
    data = synthetic(300)
    data["bound"].values[...] = 0.3
    alike = first(data)
    data["bound"].values[...] *= 1 + 1e-14 * np.random.default_rng(0).standard_normal(data["bound"].shape)
    blurred = first(data)
    for third in ("low", "mid", "high"):
        name = f"coverage_{third}_information"
        assert blurred[name].equals(alike[name])


def test_a_missing_standard_error_leaves_the_estimate_counted():
    data = synthetic(5)
    data["stderr"].values[0, 0, 2] = data["pvalue"].values[0, 0, 2] = np.nan
    found = first(data).isel(parameter=0)
    counts = [found[f"{name}_count"].item() for name in ("bias", "efficiency", "coverage", "length")]
    assert counts == [5, 5, 5, 4]
    assert found["failure_rate"] == 0


def test_what_is_not_estimated_is_nan_even_where_every_fit_failed():
    data = synthetic(10, cells=2)
    blank(data, (ALL, 0, ALL, slice(2, 4)))
    blank(data, (0, 0, 0), Status.FAILED)
    blank(data, (1, 0, ALL), Status.FAILED)
    summary = summarise(data, [0.95]).squeeze()
    for name in ("coverage", "efficiency", "efficiency_ms"):
        assert summary[name][:, 2:].isnull().all()
        assert (summary[f"{name}_count"][:, 2:] == 0).all()
        assert (summary[name][1, :2] == 0).all()
    assert summary["joint_coverage"].isnull().all()
    assert summary["bias"][1].isnull().all()


def test_intervals_without_standard_errors_have_no_studentised_scale_even_where_every_fit_failed():
    data = synthetic(10, cells=2)
    data["stderr"].values[:] = np.nan
    blank(data, (1, 0, ALL), Status.FAILED)
    summary = summarise(data, [0.95]).squeeze()
    assert (summary["coverage"][1] == 0).all() and (summary["coverage"][0] > 0.5).all()
    assert summary["studentised_scale"].isnull().all()


def test_a_measure_that_is_added_to_the_catalogue_counts_failures_as_the_others_do():
    def near(fits, level):
        return by_column(fits, np.heaviside(fits.stderr - np.abs(fits.error), 0))

    data = synthetic(20, cells=2)
    blank(data, (ALL, 0, ALL, 2))
    blank(data, (0, 0, slice(5)), Status.FAILED)
    blank(data, (1, 0, ALL), Status.FAILED)
    added = Measure("near", "within a standard error", MEASURES["bias"].dims, "share", SHARE, near, "worst")
    found = summarise(data, [0.95], measures=MEASURES | {"near": added})["near"].squeeze()
    hits = (abs(data["estimate"] - data["truth"]) < data["stderr"]).sum("replicate").squeeze()
    np.testing.assert_array_equal(found, hits / 20 * [1, 1, np.nan, 1])


def test_padding_changes_nothing():
    padded = synthetic(30, widths=[1, 1])
    blank(padded, (0, 0, slice(20, 30)), Status.NOT_RUN)
    blank(padded, (0, 1, ALL), Status.NOT_RUN)
    summary = summarise(padded, [0.95])
    xr.testing.assert_identical(summary, summarise(padded.isel(replicate=slice(20)), [0.95]))
    assert summary["failure_rate"][0, 1].isnull()
    assert summary["coverage"][0, 1].isnull().all()


def test_a_parameter_that_a_cell_lacks_has_no_measures():
    data = synthetic(10)
    data["truth"].values[0, 1] = np.nan
    blank(data, (0, 0, ALL), Status.FAILED)
    assert first(data)["coverage_count"].values.tolist() == [10, 0, 10, 10]


def test_stored_intervals_replace_walds_at_their_own_level_only():
    data = synthetic(40)
    ends = data["estimate"].expand_dims(interval_level=[0.95], axis=-1)
    data["lower"], data["upper"] = ends - 0.01, ends + 0.01
    found = summarise(data, [0.9, 0.95]).isel(cell=0, estimator=0, parameter=0)
    inside = np.abs(data["estimate"].values[0, 0, :, 0] - 1) <= 0.01
    assert found["coverage"].values.tolist() == [
        np.mean(data["pvalue"].values[0, 0, :, 0] > 0.1),
        inside.mean(),
    ]
    assert found["length"].values == pytest.approx(
        [2 * 1.644854 * data["stderr"].values[0, 0, :, 0].mean(), 0.02]
    )


def test_an_inverted_test_is_not_given_the_length_of_walds_interval():
    data = synthetic(20)
    data["pvalue"].values[0, 0, :, 0] = np.arange(1, 21) / 20
    found = first(data, 0.9)
    assert found["coverage"][0] == 0.9
    assert found["length_count"].values.tolist() == [0, 20, 20, 20]


def test_extras_and_statistics():
    data = synthetic(20).assign_coords(extra=["p_zero", "steps"], statistic=["score"])
    values = np.arange(1, 21) / 20
    data["extra_value"] = ((*FIT, "extra"), np.stack([values, values**2], axis=-1)[None, None])
    data["statistic_value"] = (
        ("cell", "replicate", "statistic"),
        np.append(values[1:], np.nan)[None, :, None],
    )
    found = first(data, 0.9)
    assert found["rejection_rate"].values == pytest.approx([0.1, np.nan], nan_ok=True)
    assert found["extra_mean"].values == pytest.approx([values.mean(), np.mean(values**2)])
    assert (found["statistic_median"].item(), found["statistic_median_count"].item()) == (0.55, 19)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("replicates", [0, 1, 2])
def test_very_few_replicates(replicates):
    found = first(synthetic(replicates))
    assert (found["bias_count"] == replicates).all()
    assert found["bias_mcse"].notnull().all() == (replicates == 2)


def test_a_stored_study_gives_the_same_summary(tmp_path):
    data = synthetic(25, cells=3, widths=[1, 2])
    data.to_netcdf(tmp_path / "replicates.nc")
    with xr.open_dataset(tmp_path / "replicates.nc") as stored:
        summarise(stored, [0.9]).to_netcdf(tmp_path / "summary.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "summary.nc"), summarise(data, [0.9]))


@pytest.mark.parametrize("most", [8, 120])
def test_a_cell_that_is_read_in_parts_has_the_same_summary(most, monkeypatch):
    data = synthetic(50, widths=[1, 2]).assign_coords(extra=["p_a", "b", "c"], statistic=["s", "t"])
    data["extra_value"] = ((*FIT, "extra"), data["pvalue"].values[..., :3])
    data["statistic_value"] = (("cell", "replicate", "statistic"), data["bound"].values[..., :2])
    blank(data, (0, 0, slice(3, 9)), Status.FAILED)
    blank(data, (0, 1, slice(20, 50)), Status.NOT_RUN)
    data = with_knowledge_and_a_target(data)
    whole = summarise(data, [0.9])
    for module in ("fits", "summary"):
        monkeypatch.setattr(f"stableou.study.measures.{module}.MOST_NUMBERS", most)
    xr.testing.assert_identical(summarise(data, [0.9]), whole)


def test_cells_that_are_measured_together_have_the_summaries_that_they_have_alone():
    rng, data = np.random.default_rng(0), synthetic(30, widths=[1, 2], cells=12)
    data = data.assign_coords(extra=["p_a", "b"], statistic=["s"])
    data["extra_value"] = ((*FIT, "extra"), data["pvalue"].values[..., :2].copy())
    data["statistic_value"] = (("cell", "replicate", "statistic"), data["bound"].values[..., :1].copy())
    data["truth"] = data["truth"] + rng.uniform(0, 0.1, data["truth"].shape)
    for cell in range(12):
        blank(data, (cell, 0, slice(rng.integers(5))), Status.FAILED)
        blank(data, (cell, 0, slice(5, rng.integers(4, 8)), 1))
        blank(data, (cell, 1, slice(rng.choice([20, 30]), None)), Status.NOT_RUN)
    data = with_knowledge_and_a_target(data)
    together = summarise(data, [0.9])
    for cell in range(12):
        xr.testing.assert_equal(summarise(data.isel(cell=[cell]), [0.9]), together.isel(cell=[cell]))
