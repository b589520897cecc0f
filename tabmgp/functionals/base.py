"""What the functionals share.

A rollout only repeats the n observed x, so it is given as rows [L, N] of the design and y [L, N].
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.functionals.links import Link


class Fit(NamedTuple):
    """The minimisers of a batch of L datasets."""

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
    """A parameter of a population: the minimiser of a loss, on one sample's design."""

    task: str | None = None  # the target that it needs: regression, classification, or either
    has_likelihood = False  # its loss is the likelihood that the parametric methods assume
    takes_offset = False  # it adds `sample.offset` to its linear predictor
    smooth = False  # θ is differentiable in the rows' weights, so the jackknife serves it
    reentrant = False  # several threads may fit with it at once
    surrogates_per_draw = 10  # the further fits that it can afford for variance reduction
    ratio: str | None = None  # what exp(coefficient) is called, where that is what people report

    def __init__(self, sample: Sample) -> None:
        self.sample = sample

    @property
    def identity(self) -> str:
        """Its part of a result's address. Each of ours states it as a literal.

        A user's class needs none, since its code and its keys are in the address.
        """
        return "own"

    def notices(self) -> list[str]:
        """What the user should know of the fit to the observed rows."""
        return []

    @property
    def parameters(self) -> list[str]:
        """The names of θ's entries."""
        return self.sample.columns

    @property
    def link(self) -> Link | None:
        """From x·θ to the mean response. Without one there are no predictions or effects."""
        return None

    @property
    def response_in_words(self) -> str:
        """What the link gives."""
        return f"the mean of {self.sample.data.target}"

    @abstractmethod
    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        """Minimise the weighted loss of each rollout. y is in the data's units."""

    def reweighted(self, weights: np.ndarray) -> Fit:
        """The fits to the observed rows with each set of weights [L, n] on top of their own."""
        rows = np.tile(np.arange(self.sample.data.n), (len(weights), 1))
        return self.fit(rows, self.sample.data.y[rows], self.sample.units.weigh(rows, weights))

    def row_noise(self) -> np.ndarray | None:
        """The sd [n] of each row's linear predictor, were it fitted to that row alone."""
        return None

    def left_out(self, weights: np.ndarray, lost: np.ndarray) -> np.ndarray | None:
        """θ̂ less the fit [n, P] when each row in turn loses that much of its weight, both [n].

        Only where that is quicker than n fits.
        """
        return None

    @cached_property
    def basis(self) -> Basis:
        """Orthonormal coordinates for the design."""
        return Basis(self.sample.design)

    @cached_property
    def observed(self) -> Fit:
        """θ(F_n), as a batch of one."""
        rows = np.arange(self.sample.data.n)[None]
        return self.fit(rows, self.sample.data.y[None], self.sample.units.weigh(rows))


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
