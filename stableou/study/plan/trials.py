"""Finding out before any work that a grid's paths cannot be drawn."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from stableou.base.errors import InputError
from stableou.estimators.status import FailedCall
from stableou.study.experiment.observing import column_of
from stableou.study.isolation import UNLIMITED, Watch, WatchedCall, supervised
from stableou.study.plan import components
from stableou.study.plan.grids import ResolvedGrid
from stableou.study.plan.named_components import errors_at
from stableou.study.plan.plugins import existing_file, surround_calls
from stableou.study.spec.design import Design, Scenario
from stableou.study.spec.loading import Source

_LONGEST_TRIAL = 4096


def guarded(lay_out: Callable[[Source], Design], source: Source) -> Design:
    """Return `lay_out(source)`: from a guarded process, if it will run the user's files."""
    if ".py:" not in repr(source.study.model_dump()):
        return lay_out(source)
    work, warn = _Planning(lay_out, source), partial(print, "warning:", file=sys.stderr)
    ((_, design),) = supervised([work], 1, source.study.time_limit, warn, [True])
    return design


@dataclass
class _Planning:
    """The laying out of a study, as work for a guarded process."""

    lay_out: Callable[[Source], Design]
    source: Source

    def prepare(self) -> None:
        pass

    def describe(self, call: WatchedCall | None) -> str:
        if call is None:
            return "the study's plan"
        return f"{'the import' if call.replicate == UNLIMITED else 'a trial call'} of {call.product}"

    def __call__(self, watch: Watch) -> Design:
        @contextmanager
        def watched(function: str) -> Iterator[None]:
            # An import may rightly take far longer than a fit. The watch has no room for a long name.
            place = UNLIMITED if function.endswith(".py") else 0
            call = WatchedCall(function[-60:], place, place)
            try:
                watch.begin(call.product, place, place)
            except FailedCall as failure:
                raise FailedCall(failure.status, f"{self.describe(call)} failed: {failure.message}") from None
            try:
                yield
            finally:
                watch.end()

        surround_calls(watched)
        try:
            return self.lay_out(self.source)
        except (InputError, FailedCall) as error:
            # A covariate or a coefficient has no random numbers, so it would fail on every path.
            cause: BaseException | None = error
            while cause and not isinstance(cause, FailedCall):
                cause = cause.__context__
            if isinstance(cause, FailedCall):
                raise self.source.error((), cause.message) from None
            raise


def try_out(source: Source, grid: ResolvedGrid, scenario: Scenario) -> None:
    """Draw one path of anything but the paper's model, and see that its parameters can be told apart."""
    kinds = [kind for kind in ("model", "times", "observation") if getattr(scenario, kind)]
    if scenario.noise and not scenario.noise.function:
        kinds.append("noise")
    if not kinds:
        return
    if scenario.takes_any_n and not any(map(components.table_file, scenario.components)):
        scenario = scenario.model_copy(update={"n": min(scenario.n, _LONGEST_TRIAL)})
    place = (*grid.place, kinds[0]) if len(kinds) == 1 else grid.place
    # A function that draws may be lost on this one path alone, which the run will record.
    with errors_at(source, place), suppress(FailedCall, MemoryError, SystemExit):
        sampler = components.sampler(scenario, source.folder)
        grid.experiment.check(sampler, sampler.draw(scenario.seed, [0]))


def check_tables(source: Source, grid: ResolvedGrid, scenario: Scenario) -> None:
    """Refuse a file of times or of a covariate that has not one row for each time."""
    for spec in scenario.components:
        file = components.table_file(spec)
        if file and spec.kind == "times":
            with errors_at(source, (*grid.place, "times")):
                components.build(spec, source.folder).check(scenario.n, scenario.T)
        elif file:
            rows = len(column_of(existing_file(source.folder, file), str(spec.options["column"])))
            if rows != scenario.n + 1:
                problem = f"{file} has {rows} rows, one for each time, so n must be {rows - 1}"
                raise source.error((*grid.place, "n"), problem)
