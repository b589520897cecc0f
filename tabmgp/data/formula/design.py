"""A user's design, in the user's own units: all features, or a formula's terms."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tabmgp.data.dataset import Data, Sample, design_of
from tabmgp.data.formula import collinear
from tabmgp.data.formula.fitted import FittedFormula
from tabmgp.data.formula.formula import Formula
from tabmgp.data.sampling_design import SamplingDesign
from tabmgp.data.tables import limits, names
from tabmgp.errors import TabMGPError

RANK_TOLERANCE = 1e-11  # the least singular value that counts, relative to the greatest
LINEAR_TOLERANCE = 1e-7  # what a linear fit may leave of a term, relative to the term's spread
MOST_SEPARATE_NOTICES = 3  # more collinear columns than this share one notice
OFFSET = "offset()"  # the name of the offsets' sum, as a term that a rule sees


def build(
    data: Data,
    formula: Formula | None,
    notices: list[str],
    left_out: Sequence[str] = (),
    units: SamplingDesign | None = None,
    is_ordinal: bool = False,
) -> Sample:
    """Return the sample without collinear columns, and add to `notices` what was left out.

    `left_out` names the table's columns that `data` lacks. If the fit `is_ordinal`, all classes
    share their slopes, so the rows can bear more columns.
    """
    if not formula:
        sample = design_of(data, data.features, standardise=False)
        _check_size(sample, is_ordinal)
        is_stored = [j > 0 for j in range(len(sample.columns))]
        return _without_collinear(sample, is_stored, notices)

    fitted = FittedFormula(formula, data.frame())
    notices += _idle_term_notices(fitted, data, left_out)
    if units and units.frequency is not None:
        learned = fitted.learned()
        if learned:
            notices.append(
                f"{learned[0]!r} took its centre, scale or knots from the table's distinct rows, "
                "without their counts."
            )
    sample = Sample(
        data, fitted.design, fitted.columns, offset=fitted.offset, baselines=fitted.baselines()
    )
    _check_size(sample, is_ordinal)
    is_stored = [len(factors) == 1 and factors[0].is_column for factors in fitted.sources()]
    sample = _without_collinear(sample, is_stored, notices)
    return _with_terms(sample, fitted.terms.coded)


def unseen_terms(sample: Sample, data: Data) -> dict[str, np.ndarray]:
    """Return the terms [n] that are not linear in the features of `data` and in earlier terms."""
    terms = dict(zip(sample.columns, sample.design.T, strict=True))
    if sample.offset is not None:
        terms[OFFSET] = sample.offset
    features = np.column_stack([np.ones(data.n), data.encoded()])
    directions, singular_values, _ = np.linalg.svd(features, full_matrices=False)
    basis = directions[:, singular_values > RANK_TOLERANCE * singular_values[0]]  # orthonormal

    unseen = {}
    for name, term in terms.items():
        centred = term - term.mean()
        residual = centred
        for _ in range(2):  # one projection leaves rounding error
            residual = residual - basis @ (basis.T @ residual)
        length = np.linalg.norm(residual)
        if length > LINEAR_TOLERANCE * np.linalg.norm(centred) and np.ptp(term):
            basis = np.column_stack([basis, residual / length])
            unseen[name] = term
    return unseen


def name_for_the_rule(term: str, data: Data) -> str:
    """Return the name under which a rule sees a term, which no feature has."""
    if term in data.features:
        return f"{term} (term)"
    return term


def _without_collinear(sample: Sample, is_stored: list[bool], notices: list[str]) -> Sample:
    """Return the sample without its redundant columns.

    `is_stored` marks the columns that come from the table as they are.
    """
    intercept = None
    if "intercept" in sample.columns:
        intercept = sample.columns.index("intercept")
    stored = [j for j in range(len(is_stored)) if is_stored[j] and j != intercept]
    redundant = collinear.redundant(sample.design, intercept, stored)
    kept = [j for j in range(len(sample.columns)) if j not in redundant]
    if not kept:
        raise TabMGPError("every term of the formula is zero; add one that is not")
    columns = [sample.columns[j] for j in kept]
    if redundant:
        is_mixed = collinear.Identities(sample.design, kept).mixed
        mixed = list(itertools.compress(columns, is_mixed))
        notices += _collinear_notices(sample, redundant, mixed)
    return replace(sample, design=sample.design[:, kept], columns=columns, own_units=True)


def _with_terms(sample: Sample, coded: list[str]) -> Sample:
    """Return the sample with the data that the predictive rule is to see, if that differs.

    A rule cannot learn a term that it does not see, nor that a column in C() holds codes.
    """
    data = _with_categories(sample.data, coded)
    room = limits.COLUMNS - len(data.features)
    terms = list(unseen_terms(sample, data).items())[:room]
    if not terms and data.levels == sample.data.levels:
        return sample
    columns = [data.x]
    features = list(data.features)
    for name, term in terms:
        columns.append(term)
        features.append(name_for_the_rule(name, data))
    return replace(sample, with_terms=replace(data, x=np.column_stack(columns), features=features))


def _with_categories(data: Data, coded: list[str]) -> Data:
    """Return the data with each of the `coded` features as a category."""
    x = data.x.copy()
    levels = dict(data.levels)
    for j, name in enumerate(data.features):
        if name in coded and name not in levels:
            values, codes = np.unique(x[:, j], return_inverse=True)
            x[:, j] = codes
            levels[name] = values.tolist()
    return replace(data, x=x, levels=levels)


def _collinear_notices(sample: Sample, redundant: list[int], mixed: list[str]) -> list[str]:
    """Return the notices of columns left out. `mixed` names kept ones in an identity with them."""
    empty = [sample.columns[j] for j in redundant if not sample.design[:, j].any()]
    dependent = [sample.columns[j] for j in redundant if sample.columns[j] not in empty]
    notices = []
    if len(dependent) > MOST_SEPARATE_NOTICES:
        notices.append(
            f"{len(dependent)} terms are collinear with others and were left out of the functional "
            f"({', '.join(dependent)}); the predictive rule still sees them."
        )
    else:
        for name in dependent:
            notice = (
                f"{name!r} is collinear with other terms and was left out of the functional; the "
                "predictive rule still sees it."
            )
            if "**" in name or "raw=" in name:
                notice += " If it is a high power of large numbers, use center() or poly()."
            notices.append(notice)
    if notices and mixed:
        notices[-1] += (
            f" The coefficients of {names.listed(mixed)} then stand for what was left out too."
        )
    if empty:
        notices.append(
            f"No row has {names.listed(empty)}, so that was left out of the functional, and "
            "nothing is predicted there."
        )
    return notices


def _idle_term_notices(fitted: FittedFormula, data: Data, left_out: Sequence[str]) -> list[str]:
    """Return notices of what is valid in R, but does less than it seems to."""
    notices = []
    for factor in fitted.terms.removed:
        if set(factor.columns).isdisjoint(left_out):
            notices.append(
                f"{factor.shown!r} is not among the terms, so subtracting it changes nothing; "
                f"write a difference as I(a - {factor.shown})."
            )
    codings = fitted.codings()
    categorical = {factor for factor, _ in codings}
    for a, b in fitted.terms.nested:
        if a not in categorical and b not in categorical:
            notices.append(
                f"{a.shown} / {b.shown} means {a.shown} + {a.shown}:{b.shown} in a formula; write "
                f"a ratio as I({a.shown} / {b.shown})."
            )
    for factor, coding in codings:
        if coding == "one level":
            notices.append(
                f"{factor.shown!r} has only one level in the {data.n} rows, so it has no "
                "coefficient."
            )
    return notices


def _check_size(sample: Sample, is_ordinal: bool) -> None:
    """Raise if the design has no columns, two of one name, or too many."""
    data = sample.data
    columns = pd.Index(sample.columns)
    if columns.empty:
        raise TabMGPError("the formula has no terms; add one")
    if columns.has_duplicates:
        repeated = columns[columns.duplicated()][0]
        raise TabMGPError(f"two terms are named {repeated!r}; rename a column")

    parameters = len(columns)
    if data.classes and is_ordinal:
        parameters += len(data.classes) - 2  # the cuts take the intercept's place
    elif data.classes:
        parameters *= len(data.classes) - 1
    most = min(data.n - 1, limits.PARAMETERS)
    if parameters > most:
        hint = ""
        widest = max(data.levels, key=lambda name: len(data.levels[name]), default=None)
        if widest:
            hint = f" ({widest!r} has {len(data.levels[widest])} levels)"
        raise TabMGPError(
            f"there are {parameters} parameters for {data.n} rows of {data.target!r}{hint}; choose "
            f"features or a formula with at most {most}"
        )
