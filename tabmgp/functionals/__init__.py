"""Losses and their minimisers, batched over rollouts and weighted."""

from tabmgp import plugins
from tabmgp.config import FunctionalConfig
from tabmgp.data.dataset import Sample
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Functional
from tabmgp.functionals.custom import Custom
from tabmgp.functionals.linear import Linear
from tabmgp.functionals.quantile import Quantile
from tabmgp.functionals.softmax import Softmax


def build(config: FunctionalConfig, sample: Sample) -> Functional:
    classes, target = sample.data.classes, sample.data.target
    if config.name == "custom":
        plugins.resolve(config.loss, "functional.loss")
        return Custom(sample, config.loss, config.parameters)
    if config.name == "logistic" or (config.name == "auto" and classes):
        if not classes:
            raise NotApplicable(
                f"functional=logistic needs classes, but {target!r} is continuous; "
                "use functional=linear"
            )
        return Softmax(sample)
    if classes:
        raise NotApplicable(
            f"functional={config.name} needs a continuous target, but {target!r} has classes; "
            "use functional=logistic"
        )
    return Quantile(sample, config.q) if config.name == "quantile" else Linear(sample)
