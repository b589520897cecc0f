"""The mean response at given rows. Shapes: L draws, m rows, P parameters, K outcomes."""

from functools import partial

import numpy as np
import pandas as pd

from tabmgp.answers.quantities import COLUMNS, Answer, Quantities
from tabmgp.answers.regression import Regression
from tabmgp.data.dataset import Sample
from tabmgp.data.formula.new_rows import NewRows

CELLS = 1_000_000  # draws × predictions that are in memory at once


def observed_rows(regression: Regression) -> NewRows:
    """Return the rows that were fitted, ready for `predict`."""
    sample = regression.sample
    frame = sample.data.frame()[regression.design.features]
    if sample.index is not None:  # so that they line up with the user's table
        frame.index = sample.index

    shown = shown_rows(sample)
    offset = None
    if sample.offset is not None:
        offset = sample.offset[shown]
    return NewRows(frame.iloc[shown], sample.design[shown], offset, [])


def shown_rows(sample: Sample) -> np.ndarray:
    """Return the numbers of the rows to show. One that was written out as its count comes once."""
    if sample.units.copy_of is None:
        return np.arange(sample.data.n)
    _, firsts = np.unique(sample.units.copy_of, return_index=True)
    return firsts


def predict(regression: Regression, rows: NewRows, level: float) -> Answer:
    """Return a row of summaries for each of `rows`, and with several classes for each class."""
    quantities = Quantities(regression.result)
    draw_count = sum(len(draws) for draws in quantities.theta.arrays())
    batch_size = max(1, CELLS // (draw_count * regression.outcomes))

    summaries = np.full((len(rows.design), regression.outcomes, len(COLUMNS)), np.nan)
    determined = np.flatnonzero(~np.isnan(rows.design[:, 0]))
    for start in range(0, len(determined), batch_size):
        batch = determined[start : start + batch_size]
        values = quantities.theta.map(partial(_mean_response, regression, rows, batch))
        summaries[batch] = quantities.summary(values, level).reshape(len(batch), -1, len(COLUMNS))

    index = regression.index(rows.frame.index)
    table = pd.DataFrame(summaries.reshape(-1, len(COLUMNS)), index, COLUMNS)
    return Answer(table, regression.notices() + rows.notices)


def _mean_response(
    regression: Regression, rows: NewRows, batch: np.ndarray, theta: np.ndarray
) -> np.ndarray:
    """Return the mean response [L, m·K] at the rows numbered `batch` [m], from θ [L, P]."""
    offset = None
    if rows.offset is not None:
        offset = rows.offset[batch]
    linear = regression.linear(theta, rows.design[batch], offset)
    mean = regression.link.mean(linear)  # [L, K, m]
    return mean.transpose(0, 2, 1).reshape(len(theta), -1)
