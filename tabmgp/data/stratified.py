"""A stratified sample: the rows that scikit-learn's `train_test_split` gives, as in the paper.

Importing that library takes as long as all else in a run from the store, and a later version might
draw other rows than the stored results are of. A test holds the two equal.
"""

import numpy as np

from tabmgp.errors import TabMGPError


def sample(strata: np.ndarray, n: int, seed: int) -> np.ndarray:
    """n row numbers, from each row's stratum. A stratum of one row is left out."""
    sizes = np.bincount(strata)
    members = np.split(np.argsort(strata, kind="stable"), sizes.cumsum()[:-1])
    members, sizes = [rows for rows in members if len(rows) > 1], sizes[sizes > 1]
    most = sizes.sum() - len(sizes)
    if not len(sizes) <= n <= most:
        cure = f"set setup.n from {len(sizes)} to {most}" if most else "lower setup.bins"
        raise TabMGPError(f"cannot draw {n} rows from {len(sizes)} strata; {cure}")
    rng = np.random.RandomState(seed)
    quotas = _apportioned(n, sizes, rng)
    _apportioned(sizes.sum() - n, sizes - quotas, rng)  # the other rows may use random numbers too
    drawn = [rng.permutation(rows)[:quota] for rows, quota in zip(members, quotas, strict=True)]
    return rng.permutation(np.concatenate(drawn))


def _apportioned(total: int, sizes: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
    """Whole shares by the largest remainders, with ties decided by lot."""
    quotas, remainders = np.divmod(sizes / sizes.sum() * total, 1)
    for remainder in np.unique(remainders)[::-1]:
        if left := total - int(quotas.sum()):
            quotas[rng.permutation(np.flatnonzero(remainders == remainder))[:left]] += 1
    return quotas.astype(int)
