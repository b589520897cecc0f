"""TabPFN v2's preprocessing of the features, for many contexts at once.

A context only repeats the n observed rows, so each step works on those, weighted by their counts.
All that depends on the observed rows alone is worked out once.

Shapes: B contexts of N rows, m queries, n observed rows, d features, W columns for the network.
"""

import functools
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from tabmgp.functionals.base import totals
from tabmgp.models.pfn import categories, fingerprints, power, quantiles, scaling, svd
from tabmgp.models.pfn.levels import Levels

FRESH = 2**32  # in tabpfn's own steps, a fresh query's number among the copies of its row
_ORDINAL = "ordinal_very_common_categories_shuffled"

# These are tabpfn's numbers.
ROWS_A_KNOT = {"quantile_uni": 5, "quantile_uni_coarse": 10}
ROWS_A_COMPONENT = 10  # of the SVD
MOST_INDICATORS = 30  # for one column
MOST_FEATURES = 500  # from here on, it leaves out the original columns
MOST_CELLS = 10**6  # from here on, it leaves out the one-hot encoding


@dataclass(frozen=True)
class Recipe:
    """A member's steps, where they are ones that this file knows."""

    # In tabpfn's terms: the transform, that of categories, whether the original stays, the SVD.
    KNOWN: ClassVar = (
        ("none", "numeric", False, None),
        ("safepower", "onehot", False, None),
        ("quantile_uni", _ORDINAL, True, "svd"),
        ("quantile_uni_coarse", _ORDINAL, "auto", "svd"),
    )
    transform: str
    fingerprint: str | None  # fresh or shared
    clip_at: float | None  # standard deviations
    paper: bool = False  # as tabpfn 2.0.6 took these steps

    @property
    def is_fixed(self) -> bool:
        """Whether a row's features, its fingerprint aside, are the same in every context."""
        return self.transform == "none" and not self.clip_at


class Prepared(NamedTuple):
    """Some contexts' features."""

    x: np.ndarray  # [B, R, W], in float32
    doubtful: np.ndarray  # [B]: rounding decides these features, so they may not be tabpfn's
    regular: np.ndarray  # [B]: it is known that no cell is missing and no column is constant


class _Transformed(NamedTuple):
    """The observed rows as each context transforms them."""

    table: np.ndarray  # [B, W, n]
    is_category: np.ndarray  # [B, W]: tabpfn puts these columns first
    doubtful: np.ndarray  # [B]


class Preprocessor:
    """A recipe on one table. It serves all members that have that recipe, whatever their seeds."""

    def __init__(
        self, recipe: Recipe, table: np.ndarray, categorical: np.ndarray, n: int | None = None
    ) -> None:
        """Prepare for a table of features, of which some are `categorical` [d].

        Its first n rows are the observed ones. By default all are.
        """
        x = table[:n]
        varies = varying(x)
        self.recipe = recipe
        self._columns = np.ascontiguousarray(x[:, varies].T)  # [d, n]
        self._is_categorical = categorical[varies]
        self._categories = self._columns[self._is_categorical]
        self._numbers = self._columns[~self._is_categorical]
        self._untransformed = np.vstack([self._categories, self._numbers])
        self._x = x
        self._new_columns = table[len(x) :, varies].T  # [d, the new rows]

    def __call__(self, seeds: np.ndarray, rows: np.ndarray, wanted: np.ndarray) -> Prepared:
        """Return the features at the observed rows `wanted` [B, R].

        The contexts are `rows` [B, N], and their members have those seeds [B]. With a fingerprint,
        `wanted` is the context followed by the queries.
        """
        batch = len(rows)
        size = len(self._x)
        if self.recipe.is_fixed:
            size += self._new_columns.shape[1]
        row_counts = totals(rows, size).astype(np.intp)  # [B, n]
        if self.recipe.is_fixed:
            table = np.broadcast_to(self._fixed_table, (batch, *self._fixed_table.shape))
            is_category = np.zeros(table.shape[:2], bool)
            doubtful = np.zeros(batch, bool)
            regular = np.zeros(batch, bool)
        else:
            transformed, is_category, doubtful = self._transform(seeds, row_counts)
            may_clip = ~is_category | self.recipe.paper  # 2.0.6 clipped the categories too
            table = scaling.standardised(transformed, row_counts, self.recipe.clip_at, may_clip)
            # Clipping can flatten a column in which one value is very rare.
            regular = np.all(np.any(table != table[..., :1], axis=2), axis=1)

        order = self._column_order(seeds, is_category)
        # The fingerprint is one beyond the table's columns, and is filled in below.
        shuffled = table[np.arange(batch)[:, None], order.clip(max=table.shape[1] - 1)]
        by_row = shuffled.mT.reshape(-1, order.shape[1])  # [B n, W]
        features = by_row.take(wanted + size * np.arange(batch)[:, None], axis=0)
        if self.recipe.fingerprint:
            found = self._fingerprints(seeds, row_counts, wanted, rows.shape[1])
            features[np.arange(batch), :, order.argmax(1)] = found
        return Prepared(features, doubtful, regular)

    def supports(self, rows: np.ndarray, wanted: np.ndarray) -> bool:
        """Return whether these are tabpfn's steps for the contexts `rows` [B, N] at `wanted`."""
        n, d = self._x.shape
        if self.recipe.is_fixed and not self.recipe.fingerprint:
            return True
        if wanted.max() >= n:
            return False
        if self.recipe.is_fixed:
            return True
        length = rows.shape[1]
        if self._has_missing_cells or d >= MOST_FEATURES or length < n:
            return False
        holds_every_row = (rows[:, :n] == np.arange(n)).all()
        return bool(holds_every_row) and length * self._encoded_width < MOST_CELLS

    def _transform(self, seeds: np.ndarray, row_counts: np.ndarray) -> _Transformed:
        if self.recipe.transform == "safepower":
            return self._power_transform(row_counts)
        if self.recipe.transform in ROWS_A_KNOT:
            return self._quantile_transform(seeds, row_counts)
        table = _side_by_side(len(seeds), self._untransformed)
        return _Transformed(table, np.zeros(table.shape[:2], bool), np.zeros(len(seeds), bool))

    def _power_transform(self, row_counts: np.ndarray) -> _Transformed:
        """Return the categories' indicators, and the numbers after a Yeo-Johnson transform."""
        batch, n = row_counts.shape
        columns, observed_powers = self._power_start
        column = np.tile(np.arange(len(self._numbers)), batch)
        weights = (row_counts / row_counts[0].sum()).repeat(len(self._numbers), axis=0)
        warp = power.yeo_johnson(columns.take(column), weights, observed_powers[column])

        table = _side_by_side(batch, self._indicators, warp.values.reshape(batch, -1, n))
        is_category = np.zeros(table.shape[:2], bool)
        is_category[:, : len(self._indicators)] = True
        doubtful = np.any(warp.doubtful.reshape(batch, -1), axis=1)
        return _Transformed(table, is_category, doubtful)

    def _quantile_transform(self, seeds: np.ndarray, row_counts: np.ndarray) -> _Transformed:
        """Return the original columns, the numbers' ranks, and the scores of an SVD of both."""
        batch = len(seeds)
        length = int(row_counts[0].sum())
        parts = [self._columns]
        if len(self._numbers):
            knots = max(length // ROWS_A_KNOT[self.recipe.transform], 2)
            parts.append(quantiles.ranks(self._number_levels, row_counts, knots))
        table = _side_by_side(batch, *parts)

        recoded = table
        is_category = np.zeros(table.shape[:2], bool)
        if len(self._categories):
            places = np.flatnonzero(self._is_categorical)
            common = categories.are_common(self._category_levels, row_counts)
            is_category[:, places] = common
            recoded = table.copy()
            recoded[:, places] = categories.shuffled(self._category_levels, common, seeds)

        # 2.0.6 took the SVD before it shuffled the codes, and sized it by the original columns.
        source = table if self.recipe.paper else recoded
        width = len(self._columns) if self.recipe.paper else table.shape[1]
        if width < 2:
            return _Transformed(recoded, is_category, np.zeros(batch, bool))
        components = min(length // ROWS_A_COMPONENT + 1, width // 2)
        scores, doubtful = svd.scores(source, row_counts / length, components)
        is_category = np.hstack([is_category, np.zeros((batch, components), bool)])
        return _Transformed(_side_by_side(batch, recoded, scores), is_category, doubtful)

    def _column_order(self, seeds: np.ndarray, is_category: np.ndarray) -> np.ndarray:
        """Return the table's column [B, W] that each member puts in each place."""
        if self.recipe.fingerprint:
            is_category = np.hstack([is_category, np.zeros((len(seeds), 1), bool)])
        categories_first = np.argsort(~is_category, axis=1, kind="stable")
        members, member_of = np.unique(seeds, return_inverse=True)
        shuffles = np.stack([_shuffle(seed, is_category.shape[1]) for seed in members.tolist()])
        return np.take_along_axis(categories_first, shuffles[member_of], axis=1)

    def _fingerprints(
        self, seeds: np.ndarray, row_counts: np.ndarray, wanted: np.ndarray, length: int
    ) -> np.ndarray:
        is_fitted = self.recipe.transform != "none"
        key = fingerprints.keys(seeds, row_counts if is_fitted else None)
        fresh = self.recipe.fingerprint == "fresh"
        return fingerprints.fingerprints(self._row_identities, wanted, length, key, fresh)

    # The rest depends on the observed rows alone.

    @functools.cached_property
    def _fixed_table(self) -> np.ndarray:
        new = self._new_columns
        new_untransformed = np.vstack([new[self._is_categorical], new[~self._is_categorical]])
        columns = np.hstack([self._untransformed, new_untransformed])
        return scaling.standardised_alone(columns, len(self._x))

    @functools.cached_property
    def _row_identities(self) -> np.ndarray:
        return fingerprints.row_identities(self._columns)

    @functools.cached_property
    def _indicators(self) -> np.ndarray:
        return categories.one_hot(self._categories)

    @functools.cached_property
    def _number_levels(self) -> Levels:
        return Levels(self._numbers)

    @functools.cached_property
    def _category_levels(self) -> Levels:
        return Levels(self._categories)

    @functools.cached_property
    def _power_start(self) -> tuple[power.Columns, np.ndarray]:
        """The numeric columns and their observed powers, near which every context's powers lie."""
        columns = power.Columns.of(self._numbers)
        weights = np.full(self._numbers.shape, 1 / len(self._x))
        return columns, power.yeo_johnson(columns, weights).power

    @functools.cached_property
    def _has_missing_cells(self) -> bool:
        return bool(np.isnan(self._x).any())

    @functools.cached_property
    def _encoded_width(self) -> int:
        """The most columns that a one-hot encoding could give."""
        sizes = Levels(self._x.T).sizes
        return int(np.where(sizes <= MOST_INDICATORS, sizes, 1).sum())


def varying(x: np.ndarray) -> np.ndarray:
    """Return whether tabpfn keeps each column [d] of x [n, d]."""
    return (x != x[0]).any(0) & ~np.isnan(x).all(0)


def _side_by_side(batch: int, *parts: np.ndarray) -> np.ndarray:
    """Join columns [B, W, n] of each context, and columns [W, n] that all contexts share."""
    whole = [np.broadcast_to(part, (batch, *part.shape[-2:])) for part in parts]
    return np.concatenate(whole, axis=1)


@functools.lru_cache(maxsize=1024)
def _shuffle(seed: int, width: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(width)
