"""Reading a long table of imputations, as mice, SPSS and Stata write one.

One column numbers the copies. Copy 0, if it is there, is the original with its empty cells.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from tabmgp.data import copies
from tabmgp.data.dataset import Sample
from tabmgp.data.formula.design import RANK_TOLERANCE
from tabmgp.data.sampling_design import SamplingDesign
from tabmgp.data.tables import cells, columns, names
from tabmgp.data.tables.record import Record
from tabmgp.data.tables.selection import Choices
from tabmgp.errors import TabMGPError
from tabmgp.notices import Kind, Notice

# What mice, Stata and SPSS call the number of a copy, and the first two the number of a row.
_NAMES_OF_COPIES = (".imp", "X.imp", "_mi_m", "_mj", "Imputation_")
_NAMES_OF_ROWS = (".id", "X.id", "_mi_id", "_mi")
LEAST_SIZE = 0.5  # of the smallest copy, over that of the largest
MANY_VALUES = 20  # two samples share few values by chance, in a column that has so many
LEAST_SHARED = 0.25  # of its values, that two copies have in common in some such column


def completed(table: pd.DataFrame, argument: str, record: Record) -> pd.DataFrame:
    """Return the completed copies, one after another. The column `argument` numbers them from 0."""
    name = names.find(argument, list(dict.fromkeys(table)))
    labels = columns.as_text(names.column(table, name))
    if labels.isna().any():
        raise TabMGPError(
            f"{name!r} has no value in {columns.where(labels, labels.isna())}, and so cannot "
            "number the imputations; fill the cell, with 0 for the original table"
        )
    in_order = sorted(labels.unique(), key=_place)

    original = _original(table, labels, in_order, name)
    if original is not None:
        in_order.remove(original)
    sizes = labels.value_counts()
    _check_sizes(sizes[in_order], name)
    if original is not None:
        _check_not_partial(sizes[original], sizes[in_order].max(), name)
        text = (
            f"The {sizes[original]} rows in which {name!r} is {original.removesuffix('.0')} were "
            "left out: they are the original table, before its imputation."
        )
        record.notices.append(Notice(Kind.IMPUTATION, text))

    numbers = labels.map({label: number for number, label in enumerate(in_order)})
    stack = _sorted(table.assign(**{name: numbers})[numbers.notna()], name)
    record.rows = int(sizes[in_order].min())
    record.notices += _about_unlike_copies(stack, name, sizes[in_order])
    return stack


def _place(label: str) -> tuple[float, str]:
    """Return a label's place among the copies: words come first, and then the numbers."""
    if cells.is_whole(label):
        return float(label), label
    return -np.inf, label


def _original(table: pd.DataFrame, labels: pd.Series, in_order: list[str], name: str) -> str | None:
    """Return the label of the table before its imputation, if that is among the copies.

    It is 0, or the one word among numbers, as SPSS's "Original data" is. A user's own numbering
    may begin at 0 too, so under any name but a tool's the original must also have more gaps.
    """
    first, *others = in_order
    is_only_word = not cells.is_whole(first) and all(map(cells.is_whole, others))
    if not others or not (is_only_word or _place(first)[0] == 0):
        return None
    if name in _NAMES_OF_COPIES:
        return first
    for _, column in table.items():
        gaps = columns.as_text(column).isna().groupby(labels).sum()
        if gaps[first] > gaps[others].max():
            return first
    return None


def _check_sizes(sizes: pd.Series, name: str) -> None:
    """Raise unless those numbers of rows, by each copy's label, can be those of copies."""
    if len(sizes) < 2:
        raise TabMGPError(
            f"{name!r} numbers only one completed copy, which cannot show how uncertain the "
            "imputed values are; give a long table of 20 or more"
        )
    if sizes.min() < LEAST_SIZE * sizes.max():
        raise TabMGPError(
            f"the copies that {name!r} numbers are not of one table: {sizes.idxmin()} has "
            f"{sizes.min()} rows and {sizes.idxmax()} has {sizes.max()}; name another column, or "
            "give each copy all its rows"
        )


def _check_not_partial(of_original: int, of_copy: int, name: str) -> None:
    """Raise if the copies hold only the rows that were imputed, as in Stata's style mlong."""
    if of_copy < of_original:
        raise TabMGPError(
            f"the copies that {name!r} numbers have {of_copy} rows, and the original has "
            f"{of_original}; give each copy all its rows (in Stata, `mi convert flong`), or "
            "remove the original if the others were dropped on purpose"
        )


def _sorted(stack: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the rows by their copies, and within each by any number that a tool gave them."""
    keys = [stack[name]]
    for of_rows in _NAMES_OF_ROWS:
        if of_rows in stack:
            numbers = pd.to_numeric(columns.as_text(names.column(stack, of_rows)), errors="coerce")
            keys.insert(0, numbers)
    return stack.iloc[np.lexsort(keys)]  # which is stable, and sorts by the last key first


def _about_unlike_copies(stack: pd.DataFrame, name: str, sizes: pd.Series) -> list[str]:
    """Return notices if the copies differ in size, or the first two have little in common."""
    notices: list[str] = []
    if sizes.nunique() > 1:
        text = (
            f"The copies of {name!r} have from {sizes.min()} to {sizes.max()} rows. Each is "
            "fitted as it is, and all count alike."
        )
        notices.append(Notice(Kind.IMPUTATION, text))

    shared = []
    for _, column in stack[stack[name] < 2].items():
        text_by_copy = columns.as_text(column).dropna().groupby(stack[name])
        values = [set(text) for _, text in text_by_copy]
        if len(values) == 2 and len(values[0]) >= MANY_VALUES:
            shared.append(len(values[0] & values[1]) / len(values[0]))
    if len(shared) > 1 and max(shared) < LEAST_SHARED:
        text = (
            f"The groups of {name!r} have few values in common, so they may be no copies of one "
            "table. If they are sites or subjects, name that column as cluster= instead."
        )
        notices.append(Notice(Kind.WARNING, text))
    return notices


def without_bookkeeping(choices: Choices, record: Record) -> Choices:
    """Return the choices without the columns that a tool has added, unless the user asked."""
    added = {*_NAMES_OF_ROWS, "_mi_miss"} - choices.asked
    for name in choices.chosen:
        if name in added:
            record.leave_out(name, "added by the imputation")
    return replace(choices, chosen=[name for name in choices.chosen if name not in added])


def about_gaps(typed: pd.DataFrame, needed: set[str]) -> list[str]:
    """Return a notice if the completed copies still have empty cells in the columns in use."""
    with_gaps = [str(name) for name in typed if typed[name].isna().any()]
    if not with_gaps:
        return []
    consequence = "The fit does not need those, so no row is lost."
    if needed.intersection(with_gaps):
        consequence = (
            "Each copy is fitted without the rows that lack what the fit needs; impute those "
            "cells to keep them."
        )
    text = f"The completed copies still have empty cells, in {names.listed(with_gaps)}."
    return [Notice(Kind.IMPUTATION, f"{text} {consequence}")]


def check_each_has_rows(sampling_design: SamplingDesign, count: int) -> None:
    """Raise if one of the table's `count` copies has lost most of its rows, to gaps or weights."""
    assert sampling_design.imputation is not None
    sizes = np.bincount(sampling_design.imputation, minlength=count)
    if sizes.min() < LEAST_SIZE * sizes.max():
        raise TabMGPError(
            f"one copy of {sampling_design.names['imputation']!r} has {sizes.min()} rows that can "
            f"be used, and another has {sizes.max()}; complete that copy, or remove it"
        )


def check_each_can_be_fitted(sample: Sample) -> None:
    """Raise if one of the copies cannot determine every coefficient, as their stack can."""
    name = sample.units.names["imputation"]
    count = sample.units.copies
    for copy in range(count):
        design = sample.design[copies.rows_of(sample, copy)]
        rows, terms = design.shape
        if rows <= terms:
            raise TabMGPError(
                f"a copy of {name!r} has {rows} rows for {terms} terms; check that {name!r} "
                "numbers the copies and not the rows, or fit fewer terms"
            )
        lengths = np.linalg.norm(design, axis=0).clip(np.finfo(float).tiny)
        if np.linalg.matrix_rank(design / lengths, rtol=RANK_TOLERANCE) < terms:
            is_constant = np.ptp(design, axis=0) == 0
            varies = np.ptp(sample.design, axis=0) > 0
            lost = [sample.columns[j] for j in np.flatnonzero(is_constant & varies)]
            fault = "the terms are collinear"
            if lost:
                fault = f"{names.listed(lost)} does not vary"
            raise TabMGPError(
                f"in completed copy {copy + 1} of the {count} that {name!r} numbers, {fault}, so "
                "it cannot be fitted as the others are; merge rare levels, or leave that term out"
            )
