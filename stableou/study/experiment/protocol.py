"""All that the study engine knows of a model."""

import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.estimators.protocol import Estimator
from stableou.estimators.status import FailedCall
from stableou.model.layout import Layout, Slot
from stableou.model.parameters import Parameters
from stableou.model.path import Paths

# A value for each key of a grid.
Point = dict[str, Any]


class Setting(Protocol):
    """What the paths of a cell depend on, beside the model, the noise and the times."""

    parameters: list[str]
    truth: list[float]
    n: int
    T: float
    y0: float | str | dict[str, Any]
    kappa: float | None


class Sampler(Protocol):
    """Draws the paths of one cell. Stored results carry a fingerprint of its code."""

    names: list[str]
    truth: Array
    # The truth as a statistic gets it.
    theta: Parameters
    # If not, each replicate has times of its own, and is drawn alone.
    shared_times: bool
    # Whether drawing calls a function of the user's.
    is_users: bool

    def draw(self, seed: int, replicates: Sequence[int]) -> Paths:
        """Return these replicates' paths. Each depends only on the study's seed, n and its own number."""

    def information(self, paths: Paths) -> dict[str, Array]:
        """Return each path's `bound` and `information`, which are NaN if the model has none."""


class Experiment(Protocol):
    """A model with its covariates: what the cells of a grid have in common."""

    parameters: list[str]
    has_bound: bool

    def sweeps(self, written: Mapping[str, Any], given: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        """Return the values to sweep for each of the model's keys.

        Args:
            written: the grid's standard keys, with their defaults.
            given: the values that the grid gives by a parameter's name, which take precedence.
        """

    def factors(self, point: Point) -> dict[str, float | str]:
        """Return the model's keys at a point of the grid, as the coordinates of a cell."""

    def setting(self, point: Point) -> dict[str, Any]:
        """Return the `truth`, `n`, `T`, `y0` and `kappa` of a `Setting`, or refuse an impossible point."""

    def has_norming(self, point: Point) -> bool:
        """Return whether the paper's phi_n applies."""

    def outside(self, point: Point, estimator: Estimator, options: Mapping[str, Any]) -> list[str]:
        """Return, in words, the hypotheses of the theory that fail for this estimator with these options."""

    def sampler(self, setting: Setting, noise: Callable[..., Array] | None, times: Any) -> Sampler:
        """Return what draws a cell's paths.

        Args:
            setting: the cell's.
            noise: the law of the noise, or None for the stable law.
            times: None for even times, a `TimeTable`, or a function that draws those of a replicate.
        """

    def check(self, sampler: Sampler, paths: Paths) -> None:
        """Refuse a model whose parameters these trial paths could not tell apart."""


class FactorError(InputError):
    """Bad input, with the key of the grid that caused it."""

    def __init__(self, key: str, problem: object) -> None:
        super().__init__(str(problem))
        self.key = key


@contextmanager
def about(key: str) -> Iterator[None]:
    """Attach this key of the grid to any bad input that is found within."""
    try:
        yield
    except InputError as error:
        raise FactorError(key, error) from None


@contextmanager
def blamed_on(kind: str, function: Callable[..., Any] | None) -> Iterator[None]:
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
    """Return the layout of a user's model, whose parameters have no ranges, whatever their names.

    An estimator's `log_sigma` applies to a parameter that is called sigma.
    """
    return Layout(tuple(Slot(name, "drift", logged=name == "sigma") for name in names))
