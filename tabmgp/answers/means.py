"""The mean response at each level of a feature, and the differences between levels.

Every row is given each level in turn, and its predictions are averaged.
`level` as an argument is the credible level of the intervals; all other levels are a feature's.
Shapes: B draws, n rows, J levels, K outcomes.
"""

import itertools

import numpy as np

from tabmgp.answers import averages, estimable
from tabmgp.answers.changes import Change, Changes
from tabmgp.answers.effects import label
from tabmgp.answers.quantities import Answer, Quantities, Values
from tabmgp.answers.regression import Regression
from tabmgp.errors import TabMGPError


def means(regression: Regression, feature: str, by: str | None, level: float) -> Answer:
    """Return a row for each level of the feature."""
    index = averages.index(regression, regression.levels(feature), feature, by)
    quantities = Quantities(regression.result)
    changes = _change_to_each_level(regression, feature)
    values = _means_in_every_draw(regression, quantities, changes, by)
    undetermined = [change.undetermined for change in changes]
    return estimable.answer(regression, quantities, values, undetermined, index, by, level)


def contrasts(
    regression: Regression, feature: str, by: str | None, level: float, simultaneous: bool = False
) -> Answer:
    """Return a row "b - a" for each level b of the feature and each level a before it."""
    levels = regression.levels(feature)
    quantities = Quantities(regression.result)
    averages.index(regression, levels, feature, by)  # refuses a `by` that the means would refuse
    changes = _change_to_each_level(regression, feature)
    pairs = list(itertools.combinations(range(len(levels)), 2))
    if not pairs:
        raise TabMGPError(f"{feature!r} has one value, so it has no contrast; name another column")
    earlier, later = np.transpose(pairs)

    def differences(level_means: np.ndarray) -> np.ndarray:
        draws = len(level_means)
        by_level = level_means.reshape(draws, -1, len(levels), regression.outcomes)  # [B, ·, J, K]
        return (by_level[:, :, later] - by_level[:, :, earlier]).reshape(draws, -1)

    values = _means_in_every_draw(regression, quantities, changes, by).map(differences)
    labels = [f"{label(levels[b])} - {label(levels[a])}" for a, b in pairs]
    index = averages.index(regression, labels, "contrast", by)
    undetermined = _undetermined_rows(regression, changes, pairs)
    return estimable.answer(
        regression, quantities, values, undetermined, index, by, level, simultaneous
    )


def _change_to_each_level(regression: Regression, feature: str) -> list[Change]:
    regression.check_in_terms(feature)
    changes = Changes(regression.sample, regression.design)
    return [changes.setting(feature, value) for value in regression.levels(feature)]


def _means_in_every_draw(
    regression: Regression, quantities: Quantities, changes: list[Change], by: str | None
) -> Values:
    """Return the mean response after each change, as [B, groups × J × K]."""
    sample = regression.sample

    def average(theta: np.ndarray, row_weights: np.ndarray) -> np.ndarray:
        linear_as_observed = regression.linear(theta, sample.design, sample.offset)
        columns = []
        for change in changes:
            # A change holds only its difference from the observed design and offset.
            linear = linear_as_observed + regression.linear(theta, change.design, change.offset)
            mean = regression.link.mean(linear)  # [B, K, n]
            columns.append((mean @ row_weights[..., None])[..., 0])
        return np.hstack(columns)

    return averages.in_every_draw(regression, quantities, average, by)


def _undetermined_rows(
    regression: Regression, changes: list[Change], pairs: list[tuple[int, int]]
) -> list[np.ndarray]:
    """Return, for each pair of levels, the rows [n] that do not determine their difference."""
    if not any(change.undetermined.any() for change in changes):  # the usual case, and quick
        return [np.zeros(regression.sample.data.n, bool)] * len(pairs)
    return [estimable.of_difference(regression, changes[b], changes[a]) for a, b in pairs]
