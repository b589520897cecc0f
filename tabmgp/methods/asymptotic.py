"""N(θ̂, H⁻¹), where H is the Hessian of the negative log-likelihood."""

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.engine.draws import Draws
from tabmgp.engine.laws import ClosedForm
from tabmgp.engine.settings import Settings
from tabmgp.errors import NotApplicable
from tabmgp.functionals import softmax
from tabmgp.functionals.base import Functional
from tabmgp.functionals.log_linear import LogLinear
from tabmgp.methods.base import Method
from tabmgp.streams import Streams


class Parametric(Method):
    """A method that takes the functional's loss for a likelihood."""

    joint_set = "full"

    def check(self, functional: Functional) -> None:
        if not functional.has_likelihood:
            raise NotApplicable(
                f"{self.title} needs a likelihood, and has none for this functional; "
                "use tabmgp, bb or copula"
            )

    def components(self, functional: Functional, settings: Settings) -> list[str]:
        sample = functional.sample
        return ["estimated noise"] if in_own_units(sample) and not sample.own_units else []


class Asymptotic(Parametric):
    """The normal approximation, in closed form. Its draws serve only to be looked at."""

    title, colour, place = "Asymptotic", "#777777", 7

    def check(self, functional: Functional) -> None:
        if not isinstance(functional, LogLinear):  # which gives its own H
            super().check(functional)

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        root = covariance_root(functional)
        noise = streams.rng("normal").normal(size=(1, draws, root.shape[1]))
        return Draws(
            functional.observed.theta + noise @ root.T,
            law=ClosedForm(functional.observed.theta[0], root @ root.T),
        )


def in_own_units(sample: Sample) -> bool:
    """Whether this is a user's table, or a continuous response that is not standardised."""
    return sample.own_units or (not sample.data.classes and (sample.centre, sample.scale) == (0, 1))


def noise_sd(functional: Functional) -> float:
    """The paper fixes it at 1 on a standardised response; in other units it is estimated."""
    sample = functional.sample
    if sample.data.classes or not in_own_units(sample):
        return 1.0
    residual = sample.less_offset() - sample.design @ functional.observed.theta[0]
    variance = residual @ residual / (sample.data.n - functional.basis.z.shape[1])
    return max(float(variance), 1e-30) ** 0.5


def information(functional: Functional, z: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """H for the design z [n, r], at the coefficients phi [outputs, r]."""
    if isinstance(functional, LogLinear):
        return (z.T * functional.information(np.exp(z @ phi[0] + functional.offset))) @ z
    if not functional.sample.data.classes:
        return z.T @ z / noise_sd(functional) ** 2
    offset = softmax.logit_offset(functional.sample)
    chances = np.exp(softmax.log_probabilities(z, phi[None], offset))
    return softmax.hessian(z, chances, np.ones((1, 1, len(z))))[0]


def estimate_in_basis(functional: Functional) -> np.ndarray:
    """θ̂ as [outputs, r], in the design's orthonormal coordinates."""
    design, z = functional.sample.design, functional.basis.z
    return functional.observed.theta.reshape(-1, design.shape[1]) @ (design.T @ z) / len(z)


def inverse_root(precision: np.ndarray) -> np.ndarray:
    """A with A·A' = precision⁻¹. A direction of no curvature gets a huge but finite variance."""
    values, vectors = np.linalg.eigh(precision)
    return vectors / np.sqrt(values.clip(1e-12 * values[-1])) @ vectors.T


def covariance_root(functional: Functional) -> np.ndarray:
    """A [P, outputs × r] with A·A' = H⁻¹."""
    phi = estimate_in_basis(functional)
    root = inverse_root(information(functional, functional.basis.z, phi))
    return np.kron(np.eye(len(phi)), functional.basis.back) @ root
