"""The worked example of docs/vix.md. It needs the package arch, and writes vix.html and vix.png."""

from arch.data import vix

import stableou as so

close = vix.load()["vix"]
past, recent = close[:"2017"], close["2018":]

basic = so.fit(past, log=True)
print(basic.diagnostics())

models = {
    "basic": so.Model(),
    "skew": so.Model(skewed=True),
    "volatility": so.Model(volatility="score"),
    "both": so.Model(skewed=True, volatility="score"),
}
fits = {name: so.fit(past, log=True, model=model) for name, model in models.items()}
print(so.compare(fits, start="2016", refit=63))

fit = fits["both"]
print(fit.estimates.round(3))
print(f"Half-life: {fit.half_life:.1f} trading days")

applied = fit.apply(recent)
print(applied)

forecast = applied.forecast(5)
print(forecast.quantiles([0.05, 0.5, 0.95]).to_pandas().round(1))
print(f"Chance of a close above 30: {(forecast.paths(100_000, rng=1).max(axis=1) > 30).mean():.0%}")
so.plot(forecast, "vix.png")
so.save_report(fit, "vix.html", forecast=20)
