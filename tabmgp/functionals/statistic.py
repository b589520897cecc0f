"""Any function of a frame and its rows' weights, such as a correlation."""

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
    """`statistic(frame, weights)` gives a number or a dict of numbers. The weights sum to 1."""

    identity = "statistic"

    def __init__(self, sample: Sample, statistic: Any) -> None:
        super().__init__(sample)
        self.function = plugins.resolve(statistic, "functional.statistic")
        data = sample.data
        self.columns = {name: _plain(column) for name, column in data.frame().items()}
        if data.classes:
            self.classes = _plain(pd.Series(pd.Categorical(data.classes, data.classes)))

    @cached_property
    def _names(self) -> list:
        n = self.sample.data.n
        return list(self._value(np.arange(n), self.sample.data.y, self.sample.units.row_weights(n)))

    @property
    def parameters(self) -> list[str]:
        return list(map(str, self._names))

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
        each = zip(rows, y, weights, strict=True)
        found = [self._value(*dataset) for dataset in each]
        if any(list(values) != self._names for values in found):
            raise TabMGPError(
                "the statistic's keys change with the data; give the same ones always"
            )
        return np.array([list(values.values()) for values in found])

    def _value(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray) -> dict[Any, float]:
        data = self.sample.data
        columns = {name: column[rows] for name, column in self.columns.items()}
        columns[data.target] = self.classes[y.astype(int)] if data.classes else y.copy()
        try:
            value = self.function(pd.DataFrame(columns, copy=False), weights / weights.sum())
        except Exception as error:  # the user's own code
            key = getattr(error, "name", None) or next(iter(error.args), None)
            lacking = isinstance(error, KeyError) or isinstance(
                getattr(error, "obj", 0), pd.DataFrame
            )
            if lacking and isinstance(key, str):
                raise TabMGPError(
                    f"the statistic: {unknown('column in use', key, columns)}"
                ) from error
            raise TabMGPError(
                f"the statistic failed ({plugins.describe(error)}); write it as f(frame, weights)"
            ) from error
        if not isinstance(value, Mapping | pd.Series):
            value = {plugins.label(self.function).replace("<lambda>", "statistic"): value}
        try:
            found = {name: np.asarray(part, float).item() for name, part in value.items()}
        except (TypeError, ValueError):
            found = {}
        if not (found and np.isfinite(list(found.values())).all()):
            raise TabMGPError(
                "the statistic must give a finite number, or a dict of them, for any weights and "
                "for imagined rows too; correct it, or use method=jackknife for the observed "
                "rows alone"
            )
        return found


def _plain(column: pd.Series) -> Any:
    """Levels that are numbers or truth values can be computed with."""
    if column.dtype == float or not pd.api.types.is_numeric_dtype(column.cat.categories):
        return column.to_numpy() if column.dtype == float else column.array
    return np.asarray(column)
