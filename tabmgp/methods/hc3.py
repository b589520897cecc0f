"""Least squares with HC3 errors (MacKinnon and White, 1985) and t quantiles; CR3 for clusters."""

import numpy as np

from tabmgp.engine.draws import Draws
from tabmgp.engine.guard import jackknife
from tabmgp.engine.laws import ClosedForm
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Functional
from tabmgp.functionals.linear import Linear
from tabmgp.methods.base import ALL_UNITS, Method
from tabmgp.streams import Streams


class HC3(Method):
    """What a careful analyst would use for a linear fit. Its draws serve only to be looked at."""

    title, colour, place = "HC3", "#44AA99", 10
    joint_set, classical, honours = "full", True, ALL_UNITS

    def check(self, functional: Functional) -> None:
        if not isinstance(functional, Linear):
            raise NotApplicable("HC3 is for the linear functional; use firth for a logistic one")

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        units, (n, p) = functional.sample.units, functional.basis.z.shape
        each = jackknife.influence(functional).T / np.sqrt(units.groups(n)[1])
        root, freedom = np.hstack([each, jackknife.lone_noise(functional)]), units.freedom(n, p)
        rng = streams.rng("normal")
        noise = rng.normal(size=(draws, root.shape[1]))
        noise /= np.sqrt(rng.chisquare(freedom, (draws, 1)) / freedom)
        theta = functional.observed.theta + noise @ root.T
        return Draws(
            theta[None], law=ClosedForm(functional.observed.theta[0], root @ root.T, freedom)
        )
