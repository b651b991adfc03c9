"""Everything that was asked about one fit, computed once for the text, the JSON and the page."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stableou.base.checks import Seed, generator
from stableou.base.progress import announce
from stableou.base.text import wrapped
from stableou.inference.checks.constancy import Constancy
from stableou.inference.checks.periods import Periods
from stableou.inference.comparison import ModelComparison, compare_noises
from stableou.inference.forecast.ahead import QUANTILES, Forecast
from stableou.inference.forecast.backtest import LEVELS, Backtest
from stableou.inference.result import Fit
from stableou.inference.summary import Account, plain


@dataclass(frozen=True, eq=False)
class Analysis:
    account: Account
    tests: Sequence[Any] = ()
    selection: Any = None
    periods: Periods | None = None
    constancy: Constancy | None = None
    forecast: Forecast | None = None
    backtest: Backtest | None = None
    comparison: ModelComparison | None = None

    def text(self) -> str:
        parts = [self.account.text(), *(wrapped(str(test)) for test in self.tests)]
        if self.selection:
            parts.append(str(self.selection))
        if self.periods:
            parts.append(
                f"Period by period, with standard errors:\n{self.periods}\n{wrapped(str(self.constancy))}"
            )
        if self.forecast:
            parts.append(f"Forecast quantiles:\n{self.forecast}")
        if self.backtest:
            parts.append(f"Backtest:\n{self.backtest}")
        if self.comparison:
            parts.append(f"Comparison of models:\n{self.comparison}")
        return "\n\n".join(parts)

    def data(self) -> dict[str, Any]:
        """In the types of JSON."""
        data = self.account.data()
        if self.tests:
            data["tests"] = list(self.tests)
        if self.selection:
            data["selection"] = self.selection
        if periods := self.periods:
            data["periods"] = {
                "start": periods.params.index,
                **{name: getattr(periods, name) for name in ("n", "status", "params", "stderr")},
                "conf_int": periods.conf_int(self.account.level),
                "constancy": self.constancy,
            }
        if self.forecast:
            table = self.forecast.quantiles()
            data["forecast"] = {
                "time": table.index,
                "probabilities": QUANTILES,
                "quantiles": np.asarray(table),
                "simulated": self.forecast.simulated,
            }
        if backtest := self.backtest:
            coverage = backtest.coverage()
            data["backtest"] = {
                "forecasts": len(backtest.observed),
                "failures": backtest.failures,
                "coverage": {"levels": LEVELS, **{column: coverage[column] for column in coverage.columns}},
                "loss": backtest.loss(),
            }
        if self.comparison:
            data["comparison"] = {**vars(self.comparison), "best": self.comparison.best}
        return plain(data)


def analyse(
    fit: Fit,
    level: float = 0.95,
    interval: str = "wald",
    rng: Seed = None,
    *,
    tests: Sequence[str] = (),
    test_method: str | None = None,
    select: str | None = None,
    period: int | str | None = None,
    forecast: int | None = None,
    x: Any = None,
    backtest: bool = False,
    compare: bool = False,
) -> Analysis:
    """A whole-number `rng` seeds each part afresh, so that no part depends on which others were asked for."""
    generator(rng)
    if not fit.usable:
        return Analysis(Account.of(fit, level, interval, rng))
    # The quick parts come first, so that a slip in their options shows at once.
    seed = 0 if rng is None else rng
    ahead = None if forecast is None else fit.forecast(forecast, x, seed)
    announce("Fitting each period")
    periods = None if period is None else fit.periods(period)
    announce("Testing")
    answers = [fit.test(restrictions, test_method, rng) for restrictions in tests]
    selection = None if select is None else fit.select(select, level=level, rng=rng)
    announce("Computing intervals and checks")
    account = Account.of(fit, level, interval, rng)
    return Analysis(
        replace(account, warnings=[*account.warnings, *ahead.warnings]) if ahead else account,
        answers,
        selection,
        periods,
        periods.constancy(rng=rng) if periods else None,
        ahead,
        fit.backtest() if backtest else None,
        compare_noises(fit, seed) if compare else None,
    )
