"""TabMGP: Algorithm 1 with a prior-fitted network as the predictive rule."""

from typing import Any

from tabmgp.config import RolloutConfig
from tabmgp.data.dataset import Sample
from tabmgp.engine.draws import Draws
from tabmgp.engine.settings import Settings
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Functional
from tabmgp.functionals.treatment import TreatmentEffect
from tabmgp.methods.base import ALL_UNITS, Method, MethodInputs
from tabmgp.methods.jackknife import Jackknife
from tabmgp.methods.parts import one_step
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.models.base import Use


class TabMGP(PredictiveResampling):
    """The model's own predictive at each step. A treatment effect has no steps: see one_step.py."""

    title, colour, place = "TabMGP", "#0072B2", 1
    tables = ("main", "alternatives")
    uses_model = guarded = takes_treatment = True
    honours = ALL_UNITS

    def rules(self, job: MethodInputs) -> Any:
        return job.models[0].workers(job.data, job.device)

    def run(self, job: MethodInputs) -> Draws:
        if job.settings.steps:
            return self.resample(job)
        return one_step.posterior(job) if job.models else Jackknife().run(job)

    def defaults(self, rollout: RolloutConfig, functional: Functional) -> RolloutConfig:
        sample = functional.sample
        if not sample.units.are_rows:
            return super().defaults(rollout, functional)
        if not sample.seen.features:
            if rollout.guard is False:
                raise NotApplicable(
                    "the model has no feature to predict from, so all draws come from the data "
                    "alone; leave the guard at its default"
                )
            return Method.defaults(self, rollout, functional)
        if isinstance(functional, TreatmentEffect):
            return Method.defaults(self, rollout, functional)
        return super().defaults(rollout, functional)

    def uses(self, functional: Functional, settings: Settings) -> list[Use]:
        exact = settings.schedule.exact
        if _why_no_model(functional.sample):
            return []
        if isinstance(functional, TreatmentEffect):
            tables = functional.sample.data, functional.treatment_as_target()
            return [Use(data, 0, exact, held_out=True) for data in tables]
        return [Use(functional.sample.seen, settings.steps, exact)]

    def components(self, sample: Sample, settings: Settings) -> list[str]:
        if settings.steps:
            return super().components(sample, settings)
        if _why_no_model(sample):
            return ["data only"]
        return ["one step"]

    def notices(self, functional: Functional) -> list[str]:
        cause = _why_no_model(functional.sample)
        if not cause:
            return []
        said = (
            f"The model {cause}, so all draws come from the data alone, as with method=jackknife."
        )
        return [said, *super().notices(functional)]


def _why_no_model(sample: Sample) -> str | None:
    """Say what keeps the model from serving `sample`, or return None if nothing does."""
    if sample.units.cluster is not None:
        return "takes rows to be independent"
    if sample.units.frequency is not None:
        return "cannot take so many rows"
    if not sample.seen.features:
        return "has no feature to predict from"
    return None
