"""A table of new data, whose columns are found by name and typed as they were fitted."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Data
from tabmgp.data.tables import cells, columns, labels, moments, names, reading
from tabmgp.errors import TabMGPError, one_line
from tabmgp.notices import Kind, Notice

MOST_NAMES_LISTED = 20


class NewTable:
    """New data as a user gave it: a frame, a dict of columns, a list of rows, or a file's path.

    `config` gives a file's decimal and encoding, and the name `in_header` helps to find its header.
    `notices` grows as columns are read.
    """

    def __init__(self, new: Any, data: Data, config: SetupConfig, in_header: str | None) -> None:
        self._data = data
        self.notices: list[str] = []
        if isinstance(new, str | os.PathLike):
            of_file = replace(config, target=in_header, path=os.fspath(new), sheet=None)
            sheet = reading.read(of_file, self.notices)
        else:
            sheet = reading.from_memory(_as_frame(new))
        tidy_names = [cells.tidy(name) for name in sheet.frame.columns]
        self._table = sheet.frame.set_axis(tidy_names, axis=1)
        if not len(self._table):
            raise TabMGPError("the new data has no rows; give at least one")
        self._notation = sheet.notation(config.decimal)
        self.index = self._table.index

    def has(self, feature: str) -> bool:
        """Return whether a column stands for the feature. A column `x` is not also feature `X`."""
        others = set(self._data.features) - {feature}
        return bool(set(names.matches(feature, list(self._table))) - others)

    def column(
        self, feature: str, levels: list | None, may_have_gaps: bool, is_needed: bool = True
    ) -> pd.Series:
        """Return a feature's column with its fitted type. A number in C() has `levels` too."""
        typed = self._typed(feature, levels)
        if typed.isna().any() and not may_have_gaps:
            cure = "fill the cell or remove the row"
            if not is_needed:
                cure = "fill the cell, or leave out the column, which the fit does not need"
            raise TabMGPError(
                f"column {feature!r} of the new data has no value in "
                f"{columns.where(typed, typed.isna())}; {cure}"
            )
        return typed

    def _typed(self, feature: str, levels: list | None) -> pd.Series:
        present = list(self._table)
        if not self.has(feature):
            raise TabMGPError(
                f"the new data has no column {feature!r}, which is needed here; add it (it has "
                f"{', '.join(present[:MOST_NAMES_LISTED])})"
            )
        name_in_table = names.find(feature, list(dict.fromkeys(present)))
        column = names.column(self._table, name_in_table).rename(feature)

        if feature in self._data.levels:
            value_labels = self._notation.value_labels.get(name_in_table)
            if value_labels:
                column = labels.of_codes(column, value_labels)
            return as_levels(column, self._data.levels[feature], self.notices)
        if column.dtype.kind in "mM":
            raise TabMGPError(f"column {feature!r} of the new data holds dates; give numbers")
        numbers = columns.numeric(column, self._notation, self.notices)
        if levels:
            return as_levels(numbers, levels, self.notices).astype(float)
        return numbers


def _as_frame(new: Any) -> Any:
    """Return a dict of columns or a list of rows as a frame. A single value stands for all rows."""
    if isinstance(new, list | tuple) and all(isinstance(row, Mapping) for row in new):
        return pd.DataFrame([dict(row) for row in new])
    if not isinstance(new, Mapping):
        return new
    try:
        if all(np.ndim(column) == 0 for column in new.values()):
            return pd.DataFrame(dict(new), index=[0])
        return pd.DataFrame(dict(new))
    except ValueError as error:
        raise TabMGPError(
            f"cannot make a table of the new data ({one_line(error)}); give columns of one length"
        ) from error


def extrapolation(new: pd.DataFrame, observed: pd.DataFrame) -> list[str]:
    """Return a notice for each column of `new`, all numbers, that leaves its observed range."""
    notices: list[str] = []
    for name, column in new.items():
        low = observed[name].min()
        high = observed[name].max()
        outside = int(((column < low) | (column > high)).sum())
        if outside:
            text = (
                f"In {outside} of {len(new)} new rows, {name!r} is outside its observed range "
                f"({low:g} to {high:g}): those predictions extrapolate."
            )
            notices.append(Notice(Kind.EXTRAPOLATION, text))
    return notices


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
