"""The built-in estimators. Each module here lists its own as `DECLARED`, and needs no mention elsewhere."""

from importlib import import_module
from pkgutil import iter_modules

from stableou.estimators.method import Method

MODULES = [import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__)]
_DECLARED = sorted(
    (method for module in MODULES for method in module.DECLARED), key=lambda method: method.rank
)
METHODS: dict[str, Method] = {method.name: method for method in _DECLARED}
