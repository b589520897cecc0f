"""Ratios and geometric means, which are summarised as logarithms.

A ratio's interval is then the reciprocal of its reciprocal's, and a band cannot reach below zero.
Shapes: B draws, Q quantities.
"""

import numpy as np
import pandas as pd

from tabmgp.answers.quantities import Values
from tabmgp.functionals.links import LARGEST_EXPONENT

_QUANTILES = ["estimate", "lower", "upper", "median"]  # the columns that commute with exp


def exponentiated(summary: pd.DataFrame, logs: Values, level: float) -> pd.DataFrame:
    """Return the summary of exp(logs), given that of the logarithms [B, Q]."""
    values = logs.map(_exp)
    marginals = values.law.marginals(values.draws, level)
    summary = summary.assign(mean=marginals.mean, sd=marginals.sd)
    summary[_QUANTILES] = _exp(summary[_QUANTILES].to_numpy())
    return summary


def of_means(means: Values, level: float) -> tuple[Values, np.ndarray, np.ndarray]:
    """Return the logarithms of means [B, Q], and which [Q] are positive: surely, and always.

    A mean is surely positive if its estimate and its whole interval are. Otherwise a ratio to it
    has no bounded interval (Fieller 1954). A draw that is not positive counts as the least one that
    is, which leaves the quantiles of a ratio in place, though not its mean or its sd.
    """
    all_draws = np.vstack(means.arrays())
    lower_ends = means.law.marginals(means.draws, level).lower
    is_always = all_draws.min(0) > 0
    is_surely = is_always | ((lower_ends > 0) & (means.estimate[0] > 0))
    least = all_draws.min(0, where=all_draws > 0, initial=np.exp(LARGEST_EXPONENT))
    return means.map(lambda draws: np.log(draws.clip(least))), is_surely, is_always


def _exp(logs: np.ndarray) -> np.ndarray:
    return np.exp(logs.clip(None, LARGEST_EXPONENT))  # a flagged fit's may be huge
