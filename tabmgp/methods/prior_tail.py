"""The tail of a classifier that has a prior for its slopes.

A plain tail goes on from the N rows as if they were all that is known, and so lets go of the
prior: with few rows or a rare class, the draws come out wider than those of an endless rollout.
Here the tail's rows teach the rule once more, and θ is fitted to the chances that it ends with.

Shapes: B rollouts, n observed rows, N rows in all, p and q columns, K classes.
"""

import numpy as np

from tabmgp.functionals.base import Basis, Fit, totals
from tabmgp.functionals.softmax import Softmax
from tabmgp.rules.drift import tilted
from tabmgp.rules.slope_prior import SlopePrior


class PriorTail:
    """Fits a logistic functional under the prior of slope_prior.py with that `penalty`."""

    def __init__(self, functional: Softmax, penalty: float) -> None:
        data = functional.sample.data
        prior = SlopePrior(data.encoded(), data, penalty)
        self.functional, self.first = functional, prior.chances  # [1, K, n]
        classes, (n, p), linear = prior.chances.shape[1], prior.x.shape, Basis(prior.x).z
        # The prior's pull on the observed rows is held fixed, as it is in the rollouts.
        self.kept = (np.eye(classes)[data.y].T - prior.chances) @ linear @ linear.T / n

        # The prior is for what is linear in the features. The rest of a formula stays free.
        design = functional.basis.z
        u, sizes, _ = np.linalg.svd(design - linear @ (linear.T @ design) / n, full_matrices=False)
        self.z = np.hstack([prior.x, u[:, sizes > 1e-7 * n**0.5] * n**0.5])  # [n, p + q]
        pad = [(0, 0), (0, self.z.shape[1] - p)] * 2
        ridge = np.pad(prior.ridge.reshape(classes - 1, p, classes - 1, p), pad)
        self.ridge = ridge.reshape((classes - 1) * self.z.shape[1], -1)

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        """As the functional's own, from [B, N]. The weights are 1 on average."""
        batch, (_, classes, n) = len(y), self.first.shape
        seen = totals(y.astype(int) * n + rows, classes * n, weights).reshape(batch, classes, n)
        first = np.broadcast_to(self.first, seen.shape)
        expected = seen.sum(1, keepdims=True) * tilted(first, self.z, seen - self.kept, self.ridge)
        each_y, each_row = np.divmod(np.tile(np.arange(classes * n), (batch, 1)), n)
        return self.functional.fit(each_row, each_y, expected.reshape(batch, -1))
