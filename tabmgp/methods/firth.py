"""Firth's (1993) logistic regression, with Wald intervals."""

import numpy as np
from scipy.special import expit, log_expit

from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Functional
from tabmgp.functionals.softmax import Softmax
from tabmgp.methods.base import Draws, Method
from tabmgp.streams import Streams


class Firth(Method):
    """What a careful analyst would use for two classes. It is finite under separation too."""

    title, colour, place = "Firth", "#999933", 11
    joint_set, classical = "full", True

    def check(self, functional: Functional) -> None:
        sample = functional.sample
        if not isinstance(functional, Softmax) or sample.data.class_count != 2:
            raise NotApplicable("Firth's regression is for two classes; use hc3 for a linear fit")

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        sample, basis = functional.sample, functional.basis
        offset = np.zeros(sample.data.n) if sample.offset is None else sample.offset
        phi, information = fit(basis.z, sample.data.y, offset)
        centre, root = basis.back @ phi, basis.back @ np.linalg.cholesky(np.linalg.inv(information))
        noise = streams.rng("normal").normal(size=(1, draws, len(phi)))
        return Draws(centre + noise @ root.T, covariance=root @ root.T, centre=centre)


def fit(z: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients [p] that maximise the likelihood times |I|^½, and I [p, p] there."""

    def penalised(phi: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        logit = z @ phi + offset
        weight = expit(logit) * expit(-logit)
        information = (z.T * weight) @ z
        leverage = weight * (z * np.linalg.solve(information, z.T).T).sum(1)
        value = log_expit((2 * y - 1) * logit).sum() + np.linalg.slogdet(information)[1] / 2
        return value, z.T @ (y - expit(logit) + leverage * (0.5 - expit(logit))), information

    phi = np.zeros(z.shape[1])
    value, score, information = penalised(phi)
    for _ in range(1000):
        step = np.linalg.solve(information, score)
        if step @ score < 1e-18:
            break
        step /= max(1, np.abs(z @ step).max() / 5)
        while (tried := penalised(phi + step))[0] < value - 1e-12:
            step /= 2
        phi, (value, score, information) = phi + step, tried
    return phi, information
