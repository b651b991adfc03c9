"""The shipped study of unit-root tests: its rivals against peers, and its page against its results."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import stableou as so
from stableou.study.plan.expand import design_of
from stableou.study.spec.loading import load_study

ROOT = Path(__file__).parents[1]
PLUGINS = runpy.run_path(str(ROOT / "config" / "unit-root.py"))


@pytest.mark.parametrize(("lam", "n", "seed"), [(0, 29, 1), (0, 99, 2), (0.43, 29, 3), (0.1, 99, 4)])
def test_the_rivals_statistics_are_those_of_plain_fits(lam, n, seed):
    path = so.simulate(so.Parameters(lam, [], 1.5, 1), n=n, T=n, covariates=[], rng=seed)
    extras, count, z = PLUGINS["rivals"](path, None).extras, n + 1, path.y - path.y.mean()
    line = stats.linregress(path.y[:-1], path.y[1:])
    assert extras["t"] == pytest.approx((line.slope - 1) / line.stderr)

    def deviance(r):
        squares = (1 - r * r) * z[0] ** 2 + np.sum((z[1:] - r * z[:-1]) ** 2)
        return count * math.log(squares) - math.log(1 - r * r)

    r = optimize.minimize_scalar(deviance, bounds=(-1, 1), options={"xatol": 1e-10}).x
    pivotal = (r - 1) * np.linalg.norm(z[:-1]) / np.sqrt(np.sum((z[1:] - r * z[:-1]) ** 2) / (count - 2))
    excesses = {
        "p_MLEn": (count * (r - 1) + 13.02 - 25.05 / count + 18.38 / count**2) / 5,
        "p_MLEp": pivotal + 2.531 + 2.062 / count + 17.529 / count**2,
    }
    for name, excess in excesses.items():
        assert extras[name] == pytest.approx(PLUGINS["at_five_percent"](excess), rel=1e-5)
    assert PLUGINS["at_five_percent"](0) == 0.05


def test_the_committed_results_are_those_of_the_shipped_study_and_of_its_page():
    design = design_of(load_study("unit-root"))
    page = (ROOT / "results" / "unit-root" / "README.md").read_text(encoding="utf-8")
    with so.open_study(ROOT / "results" / "unit-root") as results:
        assert results.summary["cell"].values.tolist() == [cell.id for cell in design.cells]
        assert results.study["claims"] == design.study["claims"]
        for claim in results.claims:
            assert f"| `{claim['id']}` | {claim['verdict']} |" in page
        for beta, n in [(1.5, 29), (1.5, 99), (2, 29), (2, 99)]:
            found = results.select(beta=beta, n=n, estimator="stableou").summary["rejection_rate"]
            rates = " | ".join(f"{100 * rate:.1f}" for rate in found.sel(extra="p_stableou").values.ravel())
            assert f"| ours | {rates} |" in page
