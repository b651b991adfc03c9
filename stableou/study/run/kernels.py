"""Building a study's estimators, and compiling their kernels once for all the workers."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite.binding
import numba

from stableou.base.jit import cache_folder
from stableou.estimators.maxima import compile_rival_search
from stableou.estimators.protocol import Estimate
from stableou.estimators.user import from_function
from stableou.study.experiment.compute import Computation, compute
from stableou.study.isolation.watch import Watch
from stableou.study.plan import recipes
from stableou.study.spec.design import PLAIN, Product, Scenario
from stableou.study.store.files import digest, locked
from stableou.study.store.provenance import versions

_WARM_UP_N = 128


def runs_users_code(scenario: Scenario, products: Mapping[str, Product]) -> bool:
    return recipes.runs_users_code([*scenario.recipes, *(product.recipe for product in products.values())])


def preload(scenario: Scenario, products: Mapping[str, Product], plugins: Path) -> None:
    """Load the kernels before the workers are forked, unless that takes code of the user's."""
    own = [kind for kind in PLAIN if (recipe := getattr(scenario, kind)) and recipe.function]
    if not runs_users_code(scenario := scenario.model_copy(update=dict.fromkeys(own)), {}):
        ours = {key: each for key, each in products.items() if not recipes.runs_users_code([each.recipe])}
        # Intervals may take seconds, even on a short path.
        quick = {key: each for key, each in ours.items() if not recipes.draws(each.recipe)}
        warm_up(scenario, quick, plugins)
        _rehearse(scenario, quick, plugins)


def warm_up(
    scenario: Scenario, products: Mapping[str, Product], plugins: Path, watch: Watch | None = None
) -> None:
    """Compile the kernels that this work needs, while any other process that needs them waits."""
    # If a worker has died, the rehearsal may have been the cause.
    if (kernels := cache_folder()) is None or (watch and watch.marks):
        return
    built_in = {key: product for key, product in products.items() if not product.recipe.function}
    # numba keeps a copy for each kind of processor, so each kind warms its own.
    machine = (numba.__version__, llvmlite.binding.get_host_cpu_name(), versions(), _installation())
    done = kernels / "warm" / digest(machine, scenario.code, sorted(built_in))
    if done.exists():
        return
    with locked(kernels / "warm" / "lock", waiting=""):
        if not done.exists():
            with (watch or Watch()).aside():
                _rehearse(scenario, built_in, plugins)
            with suppress(OSError):
                done.touch()


def _rehearse(scenario: Scenario, built_in: Mapping[str, Product], plugins: Path) -> None:
    scenario = scenario.model_copy(update={"noise": None})
    n = max(_WARM_UP_N, 4 * len(scenario.truth)) if scenario.takes_any_n else scenario.n
    sampler = recipes.sampler(scenario.model_copy(update={"n": n}), plugins)
    # A user's estimator is not run here, but what is done with its estimates needs kernels too.
    stand_in = Computation("estimator", from_function(lambda path, rng: Estimate(scenario.truth)), "", "auto")
    compute(sampler, 0, range(1), recipes.steps_of(built_in, plugins) | {"stand-in": stand_in})
    compile_rival_search()


@cache
def _installation() -> str:
    """numba compiles again for a source file in another place, or with another time."""
    package = Path(__file__).parents[2]
    layers = ("stable", "model", "likelihood", "estimators", "inference")
    files = sorted(file for layer in layers for file in (package / layer).rglob("*.py"))
    return digest(str(package), [file.stat().st_mtime for file in files])
