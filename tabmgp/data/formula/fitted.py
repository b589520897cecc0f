"""A formula's terms, fitted to the observed rows and then evaluated on any."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tabmgp.data.dataset import Sample
from tabmgp.data.formula import formulaic_insides, operators
from tabmgp.data.formula.expression import Expression, Memory
from tabmgp.data.formula.formula import Formula
from tabmgp.data.formula.stored import StoredEarlier, Untrusted
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError

_PLACEHOLDER = re.compile(r"_f\d+_")
# One factor in the name of a column, such as _f0_[T.west] in _f0_[T.west]:_f1_.
_FACTOR_OF_COLUMN = re.compile(r"(_f\d+_)(\[.*?\])?(?=:_f\d+_|$)", re.DOTALL)
# The keys of a state that holds only levels. The numbers are those of interaction()'s columns.
_LEVEL_KEYS = {"levels", 0, 1, 2}
ROUNDING = 1e-8  # by how much two computations of a column may differ, relative to its size


class _Matrix(NamedTuple):
    """What formulaic makes of the factors' values."""

    design: np.ndarray  # [m, p]
    columns: list[str]  # named by placeholders
    spec: Any


class FittedFormula:
    """Centres, scales, knots and levels are learned from `observed`, a frame like Data.frame()."""

    def __init__(self, formula: Formula, observed: pd.DataFrame) -> None:
        import formulaic

        self._formula = formula
        self.terms = formula.right(list(observed))
        for name in self.terms.variables:
            gaps = int(observed[names.find(name, list(observed))].isna().sum())
            if gaps:
                raise TabMGPError(
                    f"column {name!r} has missing values in {gaps} of the fitted rows; start anew "
                    "with this formula"
                )
        self._memories: dict[str, Memory] = {}
        self._tests_as_factors: list[str] = []  # by placeholder: see `_learn_spec`
        self._spec: Any = formulaic.ModelSpec(formula=self.terms.terms, na_action="ignore")
        self.columns: list[str] = []
        self.design, self.offset = self.evaluate(observed)
        self._observed = observed.reset_index(drop=True)

    def evaluate(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the design [m, p] with all of `columns`, and the offset [m] if there is one."""
        frame = frame.reset_index(drop=True)
        values = {name: self._value(factor, frame) for name, factor in self.terms.factors.items()}
        if self.columns:
            design = self._matrix(frame, values, self._tests_as_factors).design
        else:
            design = self._learn_spec(frame, values)
        for j in np.flatnonzero(~np.isfinite(design).all(0)):
            _check_finite(self.columns[j], design[:, j], self.sources()[j])
        offsets = []
        for offset in self.terms.offsets:
            offsets.append(_as_column(offset, self._value(offset, frame), len(frame)))
        if not offsets:
            return design, None
        return design, np.sum(offsets, axis=0)

    def _learn_spec(self, frame: pd.DataFrame, values: dict[str, Any]) -> np.ndarray:
        """Choose the columns from the factors' `values` on the observed rows. Return the design.

        To R and statsmodels a test such as I(x > 3) is a factor, so z:I(x > 3) has two slopes.
        Wherever a column of 0 and 1 gives the same model, it is used, since its name is plainer.
        """
        matrix = self._matrix(frame, values, [])
        tests = [name for name, value in values.items() if _is_test(value)]
        if tests and not self._formula.as_earlier:
            with_factors = self._matrix(frame, values, tests)
            if len(with_factors.columns) != len(matrix.columns):
                matrix = with_factors
                self._tests_as_factors = tests
        self._spec = matrix.spec
        self._coded = matrix.columns
        self.columns = [self._shown(column) for column in matrix.columns]
        return matrix.design

    def _matrix(self, frame: pd.DataFrame, values: dict[str, Any], tests: list[str]) -> _Matrix:
        """Have formulaic code the `values`. The factors `tests` get the levels False and True."""
        values = dict(values)
        for name in tests:
            codes = _as_column(self.terms.factors[name], values[name], len(frame)).astype(int)
            values[name] = pd.Series(pd.Categorical.from_codes(codes, [False, True]))
        try:
            with warnings.catch_warnings(action="ignore"):
                matrix = self._spec.get_model_matrix(frame[[]], context=values)
            design = pd.DataFrame(matrix).to_numpy(float)
        except Exception as error:
            cure = _lag_cure(list(self.terms.factors.values()))
            raise self._formula.fault(error, cure) from error
        return _Matrix(design, list(matrix), matrix.model_spec)

    def _value(self, factor: Expression, frame: pd.DataFrame) -> Any:
        memory = self._memories.setdefault(factor.code, {})
        return _evaluate(self._formula, factor, frame, memory)

    def _shown(self, column: str) -> str:
        """Return the name of one of formulaic's columns, with the user's words for its factors."""
        if column == "Intercept":
            return "intercept"
        shown = {name: factor.shown for name, factor in self.terms.factors.items()}
        return _PLACEHOLDER.sub(lambda match: shown.get(match[0], match[0]), column)

    def learned(self) -> list[str]:
        """Return the terms that depend on more of the observed rows than their levels."""
        terms = []
        for factor in self.terms.expressions:
            for state in self._memories[factor.code].values():
                if not isinstance(state, dict) or set(state) - _LEVEL_KEYS:
                    terms.append(factor.shown)
        return terms

    def sources(self) -> list[list[Expression]]:
        """Return the factors of each of `columns`."""
        factors = self.terms.factors
        sources = []
        for placeholders in formulaic_insides.factors_of_columns(self._spec):
            sources.append([factors[name] for name in placeholders if name in factors])
        return sources

    def parts(self) -> list[list[tuple[str, object | None]]]:
        """Return each of `columns` as its factors' titles, each with the level that it marks."""
        codings = dict(self.codings())
        columns = []
        for column in self._coded:
            parts = []
            for placeholder, suffix in _FACTOR_OF_COLUMN.findall(column):
                factor = self.terms.factors[placeholder]
                parts.append(_title_and_level(factor, suffix, codings.get(factor, "")))
            columns.append(parts)
        return columns

    def baselines(self) -> dict[str, object]:
        """Return, for each column of two values that the formula orders, the one it puts first."""
        baselines: dict[str, object] = {}
        for placeholder, factor in self.terms.factors.items():
            if factor.is_column or len(factor.columns) != 1:
                continue
            column = self._observed[factor.columns[0]]
            if column.nunique() != 2:
                continue
            value = formulaic_insides.unwrapped(self._value(factor, self._observed))
            if np.ndim(value) != 1:
                continue
            value = pd.Series(value)
            if value.nunique() != 2:
                continue
            level = formulaic_insides.first_level(self._spec, placeholder)
            if level is None:  # the factor is a number
                level = value.min()
            first = column[value == level].iloc[0]
            if factor.has_values or first != column.sort_values().iloc[0]:
                baselines.setdefault(factor.columns[0], first)
        return baselines

    def codings(self) -> list[tuple[Expression, str]]:
        """Return each categorical factor, with what its coefficients are measured against."""
        codings = []
        for placeholder, factor in self.terms.factors.items():
            coding = formulaic_insides.coding(self._spec, placeholder)
            if coding:
                codings.append((factor, coding))
        return codings


def _title_and_level(factor: Expression, suffix: str, coding: str) -> tuple[str, object | None]:
    """Return a factor's title and the level that a column marks, from a suffix like [T.west]."""
    if "baseline" not in coding:  # a number, a spline's column or another contrast
        return factor.title + suffix, None
    level = suffix[1:-1].removeprefix("T.")
    if factor.declared and re.fullmatch(r"-?\d+\.0", level):  # a code that was held as a float
        level = level.removesuffix(".0")
    return factor.title, level


def as_fitted(text: str, sample: Sample) -> FittedFormula | None:
    """Return the formula under the reading that gave the sample its design, or None if none did.

    A result of an earlier release must answer as it was fitted, though its formula may mean
    something else today, or be refused.
    """
    observed = sample.data.frame()
    readings = []
    errors = []
    # Both readings may give the same observed rows and yet differ on new ones, so the file's own
    # comes first. The other is tried too, since an old result may have been saved again.
    is_old = isinstance(text, StoredEarlier)
    for as_earlier in (is_old, not is_old):
        try:
            reading = FittedFormula(Formula(text, as_earlier), observed)
        except Untrusted:
            raise
        except TabMGPError as error:
            errors.append(error)
            continue
        if _gives(reading, sample):
            if len(reading.columns) == len(sample.columns):
                return reading
            readings.append(reading)
    if len(errors) == 2:
        raise errors[0]
    # Both readings have columns that the sample lacks. The true one's were collinear, and the
    # other has those and perhaps terms that were never fitted.
    return min(readings, key=lambda reading: len(reading.columns), default=None)


def _gives(reading: FittedFormula, sample: Sample) -> bool:
    """Return whether it gives the sample's offset and each of the sample's columns."""
    if not set(sample.columns) <= set(reading.columns):
        return False
    kept = [reading.columns.index(name) for name in sample.columns]
    if not _is_same(reading.design[:, kept], sample.design):
        return False
    if reading.offset is None or sample.offset is None:
        return reading.offset is None and sample.offset is None
    return _is_same(reading.offset, sample.offset)


def _is_same(values: np.ndarray, wanted: np.ndarray) -> bool:
    """Return whether two designs [m, p] or offsets [m] differ by no more than rounding error."""
    return bool((np.abs(values - wanted) <= ROUNDING * np.abs(wanted).max(0)).all())


def response_of(formula: Formula, left: Expression, frame: pd.DataFrame) -> pd.Series:
    """Return what a formula's left side computes: finite floats, or categories."""
    value = _evaluate(formula, left, frame.reset_index(drop=True), {})
    if operators.has_levels(value):
        return formulaic_insides.unwrapped(value)
    return pd.Series(_as_column(left, value, len(frame)))


def _is_test(value: Any) -> bool:
    return operators.is_logical(value) and value.ndim == 1


def _as_column(expression: Expression, value: Any, rows: int) -> np.ndarray:
    """Return an expression's value as finite floats [rows], or raise."""
    column = np.asarray(operators.numbers(value))
    if column.size != rows or column.dtype.kind not in "fiu":
        raise TabMGPError(f"{expression.shown!r} must give one number for each row; change it")
    _check_finite(expression.shown, column, [expression])
    return column.astype(float).ravel()


def _evaluate(formula: Formula, expression: Expression, frame: pd.DataFrame, memory: Memory) -> Any:
    if formula.is_stored:
        expression.check_stored()
    try:
        with warnings.catch_warnings(action="ignore"):
            return expression.evaluate(frame, memory)
    except Exception as error:  # a formula is the user's own code
        if isinstance(error, TabMGPError) and not expression.lags:
            raise
        raise formula.fault(error, expression.cure) from error


def _check_finite(term: str, column: np.ndarray, factors: list[Expression]) -> None:
    not_finite = int((~np.isfinite(column)).sum())
    if not not_finite:
        return
    fault = f"the term {term!r} is not finite in {not_finite} rows"
    cure = _lag_cure(factors)
    if cure:
        raise TabMGPError(f"{fault}, since {cure}")
    raise TabMGPError(f"{fault}; change the formula or remove those rows")


def _lag_cure(factors: list[Expression]) -> str | None:
    """Return the cause and cure for a factor that looks at other rows, if one does."""
    return next((factor.lags for factor in factors if factor.lags), None)
