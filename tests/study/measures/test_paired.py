import numpy as np
import pytest

from stableou.estimators.status import Status
from stableou.study.measures.catalogue import COMPARISONS
from stableou.study.measures.fits import Fits
from stableou.study.measures.paired import compare
from tests.study.measures.synthetic import blank, synthetic


def compared(data, cell=0):
    return compare(Fits(data, cell, 0), Fits(data, cell, 1), 0.95)


def test_pairs_are_the_replicates_that_both_ran():
    data = synthetic(50, widths=[1.5, 1])
    blank(data, (0, 0, slice(0, 5)), Status.NOT_RUN)
    blank(data, (0, 1, slice(45, 50)), Status.NOT_RUN)
    blank(data, (0, 0, slice(5, 8)), Status.FAILED)
    errors = np.nan_to_num(np.abs(data["estimate"].values[0, :, 5:45, 0] - 1), nan=np.inf)
    medians = np.median(errors / data["bound"].values[0, 5:45, 0], axis=1)
    gaps = np.subtract(*(data["pvalue"].values[0, :, 5:45, 0] > 0.05).astype(float))
    found = compared(data)[0]
    assert found["closer"].value == np.mean(errors[0] < errors[1])
    assert found["efficiency_ratio"].value == pytest.approx((medians[1] / medians[0]) ** 2)
    assert found["coverage_difference"] == pytest.approx((gaps.mean(), gaps.std(ddof=1) / 40**0.5, 40))


def test_errors_match_the_spread_over_studies():
    columns = compared(synthetic(2000, widths=[1.2, 1], cells=100, correlation=0.9), list(range(100)))
    for name in COMPARISONS:
        values, errors, _ = np.concatenate([found[name] for found in columns], axis=-1)
        # A standard deviation from 400 values is itself uncertain by 3.5%.
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.14), name


def test_a_parameter_that_one_does_not_estimate_is_not_compared():
    data = synthetic(20, widths=[1, 1])
    blank(data, (0, 0, slice(None), 2))
    blank(data, (0, 0, 0), Status.FAILED)
    assert [measure.replicates for measure in compared(data)[2].values()] == [0, 0, 0]


def test_closeness_is_by_the_errors_whatever_each_estimator_knows_and_with_no_bound():
    data = synthetic(200, widths=[0.2, 1])
    errors = np.abs(np.log(data["estimate"].values[0, :, :, 3] / 3))
    expected = np.mean(errors[0] < errors[1])
    assert compared(data.assign(bound=data["bound"] * np.nan))[3]["closer"].value == expected > 0.8
    # The first knows beta, and its bound is a fifth of the other's.
    data["known"] = ("cell", "estimator", "parameter"), [[[False, False, True, False], [False] * 4]]
    information = np.eye(4) / (data["bound"].values[..., np.newaxis] / 5) ** 2
    data["information"] = ("cell", "replicate", "parameter", "parameter2"), information
    assert compared(data)[3]["closer"].value == expected
    assert compared(data)[2]["closer"].replicates == 0
