"""Average marginal effects, on the response's scale.

Shapes: B draws, n observed rows, E effects, K outcomes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from tabmgp.answers import averages, estimable
from tabmgp.answers.changes import Change, Changes
from tabmgp.answers.quantities import COLUMNS, Answer, Quantities
from tabmgp.answers.regression import Regression
from tabmgp.errors import TabMGPError
from tabmgp.functionals.links import Identity


@dataclass(frozen=True)
class Effect:
    """A slope along `change`, or with a `baseline` the difference between two levels."""

    name: str
    change: Change
    undetermined: np.ndarray  # [n]
    baseline: Change | None = None


def effects(regression: Regression, level: float, by: str | None = None) -> Answer:
    """A row for each numeric feature and each level but the baseline, and for each class."""
    notices, listed = list[str](), list[Effect]()
    changes = Changes(regression.sample, regression.design)
    for name in regression.design.in_terms:
        try:
            listed += _effects_of(name, regression, changes, notices)
        except TabMGPError as error:
            notices.append(
                f"{name!r} was left out of the effects, since the formula does not let it change "
                f"alone ({str(error).split(';')[0]})."
            )
    index = averages.index(regression, [effect.name for effect in listed], "term", by)
    if not listed:
        empty = pd.DataFrame(index=index, columns=COLUMNS, dtype=float)
        return Answer(empty, regression.notices() + notices)
    quantities = Quantities(regression.result)
    values = averages.in_every_draw(
        regression, quantities, partial(_averages, regression, listed), by
    )
    rows = [effect.undetermined for effect in listed]
    found = estimable.answer(regression, quantities, values, rows, index, by, level)
    return Answer(found.table, found.notices + notices)


def label(level: object) -> str:
    """A level as text, and a whole number without its decimal point."""
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def _effects_of(
    name: str, regression: Regression, changes: Changes, notices: list[str]
) -> Iterator[Effect]:
    design, count = regression.design, regression.column(name).nunique()
    if not design.using(name).any() or count < 2:
        return
    if name not in design.levels and (slope := changes.slope(name)):
        yield Effect(name, slope, slope.undetermined)
        if count == 2 and not isinstance(regression.link, Identity):
            notices.append(
                f"{name!r} has two values but is a number, so its effect is a slope; list it as "
                "categorical for the difference between the two."
            )
    elif name in design.levels or count == 2:  # as in I(k == 1)
        levels = design.levels.get(name) or regression.levels(name)
        (first, baseline), *others = changes.levels(name, levels).items()
        for level, change in others:
            term, difference = f"{name}[{label(level)}]", change - baseline
            rows = estimable.of_difference(regression, change, baseline)
            if not difference.moves.any():
                notices.append(
                    f"No term of the fit tells {label(level)!r} from {label(first)!r} in "
                    f"{name!r}, so that level has no effect of its own."
                )
            elif isinstance(regression.link, Identity):
                yield Effect(term, difference, rows)  # which is quicker, and the same
            else:
                yield Effect(term, change, rows, baseline)
    else:
        notices.append(
            f"{name!r} was left out of the effects: a term jumps or is infinitely steep in it, so "
            "it has no average slope. Compare predictions at two of its values."
        )


def _averages(
    regression: Regression, listed: list[Effect], theta: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """[B, E·K], from θ [B, P] and the rows' shares [B, n]."""
    link, sample = regression.link, regression.sample
    shares = shares[..., None]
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
