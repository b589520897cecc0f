"""Forecasts of new cases by a predictive rule, and of the observed rows by cross-validation.

The rule is opened anew for each fold, on a table that holds no response of that fold. So nothing
that a rule learns from its whole table can reach a row that is left out.

Shapes: n observed rows, m new rows, d columns, K classes, M members, G quantiles.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tabmgp import plugins
from tabmgp.answers.case_forecasts import Forecast, Forecasts, joined
from tabmgp.answers.reopening import OpenRule
from tabmgp.data.dataset import Data
from tabmgp.engine import ensemble
from tabmgp.engine.rule import Context, Predictive, Rule, class_probabilities, members
from tabmgp.engine.run import Progress
from tabmgp.evaluation.conformal import Intervals
from tabmgp.models import pooling

FOLDS = 10
# The new rows of one pass, or as many as the observed ones if those are more. A predictive may hold
# 5,000 bins for each, and a user's rule a matrix of all the table's rows by themselves.
ROWS_AT_ONCE = 1000


def folds(data: Data, rng: np.random.Generator) -> list[np.ndarray]:
    """Return the rows of each fold, with any classes in proportion."""
    order = rng.permutation(data.n)
    if data.classes:
        order = order[np.argsort(data.y[order], kind="stable")]
    return [order[fold::FOLDS] for fold in range(min(FOLDS, data.n))]


def share_of(split: list[np.ndarray], copy: int, copies: int) -> list[np.ndarray]:
    """Return the folds that one copy of an imputed table leaves out. Each fold has some copy."""
    if copy >= len(split):
        return [split[copy % len(split)]]
    return split[copy::copies]


def can_learn(data: Data, split: list[np.ndarray]) -> bool:
    """Return whether the response and some feature still vary without each of the folds."""
    for fold in split:
        rest = _without(data, fold)
        if not np.ptp(rest.y) or not rest.encoded().size:
            return False
    return True


def forecasts(
    open_rule: OpenRule,
    data: Data,
    x: np.ndarray,
    split: list[np.ndarray],
    level: float,
    progress: Progress,
) -> Forecasts:
    """Return the rule's forecasts at the new rows `x` [m, d], given the observed `data`."""
    at_once = max(ROWS_AT_ONCE, data.n)
    batches = [x[start : start + at_once] for start in range(0, len(x), at_once)]
    rows_passed = (len(split) + len(batches)) * data.n + len(x)

    def forecast(observed: Data, rows: np.ndarray, with_moments: bool) -> Forecast:
        found = _forecast(open_rule, observed.with_rows(rows), level, with_moments)
        progress((observed.n + len(rows)) / rows_passed)
        return found

    left_out = [forecast(_without(data, fold), data.x[fold], with_moments=False) for fold in split]
    new = [forecast(data, batch, with_moments=True) for batch in batches]
    return Forecasts(joined(new), joined(left_out), np.concatenate(split), by_rule=True)


def _without(data: Data, fold: np.ndarray) -> Data:
    return data.take(np.delete(np.arange(data.n), fold))


class _Batch(NamedTuple):
    """The predictives of b members at the same m rows."""

    predictive: Predictive
    shape: tuple[int, int]  # (b, m)


def _forecast(open_rule: OpenRule, table: Data, level: float, with_moments: bool) -> Forecast:
    """Return the forecast of the rule's whole ensemble at the table's new rows."""
    with plugins.errors_located(), open_rule(table) as rules:
        batches = _ask_all_members(rules, table)
        if table.classes:
            chances = [class_probabilities(*batch, table) for batch in batches]
            return np.concatenate(chances).mean(0)

        histograms = pooling.pooled([batch.predictive for batch in batches])
        if histograms is not None:  # the mixture is then exact, and as quick as one member
            batches = [_Batch(histograms, (1, table.n - table.n_observed))]
        return _intervals(batches, table, level, with_moments)


def _ask_all_members(rules: list[Rule], table: Data) -> list[_Batch]:
    """Share the members out among `rules`, which are one rule, once for each thread."""

    def ask(rule: Rule, member: np.ndarray) -> _Batch:
        copies = (len(member), 1)
        rows = np.tile(np.arange(table.n_observed), copies)
        queries = np.tile(np.arange(table.n_observed, table.n), copies)
        context = Context(table, rows, table.y[rows], member)
        return _Batch(rule(context, queries), queries.shape)

    count = members(rules[0])
    shares = np.array_split(np.arange(count), min(count, len(rules)))
    if len(shares) == 1:
        return [ask(rules[0], shares[0])]
    with ThreadPoolExecutor(len(shares)) as pool:
        return list(pool.map(ask, rules, shares))


def _intervals(batches: list[_Batch], table: Data, level: float, with_moments: bool) -> Intervals:
    """Return the equal-tailed intervals of the members' mixture, with its moments or else NaN."""
    member_count = sum(batch.shape[0] for batch in batches)

    def at_scores(scores: np.ndarray) -> np.ndarray:
        """Return each member's quantiles [M, m, G] at those normal scores [G]."""
        found = [ensemble.at_scores(law, scores, shape, table) for law, shape in batches]
        return np.concatenate(found)

    def quantile(q: float) -> np.ndarray:
        if member_count == 1:
            return at_scores(ndtri([q]))[0, :, 0]
        scores = ndtri(q) + ensemble.SCORE_OFFSETS
        return ensemble.quantile_of_mixture(at_scores(scores)[:, None], scores, q)[0]

    median = quantile(0.5)
    mean = np.full_like(median, np.nan)
    sd = np.full_like(median, np.nan)
    if with_moments:
        values = at_scores(ensemble.MEAN_SCORES)
        weights = ensemble.MEAN_WEIGHTS / ensemble.MEAN_WEIGHTS.sum()
        mean = (values @ weights).mean(0)
        sd = np.sqrt(((values - mean[:, None]) ** 2 @ weights).mean(0))
    return Intervals(mean, sd, quantile((1 - level) / 2), quantile((1 + level) / 2), median)
