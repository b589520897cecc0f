"""TabPFN's fingerprint: a column of noise, by which the network tells equal rows apart.

tabpfn hashes a row's preprocessed values and its number among its copies, so the last bit of a
float decides the result. Here integers are hashed, which every machine does alike. The law is the
same: fingerprints are uniform and independent, and they repeat where tabpfn's inputs would.

Shapes: B contexts of N rows, m queries, n observed rows, d columns.
"""

import numpy as np

from tabmgp.functionals.base import totals

FRESH_COPY = -1  # a fresh query's number among the copies of its row, which no context row has
FLOAT32_BITS = 24

# The constants of SplitMix64 (Steele, Lea and Flood, 2014).
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = np.array([0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)


def row_identities(columns: np.ndarray) -> np.ndarray:
    """Return a number [n] for each row of `columns` [d, n]. Equal rows get the same one."""
    cells = np.where(np.isnan(columns), np.inf, columns)  # a missing cell equals another
    identities = np.unique(cells.T, axis=0, return_inverse=True)[1].ravel()
    return identities.astype(np.min_scalar_type(len(identities)))  # small types sort quickest


def keys(seeds: np.ndarray, row_counts: np.ndarray | None) -> np.ndarray:
    """Return the key [B] of each context's fingerprints, from its member's seed [B].

    Where a member's transform is fitted to the context, any other context gives a row other values
    and so another fingerprint. For such a member, pass how often the context holds each row [B, n].
    """
    found = _hash(seeds.astype(np.uint64))
    if row_counts is None:
        return found
    row_keys = _hash(np.arange(1, row_counts.shape[1] + 1, dtype=np.uint64))
    return _hash(found + row_counts.astype(np.uint64) @ row_keys)


def fingerprints(
    identities: np.ndarray, wanted: np.ndarray, length: int, key: np.ndarray, fresh: bool
) -> np.ndarray:
    """Return the fingerprints [B, N + m] of `wanted`: N = `length` context rows, then queries.

    A query that is not `fresh` counts as the first copy, and so shares the observed row's.
    """
    identity = identities[wanted]
    copy = np.full(wanted.shape, FRESH_COPY if fresh else 0)
    copy[:, :length] = _earlier_copies(identity[:, :length], len(identities))

    counter = (copy - FRESH_COPY) * len(identities) + identity
    return _uniform(_hash(key[:, None] + counter.astype(np.uint64) * _INCREMENT))


def of_new_rows(columns: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Return the fingerprints [B, m] of queries `columns` [d, m] that equal no observed row.

    Each depends on its own row's values alone, and not on what else is asked.
    """
    identity = np.zeros(columns.shape[1], np.uint64)
    for column in columns + 0.0:  # which makes -0 the same as 0
        identity = _hash(identity + np.ascontiguousarray(column).view(np.uint64))
    return _uniform(_hash(key[:, None] + identity))


def _uniform(bits: np.ndarray) -> np.ndarray:
    """Return a number in [0, 1) from each 64 random bits."""
    return (bits >> np.uint64(64 - FLOAT32_BITS)).astype(np.float32) / 2**FLOAT32_BITS


def _earlier_copies(identity: np.ndarray, n: int) -> np.ndarray:
    """Return how often each entry [B, N] has come before in its context."""
    counts = totals(identity.astype(np.intp), n).astype(np.intp).ravel()
    starts = counts.cumsum() - counts  # of each identity's run, once every context is sorted
    in_run = np.arange(identity.size) - starts.repeat(counts)

    copies = np.empty(identity.shape, np.intp)
    order = identity.argsort(axis=1, kind="stable")
    np.put_along_axis(copies, order, in_run.reshape(identity.shape), axis=1)
    return copies


def _hash(bits: np.ndarray) -> np.ndarray:
    """Return SplitMix64's output for each state. Its arithmetic wraps around on purpose."""
    bits = bits + _INCREMENT
    bits ^= bits >> np.uint64(30)
    bits *= _MULTIPLIERS[0]
    bits ^= bits >> np.uint64(27)
    bits *= _MULTIPLIERS[1]
    bits ^= bits >> np.uint64(31)
    return bits
