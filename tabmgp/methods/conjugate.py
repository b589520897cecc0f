"""Algorithm 1 with an exact Bayesian rule."""

from tabmgp.data.dataset import Data
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.rules.conjugate import conjugate
from tabmgp.rules.protocol import Rule
from tabmgp.streams import Streams


class Conjugate(PredictiveResampling):
    """Its posterior is known, so it is the yardstick for the shortcuts."""

    title, colour, place = "Conjugate rule", "#332288", 8

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        return conjugate(data)
