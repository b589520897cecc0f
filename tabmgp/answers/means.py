"""The mean response at each level of a feature, and the differences between levels.

Every row is given each level in turn, and its predictions are averaged.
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
    """A row for each level."""
    index = averages.index(regression, regression.levels(feature), feature, by)
    quantities, settings = Quantities(regression.result), _settings(regression, feature)
    values, rows = _means(regression, quantities, settings, by), [s.undetermined for s in settings]
    return estimable.answer(regression, quantities, values, rows, index, by, level)


def contrasts(
    regression: Regression, feature: str, by: str | None, level: float, simultaneous: bool = False
) -> Answer:
    """A row "b - a" for each level b and each level a before it."""
    levels, quantities = regression.levels(feature), Quantities(regression.result)
    averages.index(regression, levels, feature, by)
    settings = _settings(regression, feature)
    if not (pairs := list(itertools.combinations(range(len(levels)), 2))):
        raise TabMGPError(f"{feature!r} has one value, so it has no contrast; name another column")
    first, second = np.transpose(pairs)
    labels = [f"{label(levels[b])} - {label(levels[a])}" for a, b in pairs]

    def differences(each: np.ndarray) -> np.ndarray:
        each = each.reshape(len(each), -1, len(levels), regression.outcomes)
        return (each[:, :, second] - each[:, :, first]).reshape(len(each), -1)

    values = _means(regression, quantities, settings, by).map(differences)
    index = averages.index(regression, labels, "contrast", by)
    rows = [np.zeros(regression.sample.data.n, bool)] * len(pairs)
    if any(setting.undetermined.any() for setting in settings):
        rows = [estimable.of_difference(regression, settings[b], settings[a]) for a, b in pairs]
    return estimable.answer(regression, quantities, values, rows, index, by, level, simultaneous)


def _settings(regression: Regression, feature: str) -> list[Change]:
    regression.check_in_terms(feature)
    changes = Changes(regression.sample, regression.design)
    return [changes.setting(feature, level) for level in regression.levels(feature)]


def _means(
    regression: Regression, quantities: Quantities, settings: list[Change], by: str | None
) -> Values:
    sample = regression.sample

    def average(theta: np.ndarray, shares: np.ndarray) -> np.ndarray:
        linear = regression.linear(theta, sample.design, sample.offset)
        moved = (linear + regression.linear(theta, s.design, s.offset) for s in settings)
        return np.hstack([(regression.link.mean(at) @ shares[..., None])[..., 0] for at in moved])

    return averages.in_every_draw(regression, quantities, average, by)
