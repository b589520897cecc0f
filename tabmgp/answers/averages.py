"""Averages over the rows, in every draw.

Each draw averages over its own rows, so an interval includes the uncertainty about x. Those
weights are not stored: the seed gives them again. Shapes: B draws, n rows, Q quantities.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from tabmgp.answers.quantities import Quantities, Values
from tabmgp.answers.regression import Regression
from tabmgp.engine import laws
from tabmgp.engine.guard import data_only
from tabmgp.engine.martingale import tail_weights
from tabmgp.engine.shortcuts import surrogates
from tabmgp.engine.urn import urn
from tabmgp.errors import TabMGPError
from tabmgp.functionals.base import totals
from tabmgp.methods import bootstrap
from tabmgp.streams import Streams

Average = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from θ [B, P] and shares [B, n]: [B, Q]


def in_every_draw(
    regression: Regression, quantities: Quantities, average: Average, by: str | None = None
) -> Values:
    """With `by`, within the rows of each of that feature's levels in turn: [B, levels × Q]."""
    sample, rollout, theta = regression.sample, regression.config.rollout, quantities.theta
    n, steps, tail = sample.data.n, rollout.steps or 0, bool(rollout.tail)
    own = sample.units.row_weights(n)
    parts = (
        [own]
        if by is None
        else [own * (regression.column(by) == level).to_numpy() for level in regression.levels(by)]
    )

    def averaged(draws: np.ndarray, runs: Iterable[np.ndarray]) -> np.ndarray:
        found, done = [], 0
        for run in runs:
            shares = (run * part / (run @ part)[:, None] for part in parts)
            found.append(np.hstack([average(draws[done : done + len(run)], s) for s in shares]))
            done += len(run)
        return np.vstack(found)

    def alone(draws: np.ndarray, streams: Streams) -> np.ndarray:
        return averaged(draws, data_only.row_weights(sample, len(draws), streams))

    def rolled(draws: np.ndarray, streams: Streams) -> np.ndarray:
        if not sample.units.are_rows:
            return alone(draws, streams)
        return averaged(draws, _of_rollouts(n, len(draws), steps, tail, streams))

    streams, bulk = quantities.streams, quantities.streams.bulk()

    def averaged_law(law: laws.Law) -> laws.Law:
        if isinstance(law, laws.Mixture):
            data = laws.DataOnly(alone(law.data.extra, bulk))
            return replace(law, model=averaged_law(law.model), data=data)
        if isinstance(law, laws.DataOnly):
            return laws.DataOnly(alone(law.extra, bulk))
        if isinstance(law, laws.WithControlVariates):
            controls = rolled(law.control_variates, streams)
            return replace(law, control_variates=controls, surrogates=rolled(law.surrogates, bulk))
        if isinstance(law, laws.WithMoreDraws) and steps:  # the bootstrap's, which skip the urn
            runs = bootstrap.row_weights(n, len(law.surrogates), steps, tail, bulk)
            return laws.WithMoreDraws(averaged(law.surrogates, runs))
        return law.map(lambda draws: rolled(draws, bulk))

    estimate = averaged(theta.estimate, [np.ones((1, n))])
    is_alone = regression.result.data_only
    if is_alone is None:
        return Values(estimate, rolled(theta.draws, streams), averaged_law(theta.law))
    draws = np.empty((len(is_alone), estimate.shape[1]))
    for chosen, way in ((is_alone, alone), (~is_alone, rolled)):
        if chosen.any():
            draws[chosen] = way(theta.draws[chosen], streams)
    return Values(estimate, draws, averaged_law(theta.law))


def index(regression: Regression, labels: list, name: str, by: str | None) -> pd.Index:
    """Of a table with those rows, within each level of `by`, and for each class."""
    if by == name:
        raise TabMGPError(f"by is {by!r}, which is what is compared; name another column")
    if by is None:
        return regression.index(pd.Index(labels, name=name))
    return regression.index(
        pd.MultiIndex.from_product([regression.levels(by), labels], names=[by, name])
    )


def _of_rollouts(
    n: int, count: int, steps: int, tail: bool, streams: Streams
) -> Iterator[np.ndarray]:
    """The urn's rows under the tail's weights. A method without rollouts gets Dirichlet's."""
    for draws in surrogates.chunks(count, n + steps):
        if not steps:
            yield tail_weights(streams, draws, n)
            continue
        imagined = urn(n, streams.uniform("x", draws, steps))
        rows = np.hstack([np.tile(np.arange(n), (len(draws), 1)), imagined])
        yield totals(rows, n, tail_weights(streams, draws, n + steps) if tail else None)
