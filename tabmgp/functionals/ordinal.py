"""Proportional odds: P(y ≤ k) = σ(cut_k - x·θ), which is the sign that R's polr and Stata use.

The cuts take the place of the design's intercept. The likelihood is in cumulative_logit.py.
Shapes: L fits, n rows, p columns of the design, K classes, P = (p - 1) + (K - 1) parameters.
"""

import itertools
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from tabmgp.data.dataset import Sample
from tabmgp.data.tables import class_order
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Basis, Fit, Functional, totals
from tabmgp.functionals.cumulative_logit import CumulativeLogit
from tabmgp.functionals.links import CumulativeLogits, Link, Logit


class Ordinal(Functional):
    """The slopes and the cuts of greatest likelihood, for classes that have an order."""

    identity = "ordinal"
    ratio = "odds ratio"
    task = "classification"
    uses_order = True  # so a table is read for the task "ordinal"
    smooth = True
    takes_offset = True
    reentrant = True
    surrogates_per_draw = 40

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        data = sample.data
        self._classes = data.classes or []
        if self._classes and not (data.ordered or class_order.are_rising_numbers(self._classes)):
            raise NotApplicable(class_order.refusal(data.target, self._classes))
        if sample.columns[0] != "intercept":
            raise NotApplicable(
                "functional=ordinal puts its cuts in the intercept's place by itself; take 0 + or "
                "- 1 out of the formula"
            )

    @property
    def parameters(self) -> list[str]:
        cuts = [f"{lower}|{upper}" for lower, upper in itertools.pairwise(self._classes)]
        return [*self.sample.columns[1:], *cuts]

    @property
    def column_of_parameter(self) -> np.ndarray:
        intercepts = np.zeros(len(self._classes) - 1, int)
        return np.concatenate([np.arange(1, len(self.sample.columns)), intercepts])

    @property
    def link(self) -> Link:
        if len(self._classes) == 2:
            return Logit()
        return CumulativeLogits()

    @property
    def response_in_words(self) -> str:
        target = class_order.title(self.sample.data.target)
        if len(self._classes) > 2:
            return f"the probability of a class of {target}"
        return f"the probability of {target} = {self._classes[1]}"

    def notices(self) -> list[str]:
        if not self.observed.flagged[0] or not self._slope_count:
            return []
        sample = self.sample
        slopes = self.observed.theta[0, : self._slope_count]
        effects = np.abs(slopes * sample.design[:, 1:].std(0))  # of one sd of each column
        column = self.parameters[effects.argmax()]
        return [
            f"The classes of {class_order.title(sample.data.target)!r} are separated, chiefly by "
            f"{column!r}: no finite estimate exists, and the result is flagged. Leave that column "
            "out or merge its levels."
        ]

    def coefficients(self, theta: np.ndarray) -> np.ndarray:
        """Return the coefficients [L, K - 1, p] of the logits of P(y > k)."""
        cuts = theta[:, self._slope_count :, None]
        slopes = theta[:, None, : self._slope_count].repeat(cuts.shape[1], 1)
        return np.concatenate([-cuts, slopes], 2)

    def constrained(self, theta: np.ndarray) -> np.ndarray:
        """Return the draws with their cuts sorted, which takes none further from the true cuts."""
        slopes, cuts = np.hsplit(theta, [self._slope_count])
        return np.hstack([slopes, np.sort(cuts)])

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        shares = self._counts(rows, y, weights)
        shares /= shares.sum((1, 2), keepdims=True)
        # A batch begins at the observed fit. A single fit does not, since it may be that very fit.
        if len(shares) > 1 and not self.observed.flagged[0]:
            start = np.tile(self._observed_point, (len(shares), 1))
        else:
            start = self._model.rough_fit(shares)
        points, failed = self._model.maximise(shares, start)
        return Fit(points @ self._back.T, failed | self.basis.singular)

    def left_out(self, weights: np.ndarray, lost: np.ndarray) -> np.ndarray | None:
        if self.observed.flagged[0]:
            return None
        moved = self._model.left_out(self._observed_point, self.sample.data.y, weights, lost)
        return moved @ self._back.T

    def bias_reduced(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the bias-reduced fit [P] under the rows' weights [n], as `firth.law` does.

        With it comes a root A of its Wald covariance A·A'.
        """
        y = self.sample.data.y
        counts = self._counts(np.arange(len(y))[None], y[None], weights[None])
        point, information = self._model.bias_reduced(counts[0])
        return self._back @ point, self._back @ np.linalg.cholesky(np.linalg.inv(information))

    def _counts(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """Return each dataset's weight [L, K, n] on each class at each observed row."""
        n = len(self.sample.design)
        classes = len(self._classes)
        cells = y.astype(int, copy=False) * n + rows
        return totals(cells, classes * n, weights).reshape(-1, classes, n)

    @property
    def _slope_count(self) -> int:
        return len(self.sample.columns) - 1

    @cached_property
    def _centred(self) -> Basis:
        """The orthonormal coordinates of the centred design, whose intercept is then zero."""
        design = self.sample.design
        return Basis(design - design.mean(0))

    @cached_property
    def _model(self) -> CumulativeLogit:
        offset = self.sample.offset
        if offset is None:
            offset = np.zeros(len(self.sample.design))
        return CumulativeLogit(self._centred.z, offset)

    @cached_property
    def _back(self) -> np.ndarray:
        """The matrix that takes a point in those coordinates to θ."""
        of_slopes = self._centred.back[1:]
        back = block_diag(of_slopes, np.eye(len(self._classes) - 1))
        # Centring took the linear predictor's mean out of every cut.
        means = self.sample.design[:, 1:].mean(0)
        back[self._slope_count :, : of_slopes.shape[1]] = means @ of_slopes
        return back

    @cached_property
    def _observed_point(self) -> np.ndarray:
        """The observed fit in those coordinates."""
        slopes, cuts = np.split(self.observed.theta[0], [self._slope_count])
        linear = self.sample.design[:, 1:] @ slopes
        centred = linear - linear.mean()
        return np.concatenate([centred @ self._centred.z / len(linear), cuts - linear.mean()])
