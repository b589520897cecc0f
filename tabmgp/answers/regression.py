"""A result as a fitted regression: from features to the mean response, in any draw.

Shapes: L draws, m rows, p columns, J linear predictors, K outcomes.
"""

from typing import Any

import numpy as np
import pandas as pd

from tabmgp import choices, functionals
from tabmgp.config import Config, from_plain
from tabmgp.data.formula.formula import Formula
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.data.tables import names
from tabmgp.errors import NotApplicable, TabMGPError
from tabmgp.functionals.base import Functional
from tabmgp.store.result import Result

MOST_LEVELS = 12  # of a number that is compared or split by


def functional_of(result: Result, config: Config | None = None) -> Functional | None:
    """The result's functional. Without the `config` that made it, no code is imported.

    A treatment effect has nothing to add to its draws, and today's checks may refuse an old one.
    """
    choice = (config or from_plain(result.about["config"])).functional
    packaged = choices.packaged("functional").get(choice.name)
    own = (
        choice.loss is not None
        or choice.statistic is not None
        or choice.options  # which may name a loss too
        or not packaged
        or choice._target_ not in (None, packaged)
    )
    if result.sample is None or (own and not config) or choice.treatment is not None:
        return None
    return functionals.build(choice, result.sample)


class Regression:
    """Raises NotApplicable unless the functional has a link."""

    def __init__(self, result: Result, config: Config | None = None) -> None:
        functional = functional_of(result, config)
        self.result, self.config = result, config or from_plain(result.about["config"])
        if functional is None or functional.link is None:
            raise NotApplicable(
                f"functional={self.config.functional.name} does not say what it predicts; use "
                "derive() for a function of its parameters, or fit linear, logistic, poisson, "
                "gamma or quantile"
            )
        self.functional, self.link, self.sample = functional, functional.link, functional.sample
        self.design = FittedDesign(self.sample, self.config.setup.formula)
        self._frame = self.sample.data.frame()
        classes = self.sample.data.classes or []
        self.classes = classes if len(classes) > 2 else None  # each has a row of its own
        self.outcomes = len(self.classes or [None])  # K

    def feature(self, name: str) -> str:
        """The feature that a user's name means."""
        if names.matches(name, [self.sample.data.target]):
            raise TabMGPError(f"{name!r} is the target; name a feature")
        return names.find(name, self.sample.data.features)

    def check_in_terms(self, feature: str) -> None:
        """Raises if the fit does not use it."""
        if feature not in self.design.in_terms:
            raise TabMGPError(f"{feature!r} is in no term of the fit; add it to the formula")

    def column(self, feature: str) -> pd.Series:
        """Its observed values."""
        return self._frame[feature]

    def levels(self, feature: str) -> list:
        """Of a category, or of a number that has few values."""
        column = self.column(feature)
        if gaps := int(column.isna().sum()):
            raise TabMGPError(
                f"{feature!r} has no value in {gaps} rows; fill those, or name another column"
            )
        if feature in self.sample.data.levels:
            return self.sample.data.levels[feature]
        if column.nunique() > MOST_LEVELS and feature not in self.design.levels:
            raise TabMGPError(
                f"{feature!r} is a number with {column.nunique()} values; add a column that cuts "
                "it into groups, or use predict() at the values that you want"
            )
        return [int(value) if value.is_integer() else value for value in np.unique(column).tolist()]

    def linear(self, theta: np.ndarray, design: Any, offset: np.ndarray | None) -> np.ndarray:
        """[L, J, m], from θ [L, J·p] and a design [m, p] that may be sparse."""
        linear = theta.reshape(-1, design.shape[1]) @ design.T
        linear = linear.reshape(len(theta), -1, design.shape[0])
        return linear if offset is None else linear + offset

    def index(self, rows: pd.Index) -> pd.Index:
        """The labels of a table with K rows for each of these."""
        if self.classes is None:
            return rows
        repeated = rows.repeat(self.outcomes)
        levels = [repeated.get_level_values(k) for k in range(rows.nlevels)]
        return pd.MultiIndex.from_arrays(
            [*levels, self.classes * len(rows)], names=[*rows.names, "class"]
        )

    def notices(self) -> list[str]:
        """What holds for every prediction and effect."""
        notices = self._scale_notices()
        if self.result.checks["flagged_estimate"]:
            notices.append(
                "The fit is flagged: it has no unique finite estimate, so do not trust its "
                "predictions and effects. See the verdict."
            )
        return notices

    def _scale_notices(self) -> list[str]:
        """Say so if the response is one that the formula computes, such as log(y)."""
        if not self.config.setup.formula:
            return []
        formula = Formula(self.config.setup.formula)
        if not formula.response or names.matches(formula.response, formula.responses):
            return []
        # The stored name says what was fitted, however the formula would be read today.
        notice = f"Predictions and effects are on the scale of {self.sample.data.target}."
        if len(formula.responses) == 1:
            notice += (
                f" For the mean of {formula.responses[0]} itself, fit that with "
                "functional=gamma or linear."
            )
        return [notice]
