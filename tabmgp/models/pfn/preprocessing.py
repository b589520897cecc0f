"""TabPFN v2's preprocessing of the features, for many contexts at once.

A context only repeats the n observed rows, so each step works on those, weighted by their counts.
All that depends on the observed rows alone is worked out once. A query may be a new row of the
table, which follows what was fitted to the context.

Shapes: B contexts of N rows, m queries, n observed rows, M new ones that are asked, d features of
which c are categorical, W columns for the network.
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

FARTHEST_POWER = 100  # sds from the mean, beyond which a new row is left to tabpfn's own safeguards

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
    """The observed rows, and then the new ones, as each context transforms them."""

    table: np.ndarray  # [B, W, n + M]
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
        """Return the features at the table's rows `wanted` [B, R].

        The contexts are `rows` [B, N], and their members have those seeds [B]. With a fingerprint,
        `wanted` is the context followed by the queries.
        """
        batch = len(rows)
        n = len(self._x)
        new, wanted = self._new_among(wanted)
        if self.recipe.is_fixed:
            fixed = self._fixed_table
            if new.shape[1]:
                columns = np.hstack([self._untransformed, self._categories_first(new)])
                fixed = scaling.standardised_alone(columns, n)
            table = np.broadcast_to(fixed, (batch, *fixed.shape))
            is_category = np.zeros(table.shape[:2], bool)
            doubtful = np.zeros(batch, bool)
            regular = np.zeros(batch, bool)
        else:
            row_counts = totals(rows, n).astype(np.intp)  # [B, n]
            transformed, is_category, doubtful = self._transform(seeds, row_counts, new)
            may_clip = ~is_category | self.recipe.paper  # 2.0.6 clipped the categories too
            table = scaling.standardised(transformed, row_counts, self.recipe.clip_at, may_clip)
            # Clipping can flatten a column in which one value is very rare.
            regular = np.all(np.any(table[..., :n] != table[..., :1], axis=2), axis=1)

        order = self._column_order(seeds, is_category)
        # The fingerprint is one beyond the table's columns, and is filled in below.
        shuffled = table[np.arange(batch)[:, None], order.clip(max=table.shape[1] - 1)]
        by_row = shuffled.mT.reshape(-1, order.shape[1])  # [B (n + M), W]
        features = by_row.take(wanted + table.shape[2] * np.arange(batch)[:, None], axis=0)
        if self.recipe.fingerprint:
            found = self._fingerprints(seeds, rows, wanted, new)
            features[np.arange(batch), :, order.argmax(1)] = found
        return Prepared(features, doubtful, regular)

    def supports(self, rows: np.ndarray, wanted: np.ndarray) -> bool:
        """Return whether these are tabpfn's steps for the contexts `rows` [B, N] at `wanted`."""
        n, d = self._x.shape
        if self.recipe.is_fixed and not self.recipe.fingerprint:
            return True
        if rows.max() >= n:  # generated covariates
            return False
        if self.recipe.is_fixed:
            return True
        length = rows.shape[1]
        if self._has_missing_cells or d >= MOST_FEATURES or length < n:
            return False
        new, _ = self._new_among(wanted)
        if np.isnan(new).any() or not self._has_known_levels(new):
            return False
        holds_every_row = (rows[:, :n] == np.arange(n)).all()
        return bool(holds_every_row) and length * self._encoded_width < MOST_CELLS

    def _new_among(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns [d, M] of the new rows that are wanted, and `wanted` renumbered.

        Those M rows are then numbered from n, so that a long table costs no more than a short one.
        """
        n = len(self._x)
        is_new = wanted >= n
        if not is_new.any():
            return self._new_columns[:, :0], wanted
        distinct, places = np.unique(wanted[is_new], return_inverse=True)
        renumbered = wanted.copy()
        renumbered[is_new] = n + places
        return self._new_columns[:, distinct - n], renumbered

    def _categories_first(self, new: np.ndarray) -> np.ndarray:
        return np.vstack([new[self._is_categorical], new[~self._is_categorical]])

    def _has_known_levels(self, new: np.ndarray) -> bool:
        """Return whether each categorical cell of the new rows [d, M] has an observed value."""
        if not new.shape[1]:
            return True
        pairs = zip(new[self._is_categorical], self._categories, strict=True)
        return all(np.isin(cells, observed).all() for cells, observed in pairs)

    def _with_new(self, by_row: np.ndarray, column: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Continue functions [..., W, n] of categorical columns, numbered [W], at the new rows.

        Each new cell gets the value of an observed row that has the same level.
        """
        if not new.shape[1]:
            return by_row
        new_categories = new[self._is_categorical]
        is_same = self._categories[:, None] == new_categories[..., None]  # [c, M, n]
        like = is_same.argmax(2)[column]  # [W, M]
        at_new = by_row[..., np.arange(len(column))[:, None], like]
        return np.concatenate([by_row, at_new], axis=-1)

    def _transform(
        self, seeds: np.ndarray, row_counts: np.ndarray, new: np.ndarray
    ) -> _Transformed:
        if self.recipe.transform == "safepower":
            return self._power_transform(row_counts, new)
        if self.recipe.transform in ROWS_A_KNOT:
            return self._quantile_transform(seeds, row_counts, new)
        columns = np.hstack([self._untransformed, self._categories_first(new)])
        table = _side_by_side(len(seeds), columns)
        return _Transformed(table, np.zeros(table.shape[:2], bool), np.zeros(len(seeds), bool))

    def _power_transform(self, row_counts: np.ndarray, new: np.ndarray) -> _Transformed:
        """Return the categories' indicators, and the numbers after a Yeo-Johnson transform."""
        batch, n = row_counts.shape
        columns, observed_powers = self._power_start
        column = np.tile(np.arange(len(self._numbers)), batch)
        weights = (row_counts / row_counts[0].sum()).repeat(len(self._numbers), axis=0)
        warp = power.yeo_johnson(columns.take(column), weights, observed_powers[column])
        values = warp.values
        doubtful = warp.doubtful
        if new.shape[1]:
            at_new = power.applied(warp, new[~self._is_categorical][column])
            is_sound = np.abs(at_new) < FARTHEST_POWER  # which NaN is not
            values = np.hstack([values, np.where(is_sound, at_new, 0)])
            doubtful = doubtful | ~is_sound.all(1)

        indicators = self._with_new(*self._indicators, new)
        table = _side_by_side(batch, indicators, values.reshape(batch, -1, n + new.shape[1]))
        is_category = np.zeros(table.shape[:2], bool)
        is_category[:, : len(indicators)] = True
        return _Transformed(table, is_category, np.any(doubtful.reshape(batch, -1), axis=1))

    def _quantile_transform(
        self, seeds: np.ndarray, row_counts: np.ndarray, new: np.ndarray
    ) -> _Transformed:
        """Return the original columns, the numbers' ranks, and the scores of an SVD of both."""
        batch = len(seeds)
        length = int(row_counts[0].sum())
        parts = [self._columns]
        if new.shape[1]:
            parts = [np.hstack([self._columns, new])]
        if len(self._numbers):
            knots = max(length // ROWS_A_KNOT[self.recipe.transform], 2)
            ranks = quantiles.ranks(self._number_levels, row_counts, knots)
            if new.shape[1]:
                numbers = new[~self._is_categorical]
                at_new = quantiles.ranks_of_new(self._number_levels, row_counts, knots, numbers)
                ranks = np.concatenate([ranks, at_new], axis=2)
            parts.append(ranks)
        table = _side_by_side(batch, *parts)

        recoded = table
        is_category = np.zeros(table.shape[:2], bool)
        if len(self._categories):
            places = np.flatnonzero(self._is_categorical)
            common = categories.are_common(self._category_levels, row_counts)
            is_category[:, places] = common
            codes = categories.shuffled(self._category_levels, common, seeds)
            recoded = table.copy()
            recoded[:, places] = self._with_new(codes, np.arange(len(places)), new)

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
        self, seeds: np.ndarray, rows: np.ndarray, wanted: np.ndarray, new: np.ndarray
    ) -> np.ndarray:
        n = len(self._x)
        row_counts = None
        if self.recipe.transform != "none":
            row_counts = totals(rows, n).astype(np.intp)
        key = fingerprints.keys(seeds, row_counts)
        fresh = self.recipe.fingerprint == "fresh"
        identities = self._row_identities
        if not new.shape[1]:
            return fingerprints.fingerprints(identities, wanted, rows.shape[1], key, fresh)

        # A new row that equals an observed one is asked as that one is.
        joint = fingerprints.row_identities(np.hstack([self._columns, new]))
        observed_row = np.full(len(joint), -1)
        observed_row[joint[:n]] = np.arange(n)
        equal = observed_row[joint][wanted]  # [B, R]; -1 where there is none
        found = fingerprints.fingerprints(identities, equal.clip(0), rows.shape[1], key, fresh)
        of_new = np.take_along_axis(fingerprints.of_new_rows(new, key), (wanted - n).clip(0), 1)
        return np.where(equal < 0, of_new, found)

    # The rest depends on the observed rows alone.

    @functools.cached_property
    def _fixed_table(self) -> np.ndarray:
        return scaling.standardised_alone(self._untransformed, len(self._x))

    @functools.cached_property
    def _row_identities(self) -> np.ndarray:
        return fingerprints.row_identities(self._columns)

    @functools.cached_property
    def _indicators(self) -> tuple[np.ndarray, np.ndarray]:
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
