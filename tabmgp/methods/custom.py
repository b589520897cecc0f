"""Algorithm 1 with a user's own predictive rule. docs/extending.md shows how to write one."""

from dataclasses import dataclass
from typing import Any

from tabmgp import plugins
from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Rule
from tabmgp.fingerprint import revisions
from tabmgp.methods.base import Method
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.streams import Streams

UNTITLED = "Custom rule"


@dataclass(frozen=True)
class CustomRule(PredictiveResampling):
    """The method `custom`, whose key `method.rule` gives the rule."""

    rule: Any  # a callable, or its import path

    colour = "#882255"
    place = 9

    @property
    def title(self) -> str:
        if not callable(self.rule):  # a path is not imported for the sake of a title
            return UNTITLED
        return getattr(self.rule, "title", UNTITLED)

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        return plugins.resolve(self.rule, "method.rule")

    def model_name(self) -> str:
        rule = plugins.resolve(self.rule, "method.rule")
        return f"rule {plugins.label(rule)}"


class NamedRule(PredictiveResampling):
    """The method of a file whose `_target_` is a rule.

    The rule's code and keys go into the address, as those of any class of a user's do.
    """

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.colour = getattr(rule, "colour", None)
        self.revision = revisions.set_by_constructor(rule)

    @property
    def title(self) -> str:
        return getattr(self.rule, "title", plugins.label(self.rule))

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        return self.rule


def as_method(target: Any) -> Any:
    """Return the object that a method's `_target_` gave, or Algorithm 1 with it if it is a rule."""
    if callable(target) and not isinstance(target, Method):
        return NamedRule(target)
    return target
