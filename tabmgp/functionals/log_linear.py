"""What the Poisson and the gamma regression share: a log link, and one convex problem.

Shapes: L fits, n rows, p columns.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.functionals.base import Functional, gram, totals
from tabmgp.functionals.links import Link, Log
from tabmgp.functionals.newton import damped_newton


class LogLinear(Functional):
    """A mean of exp(x·θ + offset). Its response is in the data's units, never standardised."""

    task, takes_offset, smooth, surrogates_per_draw = "regression", True, True, 40
    reentrant = True

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self.offset = np.zeros(sample.data.n) if sample.offset is None else sample.offset

    @property
    def link(self) -> Link:
        return Log()

    @abstractmethod
    def information(self, mean: np.ndarray) -> np.ndarray:
        """Fisher's, about each observed row's linear predictor [n], at those means [n]."""

    def row_noise(self) -> np.ndarray:
        n, p = self.basis.z.shape
        mean = np.exp(self.sample.design @ self.observed.theta[0] + self.offset)
        information = self.information(mean)
        pearson = np.sum(information * (self.sample.data.y / mean - 1) ** 2) / max(n - p, 1)
        return np.sqrt(max(pearson, 1) / information.clip(0.5))  # a count of 0 is not worth nothing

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

    def differentiate(
        which: np.ndarray, at: np.ndarray, fitted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        gradient = (fitted - b[which]) @ z + ridge * (at - start[which])
        floor = ridge + 1e-13 * fitted.sum(1).clip(1)[:, None, None]
        return gradient, gram(z, fitted) + floor * np.eye(z.shape[1])

    return damped_newton(evaluate, differentiate, start, longest=5, tolerance=1e-6, flatness=1e-10)
