"""The one-step posterior of a treatment effect.

A plug-in from a flexible model keeps that model's bias, and so would imagined y, on which the
doubly robust correction averages to zero. So a draw is the score's mean over the observed rows
under Dirichlet(1, …, 1) weights, with outcome and propensity from the model, out of fold.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from tabmgp import choices
from tabmgp.config import FunctionalConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.errors import NotApplicable
from tabmgp.functionals.treatment import Nuisance, TreatmentEffect
from tabmgp.methods import cheap, smoothing
from tabmgp.methods.base import Draws, Method
from tabmgp.methods.jackknife import Jackknife
from tabmgp.methods.martingale import tail_weights
from tabmgp.methods.pfn import TabMGP
from tabmgp.rules.protocol import Context, Rule, class_probabilities, members
from tabmgp.streams import BulkStreams, Streams

FOLDS = 5
CHEAP_DRAWS = 4000


class OneStep(Method):
    """What method=tabmgp does for a treatment effect. It has no rollouts."""

    title, colour, place = TabMGP.title, TabMGP.colour, TabMGP.place
    uses_model = takes_guard = guarded = True

    def revision(self, sample: Sample) -> list[str]:
        return [f"one step, {FOLDS} folds"]


def serving(method: Method, functional: FunctionalConfig) -> Method:
    """The method that makes this functional's draws, where the user chose `method`."""
    maker = choices.target(functional)
    is_effect = isinstance(maker, type) and issubclass(maker, TreatmentEffect)
    if not is_effect or isinstance(method, Jackknife):
        return method
    if not isinstance(method, TabMGP):
        raise NotApplicable(
            f"functional={functional.name} takes the outcome and the propensity from the model, "
            f"which {method.title} does not do; use method=tabmgp or jackknife, or for an adjusted "
            "difference the effects of functional=linear or logistic"
        )
    return OneStep()


def folds(is_treated: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """The rows of each fold, with the two groups in proportion."""
    order = np.lexsort((rng.random(len(is_treated)), is_treated))
    return [order[fold::FOLDS] for fold in range(FOLDS)]


def nuisance(
    effect: TreatmentEffect,
    streams: Streams,
    rules_for: Callable[[Data], AbstractContextManager[list[Rule]]] = lambda data: nullcontext([]),
    progress: Callable[[float], None] = lambda share: None,
) -> Nuisance:
    """Each row's outcome under both treatments and its propensity. By default, from no model."""
    split = folds(effect.is_treated, streams.rng("folds"))

    def predicted(data: Data, free: int | None = None) -> np.ndarray:
        terms = smoothing.Terms.of(data, free)
        with rules_for(data) as rules:
            return out_of_fold(rules, data, terms, split, lambda done: progress(done / 2))

    means = predicted(effect.with_both_treatments(), effect.column)  # own, switched
    (propensity,) = predicted(effect.treatment_as_target())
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
    if data.classes:
        return class_probabilities(predictive, shape, data)[..., 1]
    return predictive.mean()


def draws(effect: TreatmentEffect, nuisance: Nuisance, count: int, streams: Streams) -> Draws:
    """That many, and cheap ones of the very same law for the interval's ends."""
    n = effect.sample.data.n

    def made(source: Streams, size: int) -> np.ndarray:
        weights = (tail_weights(source, run, n) for run in cheap.chunks(size, n))
        return np.concatenate([effect.average(nuisance, run) for run in weights])[:, None]

    return Draws(made(streams, count)[None], cheap=made(BulkStreams(**vars(streams)), CHEAP_DRAWS))
