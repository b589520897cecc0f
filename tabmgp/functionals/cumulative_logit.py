"""The likelihood of proportional odds (McCullagh 1980), and its maximisers.

With the logits aⱼ = cutⱼ - z·φ - offset, the model is P(y ≤ j) = σ(aⱼ). A class between two cuts
then has the probability

    σ(aⱼ) - σ(aⱼ₋₁) = σ(aⱼ) · σ(-aⱼ₋₁) · (1 - exp(-gap)),    where gap = cutⱼ - cutⱼ₋₁.

So the loss is a binary logistic loss at each cut, plus a term in each gap that keeps the cuts in
order. This form subtracts no probabilities, and so stays exact far out in the tails.

Shapes: L fits, n rows, p columns of z (which has no constant), K classes, J = K - 1 cuts.
A point is [L, P], with the p slopes first and then the J cuts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit

from tabmgp.functionals import firth, softmax
from tabmgp.functionals.base import gram
from tabmgp.functionals.newton import LEAST_CURVATURE, MOST_HALVINGS, TINY, damped_newton

# A fit with no maximum gets this share of its weight spread over every class at every row.
SPREAD_SHARE = 1e-6
TRACE = 1e-7  # of a left-out row's weight stays, in case that row alone determines a slope
LEAST_DAMPING = 1 / 8  # of a step of the bias-reduced fit, which would stall with less


@dataclass(frozen=True)
class CumulativeLogit:
    """The model on one design. Its methods take the weight [L, K, n] of each class at each row."""

    z: np.ndarray  # [n, p]
    offset: np.ndarray  # [n]

    def maximise(self, counts: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the points [L, P] of greatest likelihood, and which fits [L] have none.

        `counts` sum to 1 in each fit. A fit has no maximum if its classes are separated, or if one
        is absent. It is then given a finite point all the same.
        """
        points = start.copy()
        failed = counts.sum(2).min(1) == 0
        if not failed.all():
            going = np.flatnonzero(~failed)
            points[going], failed[going] = self._newton(counts[going], start[going])
        if failed.any():
            spread = _with_every_class(counts[failed])
            points[failed], _ = self._newton(spread, self.rough_fit(spread))
        return points, failed

    def rough_fit(self, counts: np.ndarray) -> np.ndarray:
        """Return points [L, P] whose slopes undo the offset, and whose cuts fit the margins."""
        class_totals = _with_every_class(counts).sum(2)
        up_to = class_totals.cumsum(1) / class_totals.sum(1, keepdims=True)
        cuts = logit(up_to[:, :-1]) + self.offset.mean()
        slopes = -self.offset @ self.z / len(self.z)
        return np.hstack([np.tile(slopes, (len(counts), 1)), cuts])

    def bias_reduced(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the bias-reduced point [P] for the counts [K, n], and the information [P, P].

        This is the fit of Kosmidis (2014, "Improved estimation in cumulative link models"), which
        is Firth's for two classes. It is finite under separation too. Each step of Fisher scoring
        moves the count c = ½ · weight · σ''(aⱼ) · var(aⱼ) across each cut of each row.
        """
        counts = _with_every_class(counts[None])
        weights = counts.sum(1, keepdims=True)
        point = self.rough_fit(counts)
        damping = 1.0
        last_size = np.inf
        for _ in range(firth.MOST_STEPS):
            logits = self._logits(point)
            expected = weights * self._probabilities(point, logits)
            information = self._derivatives(expected, point, logits)[1][0]
            covariance = np.linalg.inv(information)

            up_to = expit(logits)
            second_derivative = up_to * (1 - up_to) * (1 - 2 * up_to)
            moved = weights * second_derivative * self._variances_of_logits(covariance) / 2
            adjusted = counts + np.diff(moved, axis=1, prepend=0, append=0)
            gradient, _ = self._derivatives(adjusted, point, logits)
            step = gradient @ covariance

            size = (step * gradient).sum()  # its squared length, in standard errors
            if size < firth.TOLERANCE:
                break
            # The adjusted score is no gradient of a loss, so only its size shows an overshoot.
            if size >= last_size:
                damping = max(damping / 2, LEAST_DAMPING)
            last_size = size
            point = self._after_safe_step(point, damping * step)
        return point[0], information

    def left_out(
        self, point: np.ndarray, y: np.ndarray, weights: np.ndarray, lost: np.ndarray
    ) -> np.ndarray:
        """Return the maximum [P] less that [n, P] where each row loses `lost` of its weight [n].

        Each is one step of Newton's method (Pregibon 1981). A row's loss depends only on its logits
        at the cuts below and above its class `y` [n], so Woodbury's identity leaves a 2 × 2 system.
        """
        n, p = self.z.shape
        cut_count = len(point) - p
        counts = np.eye(cut_count + 1)[y].T * weights
        logits = self._logits(point[None])
        curvature = self._derivatives(counts[None], point[None], logits)[1][0]

        beside = y[:, None] + [-1, 0]  # [n, 2]: the cuts below and above
        exists = (beside >= 0) & (beside < cut_count)  # an outer class lacks one of them
        beside = beside.clip(0, cut_count - 1)
        up_to = expit(np.take_along_axis(logits[0].T, beside, 1))  # [n, 2]
        along_slopes = np.broadcast_to(-self.z[:, None], (n, 2, p))
        rows = np.concatenate([along_slopes, np.eye(cut_count)[beside]], 2) * exists[..., None]

        # The derivatives of each row's loss in its two logits, as [n, 2] and [n, 2, 2].
        pull, stiffness = _gap_derivatives(np.diff(point[p:]))
        pull = np.pad(pull, 1)[y, None]
        stiffness = np.pad(stiffness, 1)[y, None, None]
        own_gradient = up_to - [0, 1] + pull * [1, -1]
        own_curvature = (up_to * (1 - up_to))[..., None] * np.eye(2)
        own_curvature += stiffness * [[1, -1], [-1, 1]]

        directions = rows @ np.linalg.inv(curvature)  # [n, 2, P]
        lost = lost[:, None, None]
        leverage = (1 - TRACE) * lost * own_curvature @ directions @ rows.transpose(0, 2, 1)
        amounts = np.linalg.solve(np.eye(2) - leverage, -lost * own_gradient[..., None])
        return (amounts * directions).sum(1)

    def _newton(self, counts: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def evaluate(which: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            logits = self._logits(points)
            return logits, self._loss(counts[which], points, logits)

        def differentiate(
            which: np.ndarray, points: np.ndarray, logits: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray]:
            return self._derivatives(counts[which], points, logits)

        return damped_newton(
            evaluate,
            differentiate,
            start,
            longest=softmax.LONGEST_STEP,
            tolerance=softmax.TOLERANCE,
            flatness=softmax.FLATNESS,
        )

    def _logits(self, points: np.ndarray) -> np.ndarray:
        """Return the logits [L, J, n] of P(y ≤ j)."""
        p = self.z.shape[1]
        linear = points[:, :p] @ self.z.T + self.offset
        return points[:, p:, None] - linear[:, None]

    def _gaps(self, points: np.ndarray) -> np.ndarray:
        """Return the distances [L, J - 1] from each cut to the next."""
        return np.diff(points[:, self.z.shape[1] :])

    def _probabilities(self, points: np.ndarray, logits: np.ndarray) -> np.ndarray:
        """Return the probabilities [L, K, n] of the classes."""
        probabilities = np.ones((len(points), logits.shape[1] + 1, len(self.z)))
        probabilities[:, :-1] *= expit(logits)
        probabilities[:, 1:] *= expit(-logits)
        probabilities[:, 1:-1] *= -np.expm1(-self._gaps(points))[..., None]
        return probabilities

    def _loss(self, counts: np.ndarray, points: np.ndarray, logits: np.ndarray) -> np.ndarray:
        """Return the negative log-likelihoods [L], which are infinite where two cuts cross."""
        above = counts[:, 1:]
        beside = counts[:, :-1] + above
        # This uses log σ(-a) = log σ(a) - a.
        at_cuts = (beside * log_expit(logits) - above * logits).sum((1, 2))
        gaps = self._gaps(points)
        log_factors = np.log(-np.expm1(-gaps.clip(TINY)))
        in_gaps = (counts[:, 1:-1].sum(2) * log_factors).sum(1)
        return np.where((gaps > 0).all(1), -at_cuts - in_gaps, np.inf)

    def _derivatives(
        self, counts: np.ndarray, points: np.ndarray, logits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the loss's gradients [L, P] and Hessians [L, P, P]."""
        z = self.z
        below = counts[:, :-1]
        beside = below + counts[:, 1:]
        up_to = expit(logits)
        residuals = beside * up_to - below  # [L, J, n]
        variances = beside * up_to * (1 - up_to)

        identity = np.eye(logits.shape[1])
        to_gaps = np.diff(identity, axis=0)  # [J - 1, J]
        within = counts[:, 1:-1].sum(2)  # [L, J - 1]: the weight between each two cuts
        pull, stiffness = _gap_derivatives(self._gaps(points))

        of_cuts = residuals.sum(2) - (within * pull) @ to_gaps
        gradient = np.hstack([-residuals.sum(1) @ z, of_cuts])

        slopes_by_slopes = np.zeros((len(points), 0, 0))
        if z.size:
            slopes_by_slopes = gram(z, variances.sum(1))
        cuts_by_slopes = -variances @ z  # [L, J, p]
        cuts_by_cuts = variances.sum(2)[..., None] * identity
        cuts_by_cuts += to_gaps.T @ ((within * stiffness)[..., None] * to_gaps)
        curvature = np.block(
            [[slopes_by_slopes, cuts_by_slopes.transpose(0, 2, 1)], [cuts_by_slopes, cuts_by_cuts]]
        )
        return gradient, curvature + LEAST_CURVATURE * np.eye(points.shape[1])

    def _variances_of_logits(self, covariance: np.ndarray) -> np.ndarray:
        """Return the variances [J, n] that a point's covariance [P, P] gives the logits."""
        z = self.z
        p = z.shape[1]
        of_linear = (z @ covariance[:p, :p] * z).sum(1)
        of_cuts = covariance.diagonal()[p:, None]
        return of_cuts + of_linear - 2 * covariance[p:, :p] @ z.T

    def _after_safe_step(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return the point [1, P] less the step, shortened until no logit leaps or cut crosses."""
        largest_change = np.abs(self._logits(point - step) - self._logits(point)).max()
        step = step / max(1, largest_change / firth.LONGEST_STEP)
        for _ in range(MOST_HALVINGS):
            if (self._gaps(point - step) > 0).all():
                return point - step
            step = step / 2
        return point


def _gap_derivatives(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first derivative of log(1 - exp(-gap)), and the negative of its second."""
    first = np.exp(-gaps) / -np.expm1(-gaps)
    return first, first * (1 + first)


def _with_every_class(counts: np.ndarray) -> np.ndarray:
    """Return the counts [L, K, n] with a trace of each class at each row."""
    return counts + SPREAD_SHARE * counts.mean((1, 2), keepdims=True)
