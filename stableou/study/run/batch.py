"""From a scenario, its products and some replicates' numbers to their rows.

This is the only place that passes on the study's seed. Its code is in the fingerprint of every block, so it
holds nothing that schedules, times or stores the work.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from stableou.estimators.protocol import Streams
from stableou.estimators.status import Failure
from stableou.model.path import Paths
from stableou.study.experiment.compute import CallMonitor, Computation, compute, drawn, streams_of
from stableou.study.experiment.outcome import Outcome
from stableou.study.experiment.protocol import Sampler
from stableou.study.plan import components
from stableou.study.spec.design import OutputSpec, Scenario


@dataclass(frozen=True)
class Batches:
    """A scenario that is ready to be drawn and fitted."""

    scenario: Scenario
    sampler: Sampler
    steps: Mapping[str, Computation]

    @classmethod
    def of(cls, scenario: Scenario, products: Mapping[str, OutputSpec], plugins: Path) -> Self:
        return cls(scenario, components.sampler(scenario, plugins), components.steps_of(products, plugins))

    def outcomes(self, replicates: Sequence[int], monitor: CallMonitor | None = None) -> dict[str, Outcome]:
        return compute(self.sampler, self.scenario.seed, replicates, self.steps, monitor)

    def paths(self, replicates: Sequence[int]) -> Paths:
        return self.sampler.draw(self.scenario.seed, replicates)

    def paths_or_failure(self, replicates: Sequence[int], monitor: CallMonitor) -> Paths | Failure:
        return drawn(self.sampler, self.scenario.seed, replicates, monitor)

    def streams(self, step: Computation, replicates: Sequence[int]) -> Streams:
        return streams_of(step, self.scenario.seed, self.scenario.n, replicates)
