"""What a rule that holds something fixed must tell the engine.

The control variates and the tail both go on without the model. Where a rule is adjusted, as mini's
is by a prior on its slopes, they must follow the same adjustment. See calibration/.
"""

from collections.abc import Callable

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Rule
from tabmgp.engine.shortcuts.control_variates import ControlVariateRule
from tabmgp.engine.shortcuts.first_pass import FirstPass
from tabmgp.functionals.base import Fit, Functional


class Adjustment:
    """The base of all adjustments, and itself that of a rule that holds nothing fixed."""

    def wrapped(self, rules: list[Rule], data: Data) -> list[Rule]:
        """Return those copies of one rule, each with the adjustment applied."""
        return rules

    def needs_first_pass(self, functional: Functional) -> bool:
        """Return whether the final fit needs what the model's first pass has fixed."""
        return False

    def control_variate_rule(self, first: FirstPass, functional: Functional) -> Rule:
        """Return a rule that follows the adjusted one, and needs no further pass of the model."""
        has_classes = bool(functional.sample.data.classes)
        return ControlVariateRule(first, functional.basis.z, has_classes)

    def final_fit(self, first: FirstPass | None, functional: Functional) -> Callable[..., Fit]:
        """Return the function from rows, y and the tail's weights, all [B, N], to minimisers."""
        return functional.fit
