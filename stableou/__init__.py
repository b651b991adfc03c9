"""Simulation studies and inference for the stable Ornstein-Uhlenbeck regression."""

import re
from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# The public names are listed once, in the stub that type checkers read. They load on first use, so that the
# command line starts at once.
with open(f"{__file__}i", encoding="utf-8") as _stub:  # noqa: PTH123
    HOMES = {name: home for home, name in re.findall(r"from (stableou\.\S+) import (\w+)", _stub.read())}

__all__ = ["stable", *HOMES]


def __getattr__(name: str) -> Any:
    if name == "stable":
        return import_module("stableou.stable")
    if name not in HOMES:
        raise AttributeError(f"module 'stableou' has no attribute {name!r}")
    globals()[name] = getattr(import_module(HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
