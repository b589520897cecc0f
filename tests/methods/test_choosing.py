"""Which estimator a method runs, and with whose defaults."""

from dataclasses import replace

import numpy as np
import pytest
from standins import sample_of, table

from tabmgp import functionals, methods
from tabmgp.config import FunctionalConfig, MethodConfig, RolloutConfig
from tabmgp.data.sampling_design import SamplingDesign
from tabmgp.methods.base import Estimator

SAMPLE = sample_of(table(60).assign(a=np.arange(60) % 2))
CLUSTERED = replace(SAMPLE, units=SamplingDesign(cluster=np.arange(60) // 3))
LINEAR = FunctionalConfig("linear")
EFFECT = FunctionalConfig("ate", treatment="a")


@pytest.mark.parametrize(
    ("name", "functional", "sample", "estimator"),
    [
        ("tabmgp", LINEAR, SAMPLE, Estimator.ROLLOUTS),
        ("tabmgp", EFFECT, SAMPLE, Estimator.ONE_STEP),
        ("tabmgp", LINEAR, CLUSTERED, Estimator.DATA_ONLY),
        ("tabmgp", EFFECT, CLUSTERED, Estimator.DATA_ONLY),
        ("bb", LINEAR, SAMPLE, Estimator.ROLLOUTS),
        ("bb", LINEAR, CLUSTERED, Estimator.DATA_ONLY),
        ("jackknife", EFFECT, SAMPLE, Estimator.DATA_ONLY),
        ("hc3", LINEAR, CLUSTERED, Estimator.DIRECT),
    ],
)
def test_the_steps_and_the_models_follow_from_the_estimator(name, functional, sample, estimator):
    method = methods.build(MethodConfig(name))
    functional = functionals.build(functional, sample)
    assert method.choose_estimator(functional) is estimator

    settings = method.settings(method.defaults(RolloutConfig(), functional), sample)
    assert (settings.steps > 0) == (estimator is Estimator.ROLLOUTS)
    needs_model = method.uses_model and estimator is not Estimator.DATA_ONLY
    assert bool(method.uses(functional, settings)) == needs_model


@pytest.mark.parametrize("is_users_table", [False, True])
def test_the_guard_and_the_shortcuts_are_off_for_the_paper_and_on_for_an_analyst(is_users_table):
    sample = replace(SAMPLE, own_units=is_users_table)
    method = methods.build(MethodConfig("tabmgp"))
    rollout = method.defaults(RolloutConfig(), functionals.build(LINEAR, sample))
    settings = method.settings(rollout, sample)
    additions = [settings.guard, settings.variance_reduction, not settings.full]
    assert additions == [is_users_table] * 3
