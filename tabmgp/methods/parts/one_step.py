"""The one-step posterior of a treatment effect.

A plug-in from a flexible model keeps that model's bias, and so would imagined y, on which the
doubly robust correction averages to zero. So a draw is the score's mean over the observed rows
under Dirichlet(1, …, 1) weights, with outcome and propensity from the model, out of fold: see
cross_fitting.py.

Shapes: L draws, M extra draws.
"""

from dataclasses import replace

import numpy as np

from tabmgp.engine.draws import Draws
from tabmgp.engine.guard import data_only, mixing
from tabmgp.engine.laws import WithMoreDraws
from tabmgp.engine.martingale import tail_weights
from tabmgp.engine.settings import GUARD_PERIOD
from tabmgp.engine.shortcuts import surrogates
from tabmgp.functionals.treatment import Nuisance, TreatmentEffect
from tabmgp.methods.base import MethodInputs
from tabmgp.methods.parts.cross_fitting import CrossFitting, Fitted
from tabmgp.streams import Streams

SURROGATE_DRAWS = 4000


def posterior(inputs: MethodInputs) -> Draws:
    """Return the posterior, with the two models of `inputs` or with none.

    Its estimate gives all rows one weight.
    """
    effect = inputs.functional
    assert isinstance(effect, TreatmentEffect)
    settings = inputs.settings
    cross_fitting = CrossFitting(effect, inputs.streams, settings.copies)

    from_data = None
    if settings.guard or not inputs.models:
        splines = cross_fitting.by_splines()
        from_data = _data_only(effect.given(splines.nuisance), settings.draws, inputs.streams)
        if not inputs.models:
            return _with_estimate_and_checks(from_data, effect, splines)

    models = cross_fitting.by_models(inputs)
    model_draws = draws(effect, models.nuisance, settings.model_draws, inputs.streams)
    model_draws = _with_estimate_and_checks(model_draws, effect, models)
    if from_data is None:
        return model_draws
    return mixing.guarded(model_draws, from_data)


def _with_estimate_and_checks(
    effect_draws: Draws, effect: TreatmentEffect, fitted: Fitted
) -> Draws:
    checks = {
        "flagged_estimate": False,
        "findings": effect.overlap_notices(fitted.nuisance),
        "treated": effect.contrast,
        "splits": fitted.splits,
        "split_error": fitted.error,
    }
    estimate = effect.given(fitted.nuisance).observed.theta[0]
    return replace(effect_draws, checks=checks, estimate=estimate)


def draws(effect: TreatmentEffect, nuisance: Nuisance, count: int, streams: Streams) -> Draws:
    """Return `count` draws, with surrogate draws of the very same law for the interval's ends."""
    n = effect.sample.data.n
    batches = []
    for batch in surrogates.chunks(max(SURROGATE_DRAWS, count), n):
        weights = tail_weights(streams.bulk(), batch, n)
        batches.append(effect.given(nuisance).reweighted(weights).theta)
    surrogate_draws = np.concatenate(batches)
    theta = _evenly_spread(surrogate_draws, count, streams.rng("order of draws"))
    return Draws(theta[None], law=WithMoreDraws(surrogate_draws))


def _data_only(effect: TreatmentEffect, count: int, streams: Streams) -> Draws:
    """Return data-only draws that are evenly spread, as are those that the guard takes of them."""
    plain = data_only.draws(effect, count, streams)
    pool = np.vstack([plain.draws, *plain.law.extra_draws()])
    rng = streams.rng("order of data-only draws")
    for_the_guard = count // GUARD_PERIOD  # it takes the first
    parts = [_evenly_spread(pool, size, rng) for size in (for_the_guard, count - for_the_guard)]
    return replace(plain, theta=np.vstack(parts)[None])


def _evenly_spread(pool: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return draws [L, 1] at evenly spaced ranks of a pool [M, 1], in a random order.

    The seed would move the mean of 100 independent draws by 0.1 sd, far more than the folds do.
    """
    ranks = (rng.permutation(count) + 0.5) / max(count, 1) * len(pool)
    return np.sort(pool, axis=0)[ranks.astype(int)]
