"""TabMGP: Algorithm 1 with a prior-fitted network as the predictive rule."""

from tabmgp.data.dataset import Data
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.rules.protocol import Rule
from tabmgp.streams import Streams


class TabMGP(PredictiveResampling):
    """The model's own predictive, at each step."""

    title, colour, place = "TabMGP", "#0072B2", 1
    tables = ("main", "alternatives")
    uses_model = model_sees_steps = guarded = True

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        assert model
        return model
