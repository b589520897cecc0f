"""From a linear predictor to the mean response, which predictions and effects are of.

Shapes: L draws, m rows, J linear predictors (one, or one for each class but the first), K outcomes.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit, softmax

LARGEST_EXPONENT = 300  # the square of its exponential is still finite, as a flagged fit's must be


class Link(Protocol):
    """The inverse of a link function, with its derivative."""

    def mean(self, linear: np.ndarray) -> np.ndarray:
        """Return the mean response [L, K, m] at the linear predictors [L, J, m]."""

    def slope(self, mean: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Return the derivative of `mean` [L, K, m], given the predictors' `change` [L, J, m]."""


@dataclass(frozen=True)
class Identity:
    """The mean is the predictor, taken back to the data's units if y was standardised."""

    centre: float
    scale: float

    def mean(self, linear: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * linear

    def slope(self, mean: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self.scale * change


class Log:
    """The mean is the exponential of the predictor."""

    def mean(self, linear: np.ndarray) -> np.ndarray:
        return np.exp(linear.clip(None, LARGEST_EXPONENT))

    def slope(self, mean: np.ndarray, change: np.ndarray) -> np.ndarray:
        return mean * change


class Logit:
    """The mean is the probability of the second of two classes."""

    def mean(self, linear: np.ndarray) -> np.ndarray:
        return expit(linear)

    def slope(self, mean: np.ndarray, change: np.ndarray) -> np.ndarray:
        return mean * (1 - mean) * change


class MultinomialLogit:
    """The means are the probabilities of all the classes."""

    def mean(self, linear: np.ndarray) -> np.ndarray:
        return softmax(_with_first_class(linear), 1)

    def slope(self, mean: np.ndarray, change: np.ndarray) -> np.ndarray:
        change = _with_first_class(change)
        return mean * (change - (mean * change).sum(1, keepdims=True))


class CumulativeLogits:
    """The means are the probabilities of ordered classes, and predictor j is logit P(y > j)."""

    def mean(self, linear: np.ndarray) -> np.ndarray:
        return -np.diff(expit(linear), axis=1, prepend=1, append=0)

    def slope(self, mean: np.ndarray, change: np.ndarray) -> np.ndarray:
        up_to = mean.cumsum(1)[:, :-1]  # P(y ≤ j)
        change_above = up_to * (1 - up_to) * change
        return -np.diff(change_above, axis=1, prepend=0, append=0)


def _with_first_class(linear: np.ndarray) -> np.ndarray:
    """Return the logits [L, K, m] of all classes, of which the first is fixed at zero."""
    return np.pad(linear, ((0, 0), (1, 0), (0, 0)))
