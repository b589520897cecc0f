"""What the functionals share.

A rollout only repeats the n observed x, so it is given as rows [L, N] of the design and y [L, N].
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tabmgp.data.dataset import Sample


class Fit(NamedTuple):
    theta: np.ndarray  # [L, P], always finite
    flagged: np.ndarray  # [L]: the loss has no unique finite minimiser


class Basis:
    """Orthonormal coordinates for a design, so that no fit depends on its columns' units."""

    def __init__(self, design: np.ndarray) -> None:
        n, p = design.shape
        lengths = np.linalg.norm(design, axis=0)
        lengths[lengths == 0] = 1
        u, s, vt = np.linalg.svd(design / lengths, full_matrices=False)
        rank = int((s > 1e-11 * s[0]).sum())
        self.singular = rank < p
        self.z = u[:, :rank] * n**0.5  # [n, rank]
        self.back = vt[:rank].T / s[:rank] * n**0.5 / lengths[:, None]  # design @ back = z


class Functional(ABC):
    def __init__(self, sample: Sample) -> None:
        self.sample = sample

    @property
    @abstractmethod
    def identity(self) -> str:
        """All that distinguishes this functional from others on the same design."""

    @property
    def parameters(self) -> list[str]:
        return self.sample.columns

    @abstractmethod
    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        """Minimise the weighted loss of each rollout. y is in the data's units."""

    @cached_property
    def basis(self) -> Basis:
        return Basis(self.sample.design)

    @cached_property
    def observed(self) -> Fit:
        """θ(F_n), as a batch of one."""
        return self.fit(np.arange(self.sample.data.n)[None], self.sample.data.y[None])


def totals(cells: np.ndarray, size: int, weights: np.ndarray | None = None) -> np.ndarray:
    """The weight [L, size] that each rollout puts on each cell, from cells and weights [L, N]."""
    flat = (cells + size * np.arange(len(cells))[:, None]).ravel()
    sums = np.bincount(flat, None if weights is None else weights.ravel(), size * len(cells))
    return sums.reshape(len(cells), size).astype(float, copy=False)


def gram(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """z' diag(w) z as [..., p, p], from z [n, p] and weights [..., n]."""
    n, p = z.shape
    flat = weights.reshape(-1, n)
    if len(flat) >= p and n * p * p < 2**22:  # one product serves the whole batch
        out = flat @ (z[:, :, None] * z[:, None]).reshape(n, -1)
    else:
        out = np.stack([(z.T * w) @ z for w in flat])
    return out.reshape(*weights.shape[:-1], p, p)
