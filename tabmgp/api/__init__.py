"""The Python interface. It runs the same code as the command line."""

from tabmgp.api.fitting import posterior
from tabmgp.api.publishing import table
from tabmgp.api.results import Posterior
from tabmgp.api.sweep import Sweep, load

__all__ = ["Posterior", "Sweep", "load", "posterior", "table"]
