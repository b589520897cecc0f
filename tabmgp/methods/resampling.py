"""What the martingale posteriors share: a predictive rule, and the engine to roll it out."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tabmgp.config import RolloutConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.engine import acid, threads
from tabmgp.engine.draws import Draws
from tabmgp.engine.generated import GeneratedSource
from tabmgp.engine.resampler import Resampler
from tabmgp.engine.rule import Rule
from tabmgp.engine.run import Run
from tabmgp.engine.settings import Settings
from tabmgp.engine.shortcuts import adaptive_stopping
from tabmgp.engine.source import RolloutSource
from tabmgp.engine.threads import Rules
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Functional
from tabmgp.functionals.predictive import Predictive
from tabmgp.methods.base import Estimator, Method, MethodInputs
from tabmgp.methods.defaults import defaults_for
from tabmgp.methods.parts import asking
from tabmgp.streams import Streams

# Rollouts at generated x advance together only if they share a table, and its length slows each.
SHARING_A_TABLE = (8, 16)  # the fewest and the most; between them, one for each core


class PredictiveResampling(Resampler, Method):
    """Algorithm 1 with some predictive rule. A subclass needs only `predictive_rule`."""

    steps: int | None = 500  # the paper's T for TabMGP
    honours: tuple[str, ...] = ("weight",)
    takes_guard = True
    # These two become the engine's settings of the same names.
    stored = True
    in_blocks = True
    answers_new_x = True  # its rule can be opened on a table with new rows, and asked at those

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        """Return the rule for that data. `model` is the network's own, if the method uses one."""
        raise NotImplementedError(f"{type(self).__name__} must define predictive_rule")

    def choose_estimator(self, functional: Functional) -> Estimator:
        if functional.sample.units.are_rows:  # a rule takes each row for a unit
            return Estimator.ROLLOUTS
        return Estimator.DATA_ONLY

    def defaults(self, rollout: RolloutConfig, functional: Functional) -> RolloutConfig:
        sample = functional.sample
        estimator = self.choose_estimator(functional)
        if estimator is Estimator.DATA_ONLY and rollout.guard not in (None, self.guarded):
            raise _guard_cannot_be_chosen(sample)
        if isinstance(functional, Predictive):
            rollout = asking.unguarded(rollout)
        decided = super().defaults(rollout, functional)
        if estimator is not Estimator.ROLLOUTS:
            return decided

        return replace(
            decided,
            steps=rollout.steps or self.steps,
            tail=bool(rollout.tail and self.has_paths(sample.data)),
            full=not self._stops_adaptively(decided, sample),
        )

    def _stops_adaptively(self, rollout: RolloutConfig, sample: Sample) -> bool:
        """Return whether adaptive stopping is on. Raise if it is asked for where it cannot be."""
        if not self.in_blocks:  # then there are no control variates
            return False
        if defaults_for(sample).adaptive_stopping and rollout.passes is not None:
            if rollout.full is None:
                return self.guarded
            return not rollout.full
        if rollout.full is False:
            raise NotApplicable(
                "all rollouts are full for the paper's setups, and with a refresh; remove "
                "rollout.full=false"
            )
        return False

    def settings(self, rollout: RolloutConfig, sample: Sample) -> Settings:
        settings = super().settings(rollout, sample)
        if not settings.steps:
            return settings
        if rollout.covariates is not None:  # no x repeats, so there are no control variates
            settings = replace(settings, variance_reduction=False)
        can_save = adaptive_stopping.is_worth_trying(settings.first_full, settings)
        stops_adaptively = rollout.full is False and can_save
        return replace(
            settings, stored=self.stored, in_blocks=self.in_blocks, full=not stops_adaptively
        )

    def run(self, inputs: MethodInputs) -> Draws:
        return self.resample(inputs)

    def source(self, inputs: MethodInputs) -> RolloutSource:
        if not inputs.covariates:
            return super().source(inputs)
        sharing = 1  # a user's rule may work on the whole table, as a Gaussian process does
        if inputs.models and inputs.models[0].model.takes_long_tables:
            sharing = inputs.settings.batch or int(np.clip(threads.cores(), *SHARING_A_TABLE))
        return GeneratedSource(inputs, functools.partial(self.rules_on, inputs=inputs), sharing)

    def resample(self, run: Run) -> Draws:
        if isinstance(run.functional, Predictive):
            assert isinstance(run, MethodInputs)
            return asking.posterior(self, run)
        return super().resample(run)

    def rules(self, inputs: MethodInputs) -> contextlib.AbstractContextManager[Rules]:
        return self.rules_on(inputs.data, inputs)

    def rules_on(
        self, data: Data, inputs: MethodInputs
    ) -> contextlib.AbstractContextManager[Rules]:
        """Open the rule on a table of x, which may have new rows, with the inputs' model."""
        if inputs.models:
            return self._rules_from_model(data, inputs)
        return contextlib.nullcontext(Rules([self.predictive_rule(data, inputs.streams, None)]))

    @contextlib.contextmanager
    def _rules_from_model(self, data: Data, inputs: MethodInputs) -> Iterator[Rules]:
        """Open the model, and give the one rule that is built on it."""
        with inputs.models[0].workers(data, inputs.device) as of_model:
            rules = Rules([self.predictive_rule(data, inputs.streams, of_model[0])])
            rules.device = of_model.device
            rules.precision = of_model.precision
            yield rules

    def acid(self, inputs: MethodInputs) -> tuple[np.ndarray, np.ndarray]:
        steps = inputs.settings.steps
        schedule = inputs.settings.schedule
        with self.rules(inputs) as rules:
            return acid.terms(
                rules[0], inputs.data, inputs.streams, steps, schedule, inputs.progress
            )

    def address(self, data: Data, settings: Settings) -> dict[str, Any]:
        schedule = settings.schedule
        if not settings.in_blocks:
            return {}
        if schedule.passes:
            return {"passes": schedule.passes, "restore": schedule.restore}
        return {"refresh": schedule.refresh, "restore": schedule.restore}

    def components(self, functional: Functional, settings: Settings) -> list[str]:
        components = []
        if settings.in_blocks and settings.schedule.restore and functional.sample.data.classes:
            components.append("class coupling")
        if settings.variance_reduction:
            components.append("steady ends")
        if not settings.full:  # adaptive stopping
            components.append("spared rollouts")
        if settings.variance_reduction and settings.has_control_variates:
            components.append("data only")  # for the check of a clash, even without the guard
        return components


def _guard_cannot_be_chosen(sample: Sample) -> NotApplicable:
    """Return the error for a choice of the guard where all draws come from the data alone."""
    if sample.units.are_rows and not sample.seen.features:
        cause = "the model has no feature to predict from, so"
    elif sample.units.are_rows:
        cause = "the model cannot take so many classes, so"
    else:
        cause = "with clusters or so many counts,"
    return NotApplicable(
        f"{cause} all draws come from the data alone; leave the guard at its default"
    )
