import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import threadpoolctl

import stableou as so


def season(t: Any) -> Any:
    return np.sin(2 * np.pi * t)


def student(size: int, beta: float, rng: np.random.Generator) -> Any:
    return rng.standard_t(beta, size)


def slow(path: so.Path, rng: np.random.Generator) -> so.Estimate:
    """Keeps a job running long enough to be cancelled, and notes which job it ran in."""
    if job := os.environ.get("SLURM_JOB_ID"):
        with Path(__file__).with_name(f"calls-{job}").open("a") as calls:
            print(max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()), file=calls)
    if not os.environ.get("HURRY"):
        time.sleep(0.12)
    return so.Estimate([np.median(path.y) + rng.normal(), *[np.nan] * 4])
