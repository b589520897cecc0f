"""A posterior, with what is needed to put it into words."""

import contextlib
import dataclasses
from functools import cached_property

from tabmgp.answers.regression import Regression, functional_of
from tabmgp.config import Config, from_plain
from tabmgp.data import copies
from tabmgp.data.formula.formula import Formula
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.data.formula.stored import Untrusted
from tabmgp.data.tables import class_order
from tabmgp.errors import TabMGPError
from tabmgp.functionals.base import Functional
from tabmgp.notices import Kind, kind_of
from tabmgp.report import wording
from tabmgp.store.result import Result


class Fit:
    """A result with its functional and its design, either of which may be None.

    `config` holds a user's own functions. Without it none of them is imported.
    """

    def __init__(self, result: Result, config: Config | None = None) -> None:
        self.result = result
        self.sample = result.sample
        self.config = config or from_plain(result.about["config"])
        self.functional = functional_of(result, config)
        self._given_config = config

    @cached_property
    def design(self) -> FittedDesign | None:
        """The map from the features to the design, if it can be learned again."""
        if not self.sample:
            return None
        try:
            return FittedDesign(self.sample, self.result.about["config"]["setup"]["formula"])
        except Untrusted:
            raise
        except TabMGPError:
            return None

    @cached_property
    def functional_of_one_copy(self) -> Functional | None:
        """The functional as a method got it, which of an imputed table is that of a single copy."""
        if not self.sample or self.sample.units.imputation is None:
            return self.functional
        one_copy = dataclasses.replace(self.result, sample=copies.typical(self.sample))
        return functional_of(one_copy, self._given_config)

    @cached_property
    def regression(self) -> Regression:
        """The fit as one that predicts, which it is if it has given predictions or effects."""
        return Regression(self.result, self._given_config)

    def close_calls(self, level: float) -> list[str]:
        """Return the notices of parameters on whose sign the model or the seed decides."""
        kinds = (Kind.MODEL_DECIDES, Kind.SEED_DECIDES)
        return [line for line in self.result.verdict(level, brief=True) if kind_of(line) in kinds]

    @property
    def target(self) -> str:
        """The name of the response, or "" for a result that was stored without its sample."""
        if not self.sample:
            return ""
        if wording.is_ordinal(self.result):
            return class_order.title(self.sample.data.target)
        return self.sample.data.target

    @cached_property
    def responses(self) -> list[str]:
        """The columns that the target is computed from, such as y for log(y)."""
        formula = self.result.about["config"]["setup"]["formula"]
        columns = [self.target]
        if formula:
            with contextlib.suppress(TabMGPError):  # an earlier release's may be refused today
                columns += Formula(formula).responses
        return columns

    @property
    def classes(self) -> list:
        """The target's classes, of which a number has none."""
        if not self.sample:
            return []
        return self.sample.data.classes or []
