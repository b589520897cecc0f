"""The truth that `functional=predictive` is scored against: the true law of y at its rows.

The paper's synthetic setups know that law, and a simulator may state it. Otherwise it is estimated
as any other functional's truth is, by a fit to a very large sample. That fit has no formula: it is
a quadratic on each row's nearest neighbours, which needs many rows and few features.

Shapes: R repetitions, P parameters, N rows of the population, k neighbours, d numeric features.
"""

import itertools
from functools import cached_property

import numpy as np

from tabmgp.config import SetupConfig
from tabmgp.data import setups, synthetic
from tabmgp.data.dataset import Data, Sample
from tabmgp.functionals.base import Fit, Functional
from tabmgp.functionals.linear import Linear
from tabmgp.functionals.predictive import Predictive
from tabmgp.functionals.quantile import Quantile
from tabmgp.streams import Streams

FEWEST_ROWS = 10_000
MOST_NUMERIC_FEATURES = 3
ROWS_FOR_EACH_NEIGHBOUR = 25  # so 100,000 rows give 4,000, and an error near 0.03 of the noise's sd
FEWEST_NEIGHBOURS = 200
HALVINGS = 2  # of a neighbourhood in which the quadratic does not fit
MISFIT = 5.0  # standard errors, by which the nearest rows' mean residual may miss zero
FREAKS = 3  # so many extreme residuals, as of a rare class, are no misfit by themselves
ROUNDING = 1e-8  # of y's size: a smaller residual is zero


class _Unknown(Exception):
    """The truth cannot be estimated. The message says why."""


def find(
    asked: Predictive, setup: SetupConfig, sampler: setups.Sampler, repetitions: list[Streams]
) -> tuple[np.ndarray | None, list[str]]:
    """Return each repetition's truth [R, P], or None if it is not known, and notices about it."""
    estimated = []

    def on(sample: Sample) -> _LocalFit:
        functional = _LocalFit(sample, asked.columns, asked.q)
        estimated.append(functional)
        return functional

    functional = on(sampler.population)
    if type(setups.build(setup)) is synthetic.Synthetic:
        return np.repeat(_of_synthetic(setup, functional), len(repetitions), axis=0), []
    try:
        truth, notices = sampler.truth(functional, on, repetitions)
    except _Unknown as reason:
        notice = (
            f"No coverage is computed for {setup.name}: {functional.response_in_words} at "
            f"the rows of functional.at is not known, since {reason}. A simulator can state it in "
            "truth(functional), from functional.at and functional.q."
        )
        return None, [notice]
    sizes = [each.sample.data.n for each in estimated if "observed" in vars(each)]
    if sizes:
        notices.append(
            f"The truth of {setup.name} is an estimate, from the nearest "
            f"{1 / ROWS_FOR_EACH_NEIGHBOUR:.0%} of {max(sizes):,} rows. For an exact one, define "
            "a simulator's truth(functional)."
        )
    return truth, notices


def _of_synthetic(setup: SetupConfig, functional: Predictive) -> np.ndarray:
    """Return the truth [1, P] of one of the paper's synthetic setups."""
    population = functional.sample.data
    x = functional.at[population.features].to_numpy(float)
    law = synthetic.law_of_y(setup, x, population)
    if functional.q is None:  # for two classes, that is the chance of the second
        return law.mean()[None]
    return law.ppf(functional.q)[None]


class _LocalFit(Predictive):
    """The functional on a population, where its `observed` value is a fit without a formula."""

    @cached_property
    def observed(self) -> Fit:
        data = self.sample.data
        if data.n < FEWEST_ROWS:
            raise _Unknown(f"{data.n:,} rows are too few to estimate it")
        if len(data.features) - len(data.levels) > MOST_NUMERIC_FEATURES:
            raise _Unknown(
                f"it is estimated only with up to {MOST_NUMERIC_FEATURES} numeric features"
            )
        predictions = [self._at_row(number) for number in range(len(self.at))]
        return Fit(self.theta(np.array(predictions)[None]), np.zeros(1, bool))

    def _at_row(self, number: int) -> np.ndarray:
        """Return the prediction at that row of `at`: a number, or the classes' chances [K]."""
        offsets, y = self._by_distance(number)
        data = self.sample.data
        neighbours = max(len(y) // ROWS_FOR_EACH_NEIGHBOUR, FEWEST_NEIGHBOURS)
        if not offsets.shape[1]:  # all those rows have this very x
            neighbours = len(y)
        for _ in range(1 + HALVINGS):
            if not FEWEST_NEIGHBOURS <= neighbours <= len(y):
                break
            near = offsets[:neighbours]
            if (near.min(0) > 0).any() or (near.max(0) < 0).any():
                raise _Unknown(f"row {number + 1} lies outside the population")
            responses = [y[:neighbours]]
            if data.classes:
                responses = [y[:neighbours] == k for k in range(data.class_count)]
            values = np.array([_at_centre(near, response, self.q) for response in responses])
            if np.isfinite(values).all():
                return values.clip(0, 1) if data.classes else values[0]
            neighbours //= 2
        raise _Unknown(f"too few rows are like row {number + 1}, or y is not smooth there")

    def _by_distance(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that have that row's levels, the nearest first.

        They come as their numeric features' offsets [., d] from it, in sds, and their y.
        """
        data = self.sample.data
        row = self.at.iloc[[number]]
        if row.isna().any(axis=None) or np.isnan(data.x).any():
            raise _Unknown("a feature has gaps")
        is_alike = np.ones(data.n, bool)
        offsets = [np.empty((data.n, 0))]
        for name, column in zip(data.features, data.x.T, strict=True):
            value = row[name].item()
            if name in data.levels:
                is_alike &= column == data.levels[name].index(value)
            else:
                offsets.append((column[:, None] - value) / (column.std() or 1))
        of_alike = np.hstack(offsets)[is_alike]
        order = np.argsort((of_alike**2).sum(1), kind="stable")
        return of_alike[order], data.y[is_alike][order]


def _at_centre(offsets: np.ndarray, y: np.ndarray, q: float | None) -> float:
    """Return the value at zero of a quadratic in the offsets [k, d], or NaN if that does not fit.

    The rows come with the nearest first. The quadratic is of the mean of y [k], or its q quantile.
    """
    y = y.astype(float)
    pairs = itertools.combinations_with_replacement(offsets.T, 2)
    design = np.column_stack([np.ones(len(y)), offsets, *(a * b for a, b in pairs)])
    data = Data(offsets, y, features=[], levels={}, target="y", classes=None)
    sample = Sample(data, design, columns=[])
    regression: Functional = Linear(sample) if q is None else Quantile(sample, q)
    coefficients = regression.observed.theta[0]

    residuals = y - design @ coefficients
    scores = residuals if q is None else q - (residuals < 0)  # each has mean zero if the fit holds
    scores = np.where(np.abs(residuals) > ROUNDING * np.abs(y).max(), scores, 0)
    # A peak shows in the nearest rows, and a step in those on one side.
    for count in (len(y) // 4, len(y) // 16):
        sides = [np.ones(count, bool), *(offsets[:count].T > 0), *(offsets[:count].T < 0)]
        for side in sides:
            by_chance = MISFIT * scores.std() * side.sum() ** 0.5 + FREAKS * np.abs(scores).max()
            if abs(scores[:count][side].sum()) > by_chance:
                return np.nan
    return float(coefficients[0])
