"""What the martingale posteriors share: a predictive rule, and the engine to roll it out."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tabmgp.config import RolloutConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.engine import acid
from tabmgp.engine.draws import Draws
from tabmgp.engine.resampler import Resampler
from tabmgp.engine.rule import Rule
from tabmgp.engine.settings import Settings
from tabmgp.engine.threads import Rules
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Functional
from tabmgp.methods.base import Estimator, Method, MethodInputs
from tabmgp.methods.defaults import defaults_for
from tabmgp.streams import Streams


class PredictiveResampling(Resampler, Method):
    """A method with rollouts. A new one needs only `predictive_rule`."""

    steps: int | None = 500
    honours: tuple[str, ...] = ("weight",)
    takes_guard = stored = in_blocks = True  # the last two are the engine's settings

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        """`model` is the network's own rule, for a method that uses one."""
        raise NotImplementedError(f"{type(self).__name__} must define predictive_rule")

    def choose_estimator(self, functional: Functional) -> Estimator:
        if functional.sample.units.are_rows:  # a rule takes each row for a unit
            return Estimator.ROLLOUTS
        return Estimator.DATA_ONLY

    def run(self, job: MethodInputs) -> Draws:
        return self.resample(job)

    @contextlib.contextmanager
    def rules(self, job: MethodInputs) -> Iterator[Rules]:
        if not job.models:
            yield Rules([self.predictive_rule(job.data, job.streams, None)])
            return
        with job.models[0].workers(job.data, job.device) as model:
            rules = Rules([self.predictive_rule(job.data, job.streams, model[0])])
            rules.device, rules.precision = model.device, model.precision
            yield rules

    def acid(self, job: MethodInputs) -> tuple[np.ndarray, np.ndarray]:
        steps, schedule = job.settings.steps, job.settings.schedule
        with self.rules(job) as (rule, *_):
            return acid.terms(rule, job.data, job.streams, steps, schedule, job.progress)

    def defaults(self, rollout: RolloutConfig, functional: Functional) -> RolloutConfig:
        sample = functional.sample
        estimator = self.choose_estimator(functional)
        if estimator is Estimator.DATA_ONLY and rollout.guard not in (None, self.guarded):
            raise _guard_cannot_be_chosen(sample)
        if estimator is not Estimator.ROLLOUTS:
            return super().defaults(rollout, functional)
        defaults = defaults_for(sample)
        wanted = defaults.tail if rollout.tail is None else rollout.tail
        tail, steps = bool(wanted and self.has_paths(sample.data)), rollout.steps or self.steps
        rollout = replace(super().defaults(rollout, functional), steps=steps, tail=tail)
        may_spare = defaults.adaptive_stopping and self.in_blocks and rollout.passes is not None
        if rollout.full is False and self.in_blocks and not may_spare:
            raise NotApplicable(
                "all rollouts are full for the paper's setups, and with a refresh; remove "
                "rollout.full=false"
            )
        spares = may_spare and (self.guarded if rollout.full is None else not rollout.full)
        return replace(rollout, full=not spares)

    def settings(self, rollout: RolloutConfig, sample: Sample) -> Settings:
        found = super().settings(rollout, sample)
        if not found.steps:
            return found
        full = rollout.full is not False or found.model_draws <= 1.3 * found.first_full
        return replace(found, stored=self.stored, in_blocks=self.in_blocks, full=full)

    def address(self, data: Data, settings: Settings) -> dict[str, Any]:
        schedule = settings.schedule
        blocks = {"passes": schedule.passes} if schedule.passes else {"refresh": schedule.refresh}
        return blocks | {"restore": schedule.restore} if settings.in_blocks else {}

    def components(self, functional: Functional, settings: Settings) -> list[str]:
        sample = functional.sample
        coupled = settings.in_blocks and settings.schedule.restore and bool(sample.data.classes)
        found = (
            ["class coupling"] * coupled
            + ["steady ends"] * settings.variance_reduction
            + ["spared rollouts"] * (not settings.full)
        )
        return found + ["data only"] * (
            settings.variance_reduction and settings.has_control_variates
        )  # for the clash


def _guard_cannot_be_chosen(sample: Sample) -> NotApplicable:
    """Return the error for a choice of the guard where all draws come from the data alone."""
    if sample.units.are_rows:
        cause = "the model has no feature to predict from, so"
    else:
        cause = "with clusters or so many counts,"
    return NotApplicable(
        f"{cause} all draws come from the data alone; leave the guard at its default"
    )
