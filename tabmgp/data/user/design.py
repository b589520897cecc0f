"""A user's design, in the user's own units: all features, or a formula's terms."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.data.dataset import Data, Sample, design_of
from tabmgp.data.user import limits, names
from tabmgp.errors import TabMGPError, one_line

COLLINEAR = 1e-9  # the least principal component's variance, relative to the greatest's


class Formula:
    def __init__(self, text: str) -> None:
        import formulaic

        self.text = text
        try:
            parsed = formulaic.Formula(text)
            self.left, self.right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
            self.responses = sorted(map(str, self.left.required_variables)) if self.left else []
            self.variables = sorted(map(str, self.right.required_variables))
        except Exception as error:
            raise self._fault(error) from error
        if self.left and (len(self.left) != 1 or len(self.responses) != 1):
            raise TabMGPError(f"the formula {text!r} must have one column on the left of ~")
        self.response = str(next(iter(self.left))) if self.left else None

    def _fault(self, error: Exception) -> TabMGPError:
        return TabMGPError(
            f"cannot use the formula {self.text!r} ({one_line(error)}); write it like "
            "y ~ log(x) + C(site) + a:b, with `backticks` round names that hold spaces"
        )

    def evaluate(self, side: Any, frame: pd.DataFrame) -> pd.DataFrame:
        spelt = {
            str(name): frame[names.find(name, list(frame))] for name in side.required_variables
        }
        for name, column in spelt.items():
            if column.isna().any():
                raise TabMGPError(
                    f"column {name!r} has missing values; start anew with this formula"
                )
        try:
            with warnings.catch_warnings(action="ignore"):
                matrix = side.get_model_matrix(
                    frame.assign(**spelt), na_action="ignore", context={}
                )
            matrix = pd.DataFrame(matrix).astype(float)
        except Exception as error:
            raise self._fault(error) from error
        for term, column in matrix.items():
            if bad := int((~np.isfinite(column)).sum()):
                raise TabMGPError(
                    f"the term {term!r} is not finite in {bad} rows; change the formula or remove "
                    "those rows"
                )
        return matrix.rename(columns={"Intercept": "intercept"})


def build(data: Data, formula: Formula | None, notices: list[str]) -> Sample:
    if formula:
        matrix = formula.evaluate(formula.right, data.frame())
        sample = Sample(data, matrix.to_numpy(), list(matrix))
    else:
        sample = design_of(data, data.features, standardise=False)
    columns = pd.Index(sample.columns)
    if columns.has_duplicates or columns.empty:
        cause = f"two terms are named {columns[columns.duplicated()][0]!r}" if len(columns) else ""
        raise TabMGPError(
            f"{cause}; rename a column" if cause else "the formula has no terms; add one"
        )
    parameters = len(columns) * (len(data.classes) - 1 if data.classes else 1)
    if parameters >= data.n or parameters > limits.PARAMETERS:
        widest = max(data.levels, key=lambda name: len(data.levels[name]), default=None)
        hint = f" ({widest!r} has {len(data.levels[widest])} levels)" if widest else ""
        raise TabMGPError(
            f"there are {parameters} parameters for {data.n} rows of {data.target!r}{hint}; choose "
            f"features or a formula with at most {min(data.n - 1, limits.PARAMETERS)}"
        )
    return replace(_without_collinear(sample, notices), own_units=True)


def _without_collinear(sample: Sample, notices: list[str]) -> Sample:
    """One at a time, drop the column that loads most on the least principal component."""
    fixed = [j for j, name in enumerate(sample.columns) if name == "intercept"]
    kept = [j for j in range(len(sample.columns)) if j not in fixed]
    centred = sample.design - (sample.design.mean(0) if fixed else 0)
    length = np.linalg.norm(centred, axis=0)
    varies = length > 1e-12 * np.linalg.norm(sample.design, axis=0)
    unit = centred * varies / np.where(varies, length, 1)
    correlation = unit.T @ unit
    while kept:
        variances, components = np.linalg.eigh(correlation[np.ix_(kept, kept)])
        if variances[0] > COLLINEAR * variances[-1]:
            break
        loadings = np.abs(components[:, 0]).round(6)
        gone = kept.pop(np.flatnonzero(loadings == loadings.max())[-1])
        notices.append(
            f"{sample.columns[gone]!r} is collinear with other terms and was left out of the "
            "functional; the predictive rule still sees it."
        )
    kept = sorted(fixed + kept)
    return replace(sample, design=sample.design[:, kept], columns=[sample.columns[j] for j in kept])
