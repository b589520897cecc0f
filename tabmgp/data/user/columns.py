"""The type of each column: numbers, categories, or something that cannot be a feature."""

import re
from collections import Counter

import numpy as np
import pandas as pd
from pandas.api import types

from tabmgp.data.user import cells
from tabmgp.errors import TabMGPError

_DATE_NAME = re.compile(r"(^|[ _.-])(date|day)($|[ _.-])")
_IDENTIFIER = re.compile(r"(.*[ _.-])?(id|uuid|identifier)|index|row|row[ _]?(names?|num(ber)?)")


def as_text(column: pd.Series) -> pd.Series:
    """Tidy text, with None for each spelling of missing."""

    def spell(cell: object) -> str | None:
        text = cells.tidy(cell)
        return None if cell is None or text.casefold() in cells.MISSING else text

    return pd.Series([spell(cell) for cell in column], column.index, object, column.name)


def is_typed(column: pd.Series) -> bool:
    """Whether it holds numbers as numbers, so that no decimal mark is in question."""
    kind = types.infer_dtype(column[column != ""] if column.dtype == object else column)
    return kind in ("integer", "floating", "mixed-integer-float", "decimal")


def _words(text: pd.Series) -> list[str]:
    return [word for word in text.dropna().unique() if word.casefold() not in cells.MISSING_NUMBER]


def decimal_mark(frame: pd.DataFrame, delimiter: str | None) -> str | None:
    """The mark on which the table's unambiguous columns agree, if they do."""
    shown: set[str] = set()
    for _, column in frame.head(2000).items():
        marks = cells.decimal_marks(_words(as_text(column)))
        if len(marks) == 1 and not is_typed(column):
            shown |= marks
    if not shown and delimiter == ",":
        return "."
    return shown.pop() if len(shown) == 1 else None


def where(column: pd.Series, found: pd.Series) -> str:
    return f"{'line' if column.index.name == 'line' else 'row'} {column.index[found.to_numpy()][0]}"


def as_numbers(
    column: pd.Series, mark: str | None, delimiter: str | None, insist: bool
) -> pd.Series | None:
    """Floats, or None if the column is mostly words."""
    name = column.name
    if is_typed(column):
        present = column.notna() & (column.astype(object).fillna("") != "")
        return column[present].astype(float).reindex(column.index)
    if types.infer_dtype(column) == "boolean":
        return column.astype("Float64").astype(float) if insist else None

    text = as_text(column)
    words = _words(text)
    if not (marks := cells.decimal_marks(words)):
        strays = text.isin([word for word in words if not cells.is_number(word)])
        if not insist and strays.sum() >= text.count() / 2:
            return None
        if not strays.any():
            raise TabMGPError(f"column {name!r} mixes decimal points and commas; use one of them")
        raise TabMGPError(
            f"column {name!r} has the text {text[strays].iloc[0]!r} among its numbers, in "
            f"{where(text, strays)}; correct or empty the cell, or list the column as categorical"
        )

    if len(marks) == 1:
        (mark,) = marks
    elif mark is None:
        unclear = [w for w in words if cells.number(w, ".") != cells.number(w, ",")]
        if unclear and (delimiter == ";" or "," in "".join(unclear)):
            raise TabMGPError(
                f"column {name!r} has {unclear[0]!r} in {where(text, text == unclear[0])}, which "
                "may be a decimal or have a thousands separator; set setup.decimal to . or ,"
            )
    return text.map({word: cells.number(word, mark or ".") for word in words}).astype(float)


def as_categories(column: pd.Series, notices: list[str]) -> pd.Series:
    """Levels in sorted order. Numbers sort as numbers; labels that differ in case are one."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = column.cat.categories
        if len({cells.folded(label) for label in labels} - cells.MISSING) == len(labels):
            plain = [v if isinstance(v, int | float) else cells.tidy(v) for v in labels.tolist()]
            return column.cat.rename_categories(plain)
    if column.dtype == float:
        values = np.unique(column.dropna())
        labels = [int(value) if value.is_integer() else float(value) for value in values]
        return column.astype(pd.CategoricalDtype(values)).cat.rename_categories(labels)

    text = as_text(column)
    keys = {word: cells.folded(word).rstrip(".") for word in text.dropna().unique()}
    spelling: dict[str, str] = {}
    for word, _ in Counter(text.dropna()).most_common():
        if (usual := spelling.setdefault(keys[word], word)) != word:
            notices.append(f"In column {column.name!r}, {word!r} was read as {usual!r}.")
    merged = text.map({word: spelling[key] for word, key in keys.items()})
    return merged.astype(pd.CategoricalDtype([spelling[key] for key in sorted(spelling)]))


def holds_dates(column: pd.Series) -> bool:
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    words = [] if is_typed(column) else _words(as_text(column.head(1000)))
    return sum(map(cells.is_date, words)) > len(words) / 2


def unfit(column: pd.Series) -> str | None:
    """Why a typed column is no feature unless the user asks for it."""
    values = column.dropna()
    distinct = values.nunique()
    if isinstance(column.dtype, pd.CategoricalDtype):
        many = distinct == len(values) > 4 or distinct > max(10, len(values) / 2)
        return "an identifier or free text" if many else None
    if _DATE_NAME.search(str(column.name).casefold()) and values.between(20_000, 60_000).all():
        return "a spreadsheet's dates"
    if distinct == len(values) and (values % 1 == 0).all():
        counts_rows = values.iloc[0] in (0, 1) and (values.diff().iloc[1:] == 1).all()
        if counts_rows or _IDENTIFIER.fullmatch(str(column.name).casefold()):
            return "an identifier"
    return None
