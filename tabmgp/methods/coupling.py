"""Restoring the variance that a block of steps loses.

One pass serves m steps. Drawn independently, they miss what each would have taught the rule, and
their mean has 1 / (1 + m/N) of its variance. So steps at the same x are made dependent, with the
correlation 1 / (count + 1) that an exchangeable sequence has. Each keeps the rule's predictive as
its own law, and no step depends on a later one.
"""

import numpy as np

from tabmgp.rules.protocol import Context


def couple(
    context: Context, queries: np.ndarray, levels: np.ndarray, copied: np.ndarray
) -> np.ndarray:
    """Dependent quantile levels [B, m] from independent ones; `copied` is what the urn picked."""
    from scipy.special import ndtr, ndtri

    batch, length = np.arange(len(levels)), context.rows.shape[1]
    if context.data.classes:  # a copy of a row of this block keeps its class too
        levels = levels.copy()
        for j, place in enumerate(copied.T):
            levels[:, j] = levels[batch, np.where(place >= length, place - length, j)]
        return levels

    # Equal y would look noise-free to the rule, so each x learns a normal mean for its scores.
    counts = context.counts()
    seen, total, scores = counts.copy(), np.zeros_like(counts), ndtri(levels)
    for j, row in enumerate(queries.T):
        k = seen[batch, row]
        score = total[batch, row] / k + scores[:, j] * np.sqrt(1 + 1 / k)
        seen[batch, row], total[batch, row] = k + 1, total[batch, row] + score
        scores[:, j] = score / np.sqrt(1 + 1 / counts[batch, row])
    return ndtr(scores).clip(2.0**-54, 1 - 2.0**-53)
