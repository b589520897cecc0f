"""Least squares with HC3 errors (MacKinnon and White, 1985) and t quantiles."""

import numpy as np

from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Functional
from tabmgp.functionals.linear import Linear
from tabmgp.methods.base import Draws, Method
from tabmgp.streams import Streams


class HC3(Method):
    """What a careful analyst would use for a linear fit. Its draws serve only to be looked at."""

    title, colour, place = "HC3", "#44AA99", 10
    joint_set, classical = "full", True

    def check(self, functional: Functional) -> None:
        if not isinstance(functional, Linear):
            raise NotApplicable("HC3 is for the linear functional; use firth for a logistic one")

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        sample, (theta, _), z = functional.sample, functional.observed, functional.basis.z
        (n, p), offset = z.shape, 0 if sample.offset is None else sample.offset
        residual = sample.response(sample.data.y) - offset - sample.design @ theta[0]
        leverage = (z**2).sum(1) / n
        # A row that alone fixes a coefficient has no residual of its own: it gets the mean one.
        alone = leverage > 1 - 1e-9
        left_out = residual / np.where(alone, 1, 1 - leverage)
        left_out[alone] = np.sqrt(residual @ residual / (n - p))
        root = functional.basis.back @ (z.T * left_out) / n  # [P, n]

        rng = streams.rng("normal")
        noise = rng.normal(size=(draws, n)) / np.sqrt(rng.chisquare(n - p, (draws, 1)) / (n - p))
        return Draws((theta + noise @ root.T)[None], {"freedom": n - p}, root @ root.T)
