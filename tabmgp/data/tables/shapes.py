"""Notices of a table that may not be what the fit takes it for: independent rows, seen in full."""

import re

import pandas as pd

from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import cells, columns, roles

FEW_VALUES = 12
_FREQUENCIES = {"freq", "frequencies", "fweight", "fw"}
_COUNTS = {"frequency", "count", "counts", "n", "num", "number", "total", "cases", "weight", "wt"}
_DURATION = re.compile(
    r"\w*time\w*|surv\w*|duration|dur|tenure|spell|follow\w*|fu|t|tte|stop|exit|[dpr]fs|os"
    r"|days|weeks?|months|years"
)
_EVENT = re.compile(
    r"status|fustat|events?|dead|deaths?|died|delta|fail(ed|ure)?|observed|relapsed?|recur\w*"
    r"|arrest(ed)?|churn(ed)?|e"
)
_NO_EVENT = {"marital", "smoking", "smoker", "employment", "job", "work", "social", "insurance"}
_SCALE = re.compile(
    r"\b(low(er)?|medium|mid(dle)?|high(er)?|mild|moderate|severe|small|large|poor|bad|fair|good"
    r"|excellent|never|rarely|sometimes|often|always|(dis)?agree|(dis|un)?satisfied|neutral|none"
    r"|some|marked|worse|same|better|very|(un)?likely|i{1,3}|iv)\b|\d"
)


def notices(
    table: pd.DataFrame, target: str, terms: set[str], is_counted: bool, formula: Formula | None
) -> list[str]:
    """From the untyped table. Every column counts, whether or not it is a feature."""
    table = table.loc[:, ~table.columns.duplicated()]
    offsets = formula.right(list(table)).offsets if formula else []
    exposures = {name for offset in offsets for name in offset.columns} - {target}
    found = _censoring(table.drop(columns=list(exposures), errors="ignore"), target)
    others = [] if is_counted else [name for name in table if name not in (target, *terms)]
    return found + [
        f"Column {name!r} looks like a count of each row, but every row was counted once. If a row "
        f"stands for that many, add frequency={name!r} (from the shell, setup.frequency)."
        for name in _counts(table, target, others)[:1]
    ]


def _counts(table: pd.DataFrame, target: str, candidates: list[str]) -> list[str]:
    """Whole numbers named like Freq, or beside the cells of a cross-table that has the target."""

    def named(name: str, words: set[str]) -> bool:
        return set() < set(roles.name_words(name)) <= words

    def is_count(name: str) -> bool:
        values = columns.as_text(table[name]).dropna().unique()
        numbers = [float(value) for value in values if cells.is_whole(value)]
        is_serial = (
            len(numbers) == len(table) == max(numbers, default=0) - min(numbers, default=0) + 1
        )
        return 0 < len(numbers) == len(values) and max(numbers) > 1 and not is_serial

    found = [name for name in candidates if named(name, _FREQUENCIES)]
    if (rows := len(table)) <= 5000 and table.shape[1] <= 12:
        text = table.astype(str)
        sizes = text.nunique(dropna=False).astype(float)
        for name in candidates if sizes[target] <= rows / 2 or len(sizes) == 2 else []:
            keys = [k for k in table if k != name and (k == target or sizes[k] <= rows / 2)]
            filled = 0 if text.duplicated(keys).any() else rows / sizes[keys].prod()
            is_grid = filled == 1 and len(keys) > 1 and sizes[name] > rows / 2
            found += [name] * int(
                is_grid or (filled > 0.05 and named(name, _FREQUENCIES | _COUNTS))
            )
    return list(filter(is_count, found))


def _censoring(table: pd.DataFrame, target: str) -> list[str]:
    def values(name: str) -> list[str]:
        return columns.words_of(columns.as_text(table[name]))

    def is_duration(name: str) -> bool:
        words = roles.name_words(name)
        found = values(name) if any(map(_DURATION.fullmatch, words[:1] + words[-1:])) else []
        return len(found) > 7 and all(cells.is_number(v) and v[0] != "-" for v in found)

    def is_flag(name: str) -> bool:
        labels = " ".join(map(str, [name, *table[name].head(200)])).lower()
        is_named = re.search(r"censor|(?<![a-z])cens(?![a-z])|cnsr", labels)
        last = (roles.name_words(name) or [""])[-1]
        is_event = _EVENT.fullmatch(last) and not _NO_EVENT & set(roles.name_words(name))
        return bool(is_named or is_event) and 2 <= len(values(name)) <= 3

    others = [name for name in table if name != target]
    if is_duration(target) and (flag := next(filter(is_flag, others), None)):
        return [
            f"{target!r} looks like a time and {flag!r} like its censoring. Censored times are not "
            "served: each was fitted as if the event had come then, which biases the result. Model "
            f"whether it came by a fixed time, or its rate, with offset(log({target})) and "
            "functional=poisson."
        ]
    if is_flag(target) and (time := next(filter(is_duration, others), None)):
        return [
            f"{target!r} looks like an event and {time!r} like the time for which it was awaited. "
            "Censored times are not served: a row that was watched briefly counts as any other. "
            f"If so, fit its rate, with offset(log({time})) and functional=poisson."
        ]
    return []


def order_ignored(response: pd.Series, formula: Formula | None, is_ordered: bool) -> list[str]:
    """Of three or more classes that seem to have an order. `is_ordered` if their type says so."""
    if response.dtype == float or len(classes := response.cat.categories) < 3:
        return []
    is_declared = formula and re.search(r"\b(ordered|cut)\b", formula.response or "")
    ranks = [_SCALE.search(str(label).lower().replace("_", " ")) for label in classes]
    if not (is_ordered or is_declared or sum(map(bool, ranks)) > len(classes) / 2):
        return []
    return [
        f"The classes of {response.name!r} may have an order, but ordinal responses are not "
        "served: each class is fitted against the first, and the order is not used. To use it, fit "
        "scores as numbers, or merge the classes into two."
    ]


def lost_groups(frame: pd.DataFrame, gaps: pd.DataFrame) -> dict[str, tuple[list, list[str]]]:
    """For each column of few values, those whose rows all have `gaps`, and what these rows lack."""
    lost, found = gaps.any(axis=1), {}
    for name, column in frame.items() if lost.any() else ():
        sizes, left = column.value_counts(), set(column[~lost].dropna())
        if len(sizes) > FEW_VALUES and len(left) > 1:
            continue
        # A small group may be lost by chance.
        is_sure = (lost.mean() ** sizes < 0.01 / FEW_VALUES) & (sizes > 2) | (len(left) < 2)
        if values := [value for value in sizes.index[is_sure & (sizes > 0)] if value not in left]:
            lacking = gaps[column.isin(values)].sum()
            found[str(name)] = values, list(lacking.index[lacking == lacking.max()])
    return found
