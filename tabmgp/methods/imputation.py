"""Any method on an imputed table: it is run on each completed copy, and the draws are pooled.

engine/imputed.py does the pooling. Shapes: m copies, P parameters.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tabmgp.engine import imputed
from tabmgp.engine.draws import Draws
from tabmgp.engine.guard import mixing
from tabmgp.engine.laws import ClosedForm
from tabmgp.engine.resampler import Resampler
from tabmgp.evaluation import rubin
from tabmgp.functionals.base import Fit
from tabmgp.methods.base import Estimator, Method, MethodInputs
from tabmgp.methods.jackknife import Jackknife
from tabmgp.notices import Kind, Notice

LEVEL = 0.95  # of the intervals that are compared with Rubin's
MOST_WIDENING = 1.1  # a 95% interval that is too narrow by this factor covers about 0.925
FEWEST_DRAWS = 2  # that a method is asked for
MOST_OPEN_ROWS = 20_000  # in all copies; an open mini holds 8 members × 128 bins for each


def posterior(method: Method, whole: MethodInputs, runs: list[MethodInputs]) -> Draws:
    """Return the method's posterior over the copies, given its inputs for each.

    `whole` are the inputs for a typical copy, whose settings are those of the whole posterior.
    """
    estimator = method.choose_estimator(whole.functional)
    if estimator is Estimator.ROLLOUTS:
        assert isinstance(method, Resampler)
        draws = imputed.resample(method, whole, runs, _all_fit_in_memory(runs))
        fits = [run.functional.observed for run in runs]
    else:
        parts = [method.run(_unguarded(run, estimator, len(runs))) for run in runs]
        draws = _pooled(parts, method, whole, runs)
        fits = [_plain_fit(part, run) for part, run in zip(parts, runs, strict=True)]

    estimates = np.vstack([fit.theta for fit in fits])  # [m, P]
    is_flagged = any(fit.flagged[0] for fit in fits)
    checks: dict[str, Any] = draws.checks | {"flagged_estimate": is_flagged}
    if not is_flagged and not isinstance(draws.law, ClosedForm):
        few = _about_few_copies(draws, estimates, whole.functional.parameters)
        checks["findings"] = checks.get("findings", []) + few
    return replace(draws, checks=checks, estimate=estimates.mean(0))


def _all_fit_in_memory(runs: list[MethodInputs]) -> bool:
    """Return whether every copy's rule may stay open. Only the bundled model is surely so small."""
    models = runs[0].models
    is_small = bool(models) and all(model.model.is_bundled for model in models)
    return is_small and sum(run.data.n for run in runs) <= MOST_OPEN_ROWS


def _plain_fit(draws: Draws, run: MethodInputs) -> Fit:
    """Return one copy's estimate, which is its functional's unless the method has its own."""
    if draws.estimate is None:
        return run.functional.observed
    return Fit(draws.estimate[None], np.array([draws.checks["flagged_estimate"]]))


def _unguarded(run: MethodInputs, estimator: Estimator, copies: int) -> MethodInputs:
    """Return one copy's inputs for a method without rollouts. The guard comes after the pooling."""
    settings = replace(run.settings, guard=False, copies=copies)
    if estimator is Estimator.DIRECT:
        settings = replace(settings, draws=max(math.ceil(settings.draws / copies), FEWEST_DRAWS))
    return replace(run, settings=settings)


def _pooled(
    parts: list[Draws], method: Method, whole: MethodInputs, runs: list[MethodInputs]
) -> Draws:
    """Return the copies' posteriors as one, which is guarded if the whole is to be."""
    settings = whole.settings
    has_own_size = method.size(settings.draws) == method.size(0)
    if has_own_size:  # as Markov chains have; each chain must begin with the first copy
        count = math.ceil(parts[0].theta.shape[1] / len(runs)) * len(runs)
        return imputed.pooled(parts, whole, count)
    if not (settings.guard and whole.models):
        return imputed.pooled(parts, whole, settings.draws)

    of_data = []
    for run in runs:
        without_model = replace(_unguarded(run, Estimator.DATA_ONLY, len(runs)), models=())
        of_data.append(Jackknife().run(without_model))
    model = imputed.pooled(parts, whole, settings.model_draws)
    return mixing.guarded(model, imputed.pooled(of_data, whole, settings.draws))


def _about_few_copies(draws: Draws, estimates: np.ndarray, parameters: list[str]) -> list[str]:
    """Return a notice if the copies are so few that some interval is clearly too narrow."""
    widening = rubin.widening(estimates, draws.marginals(LEVEL), LEVEL)
    worst = widening.argmax()
    if widening[worst] <= MOST_WIDENING:
        return []
    text = (
        f"With only {len(estimates)} imputations the intervals are too narrow: Rubin's rules would "
        f"make that of {parameters[worst]!r} about {widening[worst] - 1:.0%} wider. Impute "
        f"{max(20, 2 * len(estimates))} copies or more."
    )
    return [Notice(Kind.FEW_COPIES, text)]
