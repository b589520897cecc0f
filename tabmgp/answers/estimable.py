"""Which averages over the rows the data determine. The others are left empty.

Each draw weighs the rows anew, so an average is determined only if it is so in every row.
Shapes: n rows, Q quantities, K outcomes.
"""

import numpy as np
import pandas as pd

from tabmgp.answers import bands
from tabmgp.answers.changes import Change
from tabmgp.answers.quantities import COLUMNS, Answer, Quantities, Values
from tabmgp.answers.regression import Regression
from tabmgp.data.tables import names
from tabmgp.functionals.links import Identity


def of_difference(regression: Regression, change: Change, baseline: Change) -> np.ndarray:
    """The rows [n] in which the difference between two predictions is not determined."""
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
) -> Answer:
    """The summary of values [·, groups × Q × K], from each quantity's `undetermined` rows [n]."""
    rows = np.array(undetermined)
    groups = [(regression.column(by) == v).to_numpy() for v in regression.levels(by)] if by else []
    fails = np.concatenate([rows[:, group].any(1) for group in groups or [slice(None)]])
    given = ~fails.repeat(regression.outcomes)
    table, values = pd.DataFrame(np.nan, index, COLUMNS), values.map(lambda part: part[:, given])
    if given.any():
        found = pd.DataFrame(quantities.summary(values, level), columns=COLUMNS)
        found = bands.widened(found, quantities, values, level) if simultaneous else found
        table.loc[given] = found.to_numpy()
    if given.all():
        return Answer(table, regression.notices())
    keys = index.droplevel(-1) if regression.classes else index
    what = f"{' and '.join(map(str, keys.names))} {names.listed(keys[~given].unique().tolist())}"
    return Answer(table, [*regression.notices(), regression.design.undetermined(what)])
