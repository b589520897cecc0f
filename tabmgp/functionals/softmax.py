"""Softmax regression, with the first class at zero.

Shapes: L fits, n rows, p columns, K classes. Coefficients are [L, K - 1, p].
"""

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.functionals.base import Fit, Functional, gram, totals
from tabmgp.functionals.links import Link, Logit, MultinomialLogit
from tabmgp.functionals.newton import damped_newton

SEPARATED_RIDGE = 1e-6  # on the mean loss, in orthonormal coordinates
FINITE = 1e-4  # a ridge that only keeps a fit finite, as where a class is absent


def log_probabilities(
    z: np.ndarray, phi: np.ndarray, offset: np.ndarray | None = None
) -> np.ndarray:
    """Of each class at each row, [L, K, n], from the design z [n, p] and coefficients phi."""
    logits = np.zeros((len(phi), phi.shape[1] + 1, len(z)))
    logits[:, 1:] = (phi.reshape(-1, z.shape[1]) @ z.T).reshape(len(phi), -1, len(z))
    if offset is not None:
        logits += offset
    logits -= logits.max(1, keepdims=True)
    return logits - np.log(np.exp(logits).sum(1, keepdims=True))


def logit_offset(sample: Sample) -> np.ndarray | None:
    """The sample's offset as the two classes' logits [2, n], if it has one."""
    return None if sample.offset is None else np.stack([np.zeros(sample.data.n), sample.offset])


def hessian(z: np.ndarray, chances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[L, (K - 1) p, (K - 1) p], from probabilities [L, K, n] and row weights [L, 1, n]."""
    free = chances[:, 1:]
    curvature = (weights * free)[:, :, None] * (np.eye(free.shape[1])[..., None] - free[:, None])
    size = free.shape[1] * z.shape[1]
    return gram(z, curvature).transpose(0, 1, 3, 2, 4).reshape(-1, size, size)


def newton(
    z: np.ndarray,
    counts: np.ndarray,
    start: np.ndarray,
    penalty: np.ndarray,
    offset: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise -Σ counts·log p + φ'·penalty·φ/2. Returns φ and which fits found no minimum.

    counts and offset are [L, K, n]; penalty is [(K - 1) p, (K - 1) p].
    """
    weights = counts.sum(1, keepdims=True)

    def evaluate(which: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        phi = at.reshape(len(at), *start.shape[1:])
        log_p = log_probabilities(z, phi, None if offset is None else offset[which])
        return log_p, ((at @ penalty) * at).sum(1) / 2 - (counts[which] * log_p).sum((1, 2))

    def differentiate(
        which: np.ndarray, at: np.ndarray, log_p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        chances, weight = np.exp(log_p), weights[which]
        residual = (weight * chances - counts[which])[:, 1:]
        gradient = (residual.reshape(-1, len(z)) @ z).reshape(at.shape) + at @ penalty
        return gradient, hessian(z, chances, weight) + penalty + 1e-13 * np.eye(len(penalty))

    flat = start.reshape(len(start), -1)
    phi, failed = damped_newton(
        evaluate, differentiate, flat, longest=20, tolerance=1e-5, flatness=1e-9
    )
    return phi.reshape(start.shape), failed


def tilted(
    chances: np.ndarray, z: np.ndarray, counts: np.ndarray, ridge: np.ndarray | None = None
) -> np.ndarray:
    """Chances [B, K, n] with z·t added to their logits, and t fitted to the counts [B, K, n]."""
    offset = np.log(chances.astype(float) + 1e-30)
    zero = np.zeros((len(chances), chances.shape[1] - 1, z.shape[1]))
    ridge = FINITE * np.eye(zero[0].size) if ridge is None else ridge
    t, _ = newton(z, counts, zero, ridge, offset)
    return np.exp(log_probabilities(z, t, offset))


class Softmax(Functional):
    """The coefficients of greatest likelihood, for each class but the first."""

    identity, ratio = "logistic", "odds ratio"
    task, has_likelihood, smooth, surrogates_per_draw = "classification", True, True, 40
    reentrant = True

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self.takes_offset = sample.data.class_count == 2  # else, of which class's logit?

    @property
    def link(self) -> Link:
        return Logit() if self.sample.data.class_count == 2 else MultinomialLogit()

    @property
    def response_in_words(self) -> str:
        target, (_, second, *more) = self.sample.data.target, self.sample.data.classes or []
        return f"the probability of {'a class of ' + target if more else f'{target} = {second}'}"

    def notices(self) -> list[str]:
        sample = self.sample
        if not self.observed.flagged[0]:
            return []
        effects = self.observed.theta.reshape(-1, len(sample.columns)) * sample.design.std(0)
        column = sample.columns[np.abs(effects).max(0).argmax()]
        return [
            f"The classes of {sample.data.target!r} are separated, chiefly by {column!r}: no "
            "finite estimate exists, and the result is flagged. Leave that column out or merge its "
            "levels."
        ]

    @property
    def parameters(self) -> list[str]:
        classes = self.sample.data.classes or []
        return [f"{column}_{label}" for label in classes[1:] for column in self.sample.columns]

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        n, classes, z = self.sample.data.n, self.sample.data.class_count, self.basis.z
        counts = totals(y.astype(int, copy=False) * n + rows, classes * n, weights)
        counts = (counts / counts.sum(1, keepdims=True)).reshape(-1, classes, n)

        zero = np.zeros((len(counts), classes - 1, z.shape[1]))
        start, ridge = zero, np.eye(zero[0].size)
        offset = logit_offset(self.sample)
        if offset is not None:
            start = zero - offset[1] @ z / n  # what the design can undo of it
            offset = np.broadcast_to(offset, counts.shape)
        if len(counts) > 1 and not self.observed.flagged[0]:
            near = self.observed.theta.reshape(classes - 1, -1) @ (self.sample.design.T @ z) / n
            start = zero + near
        phi, separated = newton(z, counts, start, 0 * ridge, offset)
        if separated.any():
            offset = None if offset is None else offset[separated]
            penalty = SEPARATED_RIDGE * ridge
            phi[separated], _ = newton(z, counts[separated], zero[separated], penalty, offset)
        theta = (phi @ self.basis.back.T).reshape(len(phi), -1)
        return Fit(theta, separated | self.basis.singular)
