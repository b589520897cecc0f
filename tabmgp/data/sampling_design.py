"""What was sampled independently, and with what weight. Shapes: n rows, K groups, B draws."""

from dataclasses import dataclass, field

import numpy as np

from tabmgp.streams import Streams


@dataclass(frozen=True)
class SamplingDesign:
    """A unit is a row or a cluster. A group is a cluster, or a row with all that it stands for."""

    cluster: np.ndarray | None = None  # [n], numbered from 0
    weight: np.ndarray | None = None  # [n], of sampling, with a mean of 1
    frequency: np.ndarray | None = None  # [n], where the rows are too many to be written out
    copy_of: np.ndarray | None = None  # [n]: the table's row, where counts were written out
    names: dict[str, str] = field(default_factory=dict)  # the column for each argument

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Those that it has."""
        return {name: part for name, part in vars(self).items() if isinstance(part, np.ndarray)}

    @property
    def features(self) -> list[str]:
        """Which of cluster, weight and frequency a method must honour."""
        return [name for name in self.arrays if name != "copy_of"]

    @property
    def are_rows(self) -> bool:
        """Whether each row is one unit, as a predictive rule takes it to be."""
        return self.cluster is None and self.frequency is None

    def weigh(self, rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray | None:
        """The loss's weights for those rows of any shape, on top of any random `weights`."""
        for own in (part for part in (self.weight, self.frequency) if part is not None):
            weights = own[rows] * (1.0 if weights is None else weights)
        return weights

    def row_weights(self, n: int) -> np.ndarray:
        """[n], in the fit to the observed rows."""
        found = self.weigh(np.arange(n))
        return np.ones(n) if found is None else found

    def groups(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Each row's group [n], and how many units each group [K] is."""
        if self.cluster is not None:
            return self.cluster, np.ones(self.cluster.max() + 1)
        return np.arange(n), np.ones(n) if self.frequency is None else self.frequency

    def freedom(self, n: int, columns: int) -> int:
        """Of a t interval from the jackknife."""
        count = int(self.groups(n)[1].sum())
        return max(count - (columns if self.cluster is None else 1), 1)

    def dirichlet(self, n: int, streams: Streams, draws: range) -> np.ndarray:
        """Each group's mean [B, K] of Dirichlet(1, …, 1) weights on all units, whose mean is 1."""
        copies, purpose = self.groups(n)[1], "data-only weights"
        if copies.max() == 1:
            sums = -np.log(streams.uniform(purpose, draws, len(copies)))
            return sums / sums.mean(1, keepdims=True)
        seeds = (streams.uniform(purpose, draws, 1)[:, 0] * 2**53).astype(int)
        sums = np.stack([np.random.default_rng(seed).gamma(copies) for seed in seeds])
        return sums / sums.sum(1, keepdims=True) * copies.sum() / copies
