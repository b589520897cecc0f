"""Rates and scores over repetitions, and the paper's rule for the best of several methods."""

from collections.abc import Sequence

import numpy as np

from tabmgp.evaluation.sets import z_value


def wilson(hits: int, trials: int) -> tuple[float, float]:
    """A 95% interval for a rate."""
    z = z_value(0.95)
    centre = (hits + z**2 / 2) / (trials + z**2)
    half = z * np.sqrt(hits * (trials - hits) / trials + z**2 / 4) / (trials + z**2)
    return (centre - half if hits else 0.0), (centre + half if hits < trials else 1.0)


def interval_score(
    lower: np.ndarray, upper: np.ndarray, truth: np.ndarray | float, level: float
) -> np.ndarray:
    """Winkler's score of each interval: its width, plus 2/α times how far it misses the truth."""
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return upper - lower + 2 / (1 - level) * miss


def best(rates: Sequence[float], sizes: Sequence[float], level: float) -> int | None:
    """The smallest size among the rates that reach the level, or else the highest rate."""
    known = [i for i, rate in enumerate(rates) if not np.isnan(rate)]
    if reaching := [i for i in known if rates[i] >= level - 1e-12]:
        return min(reaching, key=lambda i: sizes[i])
    return min(known, key=lambda i: (-rates[i], sizes[i]), default=None)
