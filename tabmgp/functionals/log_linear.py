"""What the Poisson and the gamma regression share: a log link, and one convex problem.

Shapes: L fits, n rows, p columns.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.functionals.base import Functional, gram
from tabmgp.functionals.links import LARGEST_EXPONENT, Link, Log
from tabmgp.functionals.newton import LEAST_CURVATURE, TINY, damped_newton

LEAST_INFORMATION = 0.5  # of a row, as of half an event: a count of 0 is not worth nothing
# These are for Newton's method. In the basis, a step's length is the root mean square of the change
# in the log means.
LONGEST_STEP = 5  # the exponential makes a longer one overshoot
TOLERANCE = 1e-6  # the error that is left is about its square
FLATNESS = 1e-10  # under this curvature, some group's mean is on its way to zero


class LogLinear(Functional):
    """A regression whose mean is exp(x·θ + offset). Its response is never standardised."""

    task = "regression"
    smooth = True
    takes_offset = True
    reentrant = True
    surrogates_per_draw = 40

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        if sample.offset is None:
            self.offset = np.zeros(sample.data.n)
        else:
            self.offset = sample.offset

    @property
    def link(self) -> Link:
        return Log()

    @abstractmethod
    def information(self, mean: np.ndarray) -> np.ndarray:
        """Return Fisher's information [n] about each row's linear predictor, at those means [n]."""

    def row_noise(self) -> np.ndarray:
        """Return the sds [n] that the information implies, widened by any overdispersion."""
        n, p = self.basis.z.shape
        mean = np.exp(self.sample.design @ self.observed.theta[0] + self.offset)
        information = self.information(mean)
        pearson_chi_square = np.sum(information * (self.sample.data.y / mean - 1) ** 2)
        dispersion = pearson_chi_square / max(n - p, 1)
        return np.sqrt(max(dispersion, 1) / information.clip(LEAST_INFORMATION))

    def start(self, fits: int) -> np.ndarray:
        """Return where Newton's method begins [L, p], in the basis.

        A batch begins at the observed fit. A single fit does not, since it may be that very fit.
        """
        if fits > 1 and not self.observed.flagged[0]:
            linear = self.sample.design @ self.observed.theta[0]
            return np.tile(linear @ self.basis.z / len(linear), (fits, 1))
        return np.tile(self.rough_fit, (fits, 1))

    @cached_property
    def rough_fit(self) -> np.ndarray:
        """The least squares fit [p] to the log rates, each rate moved halfway to their mean."""
        data = self.sample.data
        rates = data.y / np.exp(self.offset[: data.n_observed])
        rates = np.pad(rates, (0, data.n - data.n_observed), "mean")  # for generated covariates
        return np.log((rates + rates.mean()) / 2) @ self.basis.z / len(rates)


def newton(
    z: np.ndarray, exposure: np.ndarray, events: np.ndarray, start: np.ndarray, ridge: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise Poisson's loss Σ exposure·exp(z·φ) - events·z·φ, on the design z [n, p].

    `exposure` ≥ 0 and `events` are [L, n]. The ridge pulls towards `start` [L, p].
    Return φ [L, p], and which fits [L] found no minimum.
    """
    # The loss is taken for each event, so that the tolerances serve counts of any size.
    total = np.abs(events).sum(1, keepdims=True).clip(TINY)
    exposure = exposure / total
    events = events / total

    def evaluate(which: np.ndarray, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        linear = phi @ z.T
        expected = exposure[which] * np.exp(linear.clip(None, LARGEST_EXPONENT))
        penalty = ridge * ((phi - start[which]) ** 2).sum(1) / 2
        loss = (expected - events[which] * linear).sum(1) + penalty
        return expected, loss

    def differentiate(
        which: np.ndarray, phi: np.ndarray, expected: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        gradient = (expected - events[which]) @ z + ridge * (phi - start[which])
        diagonal = ridge + LEAST_CURVATURE * expected.sum(1).clip(1)[:, None, None]
        curvature = gram(z, expected) + diagonal * np.eye(z.shape[1])
        return gradient, curvature

    return damped_newton(
        evaluate, differentiate, start, longest=LONGEST_STEP, tolerance=TOLERANCE, flatness=FLATNESS
    )
