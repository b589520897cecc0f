"""Losses and their minimisers, batched over rollouts and weighted."""

from tabmgp import choices
from tabmgp.config import FunctionalConfig
from tabmgp.data.dataset import Sample
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Functional
from tabmgp.functionals.linear import LinearByDefault
from tabmgp.functionals.softmax import Softmax


def auto(sample: Sample) -> Functional:
    """Linear for a continuous target, logistic for classes."""
    return Softmax(sample) if sample.data.classes else LinearByDefault(sample)


def build(config: FunctionalConfig, sample: Sample) -> Functional:
    """The object that the config names, on this sample. Raises if it does not fit the target."""
    functional = choices.build(config, Functional, sample)
    classes, target = sample.data.classes, sample.data.target
    if functional.task == "classification" and not classes:
        raise NotApplicable(
            f"functional={config.name} needs classes, but {target!r} is continuous; "
            "use functional=linear"
        )
    if functional.task == "regression" and classes:
        raise NotApplicable(
            f"functional={config.name} needs a continuous target, but {target!r} has classes; "
            "use functional=logistic"
        )
    if sample.offset is not None and not functional.takes_offset:
        raise NotApplicable(
            f"functional={config.name} takes no offset here; remove it from the formula, or use "
            "linear, poisson, gamma, or logistic with two classes"
        )
    return functional
