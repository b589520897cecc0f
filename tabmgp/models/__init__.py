"""Networks as predictive rules: a file or a folder each, behind the classes of base.py."""

from tabmgp import choices
from tabmgp.config import ModelConfig
from tabmgp.models.base import Model


def build(config: ModelConfig) -> Model:
    """Return the model that the config names."""
    return choices.build(config, Model)
