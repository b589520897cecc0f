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
from tabmgp.data import copies
from tabmgp.data.dataset import Sample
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
# From a sample, a number of draws and their streams, to the draws' row weights in batches [b, n].
RowWeights = Callable[[Sample, int, Streams], Iterable[np.ndarray]]


def in_every_draw(
    regression: Regression, quantities: Quantities, average: Average, by: str | None = None
) -> Values:
    """Return the average in each of a result's draws, as [B, Q].

    With `by` it is taken within the rows of each of that feature's levels in turn, which gives
    [B, levels × Q].
    """
    averager = _Averager(regression, average, by)
    theta = quantities.theta
    streams = quantities.streams
    equal_weights = np.ones((1, regression.sample.data.n))
    estimate = averager.with_weights(theta.estimate, [equal_weights])

    is_data_only = regression.result.data_only
    if is_data_only is None:
        draws = averager.of_rollouts(theta.draws, streams)
    else:
        draws = np.empty((len(is_data_only), estimate.shape[1]))
        if is_data_only.any():
            draws[is_data_only] = averager.of_data_only(theta.draws[is_data_only], streams)
        if not is_data_only.all():
            draws[~is_data_only] = averager.of_rollouts(theta.draws[~is_data_only], streams)
    return Values(estimate, draws, _averaged_law(theta.law, averager, streams))


def _averaged_law(law: laws.Law, averager: "_Averager", streams: Streams) -> laws.Law:
    """Return the law with the average in place of θ, in each of the draws that it holds."""
    bulk = streams.bulk()
    if isinstance(law, laws.Mixture):
        return replace(
            law,
            model=_averaged_law(law.model, averager, streams),
            data=laws.DataOnly(averager.of_data_only(law.data.extra, bulk)),
        )
    if isinstance(law, laws.DataOnly):
        return laws.DataOnly(averager.of_data_only(law.extra, bulk))
    if isinstance(law, laws.WithControlVariates):
        return replace(
            law,
            control_variates=averager.of_rollouts(law.control_variates, streams),
            surrogates=averager.of_rollouts(law.surrogates, bulk),
        )
    if isinstance(law, laws.WithMoreDraws) and averager.steps:  # the bootstrap's skip the urn
        return laws.WithMoreDraws(averager.of_bootstrap(law.surrogates, bulk))
    return law.map(lambda theta: averager.of_rollouts(theta, bulk))


def index(regression: Regression, labels: list, name: str, by: str | None) -> pd.Index:
    """Return the index of a table with those rows, within each level of `by` and for each class."""
    if by == name:
        raise TabMGPError(f"by is {by!r}, which is what is compared; name another column")
    if by is None:
        rows = pd.Index(labels, name=name)
    else:
        rows = pd.MultiIndex.from_product([regression.levels(by), labels], names=[by, name])
    return regression.index(rows)


class _Averager:
    """Takes one average in draws of any origin, each under the row weights that it was fitted with.

    Each method takes θ [B, P] and returns [B, groups × Q].
    """

    def __init__(self, regression: Regression, average: Average, by: str | None) -> None:
        self._sample = regression.sample
        self._average = average
        self.steps = regression.config.rollout.steps or 0
        self._tail = bool(regression.config.rollout.tail)
        sampling_weights = self._sample.units.row_weights(self._sample.data.n)
        # For each group, the sampling weights [n], with zero outside it.
        self._groups = [sampling_weights * is_member for is_member in regression.groups(by)]
        if by is not None and self._sample.units.imputation is not None:
            _check_in_every_copy(regression, by)

    def of_rollouts(self, theta: np.ndarray, streams: Streams) -> np.ndarray:
        """Return the average in draws that were fitted to rollouts."""
        if not self._sample.units.are_rows:
            return self.of_data_only(theta, streams)

        def weights(sample: Sample, count: int, streams: Streams) -> Iterator[np.ndarray]:
            return rollout_row_weights(sample.data.n, count, self.steps, self._tail, streams)

        return self._under(weights, theta, streams)

    def of_bootstrap(self, theta: np.ndarray, streams: Streams) -> np.ndarray:
        """Return the average in the Bayesian bootstrap's surrogate draws."""

        def weights(sample: Sample, count: int, streams: Streams) -> Iterator[np.ndarray]:
            return bootstrap.row_weights(sample.data.n, count, self.steps, self._tail, streams)

        return self._under(weights, theta, streams)

    def of_data_only(self, theta: np.ndarray, streams: Streams) -> np.ndarray:
        """Return the average in data-only draws."""
        return self._under(data_only.row_weights, theta, streams)

    def _under(self, weights: RowWeights, theta: np.ndarray, streams: Streams) -> np.ndarray:
        """Return the average under those weights. An imputed table's draw has one copy's rows."""
        stack = self._sample
        if stack.units.imputation is None:
            return self.with_weights(theta, weights(stack, len(theta), streams))
        averages = []
        for copy in range(min(stack.units.copies, len(theta))):
            own_theta = theta[copy :: stack.units.copies]
            own = weights(
                copies.take(stack, copy), len(own_theta), copies.streams_of(streams, copy)
            )
            in_stack = _among_all_rows(own, copies.rows_of(stack, copy), stack.data.n)
            averages.append(self.with_weights(own_theta, in_stack))
        return copies.in_turn(averages, len(theta))

    def with_weights(self, theta: np.ndarray, batches: Iterable[np.ndarray]) -> np.ndarray:
        """Return the average under the draws' row weights, which come in batches [b, n]."""
        averages = []
        start = 0
        for weights in batches:
            batch_theta = theta[start : start + len(weights)]
            by_group = []
            for group in self._groups:
                shares = weights * group / (weights @ group)[:, None]
                by_group.append(self._average(batch_theta, shares))
            averages.append(np.hstack(by_group))
            start += len(weights)
        return np.vstack(averages)


def _check_in_every_copy(regression: Regression, by: str) -> None:
    """Raise if some completed copy has no row of a group, and so no average for it."""
    units = regression.sample.units
    assert units.imputation is not None
    for level, is_member in zip(regression.levels(by), regression.groups(by), strict=True):
        if len(np.unique(units.imputation[is_member])) < units.copies:
            raise TabMGPError(
                f"some completed copies have no row in which {by!r} is {level!r}; merge that "
                "value with another, or leave out by="
            )


def _among_all_rows(
    batches: Iterable[np.ndarray], rows: np.ndarray, n: int
) -> Iterator[np.ndarray]:
    """Yield the weights of some rows as weights [b, n] of all, in batches that fit in memory."""
    for batch in batches:
        for chunk in surrogates.chunks(len(batch), n):
            weights = np.zeros((len(chunk), n))
            weights[:, rows] = batch[chunk.start : chunk.stop]
            yield weights


def rollout_row_weights(
    n: int, count: int, steps: int, tail: bool, streams: Streams
) -> Iterator[np.ndarray]:
    """Yield the weight [b, n] that each of `count` rollouts puts on each observed row, in batches.

    That is the urn's rows under the tail's weights. A method without rollouts gets Dirichlet's.
    """
    for draws in surrogates.chunks(count, n + steps):
        if not steps:
            yield tail_weights(streams, draws, n)
            continue
        observed = np.tile(np.arange(n), (len(draws), 1))
        imagined = urn(n, streams.uniform("x", draws, steps))
        weights = None
        if tail:
            weights = tail_weights(streams, draws, n + steps)
        yield totals(np.hstack([observed, imagined]), n, weights)
