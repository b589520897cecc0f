"""The sup-t band: every interval is stretched by one factor, until all hold at once.

Shapes: M draws, Q quantities.
"""

import numpy as np
import pandas as pd

from tabmgp.answers.quantities import NORMAL_DRAWS, Quantities, Values
from tabmgp.evaluation import sets

# With this many draws expected outside the band, their own shape sets the factor. With fewer, a
# normal with their correlations does.
ENOUGH_OUTSIDE = 50
LEAST_SHARE_OUTSIDE = 1e-3  # bounds the number of normal draws at a level close to 1


def widened(
    summary: pd.DataFrame, quantities: Quantities, values: Values, level: float
) -> pd.DataFrame:
    """Return the summary of those values, with intervals that all hold at once at that level."""
    draws = values.law.most_draws(values.draws)
    draws = draws[:, draws.std(0) > 0]
    if draws.shape[1] < 2:
        return summary
    if len(draws) * (1 - level) < ENOUGH_OUTSIDE:
        draws = _normal_like(draws, level, quantities.streams.rng("band"))
    factor = _stretch_factor(draws, level)
    margin = (factor - 1) * (summary.upper - summary.lower) / 2
    return summary.assign(lower=summary.lower - margin, upper=summary.upper + margin)


def _normal_like(draws: np.ndarray, level: float, rng: np.random.Generator) -> np.ndarray:
    """Return enough draws for that level, from a normal with the correlations of these [M, Q]."""
    share_outside = max(1 - level, LEAST_SHARE_OUTSIDE)
    count = max(4 * NORMAL_DRAWS, int(ENOUGH_OUTSIDE / share_outside))
    noise = rng.normal(size=(count, draws.shape[1]))
    return noise @ sets.root(np.corrcoef(draws.T)).T


def _stretch_factor(draws: np.ndarray, level: float) -> float:
    """Return the factor at which that share of the draws [M, Q] lies within all the intervals."""
    intervals = sets.marginals(draws, level, tail=True)
    widths = (intervals.upper - intervals.lower).clip(1e-300)
    # From the interval's middle, in half widths, so that either end is at 1.
    distances = np.abs(2 * draws - intervals.lower - intervals.upper) / widths
    return max(1.0, float(np.quantile(distances.max(1), level)))
