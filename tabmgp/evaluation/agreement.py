"""Whether a posterior agrees with the Bayesian bootstrap, which knows only the observed rows.

A rule may shrink and smooth, but as n grows both must reach the same answer. So the gap that is
allowed falls like 1/√n. docs/method.md has the rates of hits and false alarms.
"""

from typing import Any

import numpy as np

from tabmgp.evaluation.sets import Marginals, z_value

LEVEL = 0.8  # of the intervals that are compared: their ends are steady, and ignore spikes
CENTRE = (0.5, 12.0)  # allowed, in the bootstrap's sds: the first, plus the second over √n
WIDTH = (0.25, 5.0)  # the same for the log of the ratio of the widths


def compare(ours: Marginals, bootstrap: Marginals, n: int) -> dict[str, Any]:
    """The worst parameter's gap in centre and ratio of widths, and whether either is too far."""
    width, theirs = ours.upper - ours.lower, bootstrap.upper - bootstrap.lower
    varies = (np.minimum(width, theirs) > 1e-9 * np.abs(bootstrap.mean)).nonzero()[0]
    if not len(varies):
        return {}
    sd = theirs[varies] / 2 / z_value(LEVEL)
    centre = np.abs(ours.upper + ours.lower - bootstrap.upper - bootstrap.lower)[varies] / 2 / sd
    log_ratio = np.log(width[varies] / theirs[varies])
    error = 2 * ours.mc_error[varies] / sd
    excess = np.maximum(
        centre / (CENTRE[0] + CENTRE[1] / n**0.5 + error),
        np.abs(log_ratio) / (WIDTH[0] + WIDTH[1] / n**0.5 + error / 2),
    )
    worst = excess.argmax()
    return {
        "far_from_bootstrap": bool(excess[worst] > 1),
        "bootstrap_parameter": int(varies[worst]),
        "bootstrap_gap": float(centre[worst]),
        "bootstrap_ratio": float(np.exp(log_ratio[worst])),
    }
