"""A formula's terms, fitted to the observed rows and then evaluated on any."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.data.formula import formulaic_insides, operators
from tabmgp.data.formula.expression import Expression, Memory
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError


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
        self._spec: Any = formulaic.ModelSpec(formula=self.terms.terms, na_action="ignore")
        self.columns: list[str] = []
        self.design, self.offset = self.evaluate(observed)
        self._observed = observed.reset_index(drop=True)

    def evaluate(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray | None]:
        """The design [m, p] with all of `columns`, and the offset [m] if there is one."""
        frame = frame.reset_index(drop=True)
        values = {name: self._value(factor, frame) for name, factor in self.terms.factors.items()}
        try:
            with warnings.catch_warnings(action="ignore"):
                matrix = self._spec.get_model_matrix(frame[[]], context=values)
            design = pd.DataFrame(matrix).to_numpy(float)
        except Exception as error:
            lags = (factor.lags for factor in self.terms.factors.values())
            raise self._formula.fault(error, next(filter(None, lags), None)) from error
        if not self.columns:
            self._spec, self._coded = matrix.model_spec, list(matrix)
            self.columns = list(map(self._shown, matrix))
        for j in np.flatnonzero(~np.isfinite(design).all(0)):
            _check_finite(self.columns[j], design[:, j], self.sources()[j])
        offsets = [_as_column(o, self._value(o, frame), len(frame)) for o in self.terms.offsets]
        return design, np.sum(offsets, axis=0) if offsets else None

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


def response_of(formula: Formula, left: Expression, frame: pd.DataFrame) -> pd.Series:
    """What a formula's left side computes: finite floats, or categories."""
    value = _evaluate(formula, left, frame.reset_index(drop=True), {})
    if operators.has_levels(value):
        return formulaic_insides.unwrapped(value)
    return pd.Series(_as_column(left, value, len(frame)))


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
