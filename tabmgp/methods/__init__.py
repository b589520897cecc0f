"""From data to a posterior: a method a file, behind the classes of base.py and resampling.py."""

from tabmgp import choices
from tabmgp.config import MethodConfig
from tabmgp.methods.base import Method
from tabmgp.methods.custom import as_method


def build(config: MethodConfig) -> Method:
    """The object that the config names."""
    return choices.build(config, Method, adapt=as_method)
