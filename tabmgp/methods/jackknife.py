"""The data-only draws, as a method of their own."""

from tabmgp.engine.draws import Draws
from tabmgp.engine.guard import data_only
from tabmgp.engine.settings import Settings
from tabmgp.functionals.base import Functional
from tabmgp.functionals.treatment import TreatmentEffect
from tabmgp.methods.base import ALL_UNITS, Estimator, Method, MethodInputs
from tabmgp.methods.parts import one_step


class Jackknife(Method):
    """It needs no model, and serves every functional."""

    title, colour, place = "Jackknife", "#AA4499", 12
    takes_treatment, honours = True, ALL_UNITS

    def choose_estimator(self, functional: Functional) -> Estimator:
        return Estimator.DATA_ONLY

    def run(self, job: MethodInputs) -> Draws:
        if isinstance(job.functional, TreatmentEffect):
            return one_step.posterior(job)
        return data_only.draws(job.functional, job.settings.draws, job.streams)

    def components(self, functional: Functional, settings: Settings) -> list[str]:
        return ["data only"]
