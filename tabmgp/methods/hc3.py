"""Least squares with HC3 errors (MacKinnon and White, 1985) and t quantiles; CR3 for clusters.

Shapes: L draws, P parameters, K groups of units, J directions that one unit alone determines.
"""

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

    title = "HC3"
    colour = "#44AA99"
    place = 10
    joint_set = "full"
    classical = True
    honours = ALL_UNITS

    def check(self, functional: Functional) -> None:
        if not isinstance(functional, Linear):
            raise NotApplicable(
                "HC3 is for the linear functional; use jackknife, or firth for a logistic one"
            )

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        n, columns = functional.basis.z.shape
        freedom = functional.sample.units.freedom(n, columns)
        root = _covariance_root(functional)

        rng = streams.rng("normal")
        noise = rng.normal(size=(draws, root.shape[1]))
        noise /= np.sqrt(rng.chisquare(freedom, (draws, 1)) / freedom)  # which makes it a t
        estimate = functional.observed.theta[0]
        theta = estimate + noise @ root.T  # [L, P]
        return Draws(theta[None], law=ClosedForm(estimate, root @ root.T, freedom))


def _covariance_root(functional: Functional) -> np.ndarray:
    """Return a root [P, K + J] of the covariance Σᵢ dᵢ dᵢ', where dᵢ is unit i's influence."""
    _, copies = functional.sample.units.groups(functional.sample.data.n)
    # A group of c equal units has the influence c·d, and adds c·d d' to the covariance.
    of_groups = jackknife.influence(functional).T / np.sqrt(copies)
    return np.hstack([of_groups, jackknife.lone_noise(functional)])
