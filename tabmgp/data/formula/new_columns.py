"""A column of new data, found by its name and read as the levels that were fitted."""

import numpy as np
import pandas as pd

from tabmgp.data.tables import cells, labels, moments, names
from tabmgp.errors import TabMGPError

MOST_NAMES_LISTED = 20


def find(table: pd.DataFrame, name: str) -> pd.Series:
    """Return the table's column for that feature, under the feature's own name."""
    present = list(table)
    if not names.matches(name, present):
        raise TabMGPError(
            f"the new data has no column {name!r}, which the fit uses; add it (it has "
            f"{', '.join(present[:MOST_NAMES_LISTED])})"
        )
    name_in_table = names.find(name, list(dict.fromkeys(present)))
    return names.column(table, name_in_table).rename(name)


def as_levels(column: pd.Series, levels: list, notices: list[str]) -> pd.Series:
    """Return the column as a category with those levels. A value that is none of them raises."""
    value_of_row, values = pd.factorize(column)
    code_of_value = []
    for value in values.tolist():
        level = labels.match(value, levels)
        if level is None:
            if cells.tidy(value).casefold() not in cells.MISSING:
                raise labels.unseen(value, levels, column.name)
            code_of_value.append(-1)
            continue
        if _is_respelt(value, level):
            notices.append(f"In column {column.name!r}, {value!r} was read as {level!r}.")
        code_of_value.append(levels.index(level))
    code_of_value.append(-1)  # for an empty cell, which pandas numbers -1
    typed = pd.Categorical.from_codes(np.array(code_of_value)[value_of_row], levels)
    return pd.Series(typed, column.index, name=column.name)


def _is_respelt(value: object, level: object) -> bool:
    """Return whether a word was taken for a level that is spelt otherwise. A date is no guess."""
    if not isinstance(value, str) or not isinstance(level, str):
        return False
    text = cells.tidy(value)
    return text != level and moments.match(text, [level]) is None
