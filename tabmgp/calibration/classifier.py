"""A prior for a classifier's slopes, in place of the network's own shrinkage.

The linear part of the logits is that of a Bayesian logistic regression, with a normal prior whose
width the data choose. The network gives all that is not linear. Unlike a prior that is worth some
rows, a normal one keeps its hold where a class is rare, so fewer rollouts end separated.

Shapes: B rollouts, n observed rows, p columns, K classes, G penalties.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax as normalised

from tabmgp.calibration.drift import DriftCorrected
from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context, Rule
from tabmgp.functionals import softmax
from tabmgp.functionals.base import Basis, Fit, totals
from tabmgp.functionals.softmax import Softmax, tilted

# The log of the slopes' sd has a t prior, chosen on synthetic tasks.
FREEDOM, SPREAD = 4, 0.3
LOG_SDS = np.linspace(-0.9, 3.6, 16)  # [G], from that prior's centre
INTERCEPT = 0.02  # a penalty that only keeps it finite
LEVEL_SCALE = 1.6  # so that a log odds ratio between two levels typically has a prior sd of 1


class Widths(NamedTuple):
    """How wide the prior is, before the data adjust it."""

    penalty: float  # the ridge is typically a third of it
    # The sds of a numeric column that the step between two levels is worth. Format 3 has None:
    # its two-valued columns were standardised, which leaves a rare level almost without a prior.
    level_scale: float | None = LEVEL_SCALE

    def scaled(self, columns: np.ndarray) -> np.ndarray:
        """The columns [n, p] that vary, centred, in units on which all slopes have one prior."""
        x = columns[:, np.ptp(columns, axis=0) > 0]
        unit = x.std(0)
        if self.level_scale is not None:
            two_valued = ((x == x.min(0)) | (x == x.max(0))).all(0)
            unit = np.where(two_valued, np.ptp(x, axis=0) / self.level_scale, unit)
        return (x - x.mean(0)) / unit


class SlopePrior:
    """For the slopes of some columns [n, p]."""

    def __init__(self, columns: np.ndarray, data: Data, widths: Widths) -> None:
        self.x = np.column_stack([np.ones(data.n), widths.scaled(columns)])
        classes = data.class_count
        self._observed = np.eye(classes)[data.y].T[None]  # [1, K, n]
        self._offset = np.log(self._observed.any(2, keepdims=True) + 1e-30)  # no new class comes
        self._phi = np.zeros((1, classes - 1, self.x.shape[1]))
        # The ridge is on the distance of each class's term from their mean, so none is special.
        self._contrast = np.eye(classes - 1) - 1 / classes

        strengths = widths.penalty / 3 * np.exp(-2 * LOG_SDS)
        log_prior = -(FREEDOM + 1) / 2 * np.log1p((LOG_SDS / SPREAD) ** 2 / FREEDOM)
        weights = normalised(log_prior + [self._fit(strength) for strength in strengths])
        self.strength = float(np.exp(weights @ np.log(strengths)))
        self._fit(self.strength)

        # That width is an estimate, so slopes that are clearly not zero may grow or fade together.
        slopes = (self._phi[0] * (np.arange(self.x.shape[1]) > 0)).ravel()
        ridge = self._ridge(self.strength)
        pull = ridge @ slopes
        self.ridge = ridge - np.outer(pull, pull) / (slopes @ pull + self.strength / 2)

    def _ridge(self, strength: float) -> np.ndarray:
        return np.kron(self._contrast, np.diag([INTERCEPT] + [strength] * (self.x.shape[1] - 1)))

    def _fit(self, strength: float) -> float:
        """Sets the fitted `chances` [1, K, n], and returns Laplace's log evidence."""
        ridge = self._ridge(strength)
        self._phi, _ = softmax.newton(self.x, self._observed, self._phi, ridge, self._offset)
        log_p, phi = softmax.log_probabilities(self.x, self._phi, self._offset), self._phi.ravel()
        self.chances = np.exp(log_p)
        information = softmax.hessian(self.x, self.chances, np.ones((1, 1, len(self.x))))[0]
        volume = np.linalg.slogdet(ridge)[1] - np.linalg.slogdet(information + ridge)[1]
        return float((self._observed * log_p).sum() - phi @ ridge @ phi / 2 + volume / 2)


class WithSlopePrior(DriftCorrected):
    """A classifier whose linear part starts from that prior's fit, and learns at its pace."""

    def __init__(self, rule: Rule, data: Data, widths: Widths) -> None:
        self.prior = SlopePrior(data.encoded(), data, widths)
        super().__init__(rule, data, widths.penalty)

    def _first_chances(self, first: np.ndarray) -> np.ndarray:
        return tilted(first.mean(0).T[None], self.z, self.prior.chances)[0]

    def _tilt(self, context: Context, chances: np.ndarray) -> np.ndarray:
        imagined, first = self._imagined(context), self.fixed
        # The network's own linear learning is taken out first, or it would escape the ridge.
        level = tilted(chances.transpose(0, 2, 1), self.z, np.broadcast_to(first, imagined.shape))
        return tilted(level, self.prior.x, imagined + first, self.prior.ridge).transpose(0, 2, 1)


class PriorTail:
    """Fits a logistic functional of two classes to the chances that the tail's rows would teach.

    A plain tail lets go of the prior, and comes out wider than an endless rollout. With more
    classes this one made joint sets far too small.
    """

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
