"""The Bayesian bootstrap: a Pólya urn on whole rows."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.engine.draws import Draws
from tabmgp.engine.guard import data_only
from tabmgp.engine.martingale import Rollouts, tail_weights
from tabmgp.engine.rule import Context, Rule
from tabmgp.engine.run import Run
from tabmgp.engine.shortcuts import surrogates
from tabmgp.engine.urn import urn
from tabmgp.methods.base import ALL_UNITS, Estimator, MethodInputs
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.streams import Streams


class BayesianBootstrap(PredictiveResampling):
    """Its rule learns nothing, so its rollouts are quicker to make again than to read."""

    title, colour, place = "BB", "#E69F00", 2
    steps = 2000
    stored = in_blocks = False
    honours = ALL_UNITS

    def run(self, job: MethodInputs) -> Draws:
        if self.choose_estimator(job.functional) is Estimator.ROLLOUTS:
            return self.resample(job)
        return data_only.draws(job.functional, job.settings.draws, job.streams, plain=True)

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        return bootstrap

    def rollouts(self, run: Run, draws: range) -> Rollouts:
        rows = urn(run.data.n, run.streams.uniform("x", draws, run.settings.steps))
        return Rollouts(rows, run.data.y[rows])

    def surrogate_draws(self, run: Run, streams: Streams, count: int) -> np.ndarray:
        """Simply more draws."""
        runs = row_weights(run.data.n, count, run.settings.steps, run.settings.tail, streams)
        return np.vstack([run.functional.reweighted(weights).theta for weights in runs])


def bootstrap(context: Context, queries: np.ndarray) -> Any:
    """The rule that gives each row its observed y."""
    return SimpleNamespace(ppf=lambda levels: context.data.y[queries])


def row_weights(
    n: int, count: int, steps: int, tail: bool, streams: Streams
) -> Iterator[np.ndarray]:
    """Weights [B, n] with the law that the urn gives, for one run of draws after another."""
    for draws in surrogates.chunks(count, n + steps):
        weights = tail_weights(streams, draws, n)
        shares = weights / weights.sum(1, keepdims=True)
        yield weights if tail else 1.0 + streams.rng("counts", draws[0]).multinomial(steps, shares)
