"""The notice for a column outside the formula that defines the target.

The model sees every column, and not only the formula's. If `low` means that `bwt` is under 2,500,
a model that sees `bwt` finds no noise in `low`, and the coefficients of all other columns change.
Only a relation that holds in nearly every row is told of, since a strong predictor is no fault.

Shapes: n rows.
"""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from tabmgp.data.dataset import Data, Sample
from tabmgp.data.formula.fitted import FittedFormula
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import names
from tabmgp.notices import Kind, Notice

MOST_GROUPS = 12  # a number with no more values than this may mark groups
EXCEPTIONS = 0.02  # the share of rows that may break a definition, as slips and ties at a cut do
CHANCE = 1e-6  # the most that a relation may have in a table of unrelated columns
LEAST_RANK_CORRELATION = 0.9999  # of a column that is a rising or falling function of the target
ROUNDING = 0.01  # what a sum of columns may leave of the target, as a share of what the terms leave
FEWEST_SPARE_ROWS = 10  # beyond the parameters of a relation between numbers
EXACT = 1e-9  # of the target's spread: a fit that leaves less is exact


def notices(sample: Sample, formula: str | None) -> list[str]:
    """Return a notice if the target and some columns that only the model sees define each other."""
    if not formula:
        return []
    data = sample.data
    frame = data.frame()
    in_formula = FittedFormula(Formula(formula), frame).terms.variables
    outside = [name for name in data.features if name not in in_formula]
    found = [name for name in outside if _defines_alone(data, name)]
    if not found and outside and not data.classes:
        found = _parts_of_a_sum(sample, frame, outside)
    if not found:
        return []

    setting = f"ignore={found!r}"
    subject = f"The columns {names.listed(found)} are outside the formula, but seem"
    pronoun = "them"
    if len(found) == 1:
        setting = f"ignore={found[0]!r}"
        subject = f"Column {found[0]!r} is outside the formula, but seems"
        pronoun = "it"
    text = (
        f"{subject} to define the target {data.target!r}, or to follow from it. The model sees "
        f"{pronoun}, which can move every interval. To hide {pronoun}, set {setting}."
    )
    return [Notice(Kind.DEFINES_TARGET, text)]


def _defines_alone(data: Data, name: str) -> bool:
    """Say whether the feature is a cut, a recoding or a monotone function of y, or y one of it."""
    column = data.x[:, data.features.index(name)]
    has_value = ~np.isnan(column)
    if has_value.sum() < data.n / 2:
        return False
    column = column[has_value]
    y = data.y[has_value]

    column_is_number = name not in data.levels
    y_is_number = not data.classes
    y_has_groups = not y_is_number or len(np.unique(y)) <= MOST_GROUPS
    column_has_groups = len(np.unique(column)) <= MOST_GROUPS
    if y_has_groups and column_is_number and _is_cut(y, column):
        return True
    if column_has_groups and y_is_number and _is_cut(column, y):
        return True
    if y_has_groups and column_has_groups:
        return _is_merged(y, column) or _is_merged(column, y)
    return y_is_number and column_is_number and _is_monotone(y, column)


def _is_cut(groups: np.ndarray, numbers: np.ndarray) -> bool:
    """Say whether each of the groups [n] is an interval of the numbers [n]."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    medians = pd.Series(numbers).groupby(group).median().to_numpy()
    place = np.argsort(np.argsort(medians))[group]  # [n]: that of each row's group, from the lowest
    # Tied numbers are put in the wrong order of groups, since they do not tell those apart.
    in_order = place[np.lexsort((-place, numbers))]
    exceptions = (in_order != np.sort(place)).sum() / 2  # each row out of place displaces another
    return _is_beyond_doubt(exceptions, sizes, log_ways=gammaln(len(sizes) + 1))


def _is_merged(coarse: np.ndarray, fine: np.ndarray) -> bool:
    """Say whether each of the `fine` groups [n] lies within one of the `coarse` groups [n]."""
    counts = pd.crosstab(fine, coarse).to_numpy()
    exceptions = counts.sum() - counts.max(1).sum()
    fine_groups, coarse_groups = counts.shape
    return _is_beyond_doubt(exceptions, counts.sum(0), fine_groups * np.log(coarse_groups))


def _is_beyond_doubt(exceptions: float, sizes: np.ndarray, log_ways: float) -> bool:
    """Say whether a rule that gives each row's group holds, and cannot do so by chance.

    `sizes` are those of the groups. Of all the ways to deal the rows into such groups, at most
    exp(`log_ways`) obey a rule of that kind.
    """
    beyond_largest = sizes.sum() - sizes.max()  # a rule that always names one group gets the rest
    log_dealings = gammaln(sizes.sum() + 1) - gammaln(sizes + 1).sum()
    is_unlikely = log_ways - log_dealings < np.log(CHANCE)
    return bool(is_unlikely and exceptions <= EXCEPTIONS * beyond_largest)


def _is_monotone(y: np.ndarray, column: np.ndarray) -> bool:
    """Say whether two numbers [n] put the rows in the same order, or in the opposite one."""
    if min(len(np.unique(y)), len(np.unique(column))) <= MOST_GROUPS:
        return False
    ranks = pd.DataFrame({"y": y, "column": column}).rank()
    return bool(abs(ranks.y.corr(ranks.column)) >= LEAST_RANK_CORRELATION)


def _parts_of_a_sum(sample: Sample, frame: pd.DataFrame, outside: list[str]) -> list[str]:
    """Return the outside columns of which y is a weighted sum, perhaps with the formula's own.

    A product or a ratio is such a sum of logarithms.
    """
    numbers = frame.select_dtypes("number").dropna(axis=1)
    y = sample.data.y
    parts = _needed_for_exact_fit(y, numbers, outside)
    if not parts and y.min() > 0:
        positive = numbers.loc[:, numbers.min() > 0]
        parts = _needed_for_exact_fit(np.log(y), positive.apply(np.log), outside)
    return parts


def _needed_for_exact_fit(y: np.ndarray, numbers: pd.DataFrame, outside: list[str]) -> list[str]:
    """Return some outside columns with which y [n] is linear in the numbers, and without is not."""
    candidates = [name for name in numbers if name in outside]
    if not candidates or len(y) < numbers.shape[1] + 1 + FEWEST_SPARE_ROWS:
        return []

    def residual_sd(without: list[str]) -> float:
        columns = numbers.drop(columns=without).to_numpy()
        columns = columns - columns.mean(0)
        columns = columns / np.linalg.norm(columns, axis=0).clip(np.finfo(float).tiny)
        centred = y - y.mean()
        residuals = centred - columns @ np.linalg.lstsq(columns, centred)[0]
        return float(np.sqrt(residuals @ residuals / (len(y) - columns.shape[1] - 1)))

    left_by_terms = residual_sd(without=candidates)
    most = ROUNDING * left_by_terms
    if left_by_terms <= EXACT * y.std() or residual_sd(without=[]) > most:
        return []
    idle: list[str] = []
    for name in candidates:
        if residual_sd(without=[*idle, name]) <= most:
            idle.append(name)
    return [name for name in candidates if name not in idle]
