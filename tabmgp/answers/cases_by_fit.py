"""Forecasts of new cases without a model: the plain fit, and its residuals with each unit left out.

For least squares the interval is the jackknife's (Barber, Candès, Ramdas and Tibshirani, 2021).
Shapes: n observed rows, c of them checked, m new rows, G groups, P parameters, K outcomes.
"""

import copy
from dataclasses import replace

import numpy as np

from tabmgp.answers.case_forecasts import Forecasts
from tabmgp.answers.regression import Regression
from tabmgp.engine.guard import jackknife
from tabmgp.evaluation.conformal import Intervals, fewest_cases
from tabmgp.functionals.base import Functional
from tabmgp.functionals.gamma import Gamma
from tabmgp.functionals.poisson import Poisson
from tabmgp.functionals.quantile import Quantile
from tabmgp.notices import Kind, Notice

MOST_FITS = 500  # with more units than this, several are left out together
FOLDS = 50  # of such units, so that each fit still has 98% of the rows
MOST_LONE = 0.5  # the share of rows in clusters with a term, beyond which all count as having one
ROWS_AT_ONCE = 256  # each of whose fits is evaluated at all of them
LEAST_COUNT = 0.5  # a smaller mean has this one's noise, or a lone event would have a huge residual


def forecasts(
    regression: Regression, fitted: np.ndarray, level: float, rng: np.random.Generator
) -> Forecasts:
    """Return the forecasts of new rows at which the plain fit's mean response is `fitted` [m, K].

    A number's interval has the half-width of one unit of noise, and must still be widened.
    """
    notices: list[str] = []
    functional = _with_units_to_leave_out(regression.functional, level, rng, notices)
    checked = np.flatnonzero(~_is_lone(functional))
    left_out = _left_out_means(regression, functional, checked)
    if regression.sample.data.classes:
        chances = _all_classes(fitted)
        return Forecasts(chances, _all_classes(left_out), checked, by_rule=False, notices=notices)

    y = regression.sample.data.y[checked]
    weights = regression.sample.units.row_weights(regression.sample.data.n)[checked]
    residuals = (y - left_out[:, 0]) / _unit_of_noise(functional, left_out[:, 0])
    mean = np.average(residuals, weights=weights)
    sd = np.sqrt(np.average((residuals - mean) ** 2, weights=weights))
    median = np.quantile(residuals, 0.5, weights=weights, method="inverted_cdf")
    centre = 0.0
    if isinstance(functional, Quantile):  # its fit may lie far from the middle of the cases
        centre = median
    else:  # the fit is itself the mean
        mean = 0.0

    def around(fit: np.ndarray) -> Intervals:
        unit = _unit_of_noise(functional, fit)
        return Intervals(
            mean=fit + mean * unit,
            sd=sd * unit,
            lower=fit + (centre - 1) * unit,
            upper=fit + (centre + 1) * unit,
            median=fit + median * unit,
        )

    new = around(fitted[:, 0])
    return Forecasts(new, around(left_out[:, 0]), checked, by_rule=False, notices=notices)


def _unit_of_noise(functional: Functional, mean: np.ndarray) -> np.ndarray:
    """Return the sd [m] of a response with each mean [m], up to a factor, as Pearson's has it."""
    if isinstance(functional, Poisson):
        return np.sqrt(mean.clip(LEAST_COUNT))
    if isinstance(functional, Gamma):
        return mean
    return np.full(len(mean), functional.sample.data.y.std())


def _with_units_to_leave_out(
    functional: Functional, level: float, rng: np.random.Generator, notices: list[str]
) -> Functional:
    """Return the functional on a sample whose groups are what is left out in turn."""
    units = functional.sample.units
    n = functional.sample.data.n
    if units.cluster is not None and _is_lone(functional).mean() > MOST_LONE:
        notices.append(
            f"The fit has terms for the clusters of {units.names['cluster']!r}, so these "
            "intervals are for a new case in a cluster that was observed."
        )
        functional = _with_clusters(functional, None)
    elif units.cluster is not None:
        notices += _about_few_clusters(int(units.cluster.max()) + 1, level)

    group_of_row, groups = functional.sample.units.groups(n)
    if len(groups) <= MOST_FITS or jackknife.in_closed_form(functional) is not None:
        return functional
    fold_of_group = rng.permutation(len(groups)) % FOLDS
    return _with_clusters(functional, fold_of_group[group_of_row])


def _about_few_clusters(clusters: int, level: float) -> list[str]:
    """Return a notice if the clusters would be too few to check the level, were each one case."""
    if clusters >= fewest_cases(level):
        return []
    text = (
        f"There are only {clusters} clusters. If the rows of a cluster are much alike, a case of a "
        f"new cluster is covered with a chance of about {clusters / (clusters + 1):.3g}, and not "
        f"{level:g}."
    )
    return [Notice(Kind.TOO_FEW_ROWS, text)]


def _with_clusters(functional: Functional, cluster: np.ndarray | None) -> Functional:
    """Return the same functional on the same rows, in other clusters [n]."""
    sample = functional.sample
    regrouped = copy.copy(functional)
    regrouped.sample = replace(sample, units=replace(sample.units, cluster=cluster))
    return regrouped


def _is_lone(functional: Functional) -> np.ndarray:
    """Return which rows [n] cannot be predicted without their own group, as a level's only row."""
    z = functional.basis.z
    is_lone = np.zeros(len(z), bool)
    for direction, rows in jackknife.lone_directions(functional):
        is_lone |= rows & ~np.isclose(z @ direction, 0, atol=jackknife.TRACE**0.5)
    return is_lone


def _left_out_means(
    regression: Regression, functional: Functional, checked: np.ndarray
) -> np.ndarray:
    """Return the mean response [c, K] at each checked row, from the fit without its unit."""
    sample = functional.sample
    group_of_row, units_in_group = sample.units.groups(sample.data.n)
    theta = functional.observed.theta - jackknife.influence(functional) / units_in_group[:, None]

    means = []
    for start in range(0, len(checked), ROWS_AT_ONCE):
        rows = checked[start : start + ROWS_AT_ONCE]
        offset = None
        if sample.offset is not None:
            offset = sample.offset[rows]
        linear = regression.linear(theta[group_of_row[rows]], sample.design[rows], offset)
        by_fit_and_row = regression.link.mean(linear)  # [rows, K, rows]
        means.append(np.einsum("iki->ik", by_fit_and_row).copy())
    return np.concatenate(means)


def _all_classes(means: np.ndarray) -> np.ndarray:
    """Return every class's probability. Of two classes, the means [m, 1] are the second's."""
    if means.shape[1] == 1:
        return np.hstack([1 - means, means])
    return means
