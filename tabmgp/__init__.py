"""Martingale posteriors for tabular data. Start with `tabmgp.posterior(table, target)`."""

import importlib
from typing import TYPE_CHECKING, Any

from tabmgp import collector
from tabmgp.errors import NotApplicable, TabMGPError, TabMGPWarning

if TYPE_CHECKING:
    from tabmgp.api import Posterior, Sweep, load, posterior
    from tabmgp.data.setups import Setup
    from tabmgp.data.simulator import Simulator
    from tabmgp.functionals.base import Fit, Functional
    from tabmgp.methods.base import Method
    from tabmgp.models.base import Model

__all__ = [
    "Fit", "Functional", "Method", "Model", "NotApplicable", "Posterior", "Setup", "Simulator",
    "Sweep", "TabMGPError", "TabMGPWarning", "load", "posterior",
]  # fmt: skip
_HOMES = {"Method": "methods.base", "Model": "models.base", "Setup": "data.setups"}
_HOMES |= {
    "Fit": "functionals.base",
    "Functional": "functionals.base",
    "Simulator": "data.simulator",
}


def __getattr__(name: str) -> Any:
    """pandas and the rest are imported on first use."""
    if name not in __all__:
        raise AttributeError(f"module 'tabmgp' has no attribute {name!r}")
    with collector.paused():
        return getattr(importlib.import_module(f"tabmgp.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
