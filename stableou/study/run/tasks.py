"""Work as plain data, which a job on a cluster reads before it loads any numerical code."""

from stableou.study.spec.design import Design, Product, Record, Scenario
from stableou.study.store.needs import PendingRange

# A batch of paths holds about this many numbers, and a block at most this many replicates.
BATCH_NUMBERS = 2**18
MOST_ROWS = 20_000

Labels = tuple[dict[str, str], dict[str, str]]


def labels_of(design: Design) -> Labels:
    """For messages: a cell of each scenario, and a name for each estimator's or statistic's product."""
    cells, names = dict[str, str](), {design.paths: "the bound"}
    for cell in reversed(design.cells):
        cells[cell.scenario] = cell.id
        names |= {fit.product: name for name, fit in cell.fits.items()}
        names |= {product: name for name, product in cell.statistics.items()}
    return cells, names


class Task(Record):
    """Work for one worker, with its expected CPU time."""

    run: PendingRange
    seconds: float


class Job(Record):
    """Tasks, with all that is needed to run them on another machine."""

    plugins: str
    scenarios: dict[str, Scenario]
    products: dict[str, Product]
    cells: dict[str, str]
    names: dict[str, str]
    tasks: list[Task]
    cores: int
    megabytes: float
    # A task that overruns stores what it has this often.
    block_seconds: float
    time_limit: float | None

    @property
    def seconds(self) -> float:
        """The expected time on the clock."""
        times = [task.seconds for task in self.tasks]
        return max(sum(times) / self.cores, *times)
