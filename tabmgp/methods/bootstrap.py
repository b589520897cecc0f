"""The Bayesian bootstrap (Rubin, 1981), as a Pólya urn on whole rows.

Shapes: B draws, n observed rows.
"""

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
    """Algorithm 1 with a rule that repeats the observed y of each row that the urn draws.

    That rule learns nothing, so its rollouts are quicker to make again than to read from a store.
    """

    title = "BB"
    colour = "#E69F00"
    place = 2
    steps = 2000  # as in the paper
    stored = False
    in_blocks = False
    answers_new_x = False  # its rule knows only the y of each observed row
    honours = ALL_UNITS

    def run(self, inputs: MethodInputs) -> Draws:
        if self.choose_estimator(inputs.functional) is Estimator.ROLLOUTS:
            return self.resample(inputs)
        settings = inputs.settings
        return data_only.draws(
            inputs.functional, settings.draws, inputs.streams, plain=True, copies=settings.copies
        )

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        return bootstrap

    def rollouts(self, run: Run, draws: range) -> Rollouts:
        return rollouts_of(run.data, run.streams, draws, run.settings.steps)

    def surrogate_draws(self, run: Run, streams: Streams, count: int) -> np.ndarray:
        """Return simply more draws, each from weights on the observed rows."""
        chunks = row_weights(run.data.n, count, run.settings.steps, run.settings.tail, streams)
        return np.vstack([run.functional.reweighted(weights).theta for weights in chunks])


def rollouts_of(data: Data, streams: Streams, draws: range, steps: int) -> Rollouts:
    """Return those draws' rollouts, which repeat whole rows."""
    rows = urn(data.n, streams.uniform("x", draws, steps))
    return Rollouts(rows, data.y[rows])


def bootstrap(context: Context, queries: np.ndarray) -> Any:
    """Return the predictive that gives each queried row its observed y, at every level."""
    return SimpleNamespace(ppf=lambda levels: context.data.y[queries])


def row_weights(
    n: int, count: int, steps: int, tail: bool, streams: Streams
) -> Iterator[np.ndarray]:
    """Yield weights [B, n] with the law that the urn gives, for `count` draws a chunk at a time.

    The urn's shares tend to Dirichlet(1, …, 1) weights, which is where the tail takes them. Given
    those, its counts after any number of steps are multinomial.
    """
    for chunk in surrogates.chunks(count, n + steps):
        weights = tail_weights(streams, chunk, n)
        if tail:
            yield weights
        else:
            shares = weights / weights.sum(1, keepdims=True)
            imagined = streams.rng("counts", chunk[0]).multinomial(steps, shares)
            yield 1.0 + imagined  # with the observed row itself
