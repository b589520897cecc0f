"""The guard: one draw in three is data-only, and all are where the model and the data clash."""

from dataclasses import replace

import numpy as np

from tabmgp.engine.draws import Draws
from tabmgp.engine.laws import DataOnly, Mixture
from tabmgp.evaluation import mixture


def compared(model: Draws, data: Draws, mixed: bool = False) -> Draws:
    """The model's own posterior, with the check of whether it clashes with the data-only one."""
    ours, theirs = (part.marginals(mixture.CLASH_LEVEL) for part in (model, data))
    return replace(model, checks=model.checks | mixture.clash(ours, theirs, mixed))


def guarded(model: Draws, data: Draws) -> Draws:
    """As many draws as `data` has. The paths and their checks stay those of the model."""
    model = compared(model, data, mixed=True)
    if model.checks["clash"]:
        return replace(model, theta=data.theta, law=data.law)
    assert isinstance(data.law, DataOnly)
    data_only = np.arange(len(data.draws)) % 3 == 2
    theta = np.empty_like(data.draws)
    theta[~data_only], theta[data_only] = model.draws, data.draws[: data_only.sum()]
    return replace(model, theta=theta[None], law=Mixture(model.law, data.law, data_only))
