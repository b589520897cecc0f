"""The predicted response along one feature, with the others at typical values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tabmgp.answers import predictions
from tabmgp.answers.regression import Regression
from tabmgp.errors import TabMGPError

POINTS = 50
MOST_LINES = 8
MOST_DOTS = 2000


@dataclass(frozen=True)
class Curve:
    """Predictions along a feature, and the data behind them."""

    feature: str
    by: str | None
    table: pd.DataFrame  # value, by_value, any class, and the columns of a summary
    observed: pd.DataFrame  # value, by_value, any class, y, and size: the weight over its mean
    is_discrete: bool  # it has points, and no line between them
    held: dict[str, object]  # the other features' values
    notices: list[str]


def typical(regression: Regression) -> pd.DataFrame:
    """One row: each number's median, and each category's commonest level. All were observed."""
    design, columns = regression.design, {}
    weights = pd.Series(regression.sample.units.row_weights(regression.sample.data.n))
    for name in design.features:
        column = regression.column(name)
        sizes = weights.groupby(column, observed=True).sum()
        value = (
            sizes.idxmax() if name in design.levels else (sizes.cumsum() > sizes.sum() / 2).idxmax()
        )
        columns[name] = column[column == value].array[:1]
    row, coded = (
        pd.DataFrame(columns, index=[0]),
        [n for n in design.features if n in design.levels],
    )
    if coded and design.rows(row).notices:  # no row has those levels together
        cells = weights.groupby([regression.column(name) for name in coded], observed=True)
        commonest = cells.transform("sum").idxmax()
        row = row.assign(**{name: regression.column(name).array[[commonest]] for name in coded})
    return row


def partner(regression: Regression, feature: str) -> str | None:
    """A feature that shares a term with this one, and so changes its curve."""
    design = regression.design
    found = [other for term in design.interactions() if feature in term for other in term]
    few = [f for f in found if f != feature and len(design.levels.get(f, [])) <= MOST_LINES]
    few = [f for f in few if f in design.levels or feature not in design.levels]  # shown along it
    return min(few, key=lambda other: other not in design.levels, default=None)


def curve(regression: Regression, feature: str, level: float, by: str | None = None) -> Curve:
    """Over the feature's observed range, for each level of `by` or three of its quantiles."""
    design, column = regression.design, regression.column(feature)
    for name in filter(None, (feature, by)):
        regression.check_in_terms(name)
    if by == feature:
        raise TabMGPError(f"by is {by!r}, which is on the axis; name another column")
    is_discrete = feature in design.levels or column.nunique() == 2
    grid = (
        regression.levels(feature)
        if is_discrete
        else np.linspace(column.min(), column.max(), POINTS)
    )
    lines, line_of_row = _lines(regression, by)
    index = pd.MultiIndex.from_product([lines, grid], names=["by_value", "value"])
    held = typical(regression)
    frame = held.loc[[0] * len(index)].set_axis(index)
    frame[feature] = index.get_level_values(1)
    if by:
        frame[by] = index.get_level_values(0)
    answer = predictions.predict(regression, design.rows(frame), level)
    others = {str(name): value for name, (value,) in held.items() if name not in (feature, by)}
    others |= {name: "what the others imply" for name in design.in_terms if name not in frame}
    observed = _observed(regression, column, line_of_row)
    return Curve(
        feature, by, answer.table.reset_index(), observed, is_discrete, others, answer.notices
    )


def _lines(regression: Regression, by: str | None) -> tuple[list, np.ndarray]:
    """Their values of `by`, and the one that each row is nearest to."""
    if by is None:
        return [""], np.full(regression.sample.data.n, "")
    column = regression.column(by)
    if by in regression.design.levels or column.nunique() <= MOST_LINES:
        if len(levels := regression.levels(by)) > MOST_LINES:
            raise TabMGPError(
                f"{by!r} has {len(levels)} levels; merge them into at most {MOST_LINES}"
            )
        return levels, column.to_numpy()
    quantiles = np.quantile(column, [0.1, 0.5, 0.9], method="nearest")
    places = 2 - int(np.floor(np.log10(column.std())))
    values = np.unique(quantiles.round(places).clip(column.min(), column.max()))
    return values.tolist(), values[np.abs(column.to_numpy()[:, None] - values).argmin(1)]


def _observed(regression: Regression, column: pd.Series, lines: np.ndarray) -> pd.DataFrame:
    """For classes, the share of each among the rows at one value."""
    data, units = regression.sample.data, regression.sample.units
    rows = pd.DataFrame(
        {
            "by_value": lines,
            "value": column.to_numpy(),
            "y": data.y,
            "size": units.row_weights(data.n),
        }
    )
    if data.classes:
        shown = enumerate(regression.classes) if regression.classes else [(1, "")]
        rows = pd.concat(
            rows.assign(y=(data.y == k) * rows["size"], **{"class": name}) for k, name in shown
        )
        rows = rows.groupby(["by_value", "value", "class"], as_index=False).sum()
        rows["y"] /= rows["size"]
    rows["size"] /= rows["size"].mean()
    return rows.sample(MOST_DOTS, random_state=0) if len(rows) > MOST_DOTS else rows
