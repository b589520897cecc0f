"""The sup-t band: every interval is stretched by one factor, until all hold at once.

Shapes: M draws, P parameters.
"""

from dataclasses import replace

import numpy as np

from tabmgp.answers.quantities import NORMAL_DRAWS, Quantities
from tabmgp.evaluation import sets
from tabmgp.store.result import Result

MANY = 50  # draws expected outside the band, from which their own shape sets the factor


def simultaneous(result: Result, level: float) -> sets.Marginals:
    """Intervals that together hold that share of the posterior."""
    found, quantities = result.marginals(level), Quantities(result)
    theta = quantities.theta
    # The cheap draws have the full ones' dependence, and are far more.
    draws = theta.draws if theta.cheap is None else theta.cheap
    if theta.spare is not None and theta.cheap is not None:  # in the guard's shares
        third = min(len(theta.spare), len(theta.cheap) // 2)
        draws = np.vstack([theta.cheap[: 2 * third], theta.spare[:third]])
    elif theta.spare is not None and np.all(result.data_only):
        draws = theta.spare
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
    return replace(found, lower=found.lower - more, upper=found.upper + more)
