"""The predicted response along one feature, with the others at typical values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tabmgp.answers import predictions
from tabmgp.answers.regression import Regression
from tabmgp.errors import TabMGPError

POINTS = 50  # along a numeric feature
MOST_LINES = 8
LINE_QUANTILES = (0.1, 0.5, 0.9)  # of a number with too many values for a line at each
MOST_DOTS = 2000  # observed rows that are shown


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
    target: str  # the name of the response


def curve(regression: Regression, feature: str, level: float, by: str | None = None) -> Curve:
    """Return the curve over the feature's observed range.

    With `by` it has a line for each level of that feature, or for three of its quantiles. A line
    ends where the rows of its own group do.
    """
    design = regression.design
    column = regression.column(feature)
    regression.check_in_terms(feature)
    if by:
        regression.check_in_terms(by)
    if by == feature:
        raise TabMGPError(f"by is {by!r}, which is on the axis; name another column")

    is_discrete = feature in design.levels or column.nunique() == 2
    lines, line_of_row = _lines(regression, by)
    points = []
    for line in lines:
        if is_discrete:
            grid = regression.levels(feature)
        else:
            grid = _grid(column[line_of_row == line])
        points += [(line, value) for value in grid]

    index = pd.MultiIndex.from_tuples(points, names=["by_value", "value"])
    typical_row = typical(regression)
    frame = typical_row.loc[[0] * len(index)].set_axis(index)
    frame[feature] = index.get_level_values("value")
    if by:
        frame[by] = index.get_level_values("by_value")
    answer = predictions.predict(regression, design.rows(frame), level)

    held: dict[str, object] = {}
    for name, (value,) in typical_row.items():
        if name not in (feature, by):
            held[str(name)] = value
    for name in design.in_terms:
        if name not in frame:  # it was left out as collinear
            held[name] = "what the others imply"
    observed = _observed(regression, column, line_of_row)
    table = answer.table.reset_index()
    target = regression.sample.data.target
    return Curve(feature, by, table, observed, is_discrete, held, answer.notices, target)


def _grid(observed: pd.Series) -> list[float]:
    """Return evenly spaced values over the observed range, which may be a single point."""
    if observed.nunique() < 2:
        return observed.unique().tolist()
    return np.linspace(observed.min(), observed.max(), POINTS).tolist()


def typical(regression: Regression) -> pd.DataFrame:
    """Return one row, with each number's median and each category's commonest level.

    Each of its values was observed.
    """
    design = regression.design
    sample = regression.sample
    weights = pd.Series(sample.units.row_weights(sample.data.n))
    columns = {}
    for name in design.features:
        column = regression.column(name)
        weight_of_value = weights.groupby(column, observed=True).sum()
        if name in design.levels:
            value = weight_of_value.idxmax()
        else:
            is_past_half = weight_of_value.cumsum() > weight_of_value.sum() / 2
            value = is_past_half.idxmax()
        columns[name] = column[column == value].array[:1]  # as an array, which keeps its type
    row = pd.DataFrame(columns, index=[0])

    categories = [name for name in design.features if name in design.levels]
    if categories and design.rows(row).notices:
        # No row has those levels together, so take the commonest combination.
        cells = weights.groupby([regression.column(name) for name in categories], observed=True)
        commonest = cells.transform("sum").idxmax()
        for name in categories:
            row[name] = regression.column(name).array[[commonest]]
    return row


def partner(regression: Regression, feature: str) -> str | None:
    """Return a feature that shares a term with this one, and so changes its curve.

    A category of few levels is preferred to a number.
    """
    design = regression.design
    sharing: list[str] = []
    for features in design.interactions():
        if feature in features:
            sharing += [other for other in features if other != feature]

    for other in sharing:
        if other in design.levels and len(design.levels[other]) <= MOST_LINES:
            return other
    if feature in design.levels:  # its interaction with a number is shown along that number
        return None
    return next((other for other in sharing if other not in design.levels), None)


def _lines(regression: Regression, by: str | None) -> tuple[list, np.ndarray]:
    """Return each line's value of `by`, and the one that each row [n] is nearest to."""
    if by is None:
        return [""], np.full(regression.sample.data.n, "")
    column = regression.column(by)
    if by in regression.design.levels or column.nunique() <= MOST_LINES:
        levels = regression.levels(by)
        if len(levels) > MOST_LINES:
            raise TabMGPError(
                f"{by!r} has {len(levels)} levels; merge them into at most {MOST_LINES}"
            )
        return levels, column.to_numpy()

    quantiles = np.quantile(column, LINE_QUANTILES, method="nearest")
    decimals = 2 - int(np.floor(np.log10(column.std())))  # to the third digit of the sd
    values = np.unique(quantiles.round(decimals).clip(column.min(), column.max()))
    nearest = np.abs(column.to_numpy()[:, None] - values).argmin(1)
    return values.tolist(), values[nearest]


def _observed(regression: Regression, column: pd.Series, line_of_row: np.ndarray) -> pd.DataFrame:
    """Return the dots to draw behind the curve, as `Curve.observed` describes them."""
    sample = regression.sample
    dots = pd.DataFrame(
        {
            "by_value": line_of_row,
            "value": column.to_numpy(),
            "y": sample.data.y,
            "size": sample.units.row_weights(sample.data.n),
        }
    )
    if sample.data.classes:
        dots = _class_shares(dots, regression.classes)
    dots["size"] /= dots["size"].mean()
    if len(dots) > MOST_DOTS:
        return dots.sample(MOST_DOTS, random_state=0)
    return dots


def _class_shares(dots: pd.DataFrame, classes: list | None) -> pd.DataFrame:
    """Merge the dots at each value, with each class's share of their weight as y.

    `classes` is None for two, of which only the second is shown.
    """
    shown = {1: ""}
    if classes:
        shown = dict(enumerate(classes))
    per_class = []
    for code, name in shown.items():
        weight_in_class = (dots["y"] == code) * dots["size"]
        per_class.append(dots.assign(y=weight_in_class, **{"class": name}))
    merged = pd.concat(per_class).groupby(["by_value", "value", "class"], as_index=False).sum()
    merged["y"] /= merged["size"]
    return merged
