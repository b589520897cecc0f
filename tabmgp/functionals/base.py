"""What the functionals share. A functional is θ(F) = argmin ∫ ℓ(z, θ) dF(z): the paper's eq. (1).

A rollout only repeats the n observed x, so it is given as rows [L, N] of the design and y [L, N].
Shapes: L datasets of N rows, n observed rows, p columns of the design, P parameters.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.functionals.links import Link

RANK_TOLERANCE = 1e-11  # a singular value under this share of the largest is rounding error
MOST_PRODUCTS = 2**22  # of pairs of a design's columns that are held at once, which is 32 MB


class Fit(NamedTuple):
    """The minimisers of a batch of L datasets, which `Functional.fit` returns.

    Attributes
    ----------
    theta : ndarray of shape (L, P)
        Each dataset's P parameters. They must be finite, even where the fit is flagged.
    flagged : ndarray of bool, of shape (L,)
        True where the loss has no unique finite minimiser, as under separation. Such fits are
        kept, counted and reported.

    Examples
    --------
    >>> import numpy as np
    >>> import tabmgp
    >>> y = np.array([[1.0, 2.0, 3.0], [2.0, 4.0, 6.0]])
    >>> fit = tabmgp.Fit(theta=y.mean(axis=1, keepdims=True), flagged=np.zeros(2, bool))
    >>> fit.theta.tolist()
    [[2.0], [4.0]]
    """

    theta: np.ndarray
    flagged: np.ndarray


class Basis:
    """Orthonormal coordinates for a design [n, p], so that no fit depends on its columns' units.

    The columns of `z` [n, rank] span the design's, and z'z / n is the identity. Coefficients φ on
    `z` are θ = back @ φ on the design, since design @ back = z.
    """

    def __init__(self, design: np.ndarray) -> None:
        n, p = design.shape
        lengths = np.linalg.norm(design, axis=0)
        lengths[lengths == 0] = 1
        u, s, vt = np.linalg.svd(design / lengths, full_matrices=False)
        rank = int((s > RANK_TOLERANCE * s[0]).sum())
        self.singular = rank < p
        self.z = u[:, :rank] * n**0.5
        self.back = vt[:rank].T / s[:rank] * n**0.5 / lengths[:, None]  # [p, rank]

    def with_rows(self, design: np.ndarray) -> np.ndarray:
        """Return `z` [n + m, rank], continued at m further rows of the design [m, p]."""
        if not len(design):
            return self.z
        return np.vstack([self.z, design @ self.back])


class Functional(ABC):
    """A parameter of a population: the minimiser of a loss, on one sample's design.

    A subclass needs only `fit`. Name it as the `_target_` of a YAML file, whose other keys go to
    its constructor, or give the class to `tabmgp.posterior` as `functional=`.

    Parameters
    ----------
    sample : Sample
        The observed rows. `sample.design` is the design [n, p], intercept first, and
        `sample.columns` are its names. `sample.data` has `x` [n, d], `y` [n], `n`, `features` and
        `classes`. `sample.response(y)` gives y in the functional's units.

    Attributes
    ----------
    task : {"regression", "classification"} or None
        The kind of target that it needs. None, the default, takes both.
    smooth : bool
        Whether θ is differentiable in the rows' weights. If so, the data-only draws come from the
        jackknife, and else from the Bayesian bootstrap. The default is False.
    parameters : list of str
        The names of θ's entries. By default they are the design's columns. Give a list in the
        class's body, or a property; the default is read-only, so `__init__` cannot assign to it.
    observed : Fit
        The fit to the sample itself, as a batch of one.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import tabmgp
    >>> class Mean(tabmgp.Functional):
    ...     task = "regression"
    ...     parameters = ["mean"]
    ...
    ...     def fit(self, rows, y, weights=None):
    ...         means = np.average(y, axis=1, weights=weights)
    ...         return tabmgp.Fit(means[:, None], flagged=np.zeros(len(y), bool))
    >>> x, y = np.random.default_rng(0).normal(size=(2, 40))
    >>> table = pd.DataFrame({"x": x, "y": y})
    >>> post = tabmgp.posterior(table, "y", functional=Mean, method="bb", draws=20)
    >>> post.draws.shape
    (20, 1)
    """

    task: str | None = None
    smooth = False
    has_likelihood = False  # its loss is the likelihood that the parametric methods assume
    takes_offset = False  # it adds `sample.offset` to its linear predictor
    reentrant = False  # several threads may fit with it at once
    asks_the_rule = False  # it is read off the rule, so stored rollouts do not spare it the model
    surrogates_per_draw = 10  # the further fits that it can afford for variance reduction
    ratio: str | None = None  # what exp(coefficient) is called, where that is what people report

    def __init__(self, sample: Sample) -> None:
        self.sample = sample

    @abstractmethod
    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        """Minimise the weighted loss on each of L datasets of N rows.

        Parameters
        ----------
        rows : ndarray of int, of shape (L, N)
            The observed row whose features each row repeats, so `sample.design[rows]` is x.
        y : ndarray of shape (L, N)
            The responses in the data's units, or the numbers of their classes.
        weights : ndarray of shape (L, N), optional
            The rows' weights, which need not sum to 1. Without them all rows weigh the same.

        Returns
        -------
        Fit
            The minimisers [L, P], and which of the L datasets have no unique finite one.

        Examples
        --------
        A method of your own calls it on the datasets that it makes, here a pairs bootstrap's.

        >>> import numpy as np
        >>> import pandas as pd
        >>> import tabmgp
        >>> class Pairs(tabmgp.Method):
        ...     def draw(self, functional, draws, rng):
        ...         data = functional.sample.data
        ...         rows = rng.integers(data.n, size=(draws, data.n))
        ...         return functional.fit(rows, data.y[rows]).theta
        >>> x, y = np.random.default_rng(0).normal(size=(2, 40))
        >>> table = pd.DataFrame({"x": x, "y": y})
        >>> tabmgp.posterior(table, "y", method=Pairs(), draws=20).draws.shape
        (20, 2)
        """

    @property
    def parameters(self) -> list[str]:
        """The names of θ's P entries, which are the design's columns unless a subclass says so."""
        return self.sample.columns

    @cached_property
    def observed(self) -> Fit:
        """The fit θ(F_n) to the sample itself, as a batch of one: `theta` is [1, P]."""
        rows = np.arange(self.sample.data.n_observed)[None]
        return self.fit(rows, self.sample.data.y[None], self.sample.units.weigh(rows))

    @property
    def identity(self) -> str:
        """The functional's part of a result's address. Each of ours states it as a literal.

        It must include every setting that changes the fit, as that of `Quantile` does.
        A user's class needs none, since its code and its keys are in the address.
        """
        return "own"

    @property
    def link(self) -> Link | None:
        """The map from x·θ to the mean response, which predictions and effects need."""
        return None

    @property
    def response_in_words(self) -> str:
        """A phrase for what the link gives, such as "the mean of price"."""
        return f"the mean of {self.sample.data.target}"

    @property
    def column_of_parameter(self) -> np.ndarray:
        """The column of the design [P] that each parameter goes with, if there is a link."""
        return np.resize(np.arange(len(self.sample.columns)), len(self.parameters))

    def coefficients(self, theta: np.ndarray) -> np.ndarray:
        """Return the coefficients [L, J, p] of the link's J linear predictors, from θ [L, P]."""
        return theta.reshape(len(theta), -1, len(self.sample.columns))

    def constrained(self, theta: np.ndarray) -> np.ndarray:
        """Return draws [L, P] that were made without a fit, moved to where a fit could be."""
        return theta

    @cached_property
    def basis(self) -> Basis:
        """The orthonormal coordinates of the design."""
        return Basis(self.sample.design)

    def notices(self) -> list[str]:
        """Return what the user should know of the fit to the observed rows."""
        return []

    def reweighted(self, weights: np.ndarray) -> Fit:
        """Fit the observed rows with each set of weights [L, n], on top of their own weights."""
        rows = np.tile(np.arange(self.sample.data.n_observed), (len(weights), 1))
        return self.fit(rows, self.sample.data.y[rows], self.sample.units.weigh(rows, weights))

    def row_noise(self) -> np.ndarray | None:
        """Return the sd [n] of each row's linear predictor, were it fitted to that row alone.

        It is None where that is not known.
        """
        return None

    def left_out(self, weights: np.ndarray, lost: np.ndarray) -> np.ndarray | None:
        """Return θ̂ less the fit [n, P] when each row in turn loses `lost` [n] of its weight [n].

        It is None unless a closed form makes that quicker than n fits.
        """
        return None


def totals(cells: np.ndarray, size: int, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the weight [L, size] that each dataset puts on each of `size` cells.

    `cells` [L, N] has the cell of each row. Without `weights` [L, N], the rows are counted.
    """
    datasets = len(cells)
    # Each dataset gets cells of its own, so that one call counts them all.
    own_cells = cells + size * np.arange(datasets)[:, None]
    if weights is not None:
        weights = weights.ravel()
    sums = np.bincount(own_cells.ravel(), weights, minlength=size * datasets)
    return sums.reshape(datasets, size).astype(float, copy=False)


def weights_and_sums(
    rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the total weight and the weighted sum of y at each observed row, both [L, n].

    For a loss whose gradient is linear in y, they are all that a fit needs of the datasets [L, N].
    """
    if weights is None:
        return totals(rows, n), totals(rows, n, y)
    return totals(rows, n, weights), totals(rows, n, y * weights)


def gram(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the Gram matrices z' diag(w) z as [..., p, p], from z [n, p] and weights [..., n]."""
    n, p = z.shape
    flat = weights.reshape(-1, n)
    if len(flat) >= p and n * p * p < MOST_PRODUCTS:  # one product serves the whole batch
        outer_products = z[:, :, None] * z[:, None]
        matrices = flat @ outer_products.reshape(n, -1)
    else:
        matrices = np.stack([(z.T * w) @ z for w in flat])
    return matrices.reshape(*weights.shape[:-1], p, p)
