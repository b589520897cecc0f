"""Firth's (1993) fit of a softmax regression, which is finite under separation too.

Shapes: n rows, p columns, K classes, P = (K - 1) p coefficients.
"""

import numpy as np

from tabmgp.functionals import softmax
from tabmgp.functionals.base import Functional, totals


def law(functional: Functional, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its estimate [P] under the rows' weights [n], and A [P, P] with A·A' its Wald covariance."""
    sample, basis = functional.sample, functional.basis
    n, classes = sample.data.n, sample.data.class_count
    counts = totals((sample.data.y * n + np.arange(n))[None], classes * n, weights[None])
    phi, information = fit(basis.z, counts.reshape(classes, n), softmax.logit_offset(sample))
    back = np.kron(np.eye(classes - 1), basis.back)
    return back @ phi, back @ np.linalg.cholesky(np.linalg.inv(information))


def fit(
    z: np.ndarray, counts: np.ndarray, offset: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """What maximises the likelihood of the counts [K, n] times |I|^½: [P], and I [P, P] there."""
    weights, shape = counts.sum(0), (len(counts) - 1, z.shape[1])

    def penalised(phi: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        log_p = softmax.log_probabilities(z, phi.reshape(1, *shape), offset)
        information = softmax.hessian(z, np.exp(log_p), weights[None, None])[0]
        free = np.exp(log_p[0, 1:]).T  # [n, K - 1]
        # The covariance of each row's logits [n, K - 1, K - 1] gives the derivative of log |I|.
        blocks = np.linalg.inv(information).reshape(*shape, *shape).transpose(0, 2, 1, 3)
        spread = ((z @ blocks) * z).sum(3).transpose(2, 0, 1)
        pull = spread.diagonal(0, 1, 2) / 2 - (spread @ free[..., None])[..., 0]
        pull = free * (pull - (free * pull).sum(1, keepdims=True))
        score = (counts[1:] - weights * (free - pull).T) @ z
        value = (counts * log_p[0]).sum() + np.linalg.slogdet(information)[1] / 2
        return value, score.ravel(), information

    phi = np.zeros(shape[0] * shape[1])
    value, score, information = penalised(phi)
    for _ in range(1000):
        step = np.linalg.solve(information, score)
        if step @ score < 1e-18:
            break
        step /= max(1, np.abs(step.reshape(shape) @ z.T).max() / 5)
        while (tried := penalised(phi + step))[0] < value - 1e-12 * (1 + abs(value)):
            step /= 2
        phi, (value, score, information) = phi + step, tried
    return phi, information
