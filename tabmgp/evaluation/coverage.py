"""Rates and scores over repetitions, and the paper's rule for the best of several methods."""

from collections.abc import Sequence

import numpy as np

from tabmgp.evaluation.sets import z_value

WILSON_LEVEL = 0.95
ROUNDING = 1e-12  # a rate that is the level itself must count as reaching it


def wilson(hits: int, trials: int) -> tuple[float, float]:
    """Return Wilson's 95% score interval for a binomial rate."""
    z = z_value(WILSON_LEVEL)
    centre = (hits + z**2 / 2) / (trials + z**2)
    half_width = z * np.sqrt(hits * (trials - hits) / trials + z**2 / 4) / (trials + z**2)
    # With no hit or no miss, the formula gives 0 or 1 only up to rounding.
    lower = centre - half_width if hits > 0 else 0.0
    upper = centre + half_width if hits < trials else 1.0
    return lower, upper


def interval_score(
    lower: np.ndarray, upper: np.ndarray, truth: np.ndarray | float, level: float
) -> np.ndarray:
    """Return Winkler's score of each interval: its width, plus 2/α times how far it misses."""
    alpha = 1 - level
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return upper - lower + 2 / alpha * miss


def best(rates: Sequence[float], sizes: Sequence[float], level: float) -> int | None:
    """Return the index of the method that the paper's tables would set in bold.

    That is the smallest size among the rates that reach the level, or else the highest rate. It is
    None if no rate is known.
    """
    known = [i for i, rate in enumerate(rates) if not np.isnan(rate)]
    if not known:
        return None
    reaching = [i for i in known if rates[i] >= level - ROUNDING]
    if reaching:
        return min(reaching, key=lambda i: sizes[i])
    return min(known, key=lambda i: (-rates[i], sizes[i]))
