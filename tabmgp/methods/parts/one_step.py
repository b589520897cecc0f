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
CHEAP_DRAWS = 4000


def posterior(job: MethodInputs) -> Draws:
    """With the job's two models, or with none. The estimate gives all rows one weight."""
    effect, settings, streams = job.functional, job.settings, job.streams
    assert isinstance(effect, TreatmentEffect)
    alone = None
    if settings.guard or not job.models:
        found = nuisance(effect, replace(job, models=()))
        alone = data_only.draws(effect.given(found), settings.draws, streams)
    if job.models:
        found = nuisance(effect, job)
    ours = draws(effect, found, settings.model_draws, streams) if job.models else alone
    assert ours
    checks = {"flagged_estimate": False, "findings": effect.overlap_notices(found)}
    checks["treated"] = effect.contrast
    ours = replace(ours, checks=checks, estimate=effect.given(found).observed.theta[0])
    return mixing.guarded(ours, alone) if job.models and alone else ours


def folds(is_treated: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """The rows of each fold, with the two groups in proportion."""
    order = np.lexsort((rng.random(len(is_treated)), is_treated))
    return [order[fold::FOLDS] for fold in range(FOLDS)]


def nuisance(effect: TreatmentEffect, job: MethodInputs) -> Nuisance:
    """Each row's outcome under both treatments, and its propensity."""
    rng, cluster = job.streams.rng("folds"), effect.sample.units.cluster
    split = folds(effect.is_treated, rng)
    if cluster is not None:  # a row must not be predicted from its own cluster either
        fold = rng.permutation(cluster.max() + 1)[cluster] % FOLDS
        split = [np.flatnonzero(fold == k) for k in np.unique(fold)]

    def predicted(which: int, data: Data, free: int | None = None) -> np.ndarray:
        terms = smoothing.Terms.of(data, free)
        if not job.models:
            return out_of_fold([], data, terms, split)
        with job.models[which].workers(data, job.device) as rules:
            job.ran_on.update(device=rules.device, precision=rules.precision)
            return out_of_fold(rules, data, terms, split, lambda done: job.progress(done / 2))

    means = predicted(0, effect.with_both_treatments(), effect.column)  # own, switched
    (propensity,) = predicted(1, effect.treatment_as_target())
    untreated, treated = np.where(effect.is_treated, means[::-1], means)
    return Nuisance(untreated, treated, propensity)


def out_of_fold(
    rules: list[Rule],
    data: Data,
    terms: smoothing.Terms,
    split: list[np.ndarray],
    progress: Callable[[float], None] = lambda share: None,
) -> np.ndarray:
    """The mean of y at every row of `data`, which holds copies of the n rows: [copies, n].

    Only the first copy enters a context, and never a row whose copies are being predicted. `rules`
    are one rule, once for each thread that may run it. With none, the smooth correction does all.
    """
    n, count = sum(map(len, split)), members(rules[0]) if rules else 0

    def asked(rows: np.ndarray, queries: np.ndarray, rule: Rule, member: int) -> np.ndarray:
        context = Context(data, rows[None], data.y[rows][None], np.array([member]))
        return _mean(rule(context, queries[None]), (1, len(queries)), data)[0]

    found = np.empty(data.n)
    with ThreadPoolExecutor(len(rules) or 1) as pool:
        for held in split:
            rows = np.delete(np.arange(n), held)
            wanted = (np.arange(0, data.n, n)[:, None] + held).ravel()
            queries = np.concatenate([rows, wanted])
            means = np.full(data.n, 0.0 if rules else data.y[rows].mean())
            # A member to a rule at a time, since a predictive may hold 5,000 bins for each row.
            for first in range(0, count, len(rules) or 1):
                for answer in pool.map(partial(asked, rows, queries), rules, range(first, count)):
                    means[queries] += answer / count
                    progress(1 / (count * len(split)))
            means = smoothing.corrected(terms, means, rows, data.y[rows], bool(data.classes))
            found[wanted] = means[wanted]
    return found.reshape(-1, n)


def _mean(predictive: Any, shape: tuple[int, ...], data: Data) -> np.ndarray:
    """Return the predictive's mean of y at each query, as an array of that shape."""
    if data.classes:
        return class_probabilities(predictive, shape, data)[..., 1]
    mean = predictive.mean()
    if not np.isfinite(mean).all():
        raise TabMGPError("the model's predicted outcomes are not finite; check its weights")
    return mean


def draws(effect: TreatmentEffect, nuisance: Nuisance, count: int, streams: Streams) -> Draws:
    """That many, and cheap ones of the very same law for the interval's ends."""
    n = effect.sample.data.n

    def made(source: Streams, size: int) -> np.ndarray:
        weights = (tail_weights(source, run, n) for run in surrogates.chunks(size, n))
        return np.concatenate([effect.given(nuisance).reweighted(run).theta for run in weights])

    return Draws(made(streams, count)[None], law=WithMoreDraws(made(streams.bulk(), CHEAP_DRAWS)))
