"""The sampling design: what was sampled independently, and with what weight.

A "unit" is what was sampled independently: a cluster if there are clusters, and otherwise a row. A
row with a frequency stands for that many units. A "group" is a cluster, or a row with all the units
that it stands for.

Shapes: n rows, K groups, B draws.
"""

from dataclasses import dataclass, field

import numpy as np

from tabmgp.streams import Streams


@dataclass(frozen=True)
class SamplingDesign:
    """A sampling design holds the clusters, weights and counts of a sample's rows.

    With none of them, each row is one unit and all weigh the same.
    """

    cluster: np.ndarray | None = None  # [n], each row's cluster, numbered from 0
    weight: np.ndarray | None = None  # [n], the sampling weights, with a mean of 1
    frequency: np.ndarray | None = None  # [n], where the rows are too many to be written out
    copy_of: np.ndarray | None = None  # [n], the table's row, where counts were written out
    names: dict[str, str] = field(default_factory=dict)  # the column that each argument names
    imputation: np.ndarray | None = None  # [n], each row's completed copy: see copies.py

    @property
    def copies(self) -> int:
        """Return the number of completed copies that the rows are, which is 1 if not imputed."""
        if self.imputation is None:
            return 1
        return int(self.imputation.max()) + 1

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that the design has, by their names."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    @property
    def features(self) -> list[str]:
        """Return which of cluster, weight, frequency and imputation must be allowed for."""
        return [name for name in self.arrays if name != "copy_of"]

    @property
    def are_rows(self) -> bool:
        """Say whether each row is one unit, as a predictive rule takes it to be."""
        return self.cluster is None and self.frequency is None

    def weigh(self, rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray | None:
        """Return the loss's weights for row numbers of any shape, times any random `weights`.

        The result is None if neither the design nor the caller has weights.
        """
        for factor in (self.weight, self.frequency):
            if factor is None:
                continue
            if weights is None:
                weights = factor[rows] * 1.0  # as floats
            else:
                weights = factor[rows] * weights
        return weights

    def row_weights(self, n: int) -> np.ndarray:
        """Return the weights [n] of the observed rows in the fit to them."""
        weights = self.weigh(np.arange(n))
        if weights is None:
            return np.ones(n)
        return weights

    def groups(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's group [n], and the number of units [K] in each group."""
        if self.cluster is not None:
            return self.cluster, np.ones(self.cluster.max() + 1)
        if self.frequency is not None:
            return np.arange(n), self.frequency
        return np.arange(n), np.ones(n)

    def freedom(self, n: int, columns: int) -> int:
        """Return the degrees of freedom of a jackknife t interval, for a design [n, columns]."""
        _, units_in_group = self.groups(n)
        units = int(units_in_group.sum())
        if self.cluster is None:
            return max(units - columns, 1)
        return max(units - 1, 1)

    def dirichlet(self, n: int, streams: Streams, draws: range) -> np.ndarray:
        """Return the Bayesian bootstrap's weights [B, K], as the mean over each group's units.

        The units' weights are Dirichlet(1, …, 1), scaled to have a mean of 1 (Rubin 1981).
        """
        purpose = "data-only weights"
        _, units_in_group = self.groups(n)
        if units_in_group.max() == 1:
            exponentials = -np.log(streams.uniform(purpose, draws, len(units_in_group)))
            return exponentials / exponentials.mean(axis=1, keepdims=True)

        # The sum of m exponentials is Gamma(m). A uniform has 53 random bits, which make a seed.
        seeds = (streams.uniform(purpose, draws, 1)[:, 0] * 2**53).astype(int)
        sums = np.stack([np.random.default_rng(seed).gamma(units_in_group) for seed in seeds])
        shares = sums / sums.sum(axis=1, keepdims=True)
        return shares * units_in_group.sum() / units_in_group
