"""Martingale posteriors for tabular data. Start with `tabmgp.posterior(table, target)`."""

from typing import TYPE_CHECKING, Any

from tabmgp.errors import TabMGPError, TabMGPWarning

if TYPE_CHECKING:
    from tabmgp.api import Posterior, load, posterior

__all__ = ["Posterior", "TabMGPError", "TabMGPWarning", "load", "posterior"]


def __getattr__(name: str) -> Any:
    """pandas and the rest are imported on first use."""
    if name not in __all__:
        raise AttributeError(f"module 'tabmgp' has no attribute {name!r}")
    from tabmgp import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
