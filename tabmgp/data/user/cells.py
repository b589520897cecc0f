"""Text as people type it: names, missing values, numbers and dates."""

import re
import unicodedata
from collections.abc import Iterable

MISSING = {
    "", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "<na>", "nat", "null", "(null)", "\\n", "nil",
    "missing", ".", "..", "...", "-", "--", "---", "–", "—", "?", "#n/a", "#na", "#null!",
    "#div/0!", "#value!", "#num!", "#ref!", "#name?",
}  # fmt: skip
MISSING_NUMBER = {"none", "unknown", "nd", "n.d.", "n/d"}  # among words these are labels

_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width letters and digits
_DECORATION = re.compile(r"^([+-]?)[$€£¥₹] ?| ?[$€£¥₹%]$")
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d)|\d{4}-\d\d"
    r"|\d\d?[- ][a-z]{3,9}\.?[- ]\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4})([ t]\d\d?:\d\d.*)?"
    r"|\d\d?:\d\d(:\d\d)?( ?[ap]m)?"
)


def _number(point: str, group: str) -> re.Pattern:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}(?![,\d]))"
    return re.compile(rf"[+-]?(({whole}([{point}]\d*)?|[{point}]\d+)(e[+-]?\d+)?|inf(inity)?)")


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}


def tidy(text: object) -> str:
    """Without stray or invisible spaces, and with each accented letter spelt one way."""
    plain = unicodedata.normalize("NFC", str(text)).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(plain.split())


def folded(text: object) -> str:
    return tidy(text).translate(_NARROW).casefold()


def _bare(text: str) -> str:
    text = (
        text.translate(_NARROW)
        .lower()
        .replace("−", "-")
        .replace("–", "-")
        .replace("∞", "inf")
        .lstrip("'")
    )
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = "-" + text[1:-1]
    return _DECORATION.sub(lambda match: match[1] or "", text)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks under which all of these tidy texts are numbers."""
    bare = [_bare(text) for text in texts]
    return {mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, bare))}


def is_number(text: str) -> bool:
    return bool(decimal_marks([text]))


def number(text: str, mark: str) -> float:
    digits = re.sub("[, '’]" if mark == "." else "[. '’]", "", _bare(text))
    return float(digits.replace(",", "."))


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text.lower()))
