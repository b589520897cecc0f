"""v2's preprocessing of the features, for many contexts at once.

A context only repeats the n observed rows, so each step works on those, weighted by their counts.
Shapes: B contexts of N rows, m queries, n observed rows, d features.
"""

import hashlib
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tabmgp.functionals.base import totals
from tabmgp.models.pfn.power import yeo_johnson

HASH_DECIMALS = 12
FRESH = 2**32  # a fresh query's number among the copies of its row, which no context reaches
_ORDINAL = "ordinal_very_common_categories_shuffled"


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
    seed: int
    paper: bool = False  # as tabpfn 2.0.6 took these steps


def prepare(
    recipe: Recipe, x: np.ndarray, categorical: np.ndarray, rows: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The features [B, R, width] at the observed rows `wanted` [B, R], for contexts `rows` [B, N].

    With a fingerprint, `wanted` is the context followed by the queries. Also returns the contexts
    [B] that are numerically too delicate for this to be tabpfn's result.
    """
    varies = varying(x)
    x, categorical = x[:, varies], categorical[varies]
    batch, length = rows.shape
    weights = totals(rows, len(x)) / length  # [B, n]
    doubtful: Any = np.zeros(batch, bool)

    if recipe.transform == "none":
        table = np.tile(np.hstack([x[:, categorical], x[:, ~categorical]]), (batch, 1, 1))
        coded = np.zeros(batch, int)  # how many leading columns count as categories
    elif recipe.transform == "safepower":
        warp = yeo_johnson(x[:, ~categorical].T, weights[:, None])
        indicators = np.tile(_one_hot(x[:, categorical]), (batch, 1, 1))
        table = np.concatenate([indicators, warp.values.transpose(0, 2, 1)], 2)
        coded, doubtful = np.full(batch, indicators.shape[2]), np.any(warp.doubtful, axis=1)
    else:
        spacing = 5 if recipe.transform == "quantile_uni" else 10
        ranks = _quantile_ranks(x[:, ~categorical], rows, max(length // spacing, 2))
        table = np.concatenate([np.tile(x, (batch, 1, 1)), ranks], 2)
        recoded, coded = _recode_common(table, categorical, weights * length, recipe.seed)
        source, width = (table, x.shape[1]) if recipe.paper else (recoded, table.shape[2])
        table = recoded
        if width > 1:
            scores, doubtful = _svd_scores(source, weights, min(length // 10 + 1, width // 2))
            table = np.concatenate([table, scores], 2)

    fresh = recipe.fingerprint == "fresh"
    extra = [_fingerprints(table, wanted, length, fresh)[..., None]] if recipe.fingerprint else []
    if recipe.clip_at:
        numeric = recipe.paper | (np.arange(table.shape[2]) >= coded[:, None, None])
        table = np.where(numeric, _soft_clip(table, weights * length, recipe.clip_at), table)
    table = np.concatenate([table[np.arange(batch)[:, None], wanted], *extra], 2)
    return table[..., np.random.default_rng(recipe.seed).permutation(table.shape[2])], doubtful


def varying(x: np.ndarray) -> np.ndarray:
    """The columns [d] that tabpfn keeps."""
    return (x != x[0]).any(0) & ~np.isnan(x).all(0)


def supports(recipe: Recipe, x: np.ndarray, longest: int) -> bool:
    """Whether `prepare` gives tabpfn's result on contexts of up to that many rows of x."""
    if recipe.transform == "none" and not recipe.clip_at:
        return True
    # Beyond these sizes tabpfn changes its steps; a column gives at most 30 indicators.
    return not np.isnan(x).any() and x.shape[1] < 500 and longest * _width(x) < 10**6


def _width(x: np.ndarray) -> int:
    distinct = (len(np.unique(column)) for column in x.T)
    return sum(count if count <= 30 else 1 for count in distinct)


def _one_hot(codes: np.ndarray) -> np.ndarray:
    levels = [np.unique(column) for column in codes.T]
    blocks = [c[:, None] == v[len(v) == 2 :] for c, v in zip(codes.T, levels, strict=True)]
    return np.hstack([np.empty((len(codes), 0)), *blocks])


def _quantile_ranks(x: np.ndarray, rows: np.ndarray, knots: int) -> np.ndarray:
    """scikit-learn's QuantileTransformer, to the last bit that decides a tie: [B, n, d]."""
    levels = np.linspace(0, 1, knots)
    ranks = np.empty((len(rows), *x.shape))
    for j, column in enumerate(x.T):
        quantiles = np.percentile(np.sort(column[rows], 1), levels * 100, axis=1).T
        for out, q in zip(ranks[:, :, j], quantiles, strict=True):
            up, down = np.interp(column, q, levels), -np.interp(-column, -q[::-1], -levels[::-1])
            out[:] = (up + down) / 2
        ranks[:, column == column.max(), j], ranks[:, column == column.min(), j] = 1, 0
    return ranks


def _recode_common(
    table: np.ndarray, categorical: np.ndarray, counts: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The table with the columns of common levels first, their codes shuffled; and how many [B]."""
    table, coded = table.copy(), np.zeros(len(table), int)
    for i in range(len(table)) if categorical.any() else ():
        rng, common = np.random.default_rng(seed), []
        for j in np.flatnonzero(categorical):
            codes = np.unique(table[i, :, j], return_inverse=True)[1]
            sizes = np.bincount(codes, counts[i]).round()
            if sizes.min() >= 10 and len(sizes) < sizes.sum() // 10:
                table[i, :, j] = rng.permutation(len(sizes))[codes]
                common.append(j)
        table[i] = table[i][:, common + [j for j in range(table.shape[2]) if j not in common]]
        coded[i] = len(common)
    return table, coded


def _svd_scores(table: np.ndarray, weights: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Scores [B, n, k] on the leading components of the scaled, uncentred context."""
    w = weights[:, None]
    scaled = table / np.sqrt(w @ (table - w @ table) ** 2)
    values, vectors = np.linalg.eigh((scaled.transpose(0, 2, 1) * w) @ scaled)
    values, vectors = values[:, ::-1][:, : k + 1], vectors[:, :, ::-1][:, :, :k]
    # A component's sign is that of its largest entry.
    highest, lowest = vectors.max(1, keepdims=True), vectors.min(1, keepdims=True)
    tied = (np.abs(highest + lowest) < 1e-9).any((1, 2))
    crowded = (-np.diff(values) < 1e-10 * values[:, :1]).any(1)
    return scaled @ (vectors * np.sign(highest + lowest)), tied | crowded


def _fingerprints(table: np.ndarray, wanted: np.ndarray, length: int, fresh: bool) -> np.ndarray:
    """A hash [B, N + m] of each row and its number among its copies.

    A query that is not fresh counts as the first copy, and so has the observed row's hash.
    """
    salt, n = length * table.shape[2], table.shape[1]
    endings = [(salt + copy).to_bytes(8, "little") for copy in (*range(length), FRESH)]
    out = np.empty(wanted.shape)
    for i, rounded in enumerate(np.ascontiguousarray(table.round(HASH_DECIMALS))):
        contents = rounded.view(f"V{rounded[0].nbytes}").ravel().tolist()
        first = dict(zip(contents[::-1], range(n)[::-1], strict=True))
        rows = np.array([first[content] for content in contents])[wanted[i]]  # equal rows as one
        copies = np.full_like(rows, length if fresh else 0)
        copies[:length] = _earlier_copies(rows[:length])
        pairs, places = np.unique(rows * len(endings) + copies, return_inverse=True)
        digests = [
            hashlib.sha256(contents[row] + endings[copy]).digest()
            for row, copy in np.transpose(np.divmod(pairs, len(endings))).tolist()
        ]
        out[i] = np.frombuffer(b"".join(digests), ">u8")[3::4][places] / 2.0**64
    return out


def _earlier_copies(rows: np.ndarray) -> np.ndarray:
    """How often each entry has come before."""
    order = rows.argsort(kind="stable")
    copies = np.empty_like(rows)
    copies[order] = np.arange(len(rows)) - rows[order].searchsorted(rows[order])
    return copies


def _soft_clip(table: np.ndarray, counts: np.ndarray, sds: float) -> np.ndarray:
    """Beyond that many sds of the rows that are themselves within, grow only logarithmically."""
    inside = np.ones(table.shape, bool)
    for _ in range(2):
        w = counts[..., None] * inside
        total = w.sum(1, keepdims=True)
        mean = (w * table).sum(1, keepdims=True) / total
        reach = sds * np.sqrt((w * (table - mean) ** 2).sum(1, keepdims=True) / (total - 1))
        inside = np.abs(table - mean) <= reach
    table = np.maximum(mean - reach - np.log1p(np.abs(table)), table)
    return np.minimum(mean + reach + np.log1p(np.abs(table)), table)
