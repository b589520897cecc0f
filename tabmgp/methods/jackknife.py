"""The data-only draws, as a method of their own."""

import numpy as np

from tabmgp.functionals.base import Functional
from tabmgp.methods import data_only
from tabmgp.methods.base import Draws, Method
from tabmgp.streams import Streams


class Jackknife(Method):
    """It needs no model, and serves every functional."""

    title, colour, place = "Jackknife", "#AA4499", 12

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        theta, spare = data_only.draws(functional, draws, streams)
        return Draws(theta[None], data_only=np.ones(draws, bool), spare=spare)
