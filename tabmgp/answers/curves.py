"""The predicted response along each numeric feature, with the others at typical values."""

import numpy as np
import pandas as pd

from tabmgp.answers import predictions
from tabmgp.answers.regression import Regression
from tabmgp.data.formula.new_rows import NewRows
from tabmgp.errors import TabMGPError

POINTS = 50


def typical(regression: Regression) -> pd.DataFrame:
    """One row: each number's median, and each category's commonest level. All were observed."""
    frame, design = regression.sample.data.frame(), regression.design
    columns = {}
    for name in design.features:
        ordered = frame[name].sort_values()
        middle = ordered.mode() if name in design.levels else ordered.iloc[len(ordered) // 2 :]
        columns[name] = middle.array[:1]
    return pd.DataFrame(columns, index=[0])


def curve(regression: Regression, feature: str, level: float) -> pd.DataFrame | None:
    """Predictions over the feature's observed range, indexed by its values.

    None if it is only in the offset, or the formula is not defined all along.
    """
    data = regression.sample.data
    seen = np.unique(data.x[:, data.features.index(feature)])
    grid = seen if len(seen) == 2 else np.linspace(seen[0], seen[-1], POINTS)
    frame = typical(regression).loc[[0] * len(grid)].set_axis(pd.Index(grid, name="value"))
    frame[feature] = grid
    try:
        design, offset = regression.design.evaluate(frame)
    except TabMGPError:
        return None
    if offset is not None and np.ptp(offset) and not np.ptp(design, axis=0).any():
        return None
    return predictions.predict(regression, NewRows(frame, design, offset, []), level).table
