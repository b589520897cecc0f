"""An ensemble's members, and the data as they see it. Nothing here imports tabpfn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.rules.pfn.preprocessing import Recipe
from tabmgp.rules.pfn.transformer import Transformer


@dataclass(frozen=True)
class Member:
    """One way of showing a context to the network."""

    recipe: Recipe | None  # None if only tabpfn can preprocess for it
    classes: np.ndarray | None  # the label that it gives each class that is present
    warps_target: bool
    seed: int
    config: Any = None  # tabpfn's own description of it


class Ensemble:
    """The members that the public estimator would use on any context that grew from this data."""

    def __init__(
        self,
        data: Data,
        categorical: np.ndarray,  # [d]: the columns that tabpfn takes for categories
        members: list[Member],
        borders: np.ndarray,  # [K + 1], or empty for classes
        transformer: Transformer | None,  # None if our forward pass does not serve
    ) -> None:
        self.categorical, self.members = categorical, members
        self.borders, self.transformer = borders, transformer
        self.x = data.x.copy()  # [n, d], with the levels that are present numbered from 0
        for column in (self.x[:, j] for j in np.flatnonzero(categorical)):
            seen = ~np.isnan(column)
            column[seen] = np.unique(column[seen], return_inverse=True)[1]

    # tabpfn's own steps, for what `preprocessing.py` does not cover. mini needs none of them.

    def features(self, member: Member, rows: np.ndarray, queries: np.ndarray) -> np.ndarray:
        """One context's [N + m, width]."""
        raise NotImplementedError

    def warp(self, member: Member, y: np.ndarray) -> tuple[np.ndarray, Any]:
        """One context's transformed targets [N], and the transform's inverse."""
        raise NotImplementedError

    def own_borders(self, inverse: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """A warped member's bin borders, and the bins that have none and so get no mass."""
        raise NotImplementedError


def declared_categories(data: Data) -> list[int]:
    """The columns to declare as categorical, so that their types are fixed by the observed data.

    Left alone, tabpfn would turn a column of under 4 values categorical at the 101st row.
    """
    return [
        j
        for j, name in enumerate(data.features)
        if name in data.levels or (data.n > 100 and 1 < len(np.unique(data.x[:, j])) < 4)
    ]
