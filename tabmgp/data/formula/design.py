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


def build(
    data: Data,
    formula: Formula | None,
    notices: list[str],
    left_out: Sequence[str] = (),
    units: SamplingDesign | None = None,
) -> Sample:
    """The sample, without collinear columns. `left_out` are the table's columns that data lacks."""
    if formula:
        fitted = FittedFormula(formula, data.frame())
        notices += _idle_terms(fitted, data, left_out)
        if units and units.frequency is not None and (learned := fitted.learned()):
            notices.append(
                f"{learned[0]!r} took its centre, scale or knots from the table's distinct rows, "
                "without their counts."
            )
        sample = Sample(
            data, fitted.design, fitted.columns, offset=fitted.offset, baselines=fitted.baselines()
        )
        stored = [len(factors) == 1 and factors[0].is_column for factors in fitted.sources()]
    else:
        sample = design_of(data, data.features, standardise=False)
        stored = [j > 0 for j in range(len(sample.columns))]
    _check_size(sample)

    intercept = sample.columns.index("intercept") if "intercept" in sample.columns else None
    from_table = [j for j, flag in enumerate(stored) if flag and j != intercept]
    gone = collinear.redundant(sample.design, intercept, from_table)
    kept = [j for j in range(len(sample.columns)) if j not in gone]
    if not kept:
        raise TabMGPError("every term of the formula is zero; add one that is not")
    columns = [sample.columns[j] for j in kept]
    if gone:
        mixed = collinear.Identities(sample.design, kept).mixed
        notices += _collinear(sample, gone, list(itertools.compress(columns, mixed)))
    sample = replace(sample, design=sample.design[:, kept], columns=columns, own_units=True)
    return _with_terms(sample, fitted.terms.coded) if formula else sample


def unseen_terms(sample: Sample, data: Data) -> dict[str, np.ndarray]:
    """The terms [n] that are not linear in the features of `data` and in the terms before them."""
    terms = dict(zip(sample.columns, sample.design.T, strict=True))
    if sample.offset is not None:
        terms["offset()"] = sample.offset
    u, sizes, _ = np.linalg.svd(np.column_stack([np.ones(data.n), data.encoded()]), False)
    known, found = u[:, sizes > 1e-11 * sizes[0]], {}
    for name, term in terms.items():
        rest = centred = term - term.mean()
        for _ in range(2):  # once leaves rounding error
            rest = rest - known @ (known.T @ rest)
        if (size := np.linalg.norm(rest)) > 1e-7 * np.linalg.norm(centred) and np.ptp(term):
            known, found[name] = np.column_stack([known, rest / size]), term
    return found


def _with_terms(sample: Sample, declared: list[str]) -> Sample:
    """A rule cannot learn a term that it does not see, nor that a column in C() holds codes."""
    data = sample.data
    x, levels = data.x.copy(), dict(data.levels)
    for j, name in enumerate(data.features):
        if name in declared and name not in levels:
            values, x[:, j] = np.unique(x[:, j], return_inverse=True)
            levels[name] = values.tolist()
    coded = replace(data, x=x, levels=levels)
    terms = list(unseen_terms(sample, coded).items())[: limits.COLUMNS - len(data.features)]
    if not terms and levels == data.levels:
        return sample
    x = np.column_stack([x, *(term for _, term in terms)])
    added = [f"{name} (term)" if name in data.features else name for name, _ in terms]
    return replace(sample, with_terms=replace(coded, x=x, features=[*data.features, *added]))


def _collinear(sample: Sample, gone: list[int], mixed: list[str]) -> list[str]:
    """`mixed` are the kept columns that are in an identity with those that are `gone`."""
    empty = [sample.columns[j] for j in gone if not sample.design[:, j].any()]
    columns = [sample.columns[j] for j in gone if sample.columns[j] not in empty]
    cure = " If it is a high power of large numbers, use center() or poly()."
    notices = [
        f"{name!r} is collinear with other terms and was left out of the functional; the "
        f"predictive rule still sees it.{cure if '**' in name or 'raw=' in name else ''}"
        for name in columns
    ]
    if len(columns) > 3:
        notices = [
            f"{len(columns)} terms are collinear with others and were left out of the functional "
            f"({', '.join(columns)}); the predictive rule still sees them."
        ]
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


def _idle_terms(fitted: FittedFormula, data: Data, left_out: Sequence[str]) -> list[str]:
    """Notices of what is valid in R, but does less than it seems to."""
    notices = [
        f"{factor.shown!r} is not among the terms, so subtracting it changes nothing; write a "
        f"difference as I(a - {factor.shown})."
        for factor in fitted.terms.removed
        if not set(factor.columns) & set(left_out)
    ]
    codings = fitted.codings()
    notices += [
        f"{a.shown} / {b.shown} means {a.shown} + {a.shown}:{b.shown} in a formula; write a ratio "
        f"as I({a.shown} / {b.shown})."
        for a, b in fitted.terms.nested
        if not {a, b} & {factor for factor, _ in codings}
    ]
    notices += [
        f"{factor.shown!r} has only one level in the {data.n} rows, so it has no coefficient."
        for factor, coding in codings
        if coding == "one level"
    ]
    return notices


def _check_size(sample: Sample) -> None:
    data, columns = sample.data, pd.Index(sample.columns)
    if columns.empty:
        raise TabMGPError("the formula has no terms; add one")
    if columns.has_duplicates:
        twice = columns[columns.duplicated()][0]
        raise TabMGPError(f"two terms are named {twice!r}; rename a column")
    parameters = len(columns) * (len(data.classes) - 1 if data.classes else 1)
    if parameters >= data.n or parameters > limits.PARAMETERS:
        widest = max(data.levels, key=lambda name: len(data.levels[name]), default=None)
        hint = f" ({widest!r} has {len(data.levels[widest])} levels)" if widest else ""
        raise TabMGPError(
            f"there are {parameters} parameters for {data.n} rows of {data.target!r}{hint}; choose "
            f"features or a formula with at most {min(data.n - 1, limits.PARAMETERS)}"
        )
