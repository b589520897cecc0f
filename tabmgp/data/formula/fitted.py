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
            if gaps := int(observed[names.find(name, list(observed))].isna().sum()):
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
        offsets = [_as_column(o, self._value(o, frame), len(frame)) for o in self.terms.offsets]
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
            lags = (factor.lags for factor in self.terms.factors.values())
            raise self._formula.fault(error, next(filter(None, lags), None)) from error
        return _Matrix(design, list(matrix), matrix.model_spec)

    def _value(self, factor: Expression, frame: pd.DataFrame) -> Any:
        return _evaluate(self._formula, factor, frame, self._memories.setdefault(factor.code, {}))

    def _shown(self, column: str) -> str:
        if column == "Intercept":
            return "intercept"
        shown = {name: factor.shown for name, factor in self.terms.factors.items()}
        return re.sub(r"_f\d+_", lambda found: shown.get(found[0], found[0]), column)

    def learned(self) -> list[str]:
        """The terms that depend on more of the observed rows than their levels."""
        return [
            factor.shown
            for factor in self.terms.expressions
            for state in self._memories[factor.code].values()
            if not isinstance(state, dict) or set(state) - {"levels", 0, 1, 2}
        ]

    def sources(self) -> list[list[Expression]]:
        """The factors of each of `columns`."""
        factors, columns = self.terms.factors, formulaic_insides.factors_of_columns(self._spec)
        return [[factors[name] for name in names if name in factors] for names in columns]

    def parts(self) -> list[list[tuple[str, object | None]]]:
        """Each of `columns` as its factors' titles, each with the level that the column marks."""
        codings, found = dict(self.codings()), []
        for column in self._coded:
            found.append(parts := list[tuple[str, object | None]]())
            for name, suffix in re.findall(r"(_f\d+_)(\[.*?\])?(?=:_f\d+_|$)", column, re.DOTALL):
                factor = self.terms.factors[name]
                coding, level = codings.get(factor, ""), suffix[1:-1]
                if "baseline" not in coding:  # a number, a spline's column or another contrast
                    parts.append((factor.title + suffix, None))
                    continue
                level = level.removeprefix("T.")
                is_code = bool(factor.declared) and re.fullmatch(r"-?\d+\.0", level)
                parts.append((factor.title, level.removesuffix(".0") if is_code else level))
        return found

    def baselines(self) -> dict[str, object]:
        """The value that the formula puts first, of each column of two values where it does."""
        found: dict[str, object] = {}
        for key, factor in self.terms.factors.items():
            if factor.is_column or len(factor.columns) != 1:
                continue
            column = self._observed[factor.columns[0]]
            if column.nunique() != 2:
                continue
            value = formulaic_insides.unwrapped(self._value(factor, self._observed))
            if np.ndim(value) != 1 or (value := pd.Series(value)).nunique() != 2:
                continue
            level = formulaic_insides.first_level(self._spec, key)
            first = column[value == (value.min() if level is None else level)].iloc[0]
            if factor.has_values or first != column.sort_values().iloc[0]:
                found.setdefault(factor.columns[0], first)
        return found

    def codings(self) -> list[tuple[Expression, str]]:
        """Each categorical factor, and what its coefficients are measured against."""
        factors = self.terms.factors.items()
        found = ((factor, formulaic_insides.coding(self._spec, name)) for name, factor in factors)
        return [(factor, coding) for factor, coding in found if coding]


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
    """Whether it gives the sample's offset and each of the sample's columns."""
    if not set(sample.columns) <= set(reading.columns):
        return False
    kept = [reading.columns.index(name) for name in sample.columns]
    if not _is_same(reading.design[:, kept], sample.design):
        return False
    if reading.offset is None or sample.offset is None:
        return reading.offset is None and sample.offset is None
    return _is_same(reading.offset, sample.offset)


def _is_same(found: np.ndarray, wanted: np.ndarray) -> bool:
    """Whether two designs [m, p] or offsets [m] differ by no more than rounding error."""
    return bool((np.abs(found - wanted) <= 1e-8 * np.abs(wanted).max(0)).all())


def response_of(formula: Formula, left: Expression, frame: pd.DataFrame) -> pd.Series:
    """What a formula's left side computes: finite floats, or categories."""
    value = _evaluate(formula, left, frame.reset_index(drop=True), {})
    if operators.has_levels(value):
        return formulaic_insides.unwrapped(value)
    return pd.Series(_as_column(left, value, len(frame)))


def _is_test(value: Any) -> bool:
    return operators.is_logical(value) and value.ndim == 1


def _as_column(expression: Expression, value: Any, rows: int) -> np.ndarray:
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
    if bad := int((~np.isfinite(column)).sum()):
        lags = [f", since {factor.lags}" for factor in factors if factor.lags]
        rest = lags[0] if lags else "; change the formula or remove those rows"
        raise TabMGPError(f"the term {term!r} is not finite in {bad} rows{rest}")
