"""The type of each column: floats or categories.

A column is "declared" if the user said which of the two it is, and its type is inferred otherwise.
It is "typed" if it came with numbers as numbers. In a column of text, the "words" are the distinct
cells, and the "strays" are the cells that are no numbers.
"""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pandas.api import types

from tabmgp.data.tables import cells, labels, odd_numbers
from tabmgp.errors import TabMGPError

ROWS_FOR_NOTATION = 2000  # from which we learn how a table writes its values
MAX_CODES = 25  # whole numbers of so few values may be codes, if words stand among them
NO_TYPO = 3  # rows, from which a word among numbers is taken to be meant
FEWEST_SERIALS = 5  # distinct cells such as A17, from which a column is taken for serial numbers
EXACT_BELOW = 2**53  # a double holds every whole number below this
OR_CATEGORICAL = ", or list the column as categorical"  # ends the refusal of text among numbers

_LETTER_THEN_DIGITS = re.compile(r"[^\W\d].*\d.*")  # as in PC 17599
_LEADING_ZERO = re.compile(r"0\d")
_DECIMALS = re.compile(r"[.,](?P<digits>\d+)$")
_TRAILING_ZEROS = re.compile(r"[1-9]0+$")


@dataclass(frozen=True)
class Notation:
    """A notation says how a table writes its values."""

    mark: str | None = None  # the decimal mark, if it is known
    delimiter: str | None = None
    na_is_gap: bool | None = None  # whether it writes the text NA for a gap, if that shows
    value_labels: dict[str, dict] = field(default_factory=dict)
    # For each column whose type is shorter than a double, what takes the place of EXACT_BELOW.
    exact_below: dict[str, float] = field(default_factory=dict)


def as_text(column: pd.Series) -> pd.Series:
    """Return the column as tidy text, with None for each spelling of a missing value."""
    text = cells.spelt(column)
    gaps = [word for word in text.dropna().unique() if word.casefold() in cells.MISSING]
    return text.mask(text.isin(gaps), None)


def is_typed(column: pd.Series) -> bool:
    """Say whether the column holds numbers as numbers, so that no decimal mark is in question."""
    if column.dtype == object:
        column = column[column != ""]
    return types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float", "decimal")


def distinct_values(text: pd.Series) -> list[str]:
    """Return the distinct cells of tidy text, but for those that mean missing among numbers."""
    return [word for word in text.dropna().unique() if word.casefold() not in cells.MISSING_NUMBER]


def where(column: pd.Series, condition: pd.Series) -> str:
    """Name the column's first line or row at which the condition is true."""
    first = column.index[condition.to_numpy()][0]
    if column.index.name == "line":
        return f"line {first}"
    return f"row {first}"


def decimal_mark(frame: pd.DataFrame, delimiter: str | None) -> str | None:
    """Return the decimal mark on which the table's unambiguous columns agree, if they do."""
    marks_seen: set[str] = set()
    for _, column in frame.head(ROWS_FOR_NOTATION).items():
        if is_typed(column):
            continue
        marks = cells.decimal_marks(distinct_values(as_text(column)))
        if len(marks) == 1:
            marks_seen |= marks
    if len(marks_seen) == 1:
        return marks_seen.pop()
    if not marks_seen and delimiter == ",":
        return "."
    return None


def na_is_gap(frame: pd.DataFrame) -> bool | None:
    """Say whether the gaps among a file's numbers are written as NA, or None if there is no gap."""
    gaps: set[str] = set()
    for _, column in frame.head(ROWS_FOR_NOTATION).items():
        words = set(cells.spelt(column).fillna(""))
        values = words - {"NA", ""}
        if values and cells.decimal_marks(values):
            gaps |= words - values
    if not gaps:
        return None
    return "NA" in gaps


def infer(column: pd.Series, notation: Notation, notices: list[str]) -> pd.Series:
    """Return a column that the user did not declare as floats or categories, by what it holds."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return categorical(column, notation, notices)
    value_labels = notation.value_labels.get(str(column.name))
    if value_labels:
        return _labelled(column, value_labels, notation, notices)
    if is_typed(column):
        return numeric(column, notation, notices)

    text = as_text(column)
    words = distinct_values(text)
    if words and cells.decimal_marks(words):
        return _finite(_parsed(text, notation, notices))

    is_stray = text.isin([word for word in words if not cells.is_number(word)])
    strays = text[is_stray]
    numbers = text[text.isin(words) & ~is_stray]
    if len(strays) >= len(numbers) or _are_serials(numbers, strays):
        return labels.inferred(column, notices)
    if _are_codes(numbers, strays):
        notices.append(
            f"Column {column.name!r} has {strays.iloc[0]!r} among its few whole numbers, so "
            "it was read as categorical; recode it if it is a quantity."
        )
        return labels.inferred(column, notices, by_value=True)
    return numeric(column, notation, notices)


def _labelled(
    column: pd.Series, value_labels: dict, notation: Notation, notices: list[str]
) -> pd.Series:
    """Return categories if each value has a label. Else labels only mark ends or special codes."""
    values = set(column.dropna()) - {""}
    if values <= set(value_labels) or not is_typed(column):
        return labels.of_codes(column, value_labels)
    with_label = sorted(values & set(value_labels))
    if with_label:
        listed = ", ".join(f"{code:g} is {value_labels[code]!r}" for code in with_label[:5])
        notices.append(
            f"Only some values of {column.name!r} have labels ({listed}), so it was read as "
            "numbers; declare any code for missing in the file, or list it as categorical."
        )
    return numeric(column, notation, notices)


def _are_serials(numbers: pd.Series, strays: pd.Series) -> bool:
    """Say whether the cells are numbers of tickets or samples, a good few of them with a prefix."""
    prefixed = {word for word in strays if _LETTER_THEN_DIGITS.fullmatch(word)}
    are_many = len(prefixed) >= max(FEWEST_SERIALS, strays.nunique() / 2)
    return are_many and all(map(str.isdecimal, numbers))


def _are_codes(numbers: pd.Series, strays: pd.Series) -> bool:
    """Say whether a few whole numbers stand beside bounds such as 3+, or beside frequent words."""
    if strays.empty:
        return False
    are_few = numbers.nunique() <= min(MAX_CODES, len(numbers) / 2)
    are_meant = all(
        cells.is_range(word) or count >= NO_TYPO for word, count in Counter(strays).items()
    )
    return are_few and are_meant and all(map(cells.is_whole, numbers))


def numeric(column: pd.Series, notation: Notation, notices: list[str]) -> pd.Series:
    """Return finite floats, with NaN for a gap. Other text is an error, but for a top code."""
    if is_typed(column):
        values = column.astype(object)
        is_filled = values.where(column.notna(), "") != ""
        return _finite(values.where(is_filled, np.nan).astype(float))

    text = as_text(column)
    if {word.lower() for word in distinct_values(text)} <= {"true", "false"}:
        text = text.str.lower().replace({"true": "1", "false": "0"})
    text = _without_top_code(text, notices)
    return _finite(_parsed(text, notation, notices))


def _finite(numbers: pd.Series) -> pd.Series:
    """Return the numbers as they are, unless one is infinite."""
    is_infinite = np.isinf(numbers)
    if is_infinite.any():
        raise TabMGPError(
            f"column {numbers.name!r} is infinite in {where(numbers, is_infinite)}; correct or "
            "empty the cell"
        )
    return numbers


def _without_top_code(text: pd.Series, notices: list[str]) -> pd.Series:
    """Return the text with 90+ as 90, if all its other cells are whole numbers up to 90."""
    words = distinct_values(text)
    others = [word for word in words if not cells.is_whole(word)]
    if len(others) != 1 or len(words) < 2:
        return text
    top_code = others[0]
    bound = cells.top_code(top_code)
    if bound is None or any(float(word) > bound for word in words if word != top_code):
        return text

    is_top = text == top_code
    notices.append(
        f"In column {text.name!r}, the top code {top_code!r} was read as {bound} in "
        f"{is_top.sum()} rows, which understates them; recode it if that matters."
    )
    return text.mask(is_top, str(bound))


def _parsed(text: pd.Series, notation: Notation, notices: list[str]) -> pd.Series:
    """Return the floats that a column of tidy text spells."""
    words = distinct_values(text)
    mark = _mark_of_column(text, words, notation)
    values = {word: cells.number(word, mark) for word in words}
    numbers = text.map(values).astype(float)

    is_unread = text.notna() & numbers.isna()  # such as "none"
    if is_unread.any():
        notices.append(
            f"In column {text.name!r}, {text[is_unread].iloc[0]!r} among the numbers was read as "
            f"missing in {is_unread.sum()} rows; write 0 if that is meant, or list the column as "
            "categorical."
        )
    notices += odd_numbers.mixed_unit_symbols(text.name, values)
    if len(words) <= MAX_CODES:
        notices += _two_spellings(text, values)
    return numbers


def _mark_of_column(text: pd.Series, words: list[str], notation: Notation) -> str:
    """Return the decimal mark that the column's words show, or else that of its table.

    Words that are no numbers are refused, and so is one such as 1,234 if nothing shows its mark.
    """
    marks = cells.decimal_marks(words)
    if not marks:
        raise _no_numbers(text, words)
    if len(marks) == 1:
        return marks.pop()
    if notation.mark:
        return notation.mark

    ambiguous = [word for word in words if cells.number(word, ".") != cells.number(word, ",")]
    # 1.234 has a decimal point, unless semicolons hint at a country that writes a decimal comma.
    if ambiguous and (notation.delimiter == ";" or "," in "".join(ambiguous)):
        raise TabMGPError(
            f"column {text.name!r} has {ambiguous[0]!r} in {where(text, text == ambiguous[0])}, "
            "which may be a decimal or have a thousands separator; set setup.decimal to . or ,"
        )
    return "."


def _no_numbers(text: pd.Series, words: list[str]) -> TabMGPError:
    """Return the error for a column whose words are not all numbers under one decimal mark."""
    is_stray = text.isin([word for word in words if not cells.is_number(word)])
    if not is_stray.any():
        return TabMGPError(f"column {text.name!r} mixes decimal points and commas; use one of them")
    return TabMGPError(
        f"column {text.name!r} has the text {text[is_stray].iloc[0]!r} among its numbers, in "
        f"{where(text, is_stray)}; correct or empty the cell{OR_CATEGORICAL}"
    )


def _two_spellings(text: pd.Series, values: dict[str, float]) -> list[str]:
    """Return a notice if the numbers may be codes, since 1.1 and 1.10 both recur."""
    counts = Counter(text)
    spelling_of: dict[float, str] = {}
    for word, value in values.items():
        if counts[word] < 2:
            continue
        if value in spelling_of:
            return [
                f"In column {text.name!r}, {spelling_of[value]!r} and {word!r} were read as one "
                "number; list the column as categorical if they are codes."
            ]
        spelling_of[value] = word
    return []


def categorical(
    column: pd.Series, notation: Notation, notices: list[str], or_numbers: bool = False
) -> pd.Series:
    """Return a declared column as written. With `or_numbers`, floats serve if no label is lost."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = column.cat.categories.tolist()
        if all(isinstance(level, int | float) for level in order):
            return column
        return labels.as_written(column, na_is_gap=False, notices=notices, order=order)
    value_labels = notation.value_labels.get(str(column.name))
    if value_labels:
        return labels.of_codes(column, value_labels)

    numbers = _codes_as_numbers(column, notation)
    if numbers is None:
        return labels.as_written(column, notation.na_is_gap, notices)
    if or_numbers:
        return numbers
    return labels.of_numbers(numbers)


def _codes_as_numbers(column: pd.Series, notation: Notation) -> pd.Series | None:
    """Return a declared column as floats, or None if floats would merge or misname its labels."""
    words = None
    if not is_typed(column):
        words = list(labels.written(column, notation.na_is_gap).dropna().unique())
        if not _are_plain_numbers(words):
            return None
    try:
        numbers = numeric(column, notation, notices=[])
    except TabMGPError:
        return None  # as labels they are neither ambiguous nor infinite
    if words is not None and numbers.nunique() != len(words):
        return None
    if numbers.abs().max() >= EXACT_BELOW and types.infer_dtype(column) != "floating":
        return None
    return numbers


def _are_plain_numbers(words: list[str]) -> bool:
    """Say whether numbers would name these labels rightly: not so 007, or 1.10 beside 1.2."""
    if not cells.decimal_marks(words) or any(map(_LEADING_ZERO.match, words)):
        return False
    decimals = {match["digits"] for match in map(_DECIMALS.search, words) if match}
    has_trailing_zeros = any(map(_TRAILING_ZEROS.search, decimals))
    is_fixed_width = len({len(digits) for digits in decimals}) == 1
    return is_fixed_width or not has_trailing_zeros
