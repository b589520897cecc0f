"""The martingale posterior of the rule's own prediction, which is `functional=predictive`.

The rollouts are those of any other functional. In place of a fit, the rule is asked once more, with
a finished rollout as its context.

Shapes: L rollouts, B contexts of N rows, n observed rows, T steps, m rows asked about, K classes.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from tabmgp.config import RolloutConfig
from tabmgp.data.dataset import Data
from tabmgp.engine import ensemble, threads
from tabmgp.engine.draws import Draws, Paths
from tabmgp.engine.laws import Sampled
from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.memory import Budget
from tabmgp.engine.rule import Rule
from tabmgp.engine.run import Progress
from tabmgp.engine.shortcuts.first_pass import ROWS_AT_ONCE
from tabmgp.engine.time_estimate import TimeEstimate
from tabmgp.errors import NotApplicable
from tabmgp.evaluation import paths, sets
from tabmgp.functionals.predictive import Predictive
from tabmgp.methods.base import MethodInputs


def unguarded(rollout: RolloutConfig) -> RolloutConfig:
    """Return the config with the guard and adaptive stopping off. Raise if it asks for either."""
    if rollout.guard or rollout.full is False:
        raise NotApplicable(
            "functional=predictive has no data-only answer and no control variates, so it takes "
            "neither the guard nor full=false; leave those at their defaults"
        )
    return replace(rollout, guard=False, full=True)


def posterior(method: Any, inputs: MethodInputs) -> Draws:
    """Return the posterior of a method with rollouts, after making those that the cache lacks."""
    functional = inputs.functional
    assert isinstance(functional, Predictive)
    settings = inputs.settings
    table = functional.table(inputs.setup)
    n = table.n_observed

    def half_of_the_work(share: float) -> None:
        inputs.progress(share / 2)

    with method.rules_on(table, inputs) as rules:  # a rule that fails here does so before the work
        start = on_observed_rows(rules[0], table, functional.q)
    method.fill(replace(inputs, progress=half_of_the_work), range(settings.draws))
    rollouts = method.rollouts(inputs, range(settings.draws))
    if inputs.covariates:
        ends = _at_generated_x(method, inputs, table, rollouts, half_of_the_work)
    else:
        with method.rules_on(table, inputs) as rules:
            ends = after_each(rules, table, functional.q, rollouts, half_of_the_work)

    share = settings.steps / (n + settings.steps)  # of the limiting variance: 1 - n/N
    estimate = functional.theta(start)[0]
    theta = functional.theta(ends)
    path = np.stack([np.broadcast_to(estimate, theta.shape), theta], 1)  # [L, 2, P]
    sizes = np.array([n, n + settings.steps])
    checks = paths.check(path, np.zeros(len(theta), bool), sizes, late_from=sizes[-1])
    checks |= {"flagged_estimate": False, "share": share, "tail": settings.tail, "ends_only": True}

    if settings.tail:
        theta = functional.theta(_with_tail(start, ends, share, bool(table.classes)))
    distances = Paths(sizes, paths.l1(path).astype("f4"))
    return Draws(theta[None], checks, Sampled(settings.tail), distances, estimate)


def on_observed_rows(rule: Rule, table: Data, q: float | None) -> np.ndarray:
    """Return the prediction [1, m] or [1, m, K] at the table's new rows, before any is imagined."""
    n = table.n_observed
    new_rows = np.arange(n, table.n)
    return ensemble.prediction(rule, table, np.arange(n)[None], table.y[None], new_rows, q)


def after_each(
    rules: threads.Rules, table: Data, q: float | None, rollouts: Rollouts, progress: Progress
) -> np.ndarray:
    """Return the predictions [L, m] or [L, m, K] at the table's new rows, after each rollout."""
    new_rows = np.arange(table.n_observed, table.n)
    count = len(rollouts.y)
    size = max(1, min(rules.most, ROWS_AT_ONCE // table.n))
    batches = [range(first, min(first + size, count)) for first in range(0, count, size)]
    budget = Budget(size)
    estimate = TimeEstimate(f"the rule's predictions in {count} contexts", count)
    by_batch = {}

    def work(rule: Rule, draws: range, advance: threads.Advance) -> None:
        rows, y = Rollouts(rollouts.rows[draws], rollouts.y[draws]).after(table)

        def ask(part: slice) -> np.ndarray:
            return ensemble.prediction(rule, table, rows[part], y[part], new_rows, q)

        by_batch[draws] = np.concatenate(budget.in_parts(ask, len(draws)))
        advance(len(draws))

    def hear(contexts: int) -> None:
        progress(contexts / count)
        estimate(contexts)

    threads.share_out(work, rules[: len(batches)], batches, hear)
    return np.concatenate([by_batch[draws] for draws in batches])


def _at_generated_x(
    method: Any, inputs: MethodInputs, table: Data, rollouts: Rollouts, progress: Progress
) -> np.ndarray:
    """Return what `after_each` does, where each rollout has a table with its own generated x."""
    assert isinstance(inputs.functional, Predictive)
    n = table.n_observed
    count, steps = rollouts.y.shape
    generated = inputs.cache.covariates(range(count), steps)  # [L, T, d]
    assert generated is not None
    asked = steps + np.arange(n, table.n)  # these rows follow the generated ones

    ends = []
    for draw, x in enumerate(generated):
        own = table.observed().with_rows(np.vstack([x, table.x[n:]]))
        rows, y = Rollouts(rollouts.rows[[draw]], rollouts.y[[draw]]).after(own)
        with method.rules_on(own, inputs) as rules:
            ends.append(ensemble.prediction(rules[0], own, rows, y, asked, inputs.functional.q))
        progress(1 / count)
    return np.concatenate(ends)


def _with_tail(start: np.ndarray, ends: np.ndarray, share: float, has_classes: bool) -> np.ndarray:
    """Return the predictions, with each one's move from the start stretched to its limiting size.

    A rule takes no weights, so the usual tail does not apply. But a martingale's variance grows
    like 1/n - 1/N, so T steps reach the `share` T/N of it. Probabilities are stretched as
    logarithms, which keeps them between 0 and 1.
    """
    stretch = share**-0.5
    if not has_classes:
        return start + stretch * (ends - start)
    log_ends = np.log(ends.clip(sets.TINY))
    # A class that had no chance at the start has no ratio to stretch, and stays as it ends.
    log_moves = np.where(start > 0, log_ends - np.log(start.clip(sets.TINY)), 0)
    return softmax(log_ends + (stretch - 1) * log_moves, axis=2)
