"""The tail of a classifier of two classes that has a prior for its slopes.

A plain tail goes on from the N rows as if they were all that is known, and so lets go of the
prior: with few rows or a rare class, the draws come out wider than those of an endless rollout.
Here the tail's rows teach the rule once more, and θ is fitted to the chances that it ends with.
With more classes that made joint sets far too small, so they keep the plain tail.

Shapes: B rollouts, n observed rows, N rows in all, p and q columns.
"""

import numpy as np

from tabmgp.functionals.base import Basis, Fit, totals
from tabmgp.functionals.softmax import Softmax
from tabmgp.rules.drift import tilted
from tabmgp.rules.slope_prior import SlopePrior, Widths


class PriorTail:
    """Fits a logistic functional under the prior of slope_prior.py with those widths."""

    def __init__(self, functional: Softmax, widths: Widths) -> None:
        data = functional.sample.seen
        prior = SlopePrior(data.encoded(), data, widths)
        self.functional, self.first = functional, prior.chances  # [1, 2, n]
        n, linear = data.n, Basis(prior.x).z
        # The prior's pull on the observed rows is held fixed, as it is in the rollouts.
        self.kept = (np.eye(2)[data.y].T - prior.chances) @ linear @ linear.T / n

        # The prior is for what is linear in the features. The rest of a formula stays free.
        design = functional.basis.z
        u, sizes, _ = np.linalg.svd(design - linear @ (linear.T @ design) / n, full_matrices=False)
        free = u[:, sizes > 1e-7 * n**0.5] * n**0.5  # [n, q]
        self.z, self.ridge = np.hstack([prior.x, free]), np.pad(prior.ridge, (0, free.shape[1]))

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        """As the functional's own, from [B, N]. The weights are 1 on average."""
        batch, n = len(y), len(self.z)
        seen = totals(y.astype(int) * n + rows, 2 * n, weights).reshape(batch, 2, n)
        first = np.broadcast_to(self.first, seen.shape)
        expected = seen.sum(1, keepdims=True) * tilted(first, self.z, seen - self.kept, self.ridge)
        each_y, each_row = np.divmod(np.tile(np.arange(2 * n), (batch, 1)), n)
        return self.functional.fit(each_row, each_y, expected.reshape(batch, -1))
