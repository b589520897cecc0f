"""The one-step posterior of a treatment effect.

A plug-in from a flexible model keeps that model's bias, and so would imagined y, on which the
doubly robust correction averages to zero. So a draw is the score's mean over the observed rows
under Dirichlet(1, …, 1) weights, with outcome and propensity from the model, out of fold.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.engine.draws import Draws
from tabmgp.engine.guard import data_only, mixing
from tabmgp.engine.laws import WithMoreDraws
from tabmgp.engine.martingale import tail_weights
from tabmgp.engine.rule import Context, Rule, class_probabilities, members
from tabmgp.engine.shortcuts import surrogates
from tabmgp.errors import TabMGPError
from tabmgp.functionals.treatment import Nuisance, TreatmentEffect
from tabmgp.methods.base import MethodInputs
from tabmgp.methods.parts import smoothing
from tabmgp.streams import Streams

FOLDS = 5
SURROGATE_DRAWS = 4000
OUTCOME_MODEL = 0  # the places of the two models among the inputs'
PROPENSITY_MODEL = 1


def posterior(inputs: MethodInputs) -> Draws:
    """Return the posterior, with the two models of `inputs` or with none.

    Its estimate gives all rows one weight.
    """
    effect = inputs.functional
    assert isinstance(effect, TreatmentEffect)
    settings = inputs.settings

    from_data = None
    if settings.guard or not inputs.models:
        from_splines = nuisance(effect, replace(inputs, models=()))
        from_data = data_only.draws(effect.given(from_splines), settings.draws, inputs.streams)
        if not inputs.models:
            return _with_estimate_and_checks(from_data, effect, from_splines)

    from_models = nuisance(effect, inputs)
    model_draws = draws(effect, from_models, settings.model_draws, inputs.streams)
    model_draws = _with_estimate_and_checks(model_draws, effect, from_models)
    if from_data is None:
        return model_draws
    return mixing.guarded(model_draws, from_data)


def _with_estimate_and_checks(
    effect_draws: Draws, effect: TreatmentEffect, nuisance: Nuisance
) -> Draws:
    checks = {
        "flagged_estimate": False,
        "findings": effect.overlap_notices(nuisance),
        "treated": effect.contrast,
    }
    estimate = effect.given(nuisance).observed.theta[0]
    return replace(effect_draws, checks=checks, estimate=estimate)


def folds(is_treated: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Return the rows of each fold, with the two groups in proportion."""
    order = np.lexsort((rng.random(len(is_treated)), is_treated))
    return [order[fold::FOLDS] for fold in range(FOLDS)]


def _folds_of_clusters(cluster: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Return the rows of each fold, where each cluster [n] lies in one."""
    fold_of_row = rng.permutation(cluster.max() + 1)[cluster] % FOLDS
    return [np.flatnonzero(fold_of_row == fold) for fold in np.unique(fold_of_row)]


def nuisance(effect: TreatmentEffect, inputs: MethodInputs) -> Nuisance:
    """Return each row's outcome under both treatments, and its propensity, all out of fold."""
    rng = inputs.streams.rng("folds")
    split = folds(effect.is_treated, rng)  # also with clusters, whose folds follow it in `rng`
    cluster = effect.sample.units.cluster
    if cluster is not None:  # a row must not be predicted from its own cluster either
        split = _folds_of_clusters(cluster, rng)

    def predicted(model: int, data: Data, free: int | None = None) -> np.ndarray:
        terms = smoothing.Terms.of(data, free)
        if not inputs.models:
            return out_of_fold([], data, terms, split)
        with inputs.models[model].workers(data, inputs.device) as rules:
            inputs.ran_on.update(device=rules.device, precision=rules.precision)
            # Each of the two models is half of the work.
            return out_of_fold(rules, data, terms, split, lambda done: inputs.progress(done / 2))

    outcomes = predicted(OUTCOME_MODEL, effect.with_both_treatments(), effect.column)
    own = outcomes[0]  # under the treatment that each row had
    switched = outcomes[1]
    (propensity,) = predicted(PROPENSITY_MODEL, effect.treatment_as_target())
    untreated = np.where(effect.is_treated, switched, own)
    treated = np.where(effect.is_treated, own, switched)
    return Nuisance(untreated, treated, propensity)


def out_of_fold(
    rules: list[Rule],
    data: Data,
    terms: smoothing.Terms,
    split: list[np.ndarray],
    progress: Callable[[float], None] = lambda share: None,
) -> np.ndarray:
    """Return the mean of y [copies, n] at every row of `data`, which holds copies of the n rows.

    Only the first copy enters a context, and never a row whose copies are being predicted. `rules`
    are one rule, once for each thread that may run it. With none, the smooth correction does all.
    """
    n = sum(len(fold) for fold in split)
    member_count = members(rules[0]) if rules else 0
    threads = max(len(rules), 1)

    def member_means(rows: np.ndarray, queries: np.ndarray, rule: Rule, member: int) -> np.ndarray:
        context = Context(data, rows[None], data.y[rows][None], np.array([member]))
        return _mean(rule(context, queries[None]), (1, len(queries)), data)[0]

    predictions = np.empty(data.n)
    with ThreadPoolExecutor(threads) as pool:
        for fold in split:
            context_rows = np.delete(np.arange(n), fold)
            held_out = (np.arange(0, data.n, n)[:, None] + fold).ravel()  # the fold, in each copy
            queries = np.concatenate([context_rows, held_out])
            y = data.y[context_rows]
            if rules:
                means = np.zeros(data.n)
            else:
                means = np.full(data.n, y.mean())

            # A member to a rule at a time, since a predictive may hold 5,000 bins for each row.
            ask = partial(member_means, context_rows, queries)
            for first in range(0, member_count, threads):
                for of_member in pool.map(ask, rules, range(first, member_count)):
                    means[queries] += of_member / member_count
                    progress(1 / (member_count * len(split)))

            means = smoothing.corrected(terms, means, context_rows, y, bool(data.classes))
            predictions[held_out] = means[held_out]
    return predictions.reshape(-1, n)


def _mean(predictive: Any, shape: tuple[int, ...], data: Data) -> np.ndarray:
    """Return the predictive's mean of y at each query, as an array of that shape."""
    if data.classes:
        return class_probabilities(predictive, shape, data)[..., 1]
    mean = predictive.mean()
    if not np.isfinite(mean).all():
        raise TabMGPError("the model's predicted outcomes are not finite; check its weights")
    return mean


def draws(effect: TreatmentEffect, nuisance: Nuisance, count: int, streams: Streams) -> Draws:
    """Return `count` draws, with surrogate draws of the very same law for the interval's ends."""
    n = effect.sample.data.n

    def weighted_means(source: Streams, size: int) -> np.ndarray:
        batches = []
        for batch in surrogates.chunks(size, n):
            weights = tail_weights(source, batch, n)
            batches.append(effect.given(nuisance).reweighted(weights).theta)
        return np.concatenate(batches)

    theta = weighted_means(streams, count)
    surrogate_draws = weighted_means(streams.bulk(), SURROGATE_DRAWS)
    return Draws(theta[None], law=WithMoreDraws(surrogate_draws))
