"""What a rule that holds something fixed must tell the engine."""

from collections.abc import Callable

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Rule
from tabmgp.engine.shortcuts.control_variates import ControlVariateRule
from tabmgp.engine.shortcuts.first_pass import FirstPass
from tabmgp.functionals.base import Fit, Functional


class Adjustment:
    """That of a rule that holds nothing fixed."""

    def wrapped(self, rules: list[Rule], data: Data) -> list[Rule]:
        """Return those copies of one rule, each with the adjustment applied."""
        return rules

    def needs_first_pass(self, functional: Functional) -> bool:
        """Whether the tail does."""
        return False

    def control_variate_rule(self, first: FirstPass, functional: Functional) -> Rule:
        """A rule that follows it without the model."""
        return ControlVariateRule(first, functional.basis.z, bool(functional.sample.data.classes))

    def final_fit(self, first: FirstPass | None, functional: Functional) -> Callable[..., Fit]:
        """From rows, y and the tail's weights, all [B, N], to the minimisers."""
        return functional.fit
