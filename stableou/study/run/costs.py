"""What work will take in time, memory and disk."""

from collections.abc import Callable

from stableou.study.plan import recipes
from stableou.study.run.tasks import BATCH_NUMBERS, MOST_ROWS
from stableou.study.spec.design import Design, Recipe
from stableou.study.store.needs import PendingRange

# CPU seconds for one replicate of a run.
Cost = Callable[[PendingRange], float]

PROCESS_MB = 260


def guessed(design: Design) -> Cost:
    """A rough cost that calls no estimator. It serves to divide the work among one machine's cores."""

    def cost(run: PendingRange) -> float:
        scenario = design.scenarios[run.scenario]
        one_fit = 30e-6 + 15e-9 * scenario.n * (len(scenario.covariates) + 2)
        return run.share * one_fit * (1 + sum(_weight(design.products[key].recipe) for key in run.products))

    return cost


def is_guessable(design: Design) -> bool:
    """Whether `guessed` is of the right order: it knows nothing of a user's code."""
    used = [product.recipe for product in design.products.values()]
    return not any(map(recipes.draws, used)) and all(each.is_plain for each in design.scenarios.values())


def _weight(recipe: Recipe) -> float:
    if recipe.kind == "paths":
        return 0.2
    if recipe.function or recipe.kind == "statistic":
        return 5.0
    test = {"corrected": 50.0, "profile": 30.0, "calibrated": 3000.0}.get(str(recipe.options.get("interval")))
    if test is None:
        return 0.7
    # An interval's ends are found by some forty tests.
    return test * (
        40 if recipe.options.get("interval_level") and recipe.options["interval"] != "corrected" else 1
    )


def worker_megabytes(design: Design, run: PendingRange) -> float:
    """One worker's peak: Python with its libraries, a batch of paths with its design, and a block."""
    scenario = design.scenarios[run.scenario]
    batch = 8 * max(scenario.n, BATCH_NUMBERS) * (7 + 4 * len(scenario.covariates))
    block = 4 * min(run.rows, MOST_ROWS) * stored_bytes(design, run)
    return PROCESS_MB + (batch + block) / 1e6


def stored_bytes(design: Design, run: PendingRange) -> int:
    """What one replicate adds to the blocks, if a statistic gives about one number a parameter."""
    p = len(design.scenarios[run.scenario].truth)
    columns = {"paths": p * (p + 1), "estimator": 3 * p + 3, "statistic": p}
    used = [design.products[key].recipe for key in run.products]
    return 8 * sum(columns[recipe.kind] + 6 * p * ("interval" in recipe.options) for recipe in used)
