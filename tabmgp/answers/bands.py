"""The sup-t band: every interval is stretched by one factor, until all hold at once.

Shapes: M draws, Q quantities.
"""

import numpy as np
import pandas as pd

from tabmgp.answers.quantities import NORMAL_DRAWS, Quantities, Values
from tabmgp.evaluation import sets

MANY = 50  # draws expected outside the band, from which their own shape sets the factor


def widened(
    found: pd.DataFrame, quantities: Quantities, values: Values, level: float
) -> pd.DataFrame:
    """The summary of those values, with intervals that all hold at once at that level."""
    draws = values.law.most_draws(values.draws)
    draws = draws[:, draws.std(0) > 0]
    if draws.shape[1] < 2:
        return found
    if len(draws) * (1 - level) < MANY:
        count = max(4 * NORMAL_DRAWS, int(MANY / max(1 - level, 1e-3)))
        noise = quantities.streams.rng("band").normal(size=(count, draws.shape[1]))
        draws = noise @ sets.root(np.corrcoef(draws.T)).T
    own = sets.marginals(draws, level, tail=True)
    distances = np.abs(2 * draws - own.lower - own.upper) / (own.upper - own.lower).clip(1e-300)
    factor = max(1.0, float(np.quantile(distances.max(1), level)))
    more = (factor - 1) * (found.upper - found.lower) / 2
    return found.assign(lower=found.lower - more, upper=found.upper + more)
