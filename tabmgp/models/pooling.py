"""The equal mixture of the members' predictives, where that is itself a set of histograms.

Shapes: b members in a batch, m queries, K bins.
"""

from collections.abc import Sequence

import numpy as np

from tabmgp.engine.rule import Predictive
from tabmgp.models.bars import Bars


def pooled(batches: Sequence[Predictive]) -> Bars | None:
    """Return the mixture [1, m] of the predictives [b, m] of all members, for one context.

    It is None unless all are histograms on the same bins, as those of a network are.
    """
    of_members = []
    for batch in batches:
        if not isinstance(batch, Bars):
            return None
        of_members += [batch[np.array([member])] for member in range(len(batch.shift))]

    first = of_members[0]
    probabilities = np.zeros((*first.shift.shape, len(first.borders) - 1))  # [1, m, K]
    for bars in of_members:
        if not _has_same_bins(bars, first):
            return None
        probabilities += bars.probabilities / len(of_members)
    return Bars(probabilities, first.borders, first.shift, first.scale)


def _has_same_bins(one: Bars, other: Bars) -> bool:
    parts = ("borders", "shift", "scale")
    return all(np.array_equal(getattr(one, part), getattr(other, part)) for part in parts)
