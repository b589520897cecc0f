"""An ensemble's members, and the data as they see it. Nothing here imports tabpfn.

Shapes: n rows in the table of x, d features, N rows of a context, m queries, K bins.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.models.pfn.preprocessing import Recipe
from tabmgp.models.pfn.transformer import Transformer

# Left alone, tabpfn takes a column for categories if it has few values and the table enough rows.
FEW_VALUES = 4  # it must have fewer
ENOUGH_ROWS = 100  # the table must have more
ORDERS_A_MEMBER = 3  # tabpfn draws so many orders of the classes, and keeps the distinct ones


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
        self.categorical = categorical
        self.members = members
        self.borders = borders
        self.transformer = transformer
        self.x = _numbered(data, categorical)  # [n, d]
        self.n_observed = data.n_observed

    # tabpfn's own steps, for what `preprocessing.py` does not cover. mini needs none of them.

    def features(self, member: Member, rows: np.ndarray, queries: np.ndarray) -> np.ndarray:
        """Return one context's features [N + m, width]."""
        raise NotImplementedError

    def warp(self, member: Member, y: np.ndarray) -> tuple[np.ndarray, Any]:
        """Return one context's transformed targets [N], and the transform's inverse."""
        raise NotImplementedError

    def own_borders(self, inverse: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """Return a warped member's bin borders, and the bins that have none and so get no mass."""
        raise NotImplementedError


def declared_categories(data: Data) -> list[int]:
    """Return the columns to declare as categorical, so that the observed data fix their types.

    Left alone, tabpfn would turn a column of under 4 values categorical at the 101st row.
    """
    declared = []
    for j, name in enumerate(data.features):
        if name in data.levels or _looks_categorical(data.observed().x[:, j]):
            declared.append(j)
    return declared


def _looks_categorical(column: np.ndarray) -> bool:
    return len(column) > ENOUGH_ROWS and 1 < len(np.unique(column)) < FEW_VALUES


def class_labels(rng: np.random.Generator, data: Data, members: int) -> list:
    """Return each member's permutation of the classes that are present, as tabpfn draws them.

    For a continuous target each member has None.
    """
    rng.integers(1000)  # it first draws shifts of the columns, which v2 does not use
    rng.choice(members, members, replace=False)
    if not data.classes:
        return [None] * members
    present = len(np.unique(data.y))
    drawn = rng.random((ORDERS_A_MEMBER * members, present)).argsort(1)
    orders = np.unique(drawn, axis=0)
    # All orders are used equally often, and the members that are left over get one at random.
    each, left_over = divmod(members, len(orders))
    return [*orders.repeat(each, 0), *orders[rng.choice(len(orders), left_over)]]


def paper_members(data: Data, members: int) -> tuple[list[int], list]:
    """Return the seeds and the class labels of the members in the authors' rollouts.

    This repeats the draws of tabpfn 2.0.6 with `random_state=0` and `fit_mode="low_memory"`.
    Each of its functions that is handed a generator first draws one seed, and leaves it unused.
    """
    seed_limit = np.iinfo(np.int32).max
    rng = np.random.default_rng(0)
    rng.integers(seed_limit)  # unused
    labels = class_labels(rng, data, members)

    # The low-memory mode preprocesses anew in each `predict`, from a generator of its own.
    rng = np.random.default_rng(rng.integers(seed_limit))
    rng.integers(seed_limit)  # unused
    seeds = rng.integers(seed_limit, size=members)
    return seeds.tolist(), labels


def paper_columns(data: Data) -> Data:
    """Return the data as tabpfn 2.0.6 arranged it: categories first, and only they renumbered."""
    declared = np.array([name in data.levels for name in data.features])
    order = np.argsort(~declared, kind="stable")
    features = [data.features[j] for j in order]
    return replace(data, x=_numbered(data, declared)[:, order], features=features)


def _numbered(data: Data, categorical: np.ndarray) -> np.ndarray:
    """Return a copy of x [n, d] with the observed levels of those columns [d] numbered from 0.

    In a new row, a level that was not observed is a missing cell. A number that was not observed,
    in a column that only looks categorical, lies between the numbers of its neighbours.
    """
    x = data.x.copy()
    for j in np.flatnonzero(categorical):
        column = data.x[:, j]
        observed = column[: data.n_observed]
        values = np.unique(observed[~np.isnan(observed)])
        is_known = np.isin(column, values)
        x[:, j] = np.where(is_known, np.searchsorted(values, column), np.nan)
        if data.features[j] not in data.levels and len(values) > 1:
            x[~is_known, j] = _places_among(values, column[~is_known])
    return x


def _places_among(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return the numbers' places among ascending values, by lines through neighbouring ones."""
    below = (np.searchsorted(values, numbers) - 1).clip(0, len(values) - 2)
    return below + (numbers - values[below]) / np.diff(values)[below]
