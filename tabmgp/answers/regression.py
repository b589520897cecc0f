"""A result as a fitted regression: from features to the mean response, in any draw.

Shapes: L draws, n observed rows, m rows, p columns, J linear predictors, K outcomes.
"""

import copy
from typing import Any

import numpy as np
import pandas as pd

from tabmgp import choices, functionals
from tabmgp.answers import logged
from tabmgp.config import Config, FunctionalConfig, from_plain
from tabmgp.data import copies
from tabmgp.data.formula.formula import Formula
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.data.tables import names
from tabmgp.errors import NotApplicable, TabMGPError
from tabmgp.functionals.base import Functional
from tabmgp.functionals.quantile import Quantile
from tabmgp.notices import Kind, Notice
from tabmgp.store.result import Result

MOST_LEVELS = 12  # of a number that is compared or split by


def functional_of(result: Result, config: Config | None = None) -> Functional | None:
    """Return the result's functional, or None if it is not to be built.

    Without the `config` that made the result, no code of a user's is imported. A treatment effect
    has nothing to add to its draws, and today's checks may refuse an old one.
    """
    choice = (config or from_plain(result.about["config"])).functional
    if result.sample is None or choice.treatment is not None:
        return None
    if config is None and may_name_own_code(choice):
        return None
    return functionals.build(choice, result.sample)


def may_name_own_code(choice: FunctionalConfig) -> bool:
    """Return whether building that functional may import code of a user's."""
    if choice.loss is not None or choice.statistic is not None:
        return True
    if choice.options:  # which may name a loss too
        return True
    packaged = choices.packaged("functional").get(choice.name)
    return not packaged or choice._target_ not in (None, packaged)


class Regression:
    """A result with its link and its design. Without a link, making it raises NotApplicable."""

    def __init__(self, result: Result, config: Config | None = None) -> None:
        functional = functional_of(result, config)
        self.result = result
        self.config = config or from_plain(result.about["config"])
        if functional is not None and functional.asks_the_rule:
            raise NotApplicable(
                "functional=predictive answers only at the rows of `at`; see summary() for those "
                "and derive() to compare them, or fit a regression to predict at others"
            )
        if functional is None or functional.link is None:
            raise NotApplicable(
                f"functional={self.config.functional.name} does not say what it predicts; use "
                "derive() for a function of its parameters, or fit linear, logistic, ordinal, "
                "poisson, gamma or quantile"
            )
        self.functional = functional
        self.link = functional.link
        self.sample = functional.sample
        self.design = FittedDesign(self.sample, self.config.setup.formula)
        self.logged = None  # what the response is the logarithm of, if it is one
        if not self.sample.data.classes:
            self.logged = logged.logged(self.sample.data.target, self.config.setup.formula)
        self._frame = self.sample.data.frame()

        # Of two classes only the second is shown. Of more, each has a row of its own in a table.
        self.classes: list | None = None
        self.outcomes = 1  # K
        classes = self.sample.data.classes
        if classes and len(classes) > 2:
            self.classes = classes
            self.outcomes = len(classes)

    def of_each_copy(self) -> list["Regression"]:
        """Return the regression on each copy of an imputed table, or else only this one."""
        if self.sample.units.imputation is None:
            return [self]
        regressions = []
        for number in range(self.sample.units.copies):
            of_copy = copy.copy(self)
            of_copy.sample = copies.take(self.sample, number)
            of_copy.functional = functionals.build(self.config.functional, of_copy.sample)
            of_copy._frame = of_copy.sample.data.frame()
            regressions.append(of_copy)
        return regressions

    def feature(self, name: str) -> str:
        """Return the feature that a user's name means."""
        if names.matches(name, [self.sample.data.target]):
            raise TabMGPError(f"{name!r} is the target; name a feature")
        return names.find(name, self.sample.data.features)

    def check_in_terms(self, feature: str) -> None:
        """Raise if the fit does not use the feature."""
        if feature not in self.design.in_terms:
            raise TabMGPError(f"{feature!r} is in no term of the fit; add it to the formula")

    def column(self, feature: str) -> pd.Series:
        """Return the feature's observed values."""
        return self._frame[feature]

    def levels(self, feature: str) -> list:
        """Return the levels of a category, or the values of a number that has few."""
        column = self.column(feature)
        missing = int(column.isna().sum())
        if missing:
            raise TabMGPError(
                f"{feature!r} has no value in {missing} rows; fill those, or name another column"
            )
        if feature in self.sample.data.levels:
            return self.sample.data.levels[feature]
        if column.nunique() > MOST_LEVELS and feature not in self.design.levels:
            raise TabMGPError(
                f"{feature!r} is a number with {column.nunique()} values; add a column that cuts "
                "it into groups, or use predict() at the values that you want"
            )
        return [int(value) if value.is_integer() else value for value in np.unique(column).tolist()]

    def groups(self, by: str | None) -> list[np.ndarray]:
        """Return a mask [n] of the rows at each level of `by`. Without it, all form one group."""
        if by is None:
            return [np.ones(self.sample.data.n, bool)]
        return [(self.column(by) == level).to_numpy() for level in self.levels(by)]

    def linear(self, theta: np.ndarray, design: Any, offset: np.ndarray | None) -> np.ndarray:
        """Return the linear predictors [L, J, m], from θ [L, P] and a design [m, p].

        The design may be sparse.
        """
        rows, columns = design.shape
        linear = self.functional.coefficients(theta).reshape(-1, columns) @ design.T
        linear = linear.reshape(len(theta), -1, rows)
        if offset is None:
            return linear
        return linear + offset

    def index(self, rows: pd.Index) -> pd.Index:
        """Return the index of a table that has K rows for each of these."""
        if self.classes is None:
            return rows
        repeated = rows.repeat(self.outcomes)
        outer_labels = [repeated.get_level_values(depth) for depth in range(rows.nlevels)]
        class_labels = self.classes * len(rows)
        return pd.MultiIndex.from_arrays(
            [*outer_labels, class_labels], names=[*rows.names, "class"]
        )

    def notices(self, geometric: bool = False) -> list[str]:
        """Return the notices that hold for every prediction and effect.

        With `geometric` they are for answers that were taken back from the scale of a logarithm.
        """
        notices = self._scale_notices()
        if geometric:
            text = f"These answers are about {self.geometric_in_words}, not the arithmetic one."
            notices = [Notice(Kind.GEOMETRIC, text)]
        if self.result.checks["flagged_estimate"]:
            notices.append(
                "The fit is flagged: it has no unique finite estimate, so do not trust its "
                "predictions and effects. See the verdict."
            )
        return notices

    def _scale_notices(self) -> list[str]:
        """Return a notice if the response is one that the formula computes, such as log(y)."""
        text = self.config.setup.formula
        if not text or not logged.is_computed(text) or self.sample.data.classes:
            return []
        formula = Formula(text)
        # The stored name says what was fitted, however the formula would be read today.
        notice = f"Predictions and effects are on the scale of {self.sample.data.target}."
        if len(formula.responses) == 1:
            notice += (
                f" For the mean of {formula.responses[0]} itself, fit that with "
                "functional=gamma or linear."
            )
        if self.logged:
            notice += " means(geometric=True) and contrasts(ratio=True) undo the logarithm."
        return [notice]

    @property
    def geometric_in_words(self) -> str:
        """A phrase for what an average is, once it is taken back from the response's logarithm."""
        assert self.logged
        if isinstance(self.functional, Quantile):
            return f"the geometric mean of the fitted quantiles of {self.logged.of}"
        return f"the geometric mean of {self.logged.of}"
