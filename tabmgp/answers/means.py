"""The mean response at each level of a feature, and the differences or ratios between levels.

Every row is given each level in turn, and its predictions are averaged. A ratio is of two such
averages, and not an average of the rows' own ratios.

`level` as an argument is the credible level of the intervals; all other levels are a feature's.
Shapes: B draws, n rows, J levels, K outcomes.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from tabmgp.answers import averages, estimable, fixed, log_scale
from tabmgp.answers.changes import Change, Changes
from tabmgp.answers.effects import label
from tabmgp.answers.fixed import Fixed
from tabmgp.answers.quantities import Answer, Quantities, Values
from tabmgp.answers.regression import Regression
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError
from tabmgp.notices import Kind, Notice


def means(
    regression: Regression,
    feature: str,
    by: str | None,
    level: float,
    at: Fixed = fixed.NOTHING,
    geometric: bool = False,
) -> Answer:
    """Return a row for each level of the feature."""
    if geometric and regression.logged is None:
        raise TabMGPError(
            "geometric means need a logarithm as the response; fit a formula such as log(y) ~ x"
        )
    index = averages.index(regression, regression.levels(feature), feature, by)
    quantities = Quantities(regression.result)
    changes = _change_to_each_level(regression, feature, at)
    values = _means_in_every_draw(regression, quantities, changes, by)
    if geometric:
        values = _in_natural_logs(regression, values)
    undetermined = [change.undetermined for change in changes]
    answer = estimable.answer(
        regression, quantities, values, undetermined, index, by, level, are_logs=geometric
    )
    return Answer(answer.table, answer.notices + at.notices)


def contrasts(
    regression: Regression,
    feature: str,
    by: str | None,
    level: float,
    simultaneous: bool = False,
    at: Fixed = fixed.NOTHING,
    ratio: bool = False,
) -> Answer:
    """Return a row "b - a", or "b / a", for each level b of the feature and each a before it."""
    levels = regression.levels(feature)
    quantities = Quantities(regression.result)
    averages.index(regression, levels, feature, by)  # refuses a `by` that the means would refuse
    changes = _change_to_each_level(regression, feature, at)
    if len(levels) < 2:
        raise TabMGPError(f"{feature!r} has one value, so it has no contrast; name another column")
    pairs = _Pairs(len(levels), regression.outcomes)
    sign = "/" if ratio else "-"
    labels = [f"{label(levels[b])} {sign} {label(levels[a])}" for a, b in pairs.places]
    index = averages.index(regression, labels, "contrast", by)

    values = _means_in_every_draw(regression, quantities, changes, by)
    undetermined = _undetermined_rows(regression, changes, pairs.places)
    has_interval = np.ones(len(index), bool)
    has_moments = has_interval
    if ratio and regression.logged:
        values = _in_natural_logs(regression, values)
    elif ratio:
        values, is_surely_positive, is_always_positive = log_scale.of_means(values, level)
        has_interval = pairs.both(is_surely_positive)
        has_moments = pairs.both(is_always_positive)
        # What is unknown of two means may cancel in their difference, but not in their ratio.
        undetermined = [changes[a].undetermined | changes[b].undetermined for a, b in pairs.places]

    answer = estimable.answer(
        regression,
        quantities,
        values.map(pairs.differences),
        undetermined,
        index,
        by,
        level,
        simultaneous,
        are_logs=ratio,
        is_defined=has_interval,
    )
    lacks_moments = ~has_moments & answer.table["lower"].notna().to_numpy()
    answer.table.loc[lacks_moments, ["mean", "sd"]] = np.nan
    notices = _notices_of_signs(index[~has_interval].tolist(), index[lacks_moments].tolist())
    return Answer(answer.table, answer.notices + notices + at.notices)


@dataclass(frozen=True)
class _Pairs:
    """The pairs of a feature's J levels. Its methods take columns as [groups × J × K]."""

    levels: int
    outcomes: int

    @property
    def places(self) -> list[tuple[int, int]]:
        """The numbers of the earlier and of the later level of each pair."""
        return list(itertools.combinations(range(self.levels), 2))

    def differences(self, draws: np.ndarray) -> np.ndarray:
        """Return the later level's value less the earlier one's, as [B, groups × pairs × K]."""
        earlier, later = self._sides(draws)
        return later - earlier

    def both(self, holds: np.ndarray) -> np.ndarray:
        """Return whether something holds of both levels, as [groups × pairs × K]."""
        earlier, later = self._sides(holds[None])
        return earlier[0] & later[0]

    def _sides(self, draws: np.ndarray) -> list[np.ndarray]:
        by_level = draws.reshape(len(draws), -1, self.levels, self.outcomes)
        return [by_level[:, :, side].reshape(len(draws), -1) for side in np.transpose(self.places)]


def _in_natural_logs(regression: Regression, values: Values) -> Values:
    """Return means of a response such as log10(y) as means of the natural logarithm of y."""
    assert regression.logged
    log_base = regression.logged.log_base
    return values.map(lambda draws: log_base * draws)


def _notices_of_signs(without_interval: list, without_moments: list) -> list[str]:
    """Return notices of the ratios that lack numbers, since a mean in them may not be positive."""
    texts = []
    if without_interval:
        texts.append(
            f"Left empty: {names.listed(without_interval)}. A ratio needs two positive means, and "
            "the interval of one is not above zero. Take differences, or fit functional=poisson "
            "or gamma, whose means are positive."
        )
    if without_moments:
        texts.append(
            f"A mean is not positive in a few draws, so these ratios have a median and an "
            f"interval, but no mean or sd: {names.listed(without_moments)}."
        )
    return [Notice(Kind.NOT_POSITIVE, text) for text in texts]


def _change_to_each_level(regression: Regression, feature: str, at: Fixed) -> list[Change]:
    regression.check_in_terms(feature)
    changes = Changes(regression.sample, regression.design, at.values)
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
