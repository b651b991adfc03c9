"""Estimators of beta whose laws are known exactly, so that every verdict has a right answer."""

import json

import numpy as np
import pytest
from scipy import stats

from stableou.estimators.status import Status
from stableou.study.claims.judge import Judge, surprises
from stableou.study.measures import summarise
from stableou.study.measures.catalogue import MEASURES
from stableou.study.spec.claims import Claim
from tests.running import run_in_process

OPTIONS = {
    "honest": {},
    "halved": {"stderr": 0.5},
    "slow": {"bias": 12},
    "stalled": {"bias": 12, "floor": 1.0},
    "fragile": {"fails": 0.2},
    "heavy": {"cauchy": True},
}


def errors_and_failures(rng, n, stderr=1.0, bias=0.0, floor=0.0, fails=0.0, cauchy=False):
    """Return z, the errors and the standard errors in units of the bound, and which fits fail."""
    z = rng.standard_cauchy((3, 3000)) if cauchy else rng.standard_normal((3, 3000))
    return z, z + floor + bias / n**0.5, stderr, rng.random(z.shape) < fails


@pytest.fixture(scope="module")
def replicates(tmp_path_factory):
    """A real study gives the layout, the bound and the information. The estimates are then made up."""
    estimators = [{"name": name, "method": "least-squares"} for name in OPTIONS]
    study = {"replicates": 1, "covariates": [], "estimators": estimators, "grid": {"n": [16, 64, 256]}}
    data = run_in_process(study, tmp_path_factory.mktemp("own")).replicates.load()
    data = data.isel(replicate=[0] * 3000).assign_coords(
        extra=["p_z", "z"], statistic=["once", "one", "zero"]
    )
    for name in ("estimate", "stderr", "pvalue", "joint_pvalue"):
        data[name].values[:] = np.nan
    rng, n, bound = np.random.default_rng(0), data["n"].values[:, None], data["bound"].values[..., 1]
    extras = np.empty((3, len(OPTIONS), 3000, 2))
    for k, options in enumerate(OPTIONS.values()):
        z, error, stderr, failed = errors_and_failures(rng, n, **options)
        data["status"].values[:, k] = np.where(failed, Status.RAISED, Status.OK)
        data["estimate"].values[:, k, :, 1] = 1.5 + bound * error
        data["stderr"].values[:, k, :, 1] = bound * stderr
        data["pvalue"].values[:, k, :, 1] = 2 * stats.norm.sf(np.abs(error) / stderr)
        extras[:, k] = np.stack([2 * stats.norm.sf(np.abs(z) / stderr), z], axis=-1)
    once, one = (n == 16) & (rng.random((3, 3000)) < 0.01), 1 + rng.normal(size=(3, 3000)) / n
    return data.assign(
        extra_value=(("cell", "estimator", "replicate", "extra"), extras),
        statistic_value=(("cell", "replicate", "statistic"), np.stack([once, one, 0 * one], axis=-1)),
    )


@pytest.fixture(scope="module")
def summary(replicates):
    return summarise(replicates, [0.7], [0.1])


def judged(replicates, **claim):
    return Judge(replicates, MEASURES).claim(Claim(id="c", **claim))


ROOT_N = {"kind": "rate", "rate": "sqrt(n)", "tolerance": 0.05}
COVERS = {"kind": "coverage", "tolerance": 0.025}
NORMAL = {"kind": "law", "law": "normal", "tolerance": 0.06}
EFFICIENT = {"kind": "efficiency", "tolerance": 0.2}
UNBIASED = {"kind": "median", "quantity": "standardised", "target": 0, "tolerance": 0.15}
NOT_NORMAL = {"kind": "law", "law": "any-normal", "relation": "above", "tolerance": 0.04}
SIZE = {"kind": "measure", "measure": "rejection_rate", "extra": "p_z", "target": 0.05, "tolerance": 0.015}
SCALE = {"kind": "measure", "measure": "studentised_scale", "level": 0.9, "target": 1, "tolerance": 0.06}
DECILE = {"kind": "measure", "measure": "extra_quantile", "extra": "z", "probability": 0.1, "tolerance": 0.12}
FAILS = {"kind": "measure", "measure": "failure_rate", "target": 0.2, "tolerance": 0.03}
CLOSING = {"decay": "1/sqrt(n)"}


@pytest.mark.parametrize(
    ("estimator", "check", "verdict"),
    [
        ("honest", ROOT_N, "supported"),
        ("honest", ROOT_N | {"rate": "n^0.7"}, "contradicted"),
        ("honest", ROOT_N | {"rate": "n^0.3"}, "contradicted"),
        ("honest", ROOT_N | {"rate": "n^0.3", "relation": "at-least"}, "supported"),
        ("honest", ROOT_N | {"rate": "n^0.7", "relation": "at-least"}, "contradicted"),
        ("honest", ROOT_N | {"rate": "n^0.7", "relation": "below"}, "supported"),
        ("honest", ROOT_N | {"relation": "above"}, "contradicted"),
        ("slow", ROOT_N | {"of": "bias", "rate": "n"}, "supported"),
        ("slow", ROOT_N | {"of": "bias"}, "contradicted"),
        ("honest", SIZE, "supported"),
        ("honest", SIZE | {"level": 0.9}, "contradicted"),
        ("halved", SIZE, "contradicted"),
        ("halved", SIZE | {"relation": "above", "tolerance": 0.2}, "supported"),
        # Its size is right, but only on the four paths in five on which it gives a p-value.
        ("fragile", SIZE | {"tolerance": 0.03}, "inconclusive"),
        ("honest", SCALE, "supported"),
        ("honest", SCALE | {"target": 1.15}, "contradicted"),
        ("halved", SCALE | {"target": 2, "tolerance": 0.12}, "supported"),
        ("honest", DECILE | {"target": -1.2816}, "supported"),
        ("heavy", DECILE | {"target": -1.2816}, "contradicted"),
        ("fragile", FAILS, "supported"),
        ("honest", FAILS, "contradicted"),
        ("honest", COVERS, "supported"),
        ("honest", COVERS | {"level": 0.5, "tolerance": 0.04}, "supported"),
        ("halved", COVERS, "contradicted"),
        ("halved", COVERS | CLOSING, "contradicted"),
        ("fragile", COVERS, "contradicted"),
        ("slow", COVERS | CLOSING, "inconclusive"),
        ("stalled", COVERS | CLOSING, "inconclusive"),
        ("honest", NORMAL, "supported"),
        ("halved", NORMAL | CLOSING, "contradicted"),
        ("heavy", NORMAL, "contradicted"),
        ("fragile", NORMAL, "contradicted"),
        ("honest", NORMAL | {"law": "uniform", "extra": "z"}, "contradicted"),
        ("halved", NORMAL | {"extra": "z"}, "supported"),
        ("heavy", NOT_NORMAL, "supported"),
        ("honest", NOT_NORMAL, "contradicted"),
        ("honest", EFFICIENT, "supported"),
        ("honest", EFFICIENT | {"target": 0.5}, "contradicted"),
        ("heavy", EFFICIENT, "contradicted"),
        ("honest", UNBIASED, "supported"),
        ("slow", UNBIASED, "contradicted"),
        # Three sizes, the last still fifteen tolerances away, cannot rule out a gap that levels off.
        ("slow", UNBIASED | CLOSING | {"tolerance": 0.05}, "inconclusive"),
        ("slow", UNBIASED | CLOSING | {"tolerance": 0.25}, "approaching"),
        ("slow", UNBIASED | {"decay": "n^-0.25"}, "inconclusive"),
        ("slow", UNBIASED | {"decay": "1/n^2"}, "inconclusive"),
        ("stalled", UNBIASED | CLOSING | {"tolerance": 0.5}, "contradicted"),
        ("honest", {"kind": "vanishes", "tolerance": 0.03} | CLOSING, "approaching"),
        ("honest", {"kind": "vanishes", "tolerance": 0.1}, "supported"),
        (
            "honest",
            {"kind": "vanishes", "quantity": "normalised", "tolerance": 0.1} | CLOSING,
            "contradicted",
        ),
        (
            "slow",
            {"kind": "vanishes", "quantity": "distance", "reference": "honest", "tolerance": 0.1},
            "contradicted",
        ),
        ("honest", {"kind": "risk", "tolerance": 0.03}, "supported"),
        ("heavy", {"kind": "risk", "tolerance": 0.03}, "contradicted"),
        ("fragile", {"kind": "risk", "tolerance": 0.03}, "contradicted"),
        (None, {"kind": "identity", "statistic": "zero", "tolerance": 1e-9}, "supported"),
        (None, {"kind": "identity", "statistic": "once", "tolerance": 1e-9}, "contradicted"),
        (None, {"kind": "median", "statistic": "one", "target": 1, "tolerance": 0.01}, "supported"),
        (None, {"kind": "vanishes", "statistic": "one", "tolerance": 0.1} | CLOSING, "contradicted"),
    ],
)
def test_verdicts(replicates, estimator, check, verdict):
    assert judged(replicates, estimator=estimator, **check)["verdict"] == verdict


@pytest.mark.parametrize("count", [1, 10, 40])
@pytest.mark.parametrize("check", [ROOT_N, COVERS, COVERS | CLOSING, NORMAL, EFFICIENT, UNBIASED])
def test_too_few_replicates_decide_nothing(replicates, check, count):
    claim = judged(replicates.isel(replicate=slice(count)), estimator="honest", **check)
    assert claim["verdict"] == "inconclusive"
    json.dumps(claim, allow_nan=False)


def test_the_evidence_is_what_plain_formulas_give(replicates):
    errors = np.abs(replicates.estimate.sel(estimator="honest", parameter="beta").values - 1.5)
    (series,) = judged(replicates, estimator="honest", **ROOT_N)["parts"][0]["evidence"]
    assert series["labels"] == {"estimator": "honest", "parameter": "beta"}
    assert [point["value"] for point in series["points"]] == pytest.approx(
        np.median(errors, axis=1), rel=1e-5
    )
    slope = np.polyfit(np.log([16, 64, 256]), np.log(np.median(errors, axis=1)), 1)[0]
    assert (series["exponent"], series["claimed_exponent"]) == pytest.approx((-slope, 0.5), rel=1e-5)


def test_a_claim_takes_the_worst_of_the_parts_that_count(replicates):
    parts = [{"name": "good", "estimator": "honest"}, {"name": "bad", "estimator": "halved", "beside": True}]
    claim = judged(replicates, parts=parts, **COVERS)
    assert [claim["verdict"], *(part["verdict"] for part in claim["parts"])] == ["supported"] * 2 + [
        "contradicted"
    ]
    parts[1]["beside"] = False
    assert judged(replicates, parts=parts, **COVERS)["verdict"] == "contradicted"


def test_only_the_interval_that_contradicts_widens_with_the_number_of_series(replicates):
    alone, among = (judged(replicates, estimator=names, **COVERS)["parts"][0] for names in ("honest", None))
    assert (alone["comparisons"], among["comparisons"]) == (1, 6)
    narrow, wide = (part["evidence"][0]["gap"] for part in (alone, among))
    assert (wide["upper"] - wide["lower"]) / (narrow["upper"] - narrow["lower"]) == pytest.approx(
        2.638 / 1.96, rel=0.02
    )
    support = among["evidence"][0]["support"]
    assert support == alone["evidence"][0]["support"]
    assert (support["upper"] - support["lower"]) / (narrow["upper"] - narrow["lower"]) == pytest.approx(
        1.645 / 1.96, rel=0.02
    )


@pytest.mark.parametrize("name", MEASURES)
def test_a_claim_and_the_summary_have_the_same_number(replicates, summary, name):
    measure = MEASURES[name]
    if name.startswith("joint"):
        replicates = replicates.assign(joint_pvalue=replicates["pvalue"].sel(parameter="beta"))
        summary = summarise(replicates.isel(cell=[-1]), [0.7])
    place = {"estimator": "fragile", "parameter": "beta", "extra": "p_z", "statistic": "one"}
    place = {
        dim: at for dim, at in (place | {"level": 0.7, "probability": 0.1}).items() if dim in measure.dims
    }
    claim = judged(replicates, kind="measure", measure=name, target=0, tolerance=1, **place)
    point, stored = claim["parts"][0]["evidence"][0]["points"][-1], summary.isel(cell=-1).sel(place)
    expected = stored[name].item()
    count = stored[f"{name}_count"].item()
    assert (point["value"], point["replicates"]) == pytest.approx((expected, count), rel=1e-5)
    assert point["replicates"] >= 1000


@pytest.mark.parametrize(
    ("check", "note"),
    [
        ({"statistic": "zreo"}, "nothing called 'zreo' is stored; there are: once, one, zero"),
        ({"estimator": "fragile", "parameter": "lam"}, "no replicate has this number"),
    ],
)
def test_a_number_that_is_not_there_is_never_supported(replicates, check, note):
    claim = judged(replicates, kind="vanishes", tolerance=1, **check)
    assert (claim["verdict"], claim["parts"][0]["evidence"][0]["note"]) == ("inconclusive", note)


def test_a_refuted_identity_shows_its_largest_value_though_an_earlier_cell_has_none(replicates):
    values = replicates["statistic_value"].copy()
    values[0] = np.nan
    claim = judged(replicates.assign(statistic_value=values), kind="identity", statistic="one", tolerance=0.1)
    (series,) = claim["parts"][0]["evidence"]
    assert series["verdict"] == "contradicted"
    assert series["gap"]["value"] == pytest.approx(values.sel(statistic="one").max().item(), rel=1e-5)


def test_the_mixed_normal_limit_fits_mle_and_not_least_squares(tmp_path):
    law = {"kind": "law", "law": "mixed-normal", "tolerance": 0.1}
    study = {
        "replicates": 1000,
        "estimators": ["mle", "least-squares"],
        "statistics": "limit",
        "grid": {"beta": 0.9, "n": 512},
        "claims": [
            {"id": name, "estimator": name, "parameter": "mu1", **law} for name in ("mle", "least-squares")
        ],
    }
    assert [claim["verdict"] for claim in run_in_process(study, tmp_path).claims] == [
        "supported",
        "contradicted",
    ]


def test_a_false_twin_is_judged_beside_its_part(replicates):
    claim = judged(replicates, **COVERS, estimator="honest", expect="supported", twin={"target": 0.9})
    assert [(part["name"], part["verdict"], part["twin"]) for part in claim["parts"]] == [
        ("c", "supported", False),
        ("c (false twin)", "contradicted", True),
    ]
    assert claim["verdict"] == "supported" and claim["as_expected"] and not surprises([claim])
    claim = judged(replicates, **NORMAL, estimator="honest", twin={"scale": 1.6})
    assert [part["verdict"] for part in claim["parts"]] == ["supported", "contradicted"]


def test_a_check_that_its_false_twin_passes_is_no_evidence(replicates):
    claim = judged(replicates, kind="coverage", tolerance=0.2, estimator="honest", twin={"target": 0.9})
    assert (claim["verdict"], claim["as_expected"]) == ("inconclusive", False)
    assert "cannot tell true from false" in surprises([claim])[0]
    with pytest.raises(ValueError, match="says the same"):
        judged(replicates, **COVERS, twin={"statement": "other words"})


def test_an_unexpected_verdict_is_pointed_out_and_stands(replicates):
    claim = judged(replicates, **COVERS, estimator="halved", expect="supported")
    assert (claim["verdict"], claim["as_expected"]) == ("contradicted", False)
    assert surprises([claim]) == ["the claim c is contradicted, and was expected to be supported"]


@pytest.mark.parametrize(
    "check", [COVERS, NORMAL, ROOT_N | {"tolerance": 0.1}], ids=lambda check: check["kind"]
)
def test_a_parameter_that_is_missing_on_some_paths_earns_no_verdict(replicates, check):
    assert judged(replicates, **check, estimator="honest")["verdict"] == "supported"
    gappy = replicates.copy(deep=True)
    for name in ("estimate", "stderr", "pvalue"):
        gappy[name].values[:, 0, :1860] = np.nan
    claim = judged(gappy, **check, estimator="honest")
    assert claim["verdict"] != "supported"
    assert "1,860 fit(s) have no estimate" in claim["parts"][0]["evidence"][0]["note"]


def test_efficient_estimators_follow_each_path_s_centre_and_the_law_for_finite_n(tmp_path):
    drift = {"estimator": "mle", "parameter": ["lam", "mu1"]}
    centred = {"kind": "vanishes", "quantity": "centred", "tolerance": 0.1, **drift}
    claims = {
        "centred": centred | {"twin": {"scale": 1.3}},
        "lad": centred | {"estimator": "preliminary"},
        "coverage": COVERS | drift | {"target": "finite-sample", "tolerance": 0.04, "twin": {"target": 0.99}},
        "efficiency": EFFICIENT | drift | {"target": "finite-sample", "twin": {"target": 1}},
        "law": NORMAL | drift | {"law": "finite-sample", "twin": {"scale": 2}},
        "noise": COVERS | {"estimator": "mle", "parameter": "beta", "target": "finite-sample"},
    }
    study = {
        "replicates": 2500,
        "estimators": ["mle", "preliminary"],
        "statistics": "centring",
        "grid": {"beta": 1.7, "n": 2048, "y0": {"name": "normal", "sd": 0.5}},
        "claims": [{"id": name, **claim} for name, claim in claims.items()],
    }
    found = {claim["id"]: claim["parts"] for claim in run_in_process(study, tmp_path).claims}
    assert {name: [part["verdict"] for part in parts] for name, parts in found.items()} == {
        **{name: ["supported", "contradicted"] for name in ("centred", "coverage", "efficiency", "law")},
        "lad": ["contradicted"],
        "noise": ["inconclusive"],
    }
    assert "does not apply" in found["noise"][0]["evidence"][0]["note"]
