"""What the two sources of an interval for a new case have in common: see new_cases.py.

Shapes: c checked rows, m new rows, K classes.
"""

from dataclasses import dataclass, field

import numpy as np

from tabmgp.evaluation.conformal import Intervals

Forecast = Intervals | np.ndarray  # an array holds class probabilities [rows, K]


@dataclass(frozen=True)
class Forecasts:
    """The forecasts of the new rows, and of observed rows that were left out to check them."""

    new: Forecast  # of m rows
    left_out: Forecast  # of c rows, each made without that row
    checked: np.ndarray  # [c], the numbers of those among the observed rows
    by_rule: bool  # or else by the fit, whose intervals have a shape but not yet a width
    notices: list[str] = field(default_factory=list)


def joined(forecasts: list[Forecast]) -> Forecast:
    """Return one forecast with the rows of all of these."""
    if isinstance(forecasts[0], Intervals):
        return Intervals(*np.concatenate(forecasts, axis=1))
    return np.concatenate(forecasts)
