"""Forecasts of new cases by a predictive rule, and of the observed rows by cross-validation.

The rule is opened anew for each fold, on a table that holds no response of that fold. So nothing
that a rule learns from its whole table can reach a row that is left out.

Shapes: n observed rows, m new rows, d columns, K classes.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tabmgp import plugins
from tabmgp.answers.case_forecasts import Forecast, Forecasts, joined
from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context, Predictive, Rule, class_probabilities, members, quantiles
from tabmgp.engine.run import Progress
from tabmgp.evaluation.conformal import Intervals
from tabmgp.models import pooling
from tabmgp.study.reopening import OpenRule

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

    def forecast(observed: Data, rows: np.ndarray) -> Forecast:
        found = _forecast(open_rule, observed.with_rows(rows), level)
        progress((observed.n + len(rows)) / rows_passed)
        return found

    left_out = [forecast(_without(data, fold), data.x[fold]) for fold in split]
    new = [forecast(data, batch) for batch in batches]
    return Forecasts(joined(new), joined(left_out), np.concatenate(split), by_rule=True)


def _without(data: Data, fold: np.ndarray) -> Data:
    return data.take(np.delete(np.arange(data.n), fold))


def _forecast(open_rule: OpenRule, table: Data, level: float) -> Forecast:
    """Return the forecast of the rule's whole ensemble at the table's new rows."""
    queries = np.arange(table.n_observed, table.n)[None]
    observed_rows = np.arange(table.n_observed)[None]

    def ask(rule: Rule, member: int) -> Predictive:
        context = Context(table, observed_rows, table.y[None], np.array([member]))
        return rule(context, queries)

    with plugins.errors_located(), open_rule(table) as rules:
        of_members = _of_each_member(ask, rules)
        if table.classes:
            chances = [class_probabilities(each, queries.shape, table) for each in of_members]
            return np.mean(chances, axis=0)[0]
        return _intervals(pooling.pooled(of_members, queries.shape, table), table, level)


def _of_each_member(ask: Callable[[Rule, int], Predictive], rules: list[Rule]) -> list[Predictive]:
    """Return each member's predictive. `rules` are one rule, once for each thread that may run."""
    count = members(rules[0])
    if len(rules) == 1:
        return [ask(rules[0], member) for member in range(count)]
    found: list[Predictive] = []
    with ThreadPoolExecutor(len(rules)) as pool:
        for first in range(0, count, len(rules)):
            found += pool.map(ask, rules, range(first, count))
    return found


def _intervals(predictive: Predictive, table: Data, level: float) -> Intervals:
    """Return the equal-tailed intervals of a predictive [1, m] at the table's new rows."""
    shape = (1, table.n - table.n_observed)

    def quantile(share: float) -> np.ndarray:
        return quantiles(predictive, np.full(shape, share), table)[0]

    on_grid = pooling.on_grid(predictive, shape, table)[:, 0]  # [levels, m]
    mean = pooling.MASSES @ on_grid
    sd = np.sqrt(pooling.MASSES @ (on_grid - mean) ** 2)
    return Intervals(mean, sd, quantile((1 - level) / 2), quantile((1 + level) / 2), quantile(0.5))
