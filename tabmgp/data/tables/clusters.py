"""Which rows of a table share a cluster, and notices where the clusters may be other ones."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from tabmgp.data.tables import cells, columns, names, odd_numbers, roles
from tabmgp.errors import TabMGPError

FEW_CLUSTERS = 10
_WHOLE_NUMBER = re.compile(r"(?P<digits>-?(0|[1-9]\d*))([.,]0+)?")  # 7 or 7.0, but not 007
_SCIENTIFIC = re.compile(r"-?\d([.,]\d+)?[eE]\+(?P<exponent>\d+)")
_ABBREVIATED_FROM = 11  # the exponent from which a spreadsheet saves a number as 1.23457E+11
_STRATUM = re.compile(
    r"""
    \w* (stratum|strata) \w* | \w*strat
    | (sdmv|var|st|ve) stra?    # as public surveys abbreviate it: sdmvstra, varstr, ststr, vestr
    """,
    re.VERBOSE,
)


def columns_named(argument: str, known: Sequence[str]) -> list[str]:
    """Return the column that `cluster=` names, or the several that it joins with colons."""
    if names.matches(argument, known):
        return [names.find(argument, known)]
    if ":" in argument:
        parts = [names.find(part, known) for part in argument.split(":")]
        return list(dict.fromkeys(parts))

    # The shell hands a list over as text, and other tools write a + b, a / b or a ^ b.
    parts = re.split(r"[,+*/^]", argument.strip("~[] "))
    if all(names.matches(part, known) for part in parts):
        refuse_list([names.find(part, known) for part in parts])
    return [names.find(argument, known)]


def refuse_list(listed: Sequence[object]) -> None:
    """Refuse a list of column names, since it may mean nested clusters or two-way clusters."""
    texts = [item for item in listed if isinstance(item, str)]
    are_names = 0 < len(set(texts)) == len(listed)  # the ids of rows would repeat
    if not are_names:
        return
    if len(texts) == 1:
        raise TabMGPError(f"cluster takes a name, and no list; write cluster={texts[0]!r}")
    raise TabMGPError(
        f"several columns as the cluster may mean two-way clusters, which are not served; if each "
        f"combination of their values is one cluster, write cluster={':'.join(texts)!r}"
    )


def numbered(
    table: pd.DataFrame, parts: list[str], notation: columns.Notation, notices: list[str]
) -> pd.Series:
    """Return a number for each combination of those columns, or NaN where a row lacks an id."""
    ids = pd.DataFrame(index=table.index)
    for name in parts:
        ids[name] = _ids(names.column(table, name), notation, notices)
        notices += _code_for_missing(ids[name])
    notices += _restarts(table, ids)
    return ids.groupby(parts, observed=True).ngroup().astype(float)


def _ids(column: pd.Series, notation: columns.Notation, notices: list[str]) -> pd.Series:
    """Return one column's ids as labels, with one spelling for each whole number."""
    _refuse_lost_digits(column, notation)
    about_labels: list[str] = []
    ids = columns.categorical(column, notation, about_labels)
    respelt = _without_point_zero(ids.cat.categories.tolist())
    if not respelt:
        notices += about_labels
        return ids

    spelling, plain = next(iter(respelt.items()))
    notices.append(
        f"In column {column.name!r}, ids such as {plain!r} and {spelling!r} were taken for one "
        "cluster; rename them if they are two."
    )
    return columns.categorical(ids.astype(object).replace(respelt), notation, notices)


def _code_for_missing(ids: pd.Series) -> list[str]:
    """Return a notice if the only negative id is one such as -999."""
    negative = [text for text in map(str, ids.cat.categories) if re.fullmatch(r"-\d+", text)]
    if len(negative) != 1 or not odd_numbers.is_code(float(negative[0])):
        return []
    return [
        f"The rows whose {ids.name!r} is {negative[0]} were taken for one cluster. If that is a "
        "code for missing, fill in their ids or remove those rows."
    ]


def _without_point_zero(ids: list) -> dict[str, str]:
    """Map each id such as 7.0 to 7, if some number is spelt in two such ways.

    Joining two files does this, when one of them held the ids as floats.
    """
    plain = {}
    for text in map(str, ids):
        whole = _WHOLE_NUMBER.fullmatch(text)
        if whole:
            plain[text] = whole["digits"]
        elif cells.is_number(text) and not text.isdecimal():
            return {}  # beside 7.1, the id 7.0 is a code of its own
    if len(set(plain.values())) == len(plain):
        return {}
    return {text: number for text, number in plain.items() if text != number}


def _refuse_lost_digits(column: pd.Series, notation: columns.Notation) -> None:
    """Refuse ids that were rounded before we got them, since two may have become one."""
    limit = notation.exact_below.get(str(column.name))
    for value in column.dropna().unique().tolist():
        if _may_be_rounded(value, limit):
            raise TabMGPError(
                f"the id {value!r} of {column.name!r} is held as a number with too few digits, so "
                "different clusters may have become one; take the ids from their source as text"
            )


def _may_be_rounded(value: object, limit: float | None) -> bool:
    """Say whether an id is too long for its type. `limit` is that of a type short of a double."""
    if isinstance(value, float):
        return abs(value) >= (limit or columns.EXACT_BELOW)
    if isinstance(value, int):
        return limit is not None and abs(value) >= limit

    text = cells.tidy(value)
    scientific = _SCIENTIFIC.fullmatch(text)
    if scientific and "E" in text:
        return int(scientific["exponent"]) >= _ABBREVIATED_FROM
    if scientific or re.fullmatch(r"\d+\.0", text):  # as a program writes a double
        return abs(cells.number(text.replace(",", "."), ".")) >= columns.EXACT_BELOW
    return False


def _restarts(table: pd.DataFrame, ids: pd.DataFrame) -> list[str]:
    """Return a notice if a cluster's id recurs in several strata, though a cluster lies in one."""
    strata = [name for name in table if _is_stratum(name)]
    if not strata or set(strata) & set(ids):
        return []
    stratum = columns.as_text(table.loc[:, ~table.columns.duplicated()][strata[0]])
    spans = stratum.groupby([ids[name] for name in ids], observed=True).nunique()
    if not (spans > 1).any():
        return []
    given = ":".join(ids)
    return [
        f"The same id of {given!r} occurs in several values of {strata[0]!r}, and was taken for "
        f"one cluster. If the ids start again in each stratum, write "
        f"cluster={f'{strata[0]}:{given}'!r}."
    ]


def _is_stratum(name: str) -> bool:
    return any(_STRATUM.fullmatch(word) for word in roles.name_words(name))


def too_few(cluster: np.ndarray, name: str) -> list[str]:
    """Return a notice if the rows' clusters [n] are too few for the intervals to hold."""
    count = cluster.max() + 1
    if count >= FEW_CLUSTERS:
        return []
    return [
        f"There are only {count} clusters of {name!r}, so the intervals are wide and may still be "
        "too narrow."
    ]


def undeclared(
    table: pd.DataFrame, target: str, factors: Collection[str], quantities: Collection[str]
) -> list[str]:
    """Return a notice for each column that looks like clusters, where the user named none.

    Every column counts, since rows depend on each other whether or not it is used. The user asked
    for a coefficient for each level of the `factors`, and for a slope of the `quantities`.
    """
    notices = []
    for label, column in table.items():
        name = str(label)
        if name == target:
            continue
        if name in quantities and not roles.names_subjects(name):
            continue  # as `school` may be the years of schooling
        count = roles.clusters(column)
        # A few levels are groups to compare. As clusters, each would alone fix its coefficient.
        is_compared = name in factors and count < FEW_CLUSTERS and not roles.names_subjects(name)
        if count and not is_compared:
            notices.append(
                f"Column {name!r} looks like a subject's or site's identifier, and it repeats "
                f"({count} values in {len(table)} rows). If rows that share a value are related, "
                f"they are not independent and the intervals are too narrow; add cluster={name!r} "
                "(from the shell, setup.cluster)."
            )
    return notices
