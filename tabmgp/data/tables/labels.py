"""The labels of a categorical column: which spellings are one level, and which is meant."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.data.tables import cells, moments
from tabmgp.errors import TabMGPError

_SHORT_WORDS = {"yes", "no", "y", "n", "m", "f", "t"}
_SHORT_WORDS |= {"low", "mid", "on", "off", "men", "old", "new"}
_GRADE = re.compile(r"\d?\++|±|\+/-")  # beside these, - is a test's result


def of_numbers(column: pd.Series) -> pd.Series:
    """Floats as categories, in rising order."""
    values = np.unique(column.dropna())
    labels = [int(value) if value.is_integer() else float(value) for value in values]
    return column.astype(pd.CategoricalDtype(values)).cat.rename_categories(labels)


def of_codes(column: pd.Series, value_labels: dict) -> pd.Series:
    """Codes under their labels, in the codes' order. A code without a label stands for itself."""
    codes = sorted(set(column.dropna()) - {""})
    plain = {code: code if isinstance(code, str) else f"{code:.15g}" for code in codes}
    named = {code: cells.tidy(value_labels.get(code, "")) or plain[code] for code in codes}
    uses = Counter(named.values())
    named = {c: name if uses[name] == 1 else f"{name} ({plain[c]})" for c, name in named.items()}
    return column.map(named).astype(pd.CategoricalDtype(list(named.values())))


def written(column: pd.Series, na_is_gap: bool | None) -> pd.Series:
    """The tidy text of a declared column, with None only where a program wrote a gap.

    Unless the table shows whether `na_is_gap`, NA is a label among codes like it, such as EU.
    """
    text = cells.spelt(column)
    words = set(text.dropna())
    gaps = words & cells.PROGRAMS_GAPS
    if na_is_gap is None:
        na_is_gap = not all(re.fullmatch("[A-Z]{2,5}", word) for word in words - gaps)
        na_is_gap |= bool(words & {"TRUE", "FALSE", "YES"})
    if not na_is_gap or text.isna().any() or "NA" in _among_their_like(words):
        gaps -= {"NA", "NULL"}
    if "." in words and all(map(cells.is_number, words - gaps - {"."})):  # Stata's and SAS's gap
        gaps.add(".")
    return text.mask(text.isin(gaps), None)


def as_written(
    column: pd.Series, na_is_gap: bool | None, notices: list[str], order: Sequence[Any] = ()
) -> pd.Series:
    """A declared column: each spelling is a level. `order` is that of a pandas categorical."""
    text = written(column, na_is_gap)
    words = list(text.dropna().unique())
    if doubtful := [word for word in words if word.casefold() in cells.MISSING]:
        notices.append(
            f"Column {column.name!r} is declared categorical, so {_listing(doubtful)} counts as a "
            "level; empty those cells if they are missing."
        )
    if "NA" not in words and (cells.spelt(column) == "NA").any():
        notices.append(
            f"In column {column.name!r}, 'NA' was read as missing; rename it if it is a label."
        )
    for group in _alike(words) + _same_whole_number(words)[:1]:
        notices.append(_kept_apart(column, group))
    listed = [word for word in dict.fromkeys(map(cells.tidy, order)) if word in words]
    by_value = all(map(cells.is_number, words))
    return text.astype(pd.CategoricalDtype(listed or _sorted(words, by_value)))


def inferred(column: pd.Series, notices: list[str], by_value: bool = False) -> pd.Series:
    """A column of words that nobody declared: slips are mended and spellings of missing are gaps.

    Levels are sorted as text, or `by_value` by the first number in each.
    """
    text = cells.spelt(column)
    words = set(text.dropna())
    gaps = {word for word in words if word.casefold() in cells.MISSING} - _among_their_like(words)
    if doubtful := sorted(gaps - cells.PROGRAMS_GAPS):
        notices.append(
            f"In column {column.name!r}, {_listing(doubtful)} was read as missing; list the column "
            "as categorical if that is a label."
        )
    text = text.mask(text.isin(gaps), None)
    counts = Counter(text.dropna())
    spelling = {word: word for word, _ in counts.most_common()}
    groups = _alike(list(spelling))
    careless = any(_is_word(group[0], other) for group in groups for other in group[1:])
    for usual, *others in groups:
        for word in others:
            is_rare = counts[word] <= max(1, counts[usual] / 10) and counts[usual] > 1
            same_case = cells.narrow(word).rstrip(".") == cells.narrow(usual).rstrip(".")
            is_slip = _is_word(usual, word) or careless or is_rare
            if same_case or (is_slip and not _are_genotypes(counts)):
                spelling[word] = usual
                notices.append(
                    f"In column {column.name!r}, {word!r} was read as {usual!r}; list the column "
                    "as categorical to keep them apart."
                )
        if apart := [word for word in others if spelling[word] == word]:
            notices.append(_kept_apart(column, [usual, *apart]))
    levels = _sorted(list(set(spelling.values())), by_value)
    return text.map(spelling).astype(pd.CategoricalDtype(levels))


def _among_their_like(words: set[str]) -> set[str]:
    """The spellings of missing that the other labels show to be labels."""
    others = [word for word in words if word.casefold() not in cells.MISSING]
    found = set()
    if any(map(_GRADE.fullmatch, others)) and not any(map(cells.is_number, others)):
        found |= {"-", "--", "---", "–"}
    # North America or Namibia, but not a gap among the states of the USA, which have no NA.
    regions = {"EU", "EMEA", "APAC", "LATAM", "ZA", "BW", "AO", "ZM", "ZW"}
    if regions & set(others) and all(word.isupper() for word in others):
        found.add("NA")
    if {"K", "Ca", "Mg", "Cl", "Li", "Fe"} & set(others):
        found.add("Na")
    return found & words


def _key(word: str) -> str:
    return cells.folded(word).rstrip(".")


def _alike(words: list[str]) -> list[list[str]]:
    """The groups of words that differ only in case, width or a full stop."""
    groups = defaultdict(list)
    for word in words:
        groups[_key(word)].append(word)
    return [group for group in groups.values() if len(group) > 1]


def _same_whole_number(words: list[str]) -> list[list[str]]:
    """Return the groups of words that spell one whole number, as 7, 07 and 7.0 do."""
    groups = defaultdict(list)
    for word in words:
        whole = re.fullmatch(r"0*(\d+)(\.0+)?", word)
        if whole:
            groups[whole[1]].append(word)
    return [group for group in groups.values() if len(group) > 1]


def _is_word(*spellings: str) -> bool:
    """Whether they spell an ordinary word in ordinary ways, so that case means nothing."""
    key = _key(spellings[0])
    letters = re.sub(r"[ '_/-]", "", key)
    is_spoken = len(letters) > 3 and letters.isalpha() and re.search(r"[aeiouy]|[^a-z]", letters)
    ordinary = all(s in (s.lower(), s.upper(), s.title(), s.capitalize()) for s in spellings)
    return ordinary and bool(is_spoken or key in _SHORT_WORDS)


def _are_genotypes(counts: Counter[str]) -> bool:
    """Pairs of alleles such as Aa or AaBb, where case is the whole meaning."""
    paired = all(re.fullmatch(r"(([a-z])/?\2 ?)+", word.lower()) for word in counts)
    return paired and any(word not in (word.lower(), word.upper()) for word in counts)


def _kept_apart(column: pd.Series, group: list[str]) -> str:
    return (
        f"In column {column.name!r}, {_listing(group, 'and')} are separate levels; respell them if "
        "they are one."
    )


def _listing(words: list[str], joint: str = "or") -> str:
    return f" {joint} ".join(map(repr, words[:5]))


def _sorted(words: list[str], by_value: bool) -> list[str]:
    def value(word: str) -> tuple[float, bool]:
        first = re.search(r"-?\d+(\.\d+)?", word)
        number = _as_number(word) if cells.is_number(word) else first and float(first[0])
        return (np.inf if number is None else number), not cells.is_lower_bound(word)

    return sorted(words, key=lambda word: (value(word) if by_value else (), _key(word), word))


def in_usual_order(levels: list) -> list:
    """Return a declared column's levels in the order that they have if it states none."""
    if not all(isinstance(level, str) for level in levels):
        return sorted(levels)
    return _sorted(levels, by_value=all(map(cells.is_number, levels)))


def match(value: object, levels: Sequence[Any]) -> Any:
    """The level that a value stands for: as written, as a number, or in another case. Or None."""
    text = cells.tidy(value)
    keys: list[Any] = [str, _as_number, _as_single, _key]
    if isinstance(value, str) and all(isinstance(level, str) for level in levels):
        keys = [str, _key]  # the code 1.10 is not the code 1.1
    if _alike(list(map(str, levels))):
        keys.remove(_key)  # case tells these levels apart
    for key in keys:
        wanted = key(text)
        found = [level for level in levels if wanted is not None and key(str(level)) == wanted]
        if len(found) == 1:
            return found[0]
    return moments.match(text, levels)


def find(value: object, levels: Sequence[Any], column: object) -> Any:
    """As `match`, but a value that is no level is an error."""
    if (level := match(value, levels)) is None:
        raise unseen(value, levels, column)
    return level


def unseen(value: object, levels: Sequence[Any], column: object) -> TabMGPError:
    """The error for a level that no observed row has."""
    listed = ", ".join(map(str, levels[:20])) + (", ..." if len(levels) > 20 else "")
    owner = "the term" if column is None else repr(column)
    return TabMGPError(f"{owner} has no level {value!r} in the observed rows; choose from {listed}")


def _as_single(text: str) -> float | None:
    """The decimal that a float32 stands for, which earlier releases stored with its error."""
    if (number := _as_number(text)) is None or abs(number) > 1e38:
        return number
    return float(str(np.float32(number))) if float(np.float32(number)) == number else number


def _as_number(text: str) -> float | None:
    marks = cells.decimal_marks([text])
    return cells.number(text, max(marks)) if marks else None  # of the two, the point
