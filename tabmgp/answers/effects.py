"""Average marginal effects, on the response's scale.

A number's effect is the slope of the mean response in it. A level's is the mean response at that
level, less that at the baseline. Both are averaged over the rows.

Shapes: B draws, n observed rows, P parameters, E effects, J linear predictors, K outcomes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from tabmgp.answers import averages, estimable, fixed
from tabmgp.answers.changes import Change, Changes
from tabmgp.answers.fixed import Fixed
from tabmgp.answers.quantities import COLUMNS, Answer, Quantities
from tabmgp.answers.regression import Regression
from tabmgp.errors import TabMGPError
from tabmgp.functionals.links import Identity


@dataclass(frozen=True)
class Effect:
    """A slope along `change`, or with a `baseline` the difference between two levels."""

    name: str
    change: Change
    undetermined: np.ndarray  # [n]: the rows in which the data do not determine it
    baseline: Change | None = None


def effects(
    regression: Regression, level: float, by: str | None = None, at: Fixed = fixed.NOTHING
) -> Answer:
    """Return a row for each numeric feature and each level but the baseline, and for each class."""
    notices = list(at.notices)
    all_effects: list[Effect] = []
    changes = Changes(regression.sample, regression.design, at.values)
    for feature in regression.design.in_terms:
        try:
            all_effects += _effects_of(feature, regression, changes, notices)
        except TabMGPError as error:
            cause = str(error).split(";")[0]
            notices.append(
                f"{feature!r} was left out of the effects, since the formula does not let it "
                f"change alone ({cause})."
            )

    index = averages.index(regression, [effect.name for effect in all_effects], "term", by)
    if not all_effects:
        empty = pd.DataFrame(index=index, columns=COLUMNS, dtype=float)
        return Answer(empty, regression.notices() + notices)

    quantities = Quantities(regression.result)
    average = partial(_average_effects, regression, all_effects, changes.start)
    values = averages.in_every_draw(regression, quantities, average, by)
    undetermined = [effect.undetermined for effect in all_effects]
    answer = estimable.answer(regression, quantities, values, undetermined, index, by, level)
    return Answer(answer.table, answer.notices + notices)


def label(level: object) -> str:
    """Return a level as text, and a whole number without its decimal point."""
    if isinstance(level, float):
        return f"{level:.15g}"
    return str(level)


def _effects_of(
    feature: str, regression: Regression, changes: Changes, notices: list[str]
) -> Iterator[Effect]:
    """Yield a feature's slope, or else the effects of its levels. Add to `notices` any doubt."""
    design = regression.design
    distinct_values = regression.column(feature).nunique()
    if not design.using(feature).any() or distinct_values < 2:
        return
    if feature in design.levels:
        yield from _effects_of_levels(feature, regression, changes, notices)
        return

    slope = changes.slope(feature)
    if slope is not None:
        undetermined = slope.undetermined
        if not isinstance(regression.link, Identity):  # the slope then depends on the prediction
            undetermined = undetermined | (changes.start.undetermined & slope.moves)
        yield Effect(feature, slope, undetermined)
        if distinct_values == 2 and not isinstance(regression.link, Identity):
            notices.append(
                f"{feature!r} has two values but is a number, so its effect is a slope; list it as "
                "categorical for the difference between the two."
            )
    elif distinct_values == 2:  # as in I(k == 1)
        yield from _effects_of_levels(feature, regression, changes, notices)
    else:
        notices.append(
            f"{feature!r} was left out of the effects: a term jumps or is infinitely steep in it, "
            "so it has no average slope. Compare predictions at two of its values."
        )


def _effects_of_levels(
    feature: str, regression: Regression, changes: Changes, notices: list[str]
) -> Iterator[Effect]:
    """Yield the difference of each level from the baseline."""
    levels = regression.design.levels.get(feature) or regression.levels(feature)
    (baseline_level, baseline), *others = changes.levels(feature, levels).items()
    for level, change in others:
        name = f"{feature}[{label(level)}]"
        difference = change - baseline
        undetermined = estimable.of_difference(regression, change, baseline)
        if not difference.moves.any():
            notices.append(
                f"No term of the fit tells {label(level)!r} from {label(baseline_level)!r} in "
                f"{feature!r}, so that level has no effect of its own."
            )
        elif isinstance(regression.link, Identity):
            # The slope along the difference is then the same number, and is quicker.
            yield Effect(name, difference, undetermined)
        else:
            yield Effect(name, change, undetermined, baseline)


def _average_effects(
    regression: Regression,
    all_effects: list[Effect],
    start: Change,
    theta: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    """Return the effects [B, E·K], from θ [B, P] and the rows' shares [B, n].

    Slopes are taken where `start` has moved the observed rows to.
    """
    link = regression.link
    sample = regression.sample

    def change_of_linear(change: Change) -> np.ndarray:
        return regression.linear(theta, change.design, change.offset)

    linear = regression.linear(theta, sample.design, sample.offset)  # [B, J, n]
    mean = link.mean(linear + change_of_linear(start))  # [B, K, n]
    share_column = shares[..., None]  # [B, n, 1]
    # With one linear predictor, the chain rule gives all slopes the same factor in each row.
    link_slope = link.slope(mean, np.ones_like(linear))[:, 0]
    factor = np.ascontiguousarray((link_slope * shares).T)  # [n, B]
    coefficients = regression.functional.coefficients(theta)[:, 0]  # [B, p]

    def average_mean_after(change: Change) -> np.ndarray:
        return link.mean(linear + change_of_linear(change)) @ share_column

    at_baseline = {}  # by the baseline's id, since all levels of a feature share one
    columns = []
    for effect in all_effects:
        change = effect.change
        baseline = effect.baseline
        if baseline is not None:
            if id(baseline) not in at_baseline:
                at_baseline[id(baseline)] = average_mean_after(baseline)
            average = average_mean_after(change) - at_baseline[id(baseline)]
        elif regression.classes:
            average = link.slope(mean, change_of_linear(change)) @ share_column
        else:
            through_terms = ((change.design.T @ factor) * coefficients.T).sum(0)
            average = through_terms + change.offset @ factor
        columns.append(average.reshape(len(theta), -1))
    return np.hstack(columns)
