"""The Bayesian bootstrap: a Pólya urn on whole rows."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tabmgp.config import RolloutConfig
from tabmgp.data.dataset import Data
from tabmgp.functionals.base import Functional
from tabmgp.methods.cheap import Datasets
from tabmgp.methods.martingale import Rollouts, tail_weights
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.methods.schedule import Schedule
from tabmgp.methods.urn import urn
from tabmgp.rules.bootstrap import bootstrap
from tabmgp.rules.protocol import Rule
from tabmgp.streams import Streams


class BayesianBootstrap(PredictiveResampling):
    """Its rule learns nothing, so its rollouts are quicker to make again than to read."""

    title, colour, place = "BB", "#E69F00", 2
    steps = 2000
    stores_rollouts = in_blocks = False

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        return bootstrap

    def roll_out(
        self,
        rule: Rule,
        data: Data,
        streams: Streams,
        draws: Sequence[int],
        steps: int,
        schedule: Schedule,
        known: Rollouts | None = None,
        progress: Callable[[int], None] = lambda rows: None,
    ) -> Rollouts:
        rows = urn(data.n, streams.uniform("x", draws, steps))
        return Rollouts(rows, data.y[rows])

    def cheap_datasets(
        self,
        functional: Functional,
        twin: Rule | None,
        streams: Streams,
        draws: range,
        rollout: RolloutConfig,
    ) -> Datasets:
        """Simply more draws, as weights on the observed rows with the law that the urn gives."""
        data = functional.sample.data
        weights = tail_weights(streams, draws, data.n)
        if not rollout.tail:
            shares = weights / weights.sum(1, keepdims=True)
            weights = 1.0 + streams.rng("counts", draws[0]).multinomial(rollout.steps or 0, shares)
        rows = np.tile(np.arange(data.n), (len(draws), 1))
        return Datasets(rows, data.y[rows], weights)

    def address(self, data: Data, steps: int, schedule: Schedule) -> dict[str, Any]:
        return {}
