"""What the Poisson and the gamma regression share: a log link, and one convex problem.

Shapes: L fits, n rows, p columns.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.functionals.base import Functional, gram, totals
from tabmgp.functionals.links import Link, Log


class LogLinear(Functional):
    """A mean of exp(x·θ + offset). Its response is in the data's units, never standardised."""

    task, takes_offset, cheap_draws = "regression", True, 40

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self.offset = np.zeros(sample.data.n) if sample.offset is None else sample.offset

    @property
    def link(self) -> Link:
        return Log()

    @abstractmethod
    def information(self, mean: np.ndarray) -> np.ndarray:
        """Fisher's, about each observed row's linear predictor [n], at those means [n]."""

    def row_totals(
        self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each observed row's weight and weighted sum of y, both [L, n]: all that a fit needs."""
        n = self.sample.data.n
        return totals(rows, n, weights), totals(rows, n, y if weights is None else y * weights)

    def start(self, fits: int) -> np.ndarray:
        """Where Newton's method begins [L, p], in the basis."""
        if fits > 1 and not self.observed.flagged[0]:
            linear = self.sample.design @ self.observed.theta[0]
            return np.tile(linear @ self.basis.z / len(linear), (fits, 1))
        return np.tile(self.rough, (fits, 1))

    @cached_property
    def rough(self) -> np.ndarray:
        """Least squares [p] on the logarithm of the rates, each moved halfway to their mean."""
        rates = self.sample.data.y / np.exp(self.offset)
        return np.log((rates + rates.mean()) / 2) @ self.basis.z / len(rates)


def newton(
    z: np.ndarray, a: np.ndarray, b: np.ndarray, start: np.ndarray, ridge: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise Σ a·exp(z·φ) - b·z·φ, for a ≥ 0 and b [L, n]. Returns φ and which found no minimum.

    The ridge pulls towards `start`.
    """
    total = np.abs(b).sum(1, keepdims=True).clip(1e-300)
    a, b = a / total, b / total

    def evaluate(which: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        linear = at @ z.T
        fitted = a[which] * np.exp(linear.clip(None, 300))
        pull = ridge * ((at - start[which]) ** 2).sum(1) / 2
        return fitted, (fitted - b[which] * linear).sum(1) + pull

    phi, failed, active = start.copy(), np.ones(len(start), bool), np.arange(len(start))
    fitted, loss = evaluate(active, phi)
    for _ in range(100):
        at = phi[active]
        gradient = (fitted - b[active]) @ z + ridge * (at - start[active])
        floor = ridge + 1e-13 * fitted.sum(1).clip(1)[:, None, None]
        curvature = gram(z, fitted) + floor * np.eye(z.shape[1])
        step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
        length, decrease = np.linalg.norm(step, axis=1), (gradient * step).sum(1)

        step *= np.minimum(1, 5 / (length + 1e-300))[:, None]
        fitted, tried = evaluate(active, at - step)
        for _ in range(30):
            worse = np.flatnonzero(tried > loss + 1e-12 * (1 + np.abs(loss)))
            if not len(worse):
                break
            step[worse] /= 2
            fitted[worse], tried[worse] = evaluate(active[worse], at[worse] - step[worse])
        phi[active] = at - step

        # Where some rows' mean runs off to zero, the loss flattens while the steps stay long.
        flat = decrease < 1e-10 * length**2
        converged = (length < 1e-6) & ~flat  # the next step would be about its square
        failed[active[converged]] = False
        going = ~(converged | flat)
        active, fitted, loss = active[going], fitted[going], tried[going]
        if not len(active):
            break
    return phi, failed
