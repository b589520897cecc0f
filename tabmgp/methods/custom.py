"""Algorithm 1 with a user's own rule."""

from dataclasses import dataclass
from typing import Any

from tabmgp import plugins
from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Rule
from tabmgp.fingerprint import revisions
from tabmgp.methods.base import Method
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.streams import Streams


@dataclass(frozen=True)
class CustomRule(PredictiveResampling):
    """`rule` is a callable or its import path."""

    rule: Any

    colour, place = "#882255", 9

    @property
    def title(self) -> str:
        return getattr(self.rule if callable(self.rule) else None, "title", "Custom rule")

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        return plugins.resolve(self.rule, "method.rule")

    def model_name(self) -> str:
        return f"rule {plugins.label(plugins.resolve(self.rule, 'method.rule'))}"


class NamedRule(PredictiveResampling):
    """The rule that a method's file names. Its code and keys are in the address as any class's."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.colour = getattr(rule, "colour", None)
        self.revision = revisions.set_by_constructor(rule)

    @property
    def title(self) -> str:
        return getattr(self.rule, "title", plugins.label(self.rule))

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        return self.rule


def as_method(made: Any) -> Any:
    """What a method's `_target_` made, or Algorithm 1 with it if it is a predictive rule."""
    return NamedRule(made) if callable(made) and not isinstance(made, Method) else made
