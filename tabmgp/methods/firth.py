"""Firth's (1993) logistic regression, with Wald intervals. The fit is in functionals/firth.py."""

from tabmgp.engine.draws import Draws
from tabmgp.engine.laws import ClosedForm
from tabmgp.errors import NotApplicable
from tabmgp.functionals import firth
from tabmgp.functionals.base import Functional
from tabmgp.functionals.softmax import Softmax
from tabmgp.methods.base import Method
from tabmgp.streams import Streams


class Firth(Method):
    """What a careful analyst would use for two classes. It is finite under separation too."""

    title = "Firth"
    colour = "#999933"
    place = 11
    joint_set = "full"
    classical = True
    honours = ("frequency",)

    def check(self, functional: Functional) -> None:
        if not isinstance(functional, Softmax) or functional.sample.data.class_count != 2:
            raise NotApplicable("Firth's regression is for two classes; use hc3 for a linear fit")

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        sample = functional.sample
        centre, root = firth.law(functional, sample.units.row_weights(sample.data.n))
        noise = streams.rng("normal").normal(size=(1, draws, root.shape[1]))
        law = ClosedForm(centre, root @ root.T, at_estimate=False)
        return Draws(centre + noise @ root.T, law=law)
