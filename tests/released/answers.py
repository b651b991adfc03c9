"""Numbers for fixed seeds, through the public interface alone. answers.json holds what the release gave.

Each group yields a name, a value and the error that is allowed in it. The allowance is stored with the
value, so the code under test cannot widen it. README.md says how to record them.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import stableou as so

STORED = Path(__file__).with_suffix(".json")

# Relative. Closed forms and recursions differ by rounding, and by the tabulated density's 1e-11.
ROUNDING = 1e-10
# Relative: the documented accuracy of the density's first and second partials.
FIRST, SECOND = 1e-9, 1e-7
# In standard errors, from here on. Two runs of `mle` that each stop within 1e-6, with room to spare.
FIT = 1e-5
# A maximum under a hypothesis stops within 1e-4. Its value is more exact, but Rao's statistic is not.
RESTRICTED = 1e-3
# The release's calibrated ends came from 39 resamples, whose Monte Carlo error is about a third of this.
CALIBRATED = 1.0

# The resamples of the test of constancy, whose p-values are held to three Monte Carlo errors.
DRAWS = 199

# The changelog's steps for a program that wants the release's numbers. The release lacks these arguments.
IS_RELEASE = so.__version__ == "0.1.0"
AT_ESTIMATES = {} if IS_RELEASE else {"parameter_error": False}
WALD = {} if IS_RELEASE else {"method": "wald"}

WAVE = ["constant", "cosine"]
# The parameters, and the arguments of `simulate`.
SERIES = {
    "q0": ((1.0, [], 1.3, 0.7), {"n": 400, "y0": 3.0, "rng": 1}),
    "q1": ((2.0, [3.0], 1.5, 1.0), {"n": 500, "rng": 2}),
    "q2": ((1.0, [2.0, 1.0], 1.2, 1.0), {"n": 512, "covariates": WAVE, "rng": 3}),
    "explosive": ((-1.5, [2.0, 1.0], 1.7, 0.5), {"n": 300, "T": 2.0, "covariates": WAVE, "rng": 4}),
    "heavy": ((1.0, [2.0], 0.8, 2.0), {"n": 600, "rng": 5}),
    "coarse": (
        (0.5, [2.0, 1.0], 1.5, 1.0),
        {"n": 240, "T": 240.0, "covariates": ["constant", {"name": "cosine", "period": 30}], "rng": 6},
    ),
}
METHODS = ["preliminary", "kstep", "onestep", "kstep-full", "scoring", "mle", "least-squares"]


def simulated(name):
    theta, options = SERIES[name]
    return so.Parameters(*theta), so.simulate(so.Parameters(*theta), **options)


def upgraded(options):
    """The changelog's step for a program that wants the release's Newton steps."""
    newton = options.get("method") in ("kstep", "onestep", "kstep-full")
    return {"literal": True, **options} if newton else options


def fitted(name, **options):
    options = upgraded(options)
    if name != "gaps":
        return so.fit(simulated(name)[1], intercept=False, **options)
    path = simulated("coarse")[1]
    y = path.y.copy()
    y[[17, 80, 81, 82, 200]] = np.nan
    return so.fit(y, path.x, T=path.T, missing="drop", **options)


def each(values, share=ROUNDING):
    """The values, each within a share of itself."""
    return values, share * np.abs(values)


def together(values, share=ROUNDING):
    """The values, each within a share of the largest."""
    return values, share * np.nanmax(np.abs(values), initial=0)


def matrix(values, share):
    """A matrix, each entry within a share of the scale that the diagonal gives it."""
    scale = np.sqrt(np.abs(np.diag(values)))
    return np.asarray(values), share * np.outer(scale, scale)


def same(value):
    return value, None


def law():
    y = np.array([-1e6, -7.0, -0.3, 0.0, 1e-3, 1.0, 40.0])
    for beta in (0.3, 0.8, 1.0, 1.5, 1.95):
        found = so.stable.derivatives(y, beta)
        for name, share in [("logpdf", ROUNDING), ("d_y", FIRST), ("d_beta", FIRST)] + [
            (name, SECOND) for name in ("d_yy", "d_ybeta", "d_betabeta")
        ]:
            values = getattr(found, name)
            floor = np.maximum(1, np.abs(y)) ** -name.count("y")
            yield f"{beta} derivatives.{name}", (values, share * np.maximum(floor, np.abs(values)))
        for name in ("pdf", "logpdf", "cdf", "sf"):
            yield f"{beta} {name}", each(getattr(so.stable, name)(y, beta), FIRST)
        yield f"{beta} ppf", each(so.stable.ppf([1e-6, 0.3, 0.975], beta), FIRST)
        yield f"{beta} sample", each(so.stable.sample(beta, 4, rng=1))
        yield f"{beta} moment", each(so.stable.moment(0.2, beta))
        fisher = so.stable.information(beta)
        yield f"{beta} information", each([fisher.location, fisher.index, fisher.cross, fisher.scale], SECOND)


def paths():
    for name in SERIES:
        yield name, together(simulated(name)[1].y[::50])
    covariates = {
        "constant": "constant",
        "trend": "trend",
        "cosine": {"name": "cosine", "cycles": 3, "phase": 0.4},
        "step": {"name": "step", "at": 0.3},
        "rough": {"name": "rough", "kappa": 0.6},
        "function": np.sqrt,
        "linear table": {"name": "table", "t": [0, 0.9, 2], "x": [1, 3, 2]},
        "previous table": {"name": "table", "t": [0, 0.9, 2], "x": [1, 3, 2], "interpolation": "previous"},
    }
    for name, covariate in covariates.items():
        path = so.simulate(so.Parameters(-0.5, [2.0], 1.2, 0.3), 8, 2.0, [covariate], rng=1)
        zetas = [path.integrals.zeta(0.0), path.integrals.zeta(0.7)]
        yield name, together(np.concatenate([path.t, path.y, path.x.ravel(), np.ravel(zetas)]))
    theta = so.Parameters(1.0, [2.0], 1.5, 1.0)
    variations = {
        "stationary": {"y0": "stationary"},
        "normal start": {"y0": {"name": "normal", "mean": 1, "sd": 2}},
        "uniform start": {"y0": {"name": "uniform", "low": -1, "high": 2}},
        "own start": {"y0": lambda rng: rng.exponential()},
        "own noise": {"noise": lambda size, beta, rng: rng.laplace(size=size)},
        "kappa": {"covariates": ["rough"], "kappa": 0.75},
        "generator": {"rng": np.random.default_rng(5)},
        "seed sequence": {"rng": np.random.SeedSequence(5)},
    }
    for name, options in variations.items():
        yield name, together(so.simulate(theta, 8, **{"rng": 5} | options).y)
    yield "lam = 0", together(so.simulate(so.Parameters(0.0, [2.0], 1.0, 1.0), 8, rng=1).y)


def likelihoods():
    for name in ("q0", "q2", "explosive", "coarse"):
        theta, path = simulated(name)
        yield f"{name} information", matrix(so.information(theta, path), SECOND)
        for observe in ("sampled", "averaged", "continuous") if path.q else ("sampled",):
            for literal in (False, True):
                options, case = {"observe": observe, "literal": literal}, f"{name} {observe} {literal=}"
                hessian = so.hessian(theta, path, **options)
                scale = np.sqrt(path.n * np.abs(np.diag(hessian)))
                yield f"{case} loglik", (so.loglik(theta, path, **options), path.n * ROUNDING)
                yield f"{case} score", (so.score(theta, path, **options), FIRST * scale)
                yield f"{case} hessian", matrix(hessian, SECOND)
    theta, path = simulated("q2")
    yield "arrays loglik", (so.loglik(theta, path.y, path.x, 2.0), path.n * ROUNDING)
    for kind in ("lower", "upper", "diagonal"):
        yield f"{kind} norming", each(so.norming(theta, 1024, 2.0, kind))
    for kind in ("lower", "upper"):
        draws = so.sample_limit(theta, 3, 2.0, WAVE, 1.0, rng=1, kind=kind, n=256)
        yield f"{kind} sample_limit", together(draws, SECOND)


def estimate(case, fit):
    values, stderr = fit.params.to_array(), fit.stderr.to_array()
    yield f"{case} status", same([fit.status.partition(":")[0], bool(fit.usable), fit.n, fit.dropped])
    # What has no standard error comes from moments, which need no iteration.
    yield f"{case} params", (values, np.where(np.isnan(stderr), 1e-8 * np.abs(values), FIT * stderr))
    yield f"{case} stderr", each(stderr, FIT)


def estimators():
    for name in [*SERIES, "gaps"]:
        for method in METHODS:
            yield from estimate(f"{name} {method}", fitted(name, method=method))
    rng = np.random.default_rng(1)
    design = rng.normal(size=(200, 3))
    yield "lad", each(so.lad(design, design @ [1, -2, 3] + rng.standard_cauchy(200)))


def options():
    cases = [
        *({"method": method, "literal": literal} for method in METHODS for literal in (False, True)),
        *({"method": method, "observe": how} for method in METHODS for how in ("averaged", "continuous")),
        *({"method": method, "r": 0.1} for method in ("preliminary", "kstep", "scoring")),
        *({"method": method, "steps": 2} for method in ("kstep", "kstep-full", "scoring")),
        *({"method": method, "keep_zeros": True} for method in ("preliminary", "onestep")),
        {"method": "kstep", "observe": "continuous", "literal": False},
        {"method": "mle", "observe": "averaged", "literal": True},
        {"method": "mle", "tolerance": 1e-8},
    ]
    for name in ("q2", "explosive", "coarse"):
        for case in cases:
            words = " ".join(f"{key}={value}" for key, value in case.items())
            yield from estimate(f"{name} {words}", fitted(name, **case))


def terms():
    path = simulated("coarse")[1]
    series = pd.Series(path.y, pd.date_range("2020-01-01", periods=path.n + 1))
    cases = {
        "built": {"trend": True, "harmonics": {30: 2}, "weekdays": True},
        "continuous": {"trend": True, "harmonics": [30], "observe": "continuous"},
        "joined rows": {"x": path.x[:, 1], "observe": "continuous"},
        "years": {"unit": "year"},
        "resampled": {"resample": 2},
        "means": {"resample": 2, "aggregate": "mean"},
    }
    for name, case in cases.items():
        fit = so.fit(series, **case)
        # The release held built terms over each step. Its "continuous" is today's default for them.
        if name != "built":
            yield from estimate(name, fit)
        yield f"{name} names", same([*fit.names, fit.unit])
        yield f"{name} times", each([fit.T, fit.dt])
    fit = so.fit(series, **cases["built"])
    yield "built forecast", together(fit.forecast(8, **AT_ESTIMATES).median, FIT)
    yield "built selection", same(fit.select().selected)
    yield "months", same(so.fit(series).periods("2 months").n)


def extended():
    wind, load = np.random.default_rng(1).normal(size=(2, 601))
    uneven = np.cumsum(np.random.default_rng(2).uniform(0.2, 1.8, 601))
    cases = {
        "columns": ({"scale": ["wind"], "baseline": ["load"]}, {"sigma_wind": 0.4, "baseline_load": 3.0}),
        "skewed": ({"skewed": True}, {"skew": 0.5}),
        "known beta": ({"fixed": {"beta": 1.6}}, {}),
        "uneven": ({}, {}),
    }
    for name, (arguments, more) in cases.items():
        model, theta = so.Model(**arguments), so.Parameters(0.5, [2.0], 1.6, 1.0, **more)
        design = {"times": uneven} if name == "uneven" else {"n": 600, "T": 600.0}
        columns = {"wind": wind, "load": load} if name == "columns" else {}
        path = so.simulate(theta, model=model, columns=columns, rng=1, **design)
        frame = pd.DataFrame({"t": path.t, "y": path.y, **columns})
        yield f"{name} path", together(path.y[::100])
        yield from estimate(name, so.fit(frame, y="y", time="t", model=model))


def statuses():
    rng = np.random.default_rng(1)
    shocks = rng.standard_cauchy(201)
    series = {
        "gaussian": rng.normal(size=201).cumsum(),
        "uniform": rng.uniform(-1, 1, 201).cumsum(),
        "alternating": 50 * (-1.0) ** np.arange(201) + shocks,
        "huge": 1e150 * shocks.cumsum(),
        "far from zero": 1e14 + shocks.cumsum(),
    }
    for name, y in series.items():
        for method in METHODS:
            fit = so.fit(y, **upgraded({"method": method}))
            ending = [fit.status.partition(":")[0], bool(fit.usable), *np.isnan(fit.params.to_array())]
            yield f"{name} {method}", same(ending)
    yield from estimate("edge", so.fit(series["uniform"]))


def intervals():
    for name, options in [
        *((name, {}) for name in ("q0", "q2", "explosive", "gaps")),
        ("q1", {"method": "kstep"}),
        ("coarse", {"observe": "continuous"}),
    ]:
        fit, case = fitted(name, **options), " ".join([name, *options.values()])
        stderr = fit.stderr.to_array()[:, None]
        yield f"{case} cov", matrix(fit.cov, 2 * FIT)
        # Away from the maximum, the log-likelihood moves with the estimate.
        yield f"{case} criteria", ([fit.loglik, fit.aic, fit.bic], 10 * FIT)
        yield f"{case} residuals", together(fit.residuals[12:20], FIT)
        yield f"{case} wald", (fit.conf_int(0.9, "wald"), 10 * FIT * stderr)
        yield f"{case} profile", (fit.conf_int(0.9, "profile"), RESTRICTED * stderr)
    for name in ("q1", "gaps"):
        fit = fitted(name)
        ends = fit.conf_int(0.9, "calibrated", rng=1)
        yield f"{name} calibrated resampled", (ends, CALIBRATED * fit.stderr.to_array()[:, None])


def hypotheses():
    cases = [
        ("q2", "lam = 0.5", ["wald", "lr", "calibrated"]),
        ("q2", "mu1 = 2*lam, mu2 = 1", ["wald", "lr", "calibrated"]),
        ("q2", "beta = 1.25, sigma = 1", ["wald", "lr", "calibrated"]),
        ("q2", "lam = 1, beta = 1.2", ["lr"]),
        ("q2", "beta = sigma", ["wald"]),
        ("q0", "lam = 1", [None]),
        ("gaps", "lam = 0.5", ["lr", "calibrated"]),
        ("gaps", "sigma = 1", ["wald", "lr", "calibrated"]),
        ("explosive", ([[0, 0, 1, 0, 0]], [1]), ["lr", "calibrated"]),
    ]
    for name, restrictions, methods in cases:
        fit = fitted(name)
        for method in methods:
            test, case = (
                fit.test(restrictions, method, rng=1, resamples=99),
                f"{name} {restrictions} {method}",
            )
            yield f"{case} kind", same([test.method, test.df])
            yield f"{case} statistic", (test.statistic, 10 * FIT * (1 + test.statistic))
            if test.method != "calibrated":
                yield f"{case} pvalue", each(test.pvalue, RESTRICTED)
    path = simulated("coarse")[1]
    fit = so.fit(path.y, np.column_stack([path.x, np.sin(path.t)]), T=path.T)
    for criterion in ("aic", "bic", "calibrated"):
        chosen = fit.select(criterion, rng=1)
        yield f"select {criterion}", same([chosen.selected, chosen.dropped])


def checks():
    for name in ("q2", "gaps"):
        fit = fitted(name)
        for label, check in fit.diagnostics().checks.items():
            yield f"{name} {label}", each(check.pvalue, RESTRICTED)
        periods = fit.periods(fit.path.n // 2)
        stderr = np.asarray(periods.stderr)
        yield f"{name} periods", same([periods.n, periods.status])
        yield f"{name} periods.times", each(periods.times)
        yield f"{name} periods.params", (periods.params, FIT * stderr)
        yield f"{name} periods.stderr", each(stderr, FIT)
        yield f"{name} periods.conf_int", (periods.conf_int(0.9, **WALD), 10 * FIT * stderr[..., None])
        test = periods.constancy(draws=DRAWS, rng=1)
        pvalues = np.array([test.pvalue, test.drift_pvalue, test.noise_pvalue])
        yield f"{name} constancy resampled", (pvalues, 3 * np.sqrt(2 * pvalues * (1 - pvalues) / DRAWS))


def forecasts():
    future = np.column_stack([np.ones(4), [0.9, 0.5, -0.2, -0.7]])
    for name, options in [("q0", {}), ("q1", {"method": "kstep"}), ("explosive", {}), ("gaps", {})]:
        fit = fitted(name, **options)
        forecast = fit.forecast(4, future if fit.path.q == 2 else None, **AT_ESTIMATES)
        # One standard error of the estimates moves a forecast by less than its scale.
        allowed = 10 * FIT * forecast.scale.max()
        yield f"{name} times", each(forecast.times)
        yield f"{name} law", ([forecast.median, forecast.scale], allowed)
        yield f"{name} quantiles", (forecast.quantiles(), allowed)
        yield f"{name} interval", (forecast.interval(0.9), allowed)
        yield f"{name} paths", (forecast.paths(2, rng=1), allowed)
    for name, horizon in [("q1", 1), ("gaps", 3)]:
        backtest = fitted(name).backtest(0.8, horizon, refit=24, **AT_ESTIMATES)
        yield f"{name} backtest", same([len(backtest.observed), len(backtest.times), backtest.failures])
        yield f"{name} coverage", each(np.asarray(backtest.coverage())[:, [0, 2]])
        yield f"{name} loss", together([backtest.loss()["stable"]], FIT)
        predicted = backtest.predictions["stable"]
        allowed = 10 * FIT * predicted.scale.max()
        yield f"{name} stable", ([predicted.median[::10], predicted.scale[::10]], allowed)
        # The release's Gaussian scale was that of least squares, and today's is the maximum likelihood's.
        yield f"{name} gaussian", (backtest.predictions["gaussian"].median[::10], allowed)


GROUPS = {
    group.__name__: group
    for group in (
        *(law, paths, likelihoods, estimators, options, terms, extended),
        *(statuses, intervals, hypotheses, checks, forecasts),
    )
}


def answers(group):
    """For each name, the value and its allowance (None if it must be equal), in the types of JSON."""
    with warnings.catch_warnings(action="ignore", category=so.FitWarning):
        found = list(GROUPS[group]())
    assert len(dict(found)) == len(found), "Two answers share a name."
    return json.loads(json.dumps(dict(found), default=lambda value: np.asarray(value).tolist()))


def agrees(value, expected, allowed):
    if allowed is None:
        return value == expected
    allowed = np.nan_to_num(allowed, posinf=0)
    return np.shape(value) == np.shape(expected) and np.allclose(value, expected, 0, allowed, equal_nan=True)


def _two_digits(allowed):
    if isinstance(allowed, list):
        return [_two_digits(entry) for entry in allowed]
    return allowed and float(f"{allowed:.1e}")


if __name__ == "__main__":
    lines = [
        f"{json.dumps(f'{group}: {name}')}: {json.dumps([value, _two_digits(allowed)])}"
        for group in GROUPS
        for name, (value, allowed) in answers(group).items()
    ]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"Recorded {len(lines)} answers of {Path(so.__file__).parent}")
