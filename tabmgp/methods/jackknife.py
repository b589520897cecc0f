"""The guard's data-only draws, as a method of their own. See engine/guard/data_only.py."""

from tabmgp.engine.draws import Draws
from tabmgp.engine.guard import data_only
from tabmgp.engine.settings import Settings
from tabmgp.functionals.base import Functional
from tabmgp.functionals.treatment import TreatmentEffect
from tabmgp.methods.base import ALL_UNITS, Estimator, Method, MethodInputs
from tabmgp.methods.parts import one_step


class Jackknife(Method):
    """A method that needs no model, and serves every functional and every sampling design."""

    title = "Jackknife"
    colour = "#AA4499"
    place = 12
    takes_treatment = True
    honours = ALL_UNITS

    def choose_estimator(self, functional: Functional) -> Estimator:
        return Estimator.DATA_ONLY

    def run(self, inputs: MethodInputs) -> Draws:
        if isinstance(inputs.functional, TreatmentEffect):
            return one_step.posterior(inputs)  # it has no models, so splines take their place
        settings = inputs.settings
        return data_only.draws(
            inputs.functional, settings.draws, inputs.streams, copies=settings.copies
        )

    def components(self, functional: Functional, settings: Settings) -> list[str]:
        if isinstance(functional, TreatmentEffect):
            return ["data only", "one step"]
        return ["data only"]
