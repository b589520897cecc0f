"""The mean response at given rows."""

from functools import partial

import numpy as np
import pandas as pd

from tabmgp.answers.quantities import COLUMNS, Answer, Quantities
from tabmgp.answers.regression import Regression
from tabmgp.data.formula.new_rows import NewRows

CELLS = 1_000_000  # draws × predictions that are in memory at once


def observed_rows(regression: Regression) -> NewRows:
    """The rows that were fitted."""
    sample = regression.sample
    frame = sample.data.frame()[regression.design.features]
    if sample.index is not None:  # so that they line up with the user's table
        frame.index = sample.index
    source = sample.units.copy_of  # a row that was written out as its count is predicted once
    rows = slice(None) if source is None else np.unique(source, return_index=True)[1]
    offset = None if sample.offset is None else sample.offset[rows]
    return NewRows(frame.iloc[rows], sample.design[rows], offset, [])


def predict(regression: Regression, rows: NewRows, level: float) -> Answer:
    """A row for each of `rows`, and with several classes for each class."""
    quantities = Quantities(regression.result)
    draws = sum(map(len, quantities.theta.arrays()))
    size = max(1, CELLS // (draws * regression.outcomes))

    def means(part: np.ndarray, theta: np.ndarray) -> np.ndarray:
        offset = None if rows.offset is None else rows.offset[part]
        mean = regression.link.mean(regression.linear(theta, rows.design[part], offset))
        return mean.transpose(0, 2, 1).reshape(len(theta), -1)

    found = np.full((len(rows.design), regression.outcomes, len(COLUMNS)), np.nan)
    determined = np.flatnonzero(~np.isnan(rows.design[:, 0]))
    for part in (determined[first : first + size] for first in range(0, len(determined), size)):
        summary = quantities.summary(quantities.theta.map(partial(means, part)), level)
        found[part] = summary.reshape(len(part), -1, len(COLUMNS))
    table = pd.DataFrame(
        found.reshape(-1, len(COLUMNS)), regression.index(rows.frame.index), COLUMNS
    )
    return Answer(table, regression.notices() + rows.notices)
