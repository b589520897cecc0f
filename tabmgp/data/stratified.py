"""A stratified sample: the rows that scikit-learn's `train_test_split` gives, as in the paper.

Importing that library takes as long as all else in a run from the store, and a later version might
draw other rows than the stored results are of. A test holds the two equal.
"""

import numpy as np

from tabmgp.errors import TabMGPError


def sample(strata: np.ndarray, n: int, seed: int) -> np.ndarray:
    """Return n row numbers, given the stratum of each row. A stratum of one row is left out."""
    all_sizes = np.bincount(strata)
    rows_by_stratum = np.split(np.argsort(strata, kind="stable"), all_sizes.cumsum()[:-1])
    members = [rows for rows in rows_by_stratum if len(rows) > 1]
    sizes = all_sizes[all_sizes > 1]

    # Both the sample and the rest must have room for a row of each stratum.
    fewest = len(sizes)
    most = sizes.sum() - len(sizes)
    if not fewest <= n <= most:
        cure = "lower setup.bins"
        if most:
            cure = f"set setup.n from {fewest} to {most}"
        raise TabMGPError(f"cannot draw {n} rows from {len(sizes)} strata; {cure}")

    rng = np.random.RandomState(seed)
    quotas = _apportioned(n, sizes, rng)
    # scikit-learn also apportions the rows that are not drawn, which may use up random numbers.
    _apportioned(sizes.sum() - n, sizes - quotas, rng)
    drawn = [rng.permutation(rows)[:quota] for rows, quota in zip(members, quotas, strict=True)]
    return rng.permutation(np.concatenate(drawn))


def _apportioned(total: int, sizes: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
    """Return each stratum's whole share of the total, by largest remainders with ties by lot."""
    quotas, remainders = np.divmod(sizes / sizes.sum() * total, 1)
    for remainder in np.unique(remainders)[::-1]:
        still_to_give = total - int(quotas.sum())
        if still_to_give:
            tied = np.flatnonzero(remainders == remainder)
            winners = rng.permutation(tied)[:still_to_give]
            quotas[winners] += 1
    return quotas.astype(int)
