"""The methods, one in each file. A method is a way from a sample to a posterior.

base.py has what every method is, and resampling.py what the martingale posteriors share. The
paper's own method is in pfn.py. parts/ has the longer computations of some of them.
"""

from tabmgp import choices
from tabmgp.config import MethodConfig
from tabmgp.methods.base import Method
from tabmgp.methods.custom import as_method


def build(config: MethodConfig) -> Method:
    """Return the method that the config names."""
    return choices.build(config, Method, adapt=as_method)
