"""Which averages over the rows the data determine. The others are left empty.

Each draw weighs the rows anew, so an average is determined only if it is so in every row.
Shapes: n rows, Q quantities, K outcomes.
"""

import numpy as np
import pandas as pd

from tabmgp.answers import bands, log_scale
from tabmgp.answers.changes import Change
from tabmgp.answers.quantities import COLUMNS, Answer, Quantities, Values
from tabmgp.answers.regression import Regression
from tabmgp.data.tables import names
from tabmgp.functionals.links import Identity


def of_difference(regression: Regression, change: Change, baseline: Change) -> np.ndarray:
    """Return whether in each row [n] the difference between two predictions is undetermined."""
    difference = change - baseline
    if isinstance(regression.link, Identity):  # what is unknown of both then cancels
        return difference.undetermined
    return (change.undetermined | baseline.undetermined) & difference.moves


def answer(
    regression: Regression,
    quantities: Quantities,
    values: Values,
    undetermined: list[np.ndarray],
    index: pd.Index,
    by: str | None,
    level: float,
    simultaneous: bool = False,
    are_logs: bool = False,
    is_defined: np.ndarray | bool = True,
) -> Answer:
    """Return the summary of values [draws, groups × Q × K], empty where it is not estimable.

    `undetermined` marks, for each of the Q quantities, the rows [n] that do not determine it.
    If the values `are_logs`, the summary is of their exponentials. A row of the table is also left
    empty unless it `is_defined`, and then the caller must say why.
    """
    is_estimable = _is_estimable(regression, np.array(undetermined), by)
    table = pd.DataFrame(np.nan, index, COLUMNS)
    is_shown = is_estimable & is_defined
    if is_shown.any():
        values = values.map(lambda draws: draws[:, is_shown])
        summary = pd.DataFrame(quantities.summary(values, level), columns=COLUMNS)
        if simultaneous:
            summary = bands.widened(summary, quantities, values, level)
        if are_logs:
            summary = log_scale.exponentiated(summary, values, level)
        table.loc[is_shown] = summary.to_numpy()

    notices = regression.notices(geometric=are_logs and regression.logged is not None)
    if not is_estimable.all():
        notices.append(_notice_of_empty(regression, index[~is_estimable]))
    return Answer(table, notices)


def _is_estimable(regression: Regression, undetermined: np.ndarray, by: str | None) -> np.ndarray:
    """Return whether each average [groups × Q × K] is determined, from `undetermined` [Q, n]."""
    in_each_group = [~undetermined[:, is_member].any(1) for is_member in regression.groups(by)]
    return np.concatenate(in_each_group).repeat(regression.outcomes)


def _notice_of_empty(regression: Regression, empty_rows: pd.Index) -> str:
    """Return the notice that names the rows of a table that are left empty."""
    if regression.classes:  # all classes are empty together
        empty_rows = empty_rows.droplevel(-1)
    heading = " and ".join(map(str, empty_rows.names))
    return regression.design.undetermined(f"{heading} {names.listed(empty_rows.unique().tolist())}")
