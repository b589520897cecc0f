"""Text as people type it: names, missing values, numbers and dates.

A text is "tidy" once it has been through `tidy`. The tests of numbers and dates expect tidy text.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

import pandas as pd

# The spellings of a missing value, in lower case.
MISSING = {
    "", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "<na>", "nat", "null", "(null)", "\\n",
    "missing", ".", "..", "...", "-", "--", "---", "–", "—", "?", "#n/a", "#na", "#null!",
    "#div/0!", "#value!", "#num!", "#ref!", "#name?",
}  # fmt: skip
# These mean missing only among numbers. Among words they are labels.
MISSING_NUMBER = {"none", "nil", "unknown", "nd", "n.d.", "n/d"}
# What a program writes for a missing value, in this very case.
PROGRAMS_GAPS = {
    "NA", "NaN", "nan", "-nan", "<NA>", "NaT", "NULL", "\\N", "#N/A", "#NULL!", "#DIV/0!",
    "#VALUE!", "#NUM!", "#REF!", "#NAME?",
}  # fmt: skip

_ZERO_WIDTH_SPACE = "\u200b"
BYTE_ORDER_MARK = "\ufeff"
# Unicode has a full-width copy of the printable ASCII characters, at a fixed distance from them.
_FULL_WIDTH_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_QUOTED = re.compile(r"""'([^']+)' | "([^"]+)" | `([^`]+)` | ‘(.+)’ | “(.+)”""", re.VERBOSE)

_CURRENCY_OR_PERCENT = re.compile(
    r"""
    ^ (?P<sign>[+-]?) [$€£¥₹] [ ]?    # before the number, as in -$5
    | [ ]? [$€£¥₹%] $                 # after it, as in 5 €
    """,
    re.VERBOSE,
)
_DECIMALS_THEN_MINUS = re.compile(r"[.,]\d+-$")

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec) [a-z]* \.?"
_MONTH_IN_ANY_LANGUAGE = r"[a-z]{3,9} \.?"
_TIME_AFTER_A_DATE = r"[ t] \d\d? : \d\d .*"
_DATE = re.compile(
    rf"""
    ( \d{{4}} [-/.] \d\d? [-/.] \d\d?            # 2021-02-17
    | \d\d? [-/.] \d\d? [-/.] \d{{4}}            # 17.02.2021
    | \d\d? / \d\d? / \d\d                       # 2/17/21
    | \d\d? [- ]? {_MONTH} [- ]? \d{{2,4}}       # 17feb2021
    | {_MONTH} [ ] \d\d? ,? [ ] \d{{4}}          # february 17, 2021
    ) ({_TIME_AFTER_A_DATE})?
    """,
    re.VERBOSE,
)
_DATE_OR_CODE = re.compile(
    rf"""
    ( \d\d? [-.] \d\d? [-.] \d\d                            # 17.02.21, or a version
    | \d{{4}} - \d\d                                        # 2009-10, a month or a season
    | \d\d? [- ] {_MONTH_IN_ANY_LANGUAGE} [- ] \d{{2,4}}    # 17 mai 2021
    | {_MONTH_IN_ANY_LANGUAGE} [ ] \d\d? ,? [ ] \d{{4}}     # mai 17, 2021
    ) ({_TIME_AFTER_A_DATE})?
    | \d\d? : \d\d (:\d\d)? ([ ]?[ap]m)?                    # 1:20, a time or a ratio
    """,
    re.VERBOSE,
)
_SEASON = re.compile(r"\d\d(?P<first_year>\d\d)-(?P<second_year>\d\d)")

_TOP_CODE = re.compile(
    r"""
    (?P<leading>\d+) (?:\.0+)? [ ]?                                           # 3+, 3 or more
        (?: \+ | plus | (?:or|and|&) [ ] (?:more|over|above|older|higher|greater|up) )
    | (?: >=? | ≥ | over | above | more[ ]than | at[ ]least ) [ ]? (?P<trailing>\d+)    # over 3
    """,
    re.VERBOSE,
)
_LOWER_BOUND = re.compile(
    r"""
    ( <=? | ≤ | under | below | less[ ]than | fewer[ ]than | up[ ]to ) [ ]? \d+    # under 5
    | \d+ [ ] (or|and) [ ] (less|fewer|under|below)                                # 5 or less
    """,
    re.VERBOSE,
)
_SPAN = re.compile(r"\d+ ?(-|–|to) ?\d+")  # 3-5, or 3 to 5


def _number_pattern(decimal_mark: str, thousands_mark: str) -> re.Pattern:
    """Return the pattern of a number in lower case, under one choice of the two marks."""
    in_thousands = rf"[1-9]\d{{0,2}}([{thousands_mark} '’]\d{{3}})+"  # 1,234,567 or 1 234 567
    in_lakhs = r"[1-9]\d?(,\d\d)+,\d{3}(?![,\d])"  # 12,34,567, as in India
    whole = rf"(\d+|{in_thousands}|{in_lakhs})"
    mantissa = rf"({whole}([{decimal_mark}]\d*)?|[{decimal_mark}]\d+)"
    exponent = r"(e[+-]?\d+)"
    return re.compile(rf"[+-]?({mantissa}{exponent}?|inf(inity)?)")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}  # by the decimal mark


def tidy(text: object) -> str:
    """Return the text without stray or invisible spaces, and with each accent spelt one way."""
    composed = unicodedata.normalize("NFC", str(text))
    visible = composed.replace(_ZERO_WIDTH_SPACE, "").replace(BYTE_ORDER_MARK, "")
    return " ".join(visible.split())


def spelt(column: pd.Series) -> pd.Series:
    """Return each cell as tidy text, or as None if it is empty."""

    @cache
    def tidy_or_none(text: str) -> str | None:
        return tidy(text) or None

    texts: list[str | None] = []
    for cell, is_missing in zip(column, column.isna(), strict=True):
        if is_missing:
            texts.append(None)
        elif isinstance(cell, bytes):
            texts.append(tidy_or_none(cell.decode(errors="replace")))
        else:
            texts.append(tidy_or_none(str(cell)))
    return pd.Series(texts, index=column.index, dtype=object, name=column.name)


def narrow(text: str) -> str:
    """Return the text with ordinary letters and digits in place of full-width ones."""
    return text.translate(_FULL_WIDTH_TO_ASCII)


def folded(text: object) -> str:
    """Return the tidy text without differences of case or width."""
    return narrow(tidy(text)).casefold()


def unquoted(text: object) -> str:
    """Return the tidy text without any quotation marks round the whole of it."""
    quoted = _QUOTED.fullmatch(tidy(text))
    if quoted is None:
        return tidy(text)
    return tidy(quoted[quoted.lastindex or 0])  # each pair of marks has its own group


def _bare_number(text: str) -> str:
    """Return a number's text in lower case, with a plain minus in front and no unit's sign."""
    text = narrow(text).lower().lstrip("'")
    text = text.replace("−", "-").replace("–", "-").replace("∞", "inf")
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = "-" + text[1:-1]
    elif text.endswith("-") and _DECIMALS_THEN_MINUS.search(text):
        text = "-" + text[:-1]  # a ledger's negative has decimals, while 2- may be a grade
    return _CURRENCY_OR_PERCENT.sub(lambda match: match["sign"] or "", text)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks under which all of these texts are numbers: none, one or both."""
    marks = set(_NUMBER)
    for text in texts:
        bare = _bare_number(text)
        marks = {mark for mark in marks if _NUMBER[mark].fullmatch(bare)}
        if not marks:
            break
    return marks


def is_number(text: str) -> bool:
    """Say whether the text is a number under either decimal mark."""
    return bool(decimal_marks([text]))


def is_whole(text: str) -> bool:
    """Say whether the text is a count, such as 3 or 3.0."""
    return bool(re.fullmatch(r"\d+(\.0)?", text))


def number(text: str, mark: str) -> float:
    """Return the value of a text that is a number under this decimal mark."""
    thousands_separator = "[, '’]" if mark == "." else "[. '’]"
    digits = re.sub(thousands_separator, "", _bare_number(text))
    return float(digits.replace(",", "."))


def is_date(text: str) -> bool:
    """Say whether the text can only be a date."""
    return bool(_DATE.fullmatch(text.lower()))


def may_be_date(text: str) -> bool:
    """Say whether the text is a date, or may be a date, a time or a label, as 2009-10 may."""
    return is_date(text) or bool(_DATE_OR_CODE.fullmatch(text.lower()))


def is_season(text: str) -> bool:
    """Say whether the text names two years in a row, as 2009-10 does."""
    season = _SEASON.fullmatch(text)
    if season is None:
        return False
    next_year = (int(season["first_year"]) + 1) % 100
    return next_year == int(season["second_year"])


def top_code(text: str) -> int | None:
    """Return the bound in a text such as 3+, >3 or "3 or more", or None for any other text."""
    match = _TOP_CODE.fullmatch(text.lower())
    if match is None:
        return None
    return int(match["leading"] or match["trailing"])


def is_lower_bound(text: str) -> bool:
    """Say whether the text names the lowest group of numbers, as <5 and "under 5" do."""
    return bool(_LOWER_BOUND.fullmatch(text.lower()))


def is_range(text: str) -> bool:
    """Say whether the text stands for several whole numbers, as 3+, <5 and 3-5 do."""
    return bool(_SPAN.fullmatch(text)) or is_lower_bound(text) or top_code(text) is not None
