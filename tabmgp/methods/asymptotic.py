"""The normal approximation N(θ̂, H⁻¹), where H is the Hessian of the negative log-likelihood.

For linear regression the likelihood is N(x'θ, σ²), so H = X'X / σ². The paper prints the Hessian
of the squared loss, 2X'X, but this is what gave its numbers.

H is computed in the design's orthonormal basis z, in which the coefficients are called phi.
Shapes: n rows, r columns of that basis, P parameters. K classes have K - 1 outputs, and any other
response has one.
"""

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

LEAST_VARIANCE = 1e-30  # of the noise, so that a perfect fit has a finite H
LEAST_CURVATURE = 1e-12  # of any direction, over the greatest


class Parametric(Method):
    """A method that takes the functional's loss for a negative log-likelihood."""

    joint_set = "full"

    def check(self, functional: Functional) -> None:
        if not functional.has_likelihood:
            raise NotApplicable(
                f"{self.title} needs a likelihood, and has none for this functional; "
                "use tabmgp, bb or copula"
            )

    def components(self, functional: Functional, settings: Settings) -> list[str]:
        sample = functional.sample
        # The address of a user's table says by itself that the noise is estimated.
        if in_own_units(sample) and not sample.own_units:
            return ["estimated noise"]
        return []


class Asymptotic(Parametric):
    """The normal approximation, in closed form. Its draws serve only to be looked at."""

    title = "Asymptotic"
    colour = "#777777"
    place = 7

    def check(self, functional: Functional) -> None:
        if not isinstance(functional, LogLinear):  # which gives its own H
            super().check(functional)

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        root = covariance_root(functional)
        estimate = functional.observed.theta[0]
        noise = streams.rng("normal").normal(size=(1, draws, root.shape[1]))
        return Draws(estimate + noise @ root.T, law=ClosedForm(estimate, root @ root.T))


def in_own_units(sample: Sample) -> bool:
    """Return whether this is a user's table, or a continuous response that is not standardised."""
    if sample.own_units:
        return True
    return not sample.data.classes and sample.centre == 0 and sample.scale == 1


def noise_sd(functional: Functional) -> float:
    """Return σ. The paper fixes it at 1 on a standardised response; otherwise it is estimated."""
    sample = functional.sample
    if sample.data.classes or not in_own_units(sample):
        return 1.0
    residuals = sample.less_offset() - sample.design @ functional.observed.theta[0]
    freedom = sample.data.n - functional.basis.z.shape[1]
    variance = float(residuals @ residuals / freedom)
    return max(variance, LEAST_VARIANCE) ** 0.5


def information(functional: Functional, z: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """Return H for the design z [n, r], at the coefficients phi [outputs, r]."""
    if isinstance(functional, LogLinear):
        means = np.exp(z @ phi[0] + functional.offset)
        return (z.T * functional.information(means)) @ z
    if not functional.sample.data.classes:
        return z.T @ z / noise_sd(functional) ** 2
    offset = softmax.logit_offset(functional.sample)
    chances = np.exp(softmax.log_probabilities(z, phi[None], offset))
    equal_weights = np.ones((1, 1, len(z)))
    return softmax.hessian(z, chances, equal_weights)[0]


def estimate_in_basis(functional: Functional) -> np.ndarray:
    """Return θ̂ in the design's orthonormal coordinates, as [outputs, r]."""
    design = functional.sample.design
    z = functional.basis.z
    by_output = functional.observed.theta.reshape(-1, design.shape[1])
    return by_output @ (design.T @ z) / len(z)


def inverse_root(precision: np.ndarray) -> np.ndarray:
    """Return A with A·A' = precision⁻¹. A flat direction gets a huge but finite variance."""
    curvatures, directions = np.linalg.eigh(precision)  # in ascending order
    curvatures = curvatures.clip(LEAST_CURVATURE * curvatures[-1])
    return directions / np.sqrt(curvatures) @ directions.T


def covariance_root(functional: Functional) -> np.ndarray:
    """Return A [P, outputs × r] with A·A' = H⁻¹, in the coordinates of θ."""
    phi = estimate_in_basis(functional)
    root = inverse_root(information(functional, functional.basis.z, phi))
    from_basis = np.kron(np.eye(len(phi)), functional.basis.back)
    return from_basis @ root
