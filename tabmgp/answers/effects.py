"""Average marginal effects, on the response's scale.

Each draw averages over its own rows, so an interval includes the uncertainty about x.
Shapes: B draws, n observed rows, E effects, K outcomes.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tabmgp.answers.changes import Change, Changes
from tabmgp.answers.quantities import COLUMNS, Answer, Quantities, Values
from tabmgp.answers.regression import Regression
from tabmgp.config import RolloutConfig
from tabmgp.engine import data_only
from tabmgp.engine.cheap import chunks
from tabmgp.engine.martingale import tail_weights
from tabmgp.engine.urn import urn
from tabmgp.errors import TabMGPError
from tabmgp.functionals.base import totals
from tabmgp.functionals.links import Identity
from tabmgp.methods import bootstrap
from tabmgp.streams import Streams


@dataclass(frozen=True)
class Effect:
    """A slope along `change`, or with a `baseline` the difference between two levels."""

    name: str
    change: Change
    baseline: Change | None = None


def effects(regression: Regression, level: float) -> Answer:
    """A row for each numeric feature and each level but the baseline, and for each class."""
    notices, listed = regression.notices(), list[Effect]()
    changes = Changes(regression.sample, regression.design)
    for name in regression.design.features:
        try:
            listed += _effects_of(name, regression, changes, notices)
        except TabMGPError as error:
            notices.append(
                f"{name!r} was left out of the effects, since the formula does not let it change "
                f"alone ({str(error).split(';')[0]})."
            )
    index = regression.index(pd.Index([effect.name for effect in listed], name="term"))
    if not listed:
        return Answer(pd.DataFrame(index=index, columns=COLUMNS, dtype=float), notices)
    quantities = Quantities(regression.result)
    found = quantities.summary(_in_every_draw(regression, listed, quantities), level)
    return Answer(pd.DataFrame(found, index, COLUMNS), notices)


def label(level: object) -> str:
    """A level as text, and a whole number without its decimal point."""
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def _effects_of(
    name: str, regression: Regression, changes: Changes, notices: list[str]
) -> Iterator[Effect]:
    if not (moved := changes.moved_by(name)).any():
        return
    if name in regression.design.levels:
        (first, baseline), *others = changes.levels(name, moved).items()
        for level, change in others:
            term, difference = f"{name}[{label(level)}]", change - baseline
            if difference.design.nnz and isinstance(regression.link, Identity):
                yield Effect(term, difference)  # which is quicker, and the same
            elif difference.design.nnz:
                yield Effect(term, change, baseline)
            else:
                notices.append(
                    f"No term of the fit tells {label(level)!r} from {label(first)!r} in "
                    f"{name!r}, so that level has no effect of its own."
                )
    elif slope := changes.slope(name, moved):
        yield Effect(name, slope)
        data = regression.sample.data
        two_values = len(np.unique(data.x[:, data.features.index(name)])) == 2
        if two_values and not isinstance(regression.link, Identity):
            notices.append(
                f"{name!r} has two values but is a number, so its effect is a slope; list it as "
                "categorical for the difference between the two."
            )
    else:
        notices.append(
            f"{name!r} was left out of the effects: a term jumps or is infinitely steep in it, so "
            "it has no average slope. Compare predictions at two of its values."
        )


def _in_every_draw(regression: Regression, listed: list[Effect], quantities: Quantities) -> Values:
    theta, rollout, n = quantities.theta, regression.config.rollout, regression.sample.data.n
    streams, bulk = quantities.streams, quantities.streams.bulk()

    def averaged(draws: np.ndarray, weights: Iterable[np.ndarray]) -> np.ndarray:
        found, done = [], 0
        for run in weights:
            found.append(_averages(regression, listed, draws[done : done + len(run)], run))
            done += len(run)
        return np.vstack(found)

    def along(draws: np.ndarray, source: Streams) -> np.ndarray:
        return averaged(draws, row_weights(n, len(draws), rollout, source))

    estimate = averaged(theta.estimate, [np.ones((1, n))])
    twins = None if theta.twins is None else along(theta.twins, streams)
    if theta.cheap is None:
        cheap = None
    elif twins is None and rollout.steps:
        runs = bootstrap.row_weights(n, len(theta.cheap), rollout.steps, bool(rollout.tail), bulk)
        cheap = averaged(theta.cheap, runs)
    else:
        cheap = along(theta.cheap, bulk)
    alone = regression.result.data_only
    if alone is None or theta.spare is None:
        return Values(estimate, along(theta.draws, streams), twins, cheap)
    draws = np.empty((len(alone), estimate.shape[1]))
    if not alone.all():
        draws[~alone] = along(theta.draws[~alone], streams)
    if alone.any():
        draws[alone] = averaged(theta.draws[alone], data_only.row_weights(n, alone.sum(), streams))
    spare = averaged(theta.spare, data_only.row_weights(n, len(theta.spare), bulk))
    return Values(estimate, draws, twins, cheap, spare)


def row_weights(
    n: int, count: int, rollout: RolloutConfig, streams: Streams
) -> Iterator[np.ndarray]:
    """Each run of draws' weights [B, n] on the observed x. The seed gives them again."""
    steps = rollout.steps or 0
    for draws in chunks(count, n + steps):
        if not steps:  # a method without rollouts gets Dirichlet's
            yield tail_weights(streams, draws, n)
            continue
        imagined = urn(n, streams.uniform("x", draws, steps))
        rows = np.hstack([np.tile(np.arange(n), (len(draws), 1)), imagined])
        yield totals(rows, n, tail_weights(streams, draws, n + steps) if rollout.tail else None)


def _averages(
    regression: Regression, listed: list[Effect], theta: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """[B, E·K], from θ [B, P] and the rows' weights [B, n]."""
    link, sample = regression.link, regression.sample
    shares = (weights / weights.sum(1, keepdims=True))[..., None]
    linear = regression.linear(theta, sample.design, sample.offset)
    mean, at_baseline, found = link.mean(linear), {}, []
    # With one linear predictor, all slopes share one factor for each row: [n, B].
    factor = np.ascontiguousarray((link.slope(mean, np.ones_like(linear))[:, 0] * shares[..., 0]).T)

    def moved(change: Change) -> np.ndarray:
        return regression.linear(theta, change.design, change.offset)

    for effect in listed:
        change, baseline = effect.change, effect.baseline
        if baseline is not None:
            if id(baseline) not in at_baseline:
                at_baseline[id(baseline)] = link.mean(linear + moved(baseline)) @ shares
            average = link.mean(linear + moved(change)) @ shares - at_baseline[id(baseline)]
        elif regression.classes:
            average = link.slope(mean, moved(change)) @ shares
        else:
            average = ((change.design.T @ factor) * theta.T).sum(0) + change.offset @ factor
        found.append(average.reshape(len(theta), -1))
    return np.hstack(found)
