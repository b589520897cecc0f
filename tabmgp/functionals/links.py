"""From a linear predictor to the mean response, which predictions and effects are of.

Shapes: L draws, m rows, J linear predictors (one, or one for each class but the first), K outcomes.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit, softmax


class Link(Protocol):
    """The inverse of a link function, with its derivative."""

    def mean(self, linear: np.ndarray) -> np.ndarray:
        """[L, K, m], from [L, J, m]."""

    def slope(self, mean: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The derivative of `mean` [L, K, m], where the predictor's is `change` [L, J, m]."""


@dataclass(frozen=True)
class Identity:
    """The predictor itself, taken back to the data's units if the response was standardised."""

    centre: float
    scale: float

    def mean(self, linear: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * linear

    def slope(self, mean: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self.scale * change


class Log:
    """A positive mean."""

    def mean(self, linear: np.ndarray) -> np.ndarray:
        return np.exp(linear.clip(None, 300))  # so that a flagged fit's square is still finite

    def slope(self, mean: np.ndarray, change: np.ndarray) -> np.ndarray:
        return mean * change


class Logit:
    """The probability of the second of two classes."""

    def mean(self, linear: np.ndarray) -> np.ndarray:
        return expit(linear)

    def slope(self, mean: np.ndarray, change: np.ndarray) -> np.ndarray:
        return mean * (1 - mean) * change


class MultinomialLogit:
    """The probability of every class."""

    def mean(self, linear: np.ndarray) -> np.ndarray:
        return softmax(_with_first_class(linear), 1)

    def slope(self, mean: np.ndarray, change: np.ndarray) -> np.ndarray:
        change = _with_first_class(change)
        return mean * (change - (mean * change).sum(1, keepdims=True))


def _with_first_class(linear: np.ndarray) -> np.ndarray:
    return np.pad(linear, ((0, 0), (1, 0), (0, 0)))
