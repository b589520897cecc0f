"""Algorithm 1 with a user's own rule."""

from dataclasses import dataclass
from typing import Any

from tabmgp import plugins
from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Rule
from tabmgp.engine.settings import Settings
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.streams import Streams


@dataclass(frozen=True)
class CustomRule(PredictiveResampling):
    """`rule` is a callable or its import path."""

    rule: Any

    title, colour, place = "Custom rule", "#882255", 9

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        return plugins.resolve(self.rule, "method.rule")

    def address(self, data: Data, settings: Settings) -> dict[str, Any]:
        rule = plugins.identity(self.rule, "method.rule")
        return super().address(data, settings) | {"rule": rule}

    def model_name(self) -> str:
        return f"rule {plugins.label(plugins.resolve(self.rule, 'method.rule'))}"
