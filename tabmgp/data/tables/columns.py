"""The type of each column: floats or categories."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pandas.api import types

from tabmgp.data.tables import cells, labels, odd_numbers
from tabmgp.errors import TabMGPError

MAX_CODES = 25  # whole numbers of so few values may be codes, if words stand among them
EXACT_BELOW = 2**53  # a double holds every whole number below this
OR_CATEGORICAL = ", or list the column as categorical"  # ends the refusal of text among numbers


@dataclass(frozen=True)
class Notation:
    """How a table writes its values."""

    mark: str | None = None  # the decimal mark, if it is known
    delimiter: str | None = None
    na_is_gap: bool | None = None  # whether it writes the text NA for a gap, if that shows
    value_labels: dict[str, dict] = field(default_factory=dict)
    # For each column whose type is shorter than a double, what takes the place of EXACT_BELOW.
    exact_below: dict[str, float] = field(default_factory=dict)


def as_text(column: pd.Series) -> pd.Series:
    """Tidy text, with None for each spelling of missing."""
    text = cells.spelt(column)
    gaps = [word for word in text.dropna().unique() if word.casefold() in cells.MISSING]
    return text.mask(text.isin(gaps), None)


def is_typed(column: pd.Series) -> bool:
    """Whether it holds numbers as numbers, so that no decimal mark is in question."""
    kind = types.infer_dtype(column[column != ""] if column.dtype == object else column)
    return kind in ("integer", "floating", "mixed-integer-float", "decimal")


def words_of(text: pd.Series) -> list[str]:
    """The distinct cells of tidy text, but for those that mean missing among numbers."""
    return [word for word in text.dropna().unique() if word.casefold() not in cells.MISSING_NUMBER]


def decimal_mark(frame: pd.DataFrame, delimiter: str | None) -> str | None:
    """The mark on which the table's unambiguous columns agree, if they do."""
    shown: set[str] = set()
    for _, column in frame.head(2000).items():
        marks = set() if is_typed(column) else cells.decimal_marks(words_of(as_text(column)))
        shown |= marks if len(marks) == 1 else set()
    if not shown and delimiter == ",":
        return "."
    return shown.pop() if len(shown) == 1 else None


def na_is_gap(frame: pd.DataFrame) -> bool | None:
    """Whether the gaps among a file's numbers are written as NA; None if there is no gap."""
    gaps: set[str] = set()
    for _, column in frame.head(2000).items():
        words = set(cells.spelt(column).fillna(""))
        if (rest := words - {"NA", ""}) and cells.decimal_marks(rest):
            gaps |= words - rest
    return "NA" in gaps if gaps else None


def where(column: pd.Series, found: pd.Series) -> str:
    """The first line or row at which `found` is true."""
    return f"{'line' if column.index.name == 'line' else 'row'} {column.index[found.to_numpy()][0]}"


def infer(column: pd.Series, notation: Notation, notices: list[str]) -> pd.Series:
    """A column that the user did not declare, typed by what it holds."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return categorical(column, notation, notices)
    if value_labels := notation.value_labels.get(str(column.name)):
        return _labelled(column, value_labels, notation, notices)
    if is_typed(column):
        return numeric(column, notation, notices)
    text = as_text(column)
    words = words_of(text)
    if words and cells.decimal_marks(words):
        return _finite(_parsed(text, notation, notices))

    strays = text.isin([word for word in words if not cells.is_number(word)])
    numbers = text.isin(words) & ~strays
    if strays.sum() >= numbers.sum() or _are_serials(text[numbers], text[strays]):
        return labels.inferred(column, notices)
    if _are_codes(text[numbers], text[strays]):
        notices.append(
            f"Column {column.name!r} has {text[strays].iloc[0]!r} among its few whole numbers, so "
            "it was read as categorical; recode it if it is a quantity."
        )
        return labels.inferred(column, notices, by_value=True)
    return numeric(column, notation, notices)


def numeric(column: pd.Series, notation: Notation, notices: list[str]) -> pd.Series:
    """Finite floats, with NaN for a gap. Other text is an error, but for a top code."""
    if is_typed(column):
        present = column.astype(object).where(column.notna(), "") != ""
        numbers = column.astype(object).where(present, np.nan).astype(float)
    else:
        text = as_text(column)
        if {word.lower() for word in words_of(text)} <= {"true", "false"}:
            text = text.str.lower().replace({"true": "1", "false": "0"})
        numbers = _parsed(_without_top_code(text, notices), notation, notices)
    return _finite(numbers)


def _finite(numbers: pd.Series) -> pd.Series:
    if (infinite := np.isinf(numbers)).any():
        raise TabMGPError(
            f"column {numbers.name!r} is infinite in {where(numbers, infinite)}; correct or empty "
            "the cell"
        )
    return numbers


def categorical(
    column: pd.Series, notation: Notation, notices: list[str], or_numbers: bool = False
) -> pd.Series:
    """Return a declared column as written. With `or_numbers`, floats serve if no label is lost."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = column.cat.categories.tolist()
        if all(isinstance(level, int | float) for level in order):
            return column
        return labels.as_written(column, False, notices, order)
    value_labels = notation.value_labels.get(str(column.name))
    if value_labels:
        return labels.of_codes(column, value_labels)
    numbers = _codes_as_numbers(column, notation)
    if numbers is None:
        return labels.as_written(column, notation.na_is_gap, notices)
    return numbers if or_numbers else labels.of_numbers(numbers)


def _codes_as_numbers(column: pd.Series, notation: Notation) -> pd.Series | None:
    """Return a declared column as floats, or None if floats would merge or misname its labels."""
    words = None
    if not is_typed(column):
        words = list(labels.written(column, notation.na_is_gap).dropna().unique())
        if not _are_plain_numbers(words):
            return None
    try:
        numbers = numeric(column, notation, [])
    except TabMGPError:
        return None  # as labels they are neither ambiguous nor infinite
    if words is not None and numbers.nunique() != len(words):
        return None
    if numbers.abs().max() >= EXACT_BELOW and types.infer_dtype(column) != "floating":
        return None
    return numbers


def _are_plain_numbers(words: list[str]) -> bool:
    """Whether numbers would name these labels rightly: not so 007, or 1.10 beside 1.2."""
    if not cells.decimal_marks(words) or any(re.match(r"0\d", word) for word in words):
        return False
    decimals = {match[1] for word in words if (match := re.search(r"[.,](\d+)$", word))}
    padded = any(re.search("[1-9]0+$", digits) for digits in decimals)
    return not padded or len(set(map(len, decimals))) == 1


def _labelled(
    column: pd.Series, value_labels: dict, notation: Notation, notices: list[str]
) -> pd.Series:
    """Categories if each value has a label. Else the labels only mark ends or special codes."""
    present = set(column.dropna()) - {""}
    if present <= set(value_labels) or not is_typed(column):
        return labels.of_codes(column, value_labels)
    if marked := sorted(present & set(value_labels)):
        listed = ", ".join(f"{code:g} is {value_labels[code]!r}" for code in marked[:5])
        notices.append(
            f"Only some values of {column.name!r} have labels ({listed}), so it was read as "
            "numbers; declare any code for missing in the file, or list it as categorical."
        )
    return numeric(column, notation, notices)


def _are_serials(numbers: pd.Series, strays: pd.Series) -> bool:
    """Tickets or sample numbers, of which a good few have a prefix."""
    prefixed = {word for word in strays if re.fullmatch(r"[^\W\d].*\d.*", word)}
    return len(prefixed) >= max(5, strays.nunique() / 2) and all(map(str.isdecimal, numbers))


def _are_codes(numbers: pd.Series, strays: pd.Series) -> bool:
    """A few whole numbers beside bounds such as 3+, or beside words too frequent to be typos."""
    few = numbers.nunique() <= min(MAX_CODES, len(numbers) / 2)
    meant = all(cells.is_range(word) or count >= 3 for word, count in Counter(strays).items())
    return len(strays) > 0 and few and meant and all(map(cells.is_whole, numbers))


def _without_top_code(text: pd.Series, notices: list[str]) -> pd.Series:
    """With 90+ as 90, if it is the only such cell among whole numbers that do not exceed it."""
    words = words_of(text)
    others = [word for word in words if not cells.is_whole(word)]
    if len(others) != 1 or len(words) < 2 or (bound := cells.top_code(others[0])) is None:
        return text
    if any(float(word) > bound for word in words if cells.is_whole(word)):
        return text
    notices.append(
        f"In column {text.name!r}, the top code {others[0]!r} was read as {bound} in "
        f"{(text == others[0]).sum()} rows, which understates them; recode it if that matters."
    )
    return text.mask(text == others[0], str(bound))


def _parsed(text: pd.Series, notation: Notation, notices: list[str]) -> pd.Series:
    name, words, mark = text.name, words_of(text), notation.mark
    if not (marks := cells.decimal_marks(words)):
        strays = text.isin([word for word in words if not cells.is_number(word)])
        if not strays.any():
            raise TabMGPError(f"column {name!r} mixes decimal points and commas; use one of them")
        raise TabMGPError(
            f"column {name!r} has the text {text[strays].iloc[0]!r} among its numbers, in "
            f"{where(text, strays)}; correct or empty the cell{OR_CATEGORICAL}"
        )
    if len(marks) == 1:
        (mark,) = marks
    elif mark is None:
        unclear = [w for w in words if cells.number(w, ".") != cells.number(w, ",")]
        if unclear and (notation.delimiter == ";" or "," in "".join(unclear)):
            raise TabMGPError(
                f"column {name!r} has {unclear[0]!r} in {where(text, text == unclear[0])}, which "
                "may be a decimal or have a thousands separator; set setup.decimal to . or ,"
            )
    values = {word: cells.number(word, mark or ".") for word in words}
    numbers = text.map(values).astype(float)
    if (unread := text.notna() & numbers.isna()).any():
        notices.append(
            f"In column {name!r}, {text[unread].iloc[0]!r} among the numbers was read as missing "
            f"in {unread.sum()} rows; write 0 if that is meant, or list the column as categorical."
        )
    notices += odd_numbers.mixed_signs(name, values)
    if len(words) <= MAX_CODES:
        notices += _two_spellings(text, values)
    return numbers


def _two_spellings(text: pd.Series, values: dict[str, float]) -> list[str]:
    """A notice if the numbers may be codes, since 1.1 and 1.10 both recur."""
    counts, first = Counter(text), dict[float, str]()
    for word, value in values.items():
        if counts[word] > 1 and first.setdefault(value, word) != word:
            return [
                f"In column {text.name!r}, {first[value]!r} and {word!r} were read as one number; "
                "list the column as categorical if they are codes."
            ]
    return []
