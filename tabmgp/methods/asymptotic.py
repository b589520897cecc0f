"""N(θ̂, H⁻¹), where H is the Hessian of the negative log-likelihood."""

import numpy as np

from tabmgp.functionals import softmax
from tabmgp.functionals.base import Functional


def noise_sd(functional: Functional) -> float:
    """The paper fixes it at 1 on a standardised response; for a user's table it is estimated."""
    sample = functional.sample
    if sample.data.classes or not sample.own_units:
        return 1.0
    residual = sample.response(sample.data.y) - sample.design @ functional.observed.theta[0]
    variance = residual @ residual / (sample.data.n - functional.basis.z.shape[1])
    return max(float(variance), 1e-30) ** 0.5


def information(functional: Functional, z: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """H for the design z [n, r], at the coefficients phi [outputs, r]."""
    if not functional.sample.data.classes:
        return z.T @ z / noise_sd(functional) ** 2
    chances = np.exp(softmax.log_probabilities(z, phi[None]))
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
    """[P, outputs × r]"""
    phi = estimate_in_basis(functional)
    root = inverse_root(information(functional, functional.basis.z, phi))
    return np.kron(np.eye(len(phi)), functional.basis.back) @ root
