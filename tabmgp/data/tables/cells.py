"""Text as people type it: names, missing values, numbers and dates."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

import pandas as pd

MISSING = {
    "", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "<na>", "nat", "null", "(null)", "\\n",
    "missing", ".", "..", "...", "-", "--", "---", "–", "—", "?", "#n/a", "#na", "#null!",
    "#div/0!", "#value!", "#num!", "#ref!", "#name?",
}  # fmt: skip
MISSING_NUMBER = {"none", "nil", "unknown", "nd", "n.d.", "n/d"}  # among words these are labels
PROGRAMS_GAPS = {  # what a program writes for a gap, in this very case
    "NA", "NaN", "nan", "-nan", "<NA>", "NaT", "NULL", "\\N", "#N/A", "#NULL!", "#DIV/0!",
    "#VALUE!", "#NUM!", "#REF!", "#NAME?",
}  # fmt: skip

_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width letters and digits
_DECORATION = re.compile(r"^([+-]?)[$€£¥₹] ?| ?[$€£¥₹%]$")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"([ t]\d\d?:\d\d.*)?"
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
    rf"|\d\d?[- ]?{_MONTH}[- ]?\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}){_CLOCK}"
)
_DATE_OR_CODE = re.compile(
    r"(\d\d?[-.]\d\d?[-.]\d\d|\d{4}-\d\d|\d\d?[- ][a-z]{3,9}\.?[- ]\d{2,4}"
    rf"|[a-z]{{3,9}}\.? \d\d?,? \d{{4}}){_CLOCK}|\d\d?:\d\d(:\d\d)?( ?[ap]m)?"
)
_TOP_CODE = re.compile(
    r"(\d+)(?:\.0+)? ?(?:\+|plus|(?:or|and|&) (?:more|over|above|older|higher|greater|up))"
    r"|(?:>=?|≥|over|above|more than|at least) ?(\d+)"
)
_LOWER_BOUND = re.compile(
    r"(<=?|≤|under|below|less than|fewer than|up to) ?\d+|\d+ (or|and) (less|fewer|under|below)"
)
_QUOTED = re.compile(r"""'([^']+)'|"([^"]+)"|`([^`]+)`|‘(.+)’|“(.+)”""")


def _number(point: str, group: str) -> re.Pattern:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}(?![,\d]))"
    return re.compile(rf"[+-]?(({whole}([{point}]\d*)?|[{point}]\d+)(e[+-]?\d+)?|inf(inity)?)")


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}


def tidy(text: object) -> str:
    """Without stray or invisible spaces, and with each accented letter spelt one way."""
    plain = unicodedata.normalize("NFC", str(text)).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(plain.split())


def spelt(column: pd.Series) -> pd.Series:
    """Each cell as tidy text, or None if it is empty."""

    @cache
    def spell(text: str) -> str | None:
        return tidy(text) or None

    texts = (c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in column)
    found = [None if gap else spell(text) for text, gap in zip(texts, column.isna(), strict=True)]
    return pd.Series(found, column.index, object, column.name)


def narrow(text: str) -> str:
    """With ordinary letters and digits for full-width ones."""
    return text.translate(_NARROW)


def folded(text: object) -> str:
    """Tidy, and without differences of case or width."""
    return narrow(tidy(text)).casefold()


def unquoted(text: object) -> str:
    """Tidy, and without quotation marks round the whole."""
    match = _QUOTED.fullmatch(tidy(text))
    return tidy(match[match.lastindex or 0] if match else text)


def _bare(text: str) -> str:
    text = narrow(text).lower().lstrip("'")
    text = text.replace("−", "-").replace("–", "-").replace("∞", "inf")
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = "-" + text[1:-1]
    elif text.endswith("-") and re.search(r"[.,]\d+-$", text):  # a ledger's; 2- may be a grade
        text = "-" + text[:-1]
    return _DECORATION.sub(lambda match: match[1] or "", text)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks under which all of these tidy texts are numbers."""
    marks = set(_NUMBER)
    for bare in map(_bare, texts):
        if not (marks := {mark for mark in marks if _NUMBER[mark].fullmatch(bare)}):
            break
    return marks


def is_number(text: str) -> bool:
    """Whether tidy text is a number under either decimal mark."""
    return bool(decimal_marks([text]))


def is_whole(text: str) -> bool:
    """Whether it is a count, such as 3 or 3.0."""
    return bool(re.fullmatch(r"\d+(\.0)?", text))


def number(text: str, mark: str) -> float:
    """The value of text that is a number under this decimal mark."""
    digits = re.sub("[, '’]" if mark == "." else "[. '’]", "", _bare(text))
    return float(digits.replace(",", "."))


def is_date(text: str) -> bool:
    """Whether tidy text can only be a date."""
    return bool(_DATE.fullmatch(text.lower()))


def may_be_date(text: str) -> bool:
    """Whether it is a date, or is like 2009-10 or 1:20, which may be a date, a time or a label."""
    return is_date(text) or bool(_DATE_OR_CODE.fullmatch(text.lower()))


def is_season(text: str) -> bool:
    """Whether it names two years in a row, as 2009-10 does."""
    match = re.fullmatch(r"\d\d(\d\d)-(\d\d)", text)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def top_code(text: str) -> int | None:
    """The bound of text such as 3+, >3 or "3 or more"."""
    match = _TOP_CODE.fullmatch(text.lower())
    return int(match[1] or match[2]) if match else None


def is_lower_bound(text: str) -> bool:
    """Whether it is like <5 or "under 5"."""
    return bool(_LOWER_BOUND.fullmatch(text.lower()))


def is_range(text: str) -> bool:
    """Whether it stands for several whole numbers, as 3+, <5 and 3-5 do."""
    is_span = re.fullmatch(r"\d+ ?(-|–|to) ?\d+", text)
    return bool(is_span) or is_lower_bound(text) or top_code(text) is not None
