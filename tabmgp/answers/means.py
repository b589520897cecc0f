"""The mean response at each level of a feature, and the differences between levels.

Every row is given each level in turn, and its predictions are averaged.
Shapes: B draws, n rows, J levels, K outcomes.
"""

import itertools

import numpy as np
import pandas as pd

from tabmgp.answers import averages, bands
from tabmgp.answers.changes import Changes
from tabmgp.answers.effects import label
from tabmgp.answers.quantities import COLUMNS, Answer, Quantities, Values
from tabmgp.answers.regression import Regression
from tabmgp.errors import TabMGPError


def means(regression: Regression, feature: str, by: str | None, level: float) -> Answer:
    """A row for each level."""
    index = averages.index(regression, regression.levels(feature), feature, by)
    quantities = Quantities(regression.result)
    found = quantities.summary(_means(regression, quantities, feature, by), level)
    return Answer(pd.DataFrame(found, index, COLUMNS), regression.notices())


def contrasts(
    regression: Regression, feature: str, by: str | None, level: float, simultaneous: bool = False
) -> Answer:
    """A row "b - a" for each level b and each level a before it."""
    levels, quantities = regression.levels(feature), Quantities(regression.result)
    averages.index(regression, levels, feature, by)
    first, second = np.transpose(list(itertools.combinations(range(len(levels)), 2)))
    labels = [
        f"{label(levels[b])} - {label(levels[a])}" for a, b in zip(first, second, strict=True)
    ]

    def differences(each: np.ndarray) -> np.ndarray:
        each = each.reshape(len(each), -1, len(levels), regression.outcomes)
        return (each[:, :, second] - each[:, :, first]).reshape(len(each), -1)

    values = _means(regression, quantities, feature, by).map(differences)
    index = averages.index(regression, labels, "contrast", by)
    table = pd.DataFrame(quantities.summary(values, level), index, COLUMNS)
    if simultaneous:
        table = bands.widened(table, quantities, values, level)
    return Answer(table, regression.notices())


def _means(regression: Regression, quantities: Quantities, feature: str, by: str | None) -> Values:
    if feature not in regression.design.features:
        raise TabMGPError(f"{feature!r} is in no term of the fit; add it to the formula")
    sample, changes = regression.sample, Changes(regression.sample, regression.design)
    settings = [changes.setting(feature, level) for level in regression.levels(feature)]

    def average(theta: np.ndarray, shares: np.ndarray) -> np.ndarray:
        linear = regression.linear(theta, sample.design, sample.offset)
        moved = (linear + regression.linear(theta, s.design, s.offset) for s in settings)
        return np.hstack([(regression.link.mean(at) @ shares[..., None])[..., 0] for at in moved])

    return averages.in_every_draw(regression, quantities, average, by)
