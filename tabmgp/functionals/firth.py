"""Firth's (1993) fit of a softmax regression, which is finite under separation too.

It maximises the likelihood times |I|^½, where I is Fisher's information: that is Jeffreys's prior.
Shapes: n rows, p columns, K classes, P = (K - 1) p coefficients.
"""

from typing import NamedTuple

import numpy as np

from tabmgp.functionals import softmax
from tabmgp.functionals.base import Functional, totals
from tabmgp.functionals.newton import ROUNDING

MOST_STEPS = 1000  # scoring ignores the penalty's curvature, so it converges only linearly
TOLERANCE = 1e-18  # of a step's squared length, in standard errors
LONGEST_STEP = 5  # in any row's logit


class _Objective(NamedTuple):
    """The penalised log-likelihood at one point."""

    value: float
    score: np.ndarray  # [P]: its gradient
    information: np.ndarray  # [P, P]: I, without the penalty


def law(functional: Functional, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Firth's estimate [P] under the rows' weights [n], and a root of its Wald covariance.

    The root is A [P, P], with A·A' = I⁻¹.
    """
    sample = functional.sample
    n = sample.data.n
    classes = sample.data.class_count
    cells = sample.data.y * n + np.arange(n)
    counts = totals(cells[None], classes * n, weights[None]).reshape(classes, n)
    phi, information = fit(functional.basis.z, counts, softmax.logit_offset(sample))
    back = np.kron(np.eye(classes - 1), functional.basis.back)
    return back @ phi, back @ np.linalg.cholesky(np.linalg.inv(information))


def fit(
    z: np.ndarray, counts: np.ndarray, offset: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return Firth's coefficients [P] on z [n, p] for the counts [K, n], and I [P, P] there.

    They are found by Fisher scoring with step halving.
    """
    weights = counts.sum(0)
    shape = (len(counts) - 1, z.shape[1])

    def objective(phi: np.ndarray) -> _Objective:
        log_p = softmax.log_probabilities(z, phi.reshape(1, *shape), offset)
        information = softmax.hessian(z, np.exp(log_p), weights[None, None])[0]
        free = np.exp(log_p[0, 1:]).T  # [n, K - 1]: the probabilities of all classes but the first
        adjustment = _score_adjustment(z, free, information)
        score = (counts[1:] - weights * (free - adjustment).T) @ z
        log_likelihood = (counts * log_p[0]).sum()
        _, log_determinant = np.linalg.slogdet(information)
        return _Objective(log_likelihood + log_determinant / 2, score.ravel(), information)

    phi = np.zeros(shape[0] * shape[1])
    current = objective(phi)
    for _ in range(MOST_STEPS):
        step = np.linalg.solve(current.information, current.score)
        if step @ current.score < TOLERANCE:
            break
        largest_change = np.abs(step.reshape(shape) @ z.T).max()
        step /= max(1, largest_change / LONGEST_STEP)
        proposed = objective(phi + step)
        while proposed.value < current.value - ROUNDING * (1 + abs(current.value)):
            step /= 2
            proposed = objective(phi + step)
        phi = phi + step
        current = proposed
    return phi, current.information


def _score_adjustment(z: np.ndarray, free: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Return the derivative [n, K - 1] of log |I| / 2 in each row's logits, per unit of weight.

    `free` [n, K - 1] are the probabilities. With two classes, it is the familiar h (½ - π), where h
    is the row's leverage.
    """
    shape = (free.shape[1], z.shape[1])
    blocks = np.linalg.inv(information).reshape(*shape, *shape).transpose(0, 2, 1, 3)
    logit_covariance = ((z @ blocks) * z).sum(3).transpose(2, 0, 1)  # [n, K - 1, K - 1]
    variances = logit_covariance.diagonal(0, 1, 2)
    by_probability = variances / 2 - (logit_covariance @ free[..., None])[..., 0]
    # The chain rule through the softmax takes that derivative to the logits.
    return free * (by_probability - (free * by_probability).sum(1, keepdims=True))
