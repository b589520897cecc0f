"""Losses and their minimisers, batched over rollouts and weighted."""

from tabmgp import choices
from tabmgp.config import FunctionalConfig
from tabmgp.data.dataset import Sample
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Functional
from tabmgp.functionals.linear import LinearByDefault
from tabmgp.functionals.softmax import Softmax


def auto(sample: Sample) -> Functional:
    """Return linear regression for a continuous target, and logistic regression for classes."""
    if sample.data.classes:
        return Softmax(sample)
    return LinearByDefault(sample)


def build(config: FunctionalConfig, sample: Sample) -> Functional:
    """Return the functional that the config names, or raise if it does not suit the sample."""
    functional = choices.build(config, Functional, sample)
    data = sample.data
    if functional.task == "classification" and not data.classes:
        raise NotApplicable(
            f"functional={config.name} needs classes, but {data.target!r} is continuous; "
            "use functional=linear"
        )
    if functional.task == "regression" and data.classes:
        raise NotApplicable(
            f"functional={config.name} needs a continuous target, but {data.target!r} has classes; "
            "use functional=logistic"
        )
    if sample.offset is not None and not functional.takes_offset:
        raise NotApplicable(
            f"functional={config.name} takes no offset here; remove it from the formula, or use "
            "linear, poisson, gamma, or logistic with two classes"
        )
    return functional
