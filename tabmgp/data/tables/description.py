"""The short block of lines that says what was used of a table."""

import ast
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from tabmgp.data import copies
from tabmgp.data.dataset import Data, Sample, design_of
from tabmgp.data.formula.fitted import FittedFormula
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables.record import Record

MOST_NAMES = 40  # of the columns that were left out for one reason

Lines = dict[str, list[str]]  # each line's items, by its label; a line without items is not shown

# A stored result has no other record of the rows that it left out, so these two lines of the block
# are part of the stored format.
_FIRST_LINE = re.compile(r"\w[\w ]* of .* on (\d+) of (\d+) rows\.\n")
_INCOMPLETE = re.compile(r"^  Rows left out: (\d+) with missing values \((.*)\)$", re.MULTILINE)


class DescribedRows(NamedTuple):
    """What a description says of a table's rows."""

    used: int
    read: int
    incomplete: int  # those that were left out for missing values
    lacking: list[str]  # the columns in which those have gaps


def rows_in(notices: Iterable[str]) -> DescribedRows | None:
    """Return what the description among a result's notices says of its rows, if there is one."""
    for notice in notices:
        counts = _FIRST_LINE.match(notice)
        if counts is None:
            continue
        gaps = _INCOMPLETE.search(notice)
        if gaps is None:
            return DescribedRows(int(counts[1]), int(counts[2]), 0, [])
        gaps_by_column = ast.literal_eval("{" + gaps[2] + "}")
        return DescribedRows(int(counts[1]), int(counts[2]), int(gaps[1]), list(gaps_by_column))
    return None


def describe(
    sample: Sample, formula: Formula | None, record: Record, is_ordinal: bool = False
) -> str:
    """Return the block: the rows kept, each column's role, type and baseline, and what went."""
    data = sample.data
    fitted = None
    if formula:
        fitted = FittedFormula(formula, data.frame())
        terms = _terms_of_formula(data, fitted)
    else:
        terms = _terms_of_features(data)

    task = "Regression"
    target_type = "numeric"
    if data.classes and is_ordinal:
        task = "Ordinal regression"
        target_type = f"classes {' < '.join(map(str, data.classes))}"
    elif data.classes:
        task = "Classification"
        target_type = f"classes {', '.join(map(str, data.classes))}; the first is the baseline"
    one_copy = copies.typical(sample)
    rows = one_copy.data.n
    if one_copy.units.copy_of is not None:
        rows = len(set(one_copy.units.copy_of))
    imputations = []
    if sample.units.imputation is not None:
        name = sample.units.names["imputation"]
        imputations = [f"{name} ({sample.units.copies} copies of those rows)"]

    lines = {
        "Target": [f"{data.target} ({target_type})"],
        **terms,
        "Imputations": imputations,
        **_sampling(one_copy),
        "Seen by the predictive rule only": _seen_by_the_rule_only(data, fitted),
        **_left_out(record),
        "Left out of the functional (collinear)": _collinear(sample, fitted),
    }
    block = [f"{task} of {data.target!r} on {rows} of {record.rows} rows."]
    for label, items in lines.items():
        if items:
            block.append(f"  {label}: {', '.join(items)}")
    return "\n".join(block)


def _terms_of_features(data: Data) -> Lines:
    """Return the lines of a design without a formula, in which each feature is a term."""
    return {
        "Numeric": [name for name in data.features if name not in data.levels],
        "Categorical": [f"{name} (baseline {levels[0]})" for name, levels in data.levels.items()],
    }


def _terms_of_formula(data: Data, fitted: FittedFormula) -> Lines:
    """Return the lines of the columns that enter as numbers, the factors, and the offsets."""
    codings = dict(fitted.codings())
    in_coded_factors: set[str] = set()
    for factor in codings:
        in_coded_factors.update(factor.columns)
    in_other_factors: list[str] = []
    for factor in fitted.terms.factors.values():
        if factor not in codings:
            in_other_factors += factor.columns

    numeric = []
    categorical = [f"{factor.shown} ({coding})" for factor, coding in codings.items()]
    for name in dict.fromkeys(in_other_factors):
        if name not in data.levels:
            numeric.append(name)
        elif name not in in_coded_factors:
            categorical.append(name)
    offsets = [offset.shown for offset in fitted.terms.offsets]
    return {"Numeric": numeric, "Categorical": categorical, "Offset": offsets}


def _sampling(sample: Sample) -> Lines:
    """Return the lines of the clusters, the weights and the counts."""
    sampling_design = sample.units
    names = sampling_design.names
    lines = {}
    if sampling_design.cluster is not None:
        lines["Clusters"] = [f"{names['cluster']} ({sampling_design.cluster.max() + 1})"]
    if "weights" in names:
        lines["Sampling weights"] = [names["weights"]]
    if sampling_design.copy_of is not None:
        total = sample.data.n
        if sampling_design.frequency is not None:
            total = int(sampling_design.frequency.sum())
        counts = [names[key] for key in ("hits", "misses", "frequency") if key in names]
        lines["Counts"] = [f"{', '.join(counts)} ({total:,} in all)"]
    return lines


def _seen_by_the_rule_only(data: Data, fitted: FittedFormula | None) -> list[str]:
    """Return the features that the formula does not use, each with its type."""
    if fitted is None:
        return []
    used = fitted.terms.variables
    unused = []
    for name in data.features:
        if name not in used:
            column_type = "categorical" if name in data.levels else "numeric"
            unused.append(f"{name} ({column_type})")
    return unused


def _left_out(record: Record) -> Lines:
    """Return the line of the rows that were left out, and one for each reason to drop a column."""
    lines = {}
    if record.rows_left_out:
        lines["Rows left out"] = [record.rows_left_out]

    names_by_reason = defaultdict(list)
    for name, reason in record.left_out.items():
        names_by_reason[reason].append(name)
    for reason, names in names_by_reason.items():
        shown = names[:MOST_NAMES]
        if len(names) > MOST_NAMES:
            shown.append(f"and {len(names) - MOST_NAMES} more")
        lines[f"Left out ({reason})"] = shown
    return lines


def _collinear(sample: Sample, fitted: FittedFormula | None) -> list[str]:
    """Return the columns of the full design that the sample's design lacks."""
    if fitted is None:
        full = design_of(sample.data, sample.data.features, standardise=False).columns
    else:
        full = fitted.columns
    return [column for column in full if column not in sample.columns]
