"""All that the study engine knows of a model."""

import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.estimators.status import FailedCall
from stableou.model.layout import Layout, Slot
from stableou.model.path import Paths

# A value for each key of a grid.
Point = dict[str, Any]


class Sampler(Protocol):
    """Draws the paths of one cell. Stored results carry a fingerprint of its code."""

    names: list[str]
    truth: Array
    # The truth as a statistic gets it.
    theta: Any
    # If not, each replicate has times of its own, and is drawn alone.
    shared_times: bool
    # Whether drawing calls a function of the user's.
    is_users: bool

    def draw(self, seed: int, replicates: Sequence[int]) -> Paths: ...

    def information(self, paths: Paths) -> dict[str, Array]:
        """Each path's `bound` and `information`: NaN if the model has none."""


class Experiment(Protocol):
    """A model with its covariates: what the cells of a grid have in common."""

    parameters: list[str]
    has_bound: bool

    def sweeps(self, written: Mapping[str, Any], given: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        """The values of the model's keys: from those `given` by name, and else from the grid as written."""

    def factors(self, point: Point) -> dict[str, float | str]:
        """Those keys as the coordinates of a cell."""

    def setting(self, point: Point) -> dict[str, Any]:
        """All that the paths depend on: `truth`, `n`, `T`, `y0` and `kappa`, once seen to be possible."""

    def has_norming(self, point: Point) -> bool:
        """Whether the paper's phi_n applies."""

    def outside(self, point: Point, estimator: Any, options: Mapping[str, Any]) -> list[str]:
        """The hypotheses of the theory that fail for this estimator."""

    def sampler(self, scenario: Any, noise: Any, times: Any) -> Sampler:
        """From a record that has the setting's keys as attributes."""

    def check(self, sampler: Sampler, paths: Paths) -> None:
        """Refuse a model whose parameters these trial paths could not tell apart."""


class FactorError(InputError):
    """Bad input, with the key of the grid that caused it."""

    def __init__(self, key: str, problem: object) -> None:
        super().__init__(str(problem))
        self.key = key


@contextmanager
def about(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise FactorError(key, error) from None


@contextmanager
def blamed_on(kind: str, function: Any) -> Iterator[None]:
    """Turn what a user's function raises, if there is one, into an error that names its file and line."""
    try:
        yield
    except Exception as error:
        if function is None or isinstance(error, InputError | MemoryError | FailedCall):
            raise
        name = getattr(function, "__name__", "")
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == name]
        place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
        raise InputError(
            f"The {kind} function {name} raised {type(error).__name__}: {error}{place}"
        ) from None


def own_layout(names: Sequence[str]) -> Layout:
    """A user's parameters have no ranges, whatever their names. `log_sigma` applies to one called sigma."""
    return Layout(tuple(Slot(name, "drift", logged=name == "sigma") for name in names))
