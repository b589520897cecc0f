"""A treatment effect's unit: two models, asked out of fold. methods/one_step.py has the method."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError
from tabmgp.functionals.treatment import Nuisance, TreatmentEffect
from tabmgp.methods import one_step
from tabmgp.methods.base import Draws
from tabmgp.rules.pfn.checkpoints import Checkpoint, task_of
from tabmgp.rules.pfn.model import Model
from tabmgp.rules.protocol import Rule
from tabmgp.study.rollouts import Progress
from tabmgp.study.unit import Unit


def is_wanted(unit: Unit) -> bool:
    """Whether the unit is of a treatment effect."""
    return isinstance(unit.method, one_step.OneStep)


def with_models(unit: Unit, checkpoints: dict[str, Checkpoint]) -> Unit:
    """The unit with a model for the outcome and one for the propensity."""
    effect, config = unit.functional(), unit.config.model
    assert isinstance(effect, TreatmentEffect)
    if config.name == "file" and not unit.sample.data.classes:
        raise TabMGPError(
            "this treatment effect needs both a regressor and a classifier, and a file holds only "
            "one; use model=v2 or model=mini"
        )
    if config.correct_drift:
        raise TabMGPError("a treatment effect has no rollouts to drift; remove model.correct_drift")

    def model(data: Data) -> Model:
        # The drift correction is fitted to all rows, and so would show a fold its own y.
        bare = replace(config, correct_drift=False)
        return Model.of(bare, checkpoints[task_of(data)], data, unit.schedule.exact)

    propensity = model(effect.treatment_as_target())
    return replace(unit, model=model(unit.sample.data), propensity_model=propensity)


def nuisance(
    unit: Unit, effect: TreatmentEffect, progress: Progress
) -> tuple[Nuisance, dict[str, str]]:
    """Each row's outcome under both treatments and its propensity, and where the models ran."""
    ran_on: dict[str, str] = {}

    @contextlib.contextmanager
    def rules_for(data: Data) -> Iterator[list[Rule]]:
        model = unit.propensity_model if data.target == effect.name else unit.model
        assert model
        with model.workers(data, unit.config.device) as rules:
            ran_on.update(device=rules.device, precision=rules.precision)
            yield rules

    return one_step.nuisance(effect, unit.streams, rules_for, progress), ran_on


def posterior(
    unit: Unit, effect: TreatmentEffect, progress: Progress
) -> tuple[np.ndarray, Draws, dict[str, str]]:
    """The estimate [1], which gives all rows one weight; the draws; and where the models ran."""
    found, ran_on = nuisance(unit, effect, progress)
    draws = one_step.draws(effect, found, unit.model_draws, unit.streams)
    draws.checks.update(flagged_estimate=False, findings=effect.overlap_notices(found))
    return effect.given(found).observed.theta[0], draws, ran_on
