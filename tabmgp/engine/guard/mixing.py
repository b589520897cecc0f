"""The guard: one draw in three is data-only, and all are where the model and the data clash."""

from dataclasses import replace

import numpy as np

from tabmgp.engine.draws import Draws
from tabmgp.engine.laws import DataOnly, Mixture
from tabmgp.engine.settings import GUARD_PERIOD
from tabmgp.evaluation import mixture


def compared(model: Draws, data: Draws, mixed: bool = False) -> Draws:
    """Return the model's posterior, with the check of whether it clashes with the data-only one.

    If the two will be `mixed`, an interval of the model's that is too narrow is no clash.
    """
    of_model = model.marginals(mixture.CLASH_LEVEL)
    of_data = data.marginals(mixture.CLASH_LEVEL)
    checks = model.checks | mixture.clash(of_model, of_data, mixed)
    return replace(model, checks=checks, data_alone=Draws(data.theta, law=data.law))


def guarded(model: Draws, data: Draws) -> Draws:
    """Return the guarded posterior, which has as many draws as `data`.

    The paths, the checks and the estimate stay those of the model.
    """
    assert isinstance(data.law, DataOnly)
    model = compared(model, data, mixed=True)
    if model.checks["clash"]:
        return replace(model, theta=data.theta, law=data.law, data_alone=None)

    is_data_only = np.arange(len(data.draws)) % GUARD_PERIOD == GUARD_PERIOD - 1
    theta = np.empty_like(data.draws)
    theta[~is_data_only] = model.draws
    theta[is_data_only] = data.draws[: is_data_only.sum()]
    return replace(model, theta=theta[None], law=Mixture(model.law, data.law, is_data_only))
