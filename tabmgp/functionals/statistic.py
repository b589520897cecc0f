"""Any function of a frame and its rows' weights, such as a correlation.

Shapes: L datasets of N rows, P values of the statistic.
"""

import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tabmgp import plugins
from tabmgp.data.dataset import Sample
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError, unknown
from tabmgp.functionals import weight_use
from tabmgp.functionals.base import Fit, Functional


class Statistic(Functional):
    """The value of a user's `statistic(frame, weights)`: a number, or a dict of numbers.

    The weights that it is given sum to 1.
    """

    identity = "statistic"

    def __init__(self, sample: Sample, statistic: Any) -> None:
        super().__init__(sample)
        self.function = plugins.resolve(statistic, "functional.statistic")
        data = sample.data
        self.columns = {name: _as_array(column) for name, column in data.frame().items()}
        if data.classes:
            self.classes = _as_array(pd.Series(pd.Categorical(data.classes, data.classes)))

    @cached_property
    def _names(self) -> list:
        """The keys that the statistic gives on the observed rows."""
        n = self.sample.data.n_observed
        observed = self._value(np.arange(n), self.sample.data.y, self.sample.units.row_weights(n))
        return list(observed)

    @property
    def parameters(self) -> list[str]:
        return [str(name) for name in self._names]

    def notices(self) -> list[str]:
        if not self.sample.own_units:  # the paper's rollouts repeat rows, and need no weights
            return []
        self._refuse_ignored_weights()  # here too, so that it comes before the rollouts
        notices = []
        if self._weight_use.partly.any():
            notices.append(
                f"{self._listed(self._weight_use.partly)} changes when rows are repeated and share "
                "their weight, so part of it may ignore the weights, and its interval be wrong. "
                "Weigh every mean, count and rank in the statistic."
            )
        if self._weight_use.fixed.any():
            notices.append(
                f"{self._listed(self._weight_use.fixed)} does not change with the rows' weights, "
                "as a maximum does not. The draws from the data alone are then all equal, so its "
                "interval says nothing of its uncertainty."
            )
        return notices

    @cached_property
    def _weight_use(self) -> weight_use.WeightUse:
        y = self.sample.data.y

        def on_observed(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return self._values(rows[None], y[rows][None], weights[None])[0]

        return weight_use.probe(on_observed, y)

    def _refuse_ignored_weights(self) -> None:
        if self._weight_use.ignored.any():
            raise TabMGPError(
                f"{self._listed(self._weight_use.ignored)} ignores the weights that the statistic "
                "is given, so its interval would be too narrow; use them, as in weights @ frame.y "
                "for a mean, or np.cov(frame.x, frame.y, aweights=weights, ddof=0)"
            )

    def _listed(self, chosen: np.ndarray) -> str:
        """Name the parameters that the mask [P] chooses."""
        return names.listed(list(itertools.compress(self.parameters, chosen)))

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        if weights is None:
            weights = np.ones(y.shape)
        else:
            self._refuse_ignored_weights()
        return Fit(self._values(rows, y, weights), np.zeros(len(y), bool))

    def _values(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the statistic [L, P] of each dataset, from rows, y and weights [L, N]."""
        datasets = zip(rows, y, weights, strict=True)
        results = [self._value(*dataset) for dataset in datasets]
        if any(list(values) != self._names for values in results):
            raise TabMGPError(
                "the statistic's keys change with the data; give the same ones always"
            )
        return np.array([list(values.values()) for values in results])

    def _value(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray) -> dict[Any, float]:
        """Return the statistic of one dataset by its names, from rows, y and weights [N]."""
        data = self.sample.data
        columns = {name: column[rows] for name, column in self.columns.items()}
        if data.classes:
            columns[data.target] = self.classes[y.astype(int)]
        else:
            columns[data.target] = y.copy()  # the user's code may change it in place

        try:
            value = self.function(pd.DataFrame(columns, copy=False), weights / weights.sum())
        except Exception as error:  # the user's own code
            missing = _missing_column(error)
            if missing is not None:
                raise TabMGPError(
                    f"the statistic: {unknown('column in use', missing, columns)}"
                ) from error
            raise TabMGPError(
                f"the statistic failed ({plugins.describe(error)}); write it as f(frame, weights)"
            ) from error

        if not isinstance(value, Mapping | pd.Series):
            name = plugins.label(self.function).replace("<lambda>", "statistic")
            value = {name: value}
        return _finite_numbers(value)


def _missing_column(error: Exception) -> str | None:
    """Return the column whose absence raised the error, as `frame["x"]` or `frame.x` would."""
    is_attribute_of_frame = isinstance(getattr(error, "obj", None), pd.DataFrame)
    if not (isinstance(error, KeyError) or is_attribute_of_frame):
        return None
    key = getattr(error, "name", None)
    if not key and error.args:
        key = error.args[0]
    return key if isinstance(key, str) else None


def _finite_numbers(values: Mapping | pd.Series) -> dict[Any, float]:
    """Return the values as floats, or raise unless there are some and each is a finite number."""
    try:
        numbers = {name: np.asarray(value, float).item() for name, value in values.items()}
    except (TypeError, ValueError):
        numbers = {}
    if not numbers or not np.isfinite(list(numbers.values())).all():
        raise TabMGPError(
            "the statistic must give a finite number, or a dict of them, for any weights and "
            "for imagined rows too; correct it, or use method=jackknife for the observed "
            "rows alone"
        )
    return numbers


def _as_array(column: pd.Series) -> Any:
    """Return the values of a numeric or categorical column, in an array that rows can index.

    Levels that are numbers or truth values lose their category, so that they can be computed with.
    """
    if column.dtype == float:
        return column.to_numpy()
    if pd.api.types.is_numeric_dtype(column.cat.categories):
        return np.asarray(column)
    return column.array
