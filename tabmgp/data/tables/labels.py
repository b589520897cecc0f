"""The labels of a categorical column: which spellings are one level, and which is meant.

A column that the user declared categorical is taken `as_written`. In one whose type is `inferred`,
slips of the pen are mended. Either way a notice tells of each doubt.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.data.tables import cells, moments
from tabmgp.errors import TabMGPError

RARER_BY = 10  # a spelling that is so many times rarer than the usual one is taken for a slip
MOST_LEVELS_LISTED = 20  # in an error
LARGEST_SINGLE = 1e38  # a float32 overflows not far above it

# A label this short may be a code in which case matters, unless it is one of these words.
LONGEST_CODE = 3
_SHORT_WORDS = {
    "yes", "no", "y", "n", "m", "f", "t", "low", "mid", "on", "off", "men", "old", "new",
}  # fmt: skip
_WORD_JOINERS = re.compile(r"[ '_/-]")
_VOWEL_OR_NOT_ASCII = re.compile(r"[aeiouy]|[^a-z]")

# Beside these labels, a spelling of missing is a label too.
_GRADE = re.compile(r"\d?\++|±|\+/-")  # ++, 2+ or ±, beside which - is a test's result
_DASHES = {"-", "--", "---", "–"}
# NA is then North America or Namibia. The states of the USA have no NA, so among them it is a gap.
_REGIONS = {"EU", "EMEA", "APAC", "LATAM", "ZA", "BW", "AO", "ZM", "ZW"}
_ELEMENTS = {"K", "Ca", "Mg", "Cl", "Li", "Fe"}  # Na is then sodium

_ABBREVIATION = re.compile(r"[A-Z]{2,5}")
_WHOLE_NUMBER = re.compile(r"0*(?P<digits>\d+)(\.0+)?")
_ANY_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_GENOTYPE = re.compile(r"((?P<allele>[a-z])/?(?P=allele) ?)+")  # in lower case: aa, a/a or aa bb


def of_numbers(column: pd.Series) -> pd.Series:
    """Return floats as categories, in rising order."""
    values = np.unique(column.dropna())
    labels = [int(value) if value.is_integer() else float(value) for value in values]
    return column.astype(pd.CategoricalDtype(values)).cat.rename_categories(labels)


def of_codes(column: pd.Series, value_labels: dict) -> pd.Series:
    """Return codes as their labels, in the codes' order. A code without one stands for itself."""
    codes = sorted(set(column.dropna()) - {""})
    label_of = {}
    for code in codes:
        label_of[code] = cells.tidy(value_labels.get(code, "")) or _code_as_text(code)

    uses = Counter(label_of.values())
    for code in codes:
        if uses[label_of[code]] > 1:  # codes that share a label stay apart
            label_of[code] += f" ({_code_as_text(code)})"
    return column.map(label_of).astype(pd.CategoricalDtype(list(label_of.values())))


def _code_as_text(code: str | float) -> str:
    if isinstance(code, str):
        return code
    return f"{code:.15g}"


def written(column: pd.Series, na_is_gap: bool | None) -> pd.Series:
    """Return the tidy text of a declared column, with None only where a program wrote a gap.

    Unless the table shows whether `na_is_gap`, NA is a label among codes like it, such as EU.
    """
    text = cells.spelt(column)
    words = set(text.dropna())
    gaps = words & cells.PROGRAMS_GAPS
    if na_is_gap is None:
        are_abbreviations = all(map(_ABBREVIATION.fullmatch, words - gaps))
        are_truth_values = bool(words & {"TRUE", "FALSE", "YES"})
        na_is_gap = are_truth_values or not are_abbreviations

    has_empty_cells = text.isna().any()  # so this is how the column writes its gaps
    if not na_is_gap or has_empty_cells or "NA" in _labels_that_look_missing(words):
        gaps -= {"NA", "NULL"}
    if "." in words and all(map(cells.is_number, words - gaps - {"."})):  # Stata's and SAS's gap
        gaps.add(".")
    return text.mask(text.isin(gaps), None)


def as_written(
    column: pd.Series, na_is_gap: bool | None, notices: list[str], order: Sequence[Any] = ()
) -> pd.Series:
    """Return a declared column with a level for each spelling.

    `order` is that of a pandas categorical. Without it the levels are sorted.
    """
    text = written(column, na_is_gap)
    words = list(text.dropna().unique())
    doubtful = [word for word in words if word.casefold() in cells.MISSING]
    if doubtful:
        notices.append(
            f"Column {column.name!r} is declared categorical, so {_listing(doubtful)} counts as a "
            "level; empty those cells if they are missing."
        )
    if "NA" not in words and (cells.spelt(column) == "NA").any():
        notices.append(
            f"In column {column.name!r}, 'NA' was read as missing; rename it if it is a label."
        )
    for group in _alike(words) + _same_whole_number(words)[:1]:
        notices.append(_kept_apart(column.name, group))

    levels = [word for word in dict.fromkeys(map(cells.tidy, order)) if word in words]
    if not levels:
        levels = in_usual_order(words)
    return text.astype(pd.CategoricalDtype(levels))


def inferred(column: pd.Series, notices: list[str], by_value: bool = False) -> pd.Series:
    """Return undeclared words as categories, with slips mended and spellings of missing as gaps.

    Levels are sorted as text, or `by_value` by the first number in each.
    """
    text = cells.spelt(column)
    words = set(text.dropna())
    gaps = {word for word in words if word.casefold() in cells.MISSING}
    gaps -= _labels_that_look_missing(words)
    doubtful = sorted(gaps - cells.PROGRAMS_GAPS)
    if doubtful:
        notices.append(
            f"In column {column.name!r}, {_listing(doubtful)} was read as missing; list the column "
            "as categorical if that is a label."
        )
    text = text.mask(text.isin(gaps), None)

    level_of = _mend_slips(Counter(text.dropna()), column.name, notices)
    levels = _sorted(list(set(level_of.values())), by_value)
    return text.map(level_of).astype(pd.CategoricalDtype(levels))


def _mend_slips(counts: Counter[str], name: object, notices: list[str]) -> dict[str, str]:
    """Return the level of each word: itself, or the commoner word of which it is a slip."""
    level_of = {word: word for word, _ in counts.most_common()}
    groups = _alike(list(level_of))  # each begins with its commonest spelling

    # Who typed both "Male" and "male" is careless of case in the other labels too.
    is_careless = False
    for usual, *others in groups:
        if any(_are_one_ordinary_word(usual, word) for word in others):
            is_careless = True
    case_is_meaning = bool(groups) and _are_genotypes(counts)

    for usual, *others in groups:
        apart = []
        for word in others:
            is_rare = counts[usual] > 1 and counts[word] <= max(1, counts[usual] / RARER_BY)
            has_same_case = cells.narrow(word).rstrip(".") == cells.narrow(usual).rstrip(".")
            if has_same_case or ((is_careless or is_rare) and not case_is_meaning):
                level_of[word] = usual
                notices.append(
                    f"In column {name!r}, {word!r} was read as {usual!r}; list the column "
                    "as categorical to keep them apart."
                )
            else:
                apart.append(word)
        if apart:
            notices.append(_kept_apart(name, [usual, *apart]))
    return level_of


def _labels_that_look_missing(words: set[str]) -> set[str]:
    """Return the spellings of missing among the words that the other words show to be labels."""
    others = {word for word in words if word.casefold() not in cells.MISSING}
    labels = set()
    if any(map(_GRADE.fullmatch, others)) and not any(map(cells.is_number, others)):
        labels |= _DASHES
    if _REGIONS & others and all(word.isupper() for word in others):
        labels.add("NA")
    if _ELEMENTS & others:
        labels.add("Na")
    return labels & words


def _caseless(word: str) -> str:
    """Return the word without differences of case or width, and without a full stop."""
    return cells.folded(word).rstrip(".")


def _alike(words: list[str]) -> list[list[str]]:
    """Return the groups of words that differ only in case, width or a full stop."""
    groups = defaultdict(list)
    for word in words:
        groups[_caseless(word)].append(word)
    return [group for group in groups.values() if len(group) > 1]


def _same_whole_number(words: list[str]) -> list[list[str]]:
    """Return the groups of words that spell one whole number, as 7, 07 and 7.0 do."""
    groups = defaultdict(list)
    for word in words:
        whole = _WHOLE_NUMBER.fullmatch(word)
        if whole:
            groups[whole["digits"]].append(word)
    return [group for group in groups.values() if len(group) > 1]


def _are_one_ordinary_word(usual: str, other: str) -> bool:
    """Say whether both spell an ordinary word in ordinary ways, so that case means nothing."""
    for spelling in (usual, other):
        ordinary = (spelling.lower(), spelling.upper(), spelling.title(), spelling.capitalize())
        if spelling not in ordinary:
            return False
    word = _caseless(usual)
    if word in _SHORT_WORDS:
        return True
    letters = _WORD_JOINERS.sub("", word)
    can_be_spoken = letters.isalpha() and bool(_VOWEL_OR_NOT_ASCII.search(letters))
    return len(letters) > LONGEST_CODE and can_be_spoken


def _are_genotypes(counts: Counter[str]) -> bool:
    """Say whether the words are pairs of alleles such as Aa or AaBb, whose case is all they say."""
    are_pairs = all(_GENOTYPE.fullmatch(word.lower()) for word in counts)
    return are_pairs and any(word not in (word.lower(), word.upper()) for word in counts)


def _kept_apart(name: object, group: list[str]) -> str:
    """Return the notice of spellings that look like one level, but were not merged."""
    return (
        f"In column {name!r}, {_listing(group, 'and')} are separate levels; respell them if "
        "they are one."
    )


def _listing(words: list[str], conjunction: str = "or") -> str:
    return f" {conjunction} ".join(map(repr, words[:5]))


def in_usual_order(levels: list) -> list:
    """Return a declared column's levels in the order that they have if it states none."""
    if not all(isinstance(level, str) for level in levels):
        return sorted(levels)
    return _sorted(levels, by_value=all(map(cells.is_number, levels)))


def _sorted(words: list[str], by_value: bool) -> list[str]:
    """Return the words in alphabetical order, or `by_value` with that order for ties."""
    alphabetical = sorted(words, key=lambda word: (_caseless(word), word))
    if not by_value:
        return alphabetical
    # <5 comes before 5 and 5-9.
    return sorted(
        alphabetical, key=lambda word: (_first_number(word), not cells.is_lower_bound(word))
    )


def _first_number(word: str) -> float:
    """Return the number that a word is or begins its range with, or infinity if it has none."""
    number = _as_number(word)
    if number is not None:
        return number
    inside = _ANY_NUMBER.search(word)
    if inside:
        return float(inside[0])
    return np.inf


def match(value: object, levels: Sequence[Any]) -> Any:
    """Return the level that a value stands for, or None.

    The value is tried as it is written, as a number, in another case, and as a date or a time.
    """
    readings: list[Callable[[str], object]] = [str]
    is_all_text = isinstance(value, str) and all(isinstance(level, str) for level in levels)
    if not is_all_text:  # as text, the code 1.10 is not the code 1.1
        readings += [_as_number, _as_single]
    level_texts = [str(level) for level in levels]
    if not _alike(level_texts):  # or else case tells some levels apart
        readings.append(_caseless)

    text = cells.tidy(value)
    for read in readings:
        wanted = read(text)
        if wanted is None:
            continue
        equal = [level for level in levels if read(str(level)) == wanted]
        if len(equal) == 1:
            return equal[0]
    return moments.match(text, levels)


def find(value: object, levels: Sequence[Any], column: object) -> Any:
    """Return the level that a value stands for, as `match` does. If there is none, raise."""
    level = match(value, levels)
    if level is None:
        raise unseen(value, levels, column)
    return level


def unseen(value: object, levels: Sequence[Any], column: object) -> TabMGPError:
    """Return the error for a level that no observed row has."""
    listed = ", ".join(map(str, levels[:MOST_LEVELS_LISTED]))
    if len(levels) > MOST_LEVELS_LISTED:
        listed += ", ..."
    owner = "the term" if column is None else repr(column)
    return TabMGPError(f"{owner} has no level {value!r} in the observed rows; choose from {listed}")


def _as_number(text: str) -> float | None:
    """Return the number that a text spells, with a decimal point if it may have either mark."""
    marks = cells.decimal_marks([text])
    if "." in marks:
        return cells.number(text, ".")
    if "," in marks:
        return cells.number(text, ",")
    return None


def _as_single(text: str) -> float | None:
    """Return the decimal that a float32 stands for. Earlier releases stored it with its error."""
    number = _as_number(text)
    if number is None or abs(number) > LARGEST_SINGLE:
        return number
    single = np.float32(number)
    if float(single) == number:
        return float(str(single))
    return number
