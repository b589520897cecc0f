"""Rows beyond the largest x, for the tail of a calibrated regressor's least-squares fit.

The urn only repeats the observed x. But the next x is as likely to lie past the largest as in any
gap, and for a long-tailed feature it may lie far past. In real tables y often levels off out there,
and then a sample that lacks such rows gives too steep a slope. Each long-tailed feature therefore
gets one more row, weighted as any other: the last observed one, moved out along a Pareto tail. In
half of the draws its y has levelled off, and in the rest it follows the line.

Shapes: B draws, n observed rows, p columns, J long-tailed features, k rows in each one's tail.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tabmgp.functionals.base import Basis
from tabmgp.functionals.linear import Linear
from tabmgp.streams import Streams

# Chosen on tables other than the field's: see docs/mini.md.
LEAST_SKEW, LEVELS_OFF = 1.0, 0.5
MOST_BEND = 2.0  # in sds of the residuals, so that a tight line stays tight
NEAREST = 0.25  # in the feature's sds: where a tail starts, if nearly all values are the same
FURTHEST = 1000.0  # times the last row's distance: any further row would only ruin the solve


class LongTail(NamedTuple):
    """One end of a feature, measured by what the other columns leave of that feature."""

    column: int
    rows: np.ndarray  # [k]: the outermost comes last
    reach: float  # that row's distance from the centre, with its sign
    heaviness: float  # Hill's estimate of one over Pareto's index, at most 1


def long_tails(design: np.ndarray) -> list[LongTail]:
    """Of the skewed columns of a design [n, p] of full rank. Two values make no tail."""
    basis, found = Basis(design), []
    for column, alone in enumerate(basis.back @ basis.z.T):
        if len(np.unique(design[:, column])) <= 2:
            continue
        alone = alone * len(design) / (alone @ alone)
        scores = (alone - alone.mean()) / alone.std()
        skewness = np.mean(scores**3)
        if abs(skewness) > LEAST_SKEW:
            outwards = (scores * np.sign(skewness)).round(9)  # so that ties break alike anywhere
            rows = np.argsort(outwards, kind="stable")[-math.isqrt(len(design)) - 1 :]
            heights = outwards[rows].clip(NEAREST)
            reach = heights[-1] * alone.std() * np.sign(skewness)
            heaviness = min(np.log(heights[1:] / heights[0]).mean(), 1)
            found.append(LongTail(column, rows[1:], reach, heaviness))
    return found


class UnseenRows:
    """There are none if a formula adds terms: x could not move while x² or x·z stood still."""

    def __init__(self, functional: Linear) -> None:
        self.sample, self.basis = sample, basis = functional.sample, functional.basis
        n, p = sample.design.shape
        features = Basis(np.column_stack([np.ones(n), sample.data.encoded()])).z
        only_features = np.allclose(features @ (features.T @ basis.z) / n, basis.z, atol=1e-6)
        usable = only_features and n > p and not basis.singular
        self.tails = long_tails(sample.design) if usable else []
        y = sample.response(sample.data.y) - (0 if sample.offset is None else sample.offset)
        self.residuals = y - sample.design @ functional.observed.theta[0]

    def draw(
        self, theta: np.ndarray, streams: Streams, draws: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For θ [B, p]: the rows [B, J, p], their distances from θ's line, and weights [B, J]."""
        design, count = self.sample.design, len(self.tails)
        levels = streams.uniform("unseen rows", draws, 4 * count).reshape(-1, count, 4)
        most = MOST_BEND * np.sqrt(self.residuals @ self.residuals / np.subtract(*design.shape))
        x, off_line = np.empty((len(theta), count, design.shape[1])), np.empty((len(theta), count))
        for j, tail in enumerate(self.tails):
            far, which = levels[:, j, 0], (levels[:, j, 1] * len(tail.rows)).astype(int)
            step = tail.reach * (np.minimum(far**-tail.heaviness, FURTHEST) - 1)
            x[:, j] = design[tail.rows[-1]]
            x[:, j, tail.column] += step
            bend = (step * theta[:, tail.column]).clip(-most, most) * (levels[:, j, 3] < LEVELS_OFF)
            off_line[:, j] = self.residuals[tail.rows[which]] - bend
        return x, off_line, -np.log(levels[..., 2])

    def added(self, theta: np.ndarray, streams: Streams, draws: Sequence[int]) -> np.ndarray:
        """Least squares [B, p] on those rows, and on the observed x with y on each θ's line."""
        if not self.tails:
            return theta
        x, off_line, weights = self.draw(theta, streams, draws)
        z = x @ self.basis.back
        weighted = z.transpose(0, 2, 1) * weights[:, None]  # [B, p, J]
        information = self.sample.data.n * np.eye(z.shape[2]) + weighted @ z
        moved = np.linalg.solve(information, weighted @ off_line[..., None])[..., 0]
        return theta + moved @ self.basis.back.T
