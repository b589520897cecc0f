"""Least squares with HC3 errors (MacKinnon and White, 1985) and t quantiles."""

import numpy as np

from tabmgp.engine.draws import Draws
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Functional
from tabmgp.functionals.linear import Linear
from tabmgp.methods.base import Method
from tabmgp.streams import Streams


class HC3(Method):
    """What a careful analyst would use for a linear fit. Its draws serve only to be looked at."""

    title, colour, place = "HC3", "#44AA99", 10
    joint_set, classical = "full", True

    def check(self, functional: Functional) -> None:
        if not isinstance(functional, Linear):
            raise NotApplicable("HC3 is for the linear functional; use firth for a logistic one")

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        assert isinstance(functional, Linear)
        basis, theta, (n, p) = functional.basis, functional.observed.theta, functional.basis.z.shape
        # A row that alone fixes a coefficient has no residual of its own: it gets the mean one.
        lone = basis.z.T * np.where(basis.alone, functional.row_noise(), 0)
        root = functional.left_out().T + basis.back @ lone / n  # [P, n]

        rng = streams.rng("normal")
        noise = rng.normal(size=(draws, n)) / np.sqrt(rng.chisquare(n - p, (draws, 1)) / (n - p))
        return Draws((theta + noise @ root.T)[None], {"freedom": n - p}, root @ root.T)
