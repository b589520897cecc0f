"""Martingale posteriors for tabular data. Start with `tabmgp.posterior(table, target)`."""

import importlib
from typing import TYPE_CHECKING, Any

from tabmgp import collector
from tabmgp.errors import NotApplicable, TabMGPError, TabMGPWarning

if TYPE_CHECKING:
    from tabmgp.api import Posterior, Sweep, load, posterior, table
    from tabmgp.data.setups import Setup
    from tabmgp.data.simulator import Simulator
    from tabmgp.functionals.base import Fit, Functional
    from tabmgp.methods.base import Method
    from tabmgp.models.base import Model

__all__ = [
    "Fit", "Functional", "Method", "Model", "NotApplicable", "Posterior", "Setup", "Simulator",
    "Sweep", "TabMGPError", "TabMGPWarning", "load", "posterior", "table",
]  # fmt: skip
# The module of each name that is imported on first use.
_HOMES = {
    "Fit": "tabmgp.functionals.base",
    "Functional": "tabmgp.functionals.base",
    "Method": "tabmgp.methods.base",
    "Model": "tabmgp.models.base",
    "Posterior": "tabmgp.api",
    "Setup": "tabmgp.data.setups",
    "Simulator": "tabmgp.data.simulator",
    "Sweep": "tabmgp.api",
    "load": "tabmgp.api",
    "posterior": "tabmgp.api",
    "table": "tabmgp.api",
}


def __getattr__(name: str) -> Any:
    """Import a public name on its first use, so that `import tabmgp` does not wait for pandas."""
    if name not in _HOMES:
        raise AttributeError(f"module 'tabmgp' has no attribute {name!r}")
    with collector.paused():
        return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
