"""Softmax regression, which is multinomial logistic regression with the first class at zero.

Shapes: L fits, n rows, p columns, K classes. Coefficients φ are [L, K - 1, p], or flat as [L, P].
"""

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.functionals.base import Fit, Functional, gram, totals
from tabmgp.functionals.links import Link, Logit, MultinomialLogit
from tabmgp.functionals.newton import LEAST_CURVATURE, damped_newton

SEPARATED_RIDGE = 1e-6  # it keeps a separated fit finite, and is on the mean loss in the basis
FINITE = 1e-4  # a ridge that only keeps a fit finite, as where a class is absent
LEAST_PROBABILITY = 1e-30  # it keeps the logarithm of an impossible class finite
# These are for Newton's method. In the basis, a step's length is the root mean square of the change
# in the logits.
LONGEST_STEP = 20  # a logit of 20 already makes a class all but certain
TOLERANCE = 1e-5  # the error that is left is about its square
FLATNESS = 1e-9  # under this curvature, the classes are separated


def log_probabilities(
    z: np.ndarray, phi: np.ndarray, offset: np.ndarray | None = None
) -> np.ndarray:
    """Return the log probability [L, K, n] of each class at each row of the design z [n, p]."""
    n, p = z.shape
    fits = len(phi)
    logits = np.zeros((fits, phi.shape[1] + 1, n))
    logits[:, 1:] = (phi.reshape(-1, p) @ z.T).reshape(fits, -1, n)
    if offset is not None:
        logits += offset
    logits -= logits.max(1, keepdims=True)  # so that no exponential overflows
    return logits - np.log(np.exp(logits).sum(1, keepdims=True))


def logit_offset(sample: Sample) -> np.ndarray | None:
    """Return the sample's offset as the logits [2, n] of its two classes, if it has one."""
    if sample.offset is None:
        return None
    return np.stack([np.zeros(sample.data.n), sample.offset])


def hessian(z: np.ndarray, probabilities: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the loss's Hessian [L, P, P], from probabilities [L, K, n] and weights [L, 1, n].

    It is Fisher's information. Its block for the classes j and k is Σᵢ wᵢ πᵢⱼ (δⱼₖ - πᵢₖ) zᵢ zᵢ'.
    """
    free = probabilities[:, 1:]  # of the classes that have coefficients
    delta = np.eye(free.shape[1])[..., None]
    covariance = (weights * free)[:, :, None] * (delta - free[:, None])  # [L, K - 1, K - 1, n]
    blocks = gram(z, covariance)  # [L, K - 1, K - 1, p, p]
    size = free.shape[1] * z.shape[1]
    return blocks.transpose(0, 1, 3, 2, 4).reshape(-1, size, size)


def newton(
    z: np.ndarray,
    counts: np.ndarray,
    start: np.ndarray,
    penalty: np.ndarray,
    offset: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise -Σ counts·log π + φ'·penalty·φ/2, beginning at `start` [L, K - 1, p].

    `counts` and `offset` are [L, K, n], and `penalty` is [P, P].
    Return φ [L, K - 1, p], and which fits [L] found no minimum.
    """
    row_weights = counts.sum(1, keepdims=True)

    def evaluate(which: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        phi = at.reshape(len(at), *start.shape[1:])
        if offset is None:
            log_p = log_probabilities(z, phi)
        else:
            log_p = log_probabilities(z, phi, offset[which])
        log_likelihood = (counts[which] * log_p).sum((1, 2))
        return log_p, ((at @ penalty) * at).sum(1) / 2 - log_likelihood

    def differentiate(
        which: np.ndarray, at: np.ndarray, log_p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        probabilities = np.exp(log_p)
        weights = row_weights[which]
        residual = (weights * probabilities - counts[which])[:, 1:]
        gradient = (residual.reshape(-1, len(z)) @ z).reshape(at.shape) + at @ penalty
        curvature = hessian(z, probabilities, weights) + penalty
        curvature += LEAST_CURVATURE * np.eye(len(penalty))
        return gradient, curvature

    flat = start.reshape(len(start), -1)
    phi, failed = damped_newton(
        evaluate, differentiate, flat, longest=LONGEST_STEP, tolerance=TOLERANCE, flatness=FLATNESS
    )
    return phi.reshape(start.shape), failed


def tilted(
    probabilities: np.ndarray, z: np.ndarray, counts: np.ndarray, ridge: np.ndarray | None = None
) -> np.ndarray:
    """Return the probabilities [L, K, n] with z·t added to their logits.

    This is an exponential tilt, with t fitted to the counts [L, K, n] under the ridge [P, P].
    Counts of only the first rows fit t to those, and the other rows follow it.
    """
    fits, classes, _ = probabilities.shape
    counted = counts.shape[2]
    offset = np.log(probabilities.astype(float) + LEAST_PROBABILITY)
    zero = np.zeros((fits, classes - 1, z.shape[1]))
    if ridge is None:
        ridge = FINITE * np.eye(zero[0].size)
    tilt, _ = newton(z[:counted], counts, zero, ridge, offset[..., :counted])
    return np.exp(log_probabilities(z, tilt, offset))


class Softmax(Functional):
    """The coefficients of greatest likelihood, for each class but the first."""

    identity = "logistic"
    ratio = "odds ratio"
    task = "classification"
    smooth = True
    has_likelihood = True
    reentrant = True
    surrogates_per_draw = 40

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        # With more classes, nothing would say to which class's logit the offset belongs.
        self.takes_offset = sample.data.class_count == 2

    @property
    def parameters(self) -> list[str]:
        classes = self.sample.data.classes or []
        parameters = []
        for label in classes[1:]:
            parameters += [f"{column}_{label}" for column in self.sample.columns]
        return parameters

    @property
    def link(self) -> Link:
        if self.sample.data.class_count == 2:
            return Logit()
        return MultinomialLogit()

    @property
    def response_in_words(self) -> str:
        data = self.sample.data
        classes = data.classes or []
        if len(classes) > 2:
            return f"the probability of a class of {data.target}"
        return f"the probability of {data.target} = {classes[1]}"

    def notices(self) -> list[str]:
        if not self.observed.flagged[0]:
            return []
        sample = self.sample
        coefficients = self.observed.theta.reshape(-1, len(sample.columns))  # [K - 1, p]
        effects = np.abs(coefficients * sample.design.std(0))  # of one sd of each column
        column = sample.columns[effects.max(0).argmax()]
        return [
            f"The classes of {sample.data.target!r} are separated, chiefly by {column!r}: no "
            "finite estimate exists, and the result is flagged. Leave that column out or merge its "
            "levels."
        ]

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        z = self.basis.z
        n = self.sample.data.n
        classes = self.sample.data.class_count
        # All that a fit needs is each dataset's share [K, n] of each class at each observed row.
        shares = totals(y.astype(int, copy=False) * n + rows, classes * n, weights)
        shares /= shares.sum(1, keepdims=True)
        shares = shares.reshape(-1, classes, n)

        offset = logit_offset(self.sample)
        if offset is not None:
            offset = np.broadcast_to(offset, shares.shape)
        start = self._start(len(shares))
        size = start[0].size
        phi, separated = newton(z, shares, start, np.zeros((size, size)), offset)

        if separated.any():
            if offset is not None:
                offset = offset[separated]
            zero = np.zeros_like(start[separated])
            ridge = SEPARATED_RIDGE * np.eye(size)
            phi[separated], _ = newton(z, shares[separated], zero, ridge, offset)
        theta = (phi @ self.basis.back.T).reshape(len(phi), -1)
        return Fit(theta, separated | self.basis.singular)

    def _start(self, fits: int) -> np.ndarray:
        """Return where Newton's method begins [L, K - 1, p], in the basis.

        A batch begins at the observed fit. A single fit does not, since it may be that very fit.
        """
        sample = self.sample
        z = self.basis.z
        n, p = z.shape
        start = np.zeros((fits, sample.data.class_count - 1, p))
        if fits > 1 and not self.observed.flagged[0]:
            coefficients = self.observed.theta.reshape(start.shape[1], -1)
            start += coefficients @ (sample.design.T @ z) / n
            return start
        offset = logit_offset(sample)
        if offset is not None:
            start -= offset[1] @ z / n  # as much of it as the design can undo
        return start
