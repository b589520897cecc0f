"""TabMGP: Algorithm 1 with a prior-fitted network as the predictive rule."""

from contextlib import AbstractContextManager

from tabmgp.data.dataset import Data, Sample
from tabmgp.data.tables import limits
from tabmgp.engine.draws import Draws
from tabmgp.engine.settings import Settings
from tabmgp.engine.threads import Rules
from tabmgp.functionals.base import Functional
from tabmgp.functionals.predictive import Predictive
from tabmgp.functionals.treatment import TreatmentEffect
from tabmgp.methods.base import ALL_UNITS, Estimator, MethodInputs
from tabmgp.methods.jackknife import Jackknife
from tabmgp.methods.parts import one_step
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.models.base import Use


class TabMGP(PredictiveResampling):
    """The paper's method: each step draws y from the model's own predictive (Algorithm 1, line 5).

    A treatment effect has no steps: see parts/one_step.py. A sample that the model cannot serve
    gets the draws of `Jackknife`.
    """

    title = "TabMGP"
    colour = "#0072B2"
    place = 1
    tables = ("main", "alternatives")
    uses_model = True
    guarded = True
    takes_treatment = True
    honours = ALL_UNITS

    def choose_estimator(self, functional: Functional) -> Estimator:
        if _why_no_model(functional.sample):
            return Estimator.DATA_ONLY
        if isinstance(functional, TreatmentEffect):
            return Estimator.ONE_STEP
        return Estimator.ROLLOUTS

    def rules_on(self, data: Data, inputs: MethodInputs) -> AbstractContextManager[Rules]:
        return inputs.models[0].workers(data, inputs.device)

    def run(self, inputs: MethodInputs) -> Draws:
        estimator = self.choose_estimator(inputs.functional)
        if estimator is Estimator.DATA_ONLY:
            return Jackknife().run(inputs)
        if estimator is Estimator.ONE_STEP:
            return one_step.posterior(inputs)
        return self.resample(inputs)

    def uses(self, functional: Functional, settings: Settings) -> list[Use]:
        estimator = self.choose_estimator(functional)
        exact = settings.schedule.exact
        if estimator is Estimator.DATA_ONLY:
            return []
        if estimator is Estimator.ONE_STEP:
            assert isinstance(functional, TreatmentEffect)
            outcome = Use(functional.sample.data, 0, exact, held_out=True)
            propensity = Use(functional.treatment_as_target(), 0, exact, held_out=True)
            return [outcome, propensity]
        is_estimand = isinstance(functional, Predictive)
        return [Use(functional.sample.seen, settings.steps, exact, is_estimand=is_estimand)]

    def components(self, functional: Functional, settings: Settings) -> list[str]:
        estimator = self.choose_estimator(functional)
        if estimator is Estimator.DATA_ONLY:
            return Jackknife().components(functional, settings)
        if estimator is Estimator.ONE_STEP:
            return ["one step"]
        return super().components(functional, settings)

    def notices(self, functional: Functional) -> list[str]:
        cause = _why_no_model(functional.sample)
        if cause is None:
            return []
        notice = (
            f"The model {cause}, so all draws come from the data alone, as with method=jackknife."
        )
        return [notice, *super().notices(functional)]


def _why_no_model(sample: Sample) -> str | None:
    """Say what keeps the model from serving `sample`, or return None if nothing does."""
    if sample.units.cluster is not None:
        return "takes rows to be independent"
    if sample.units.frequency is not None:
        return "cannot take so many rows"
    if not sample.seen.features:
        return "has no feature to predict from"
    if sample.own_units and sample.data.class_count > limits.CLASSES:
        return f"takes at most {limits.CLASSES} classes"
    return None
