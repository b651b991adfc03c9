"""What a study asks of its folder."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class PendingRange:
    """A run of replicates of one scenario, for which these products are yet to be computed.

    From `attempt` 1 on it is a retry, of the `share` of the replicates that failed.
    """

    scenario: str
    products: tuple[str, ...]
    start: int
    stop: int
    attempt: int = 0
    share: float = 1.0

    @property
    def rows(self) -> int:
        return self.stop - self.start


@dataclass
class Needs:
    """By cell: the replicates now asked of each product, and whether its target error is met."""

    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    met: dict[str, bool] = field(default_factory=dict)
    missing: list[PendingRange] = field(default_factory=list)
    # The names of the stored parts that hold any of those replicates.
    parts: set[str] = field(default_factory=set)
