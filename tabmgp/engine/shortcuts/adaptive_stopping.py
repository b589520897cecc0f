"""Adaptive stopping: running the model only as far as it changes the answer.

A few full rollouts show how the model differs from its control variates. If that is little, the
other draws are control variates, taken through the same regression as reduces the variance of the
intervals' ends. docs/method.md has the rules in words.

Shapes: R full rollouts, L draws of the model, M surrogate draws, P parameters.
"""

from collections.abc import Iterator

import numpy as np

from tabmgp.engine.draws import Draws
from tabmgp.engine.laws import WithControlVariates
from tabmgp.engine.settings import Settings
from tabmgp.evaluation import mixture
from tabmgp.evaluation.variance_reduction import ControlVariateLaw

LEVEL = mixture.CLASH_LEVEL  # of the intervals that are judged: 95%
WIDTH_IN_SDS = 3.92  # of a normal's interval at that level
# The standard error of a normal's 2.5% quantile, in sds, times the root of the number of draws:
# √(q (1 - q)) / φ(Φ⁻¹(q)).
QUANTILE_ERROR = 2.67
LOST_ROLLOUTS = 4  # the regression's squared error falls like 1 / (R - 4), as in its own estimate

LEAST_SAVING = 1.3  # a count is tried only if all the rollouts are over this many times as many
USUAL_ERROR = 0.08  # sds by which 100 full rollouts let an end move, on a usual table
OVERSTATED = 1.25  # the error that is reported from few rollouts, over the true one
PLAIN_CLASH = 1.5  # times the limits of a clash: more rollouts would not undo it

LEAST_RANGE = 1e-10  # of a parameter's draws, over their mean; less is rounding
LEAST_SINGULAR_VALUE = 1e-9  # over the largest, so that collinear parameters can be whitened


def counts(settings: Settings) -> Iterator[int]:
    """Yield the numbers of full rollouts to try in turn, each half as many again as the last."""
    count = settings.first_full
    while not settings.full and is_worth_trying(count, settings):
        yield count
        count = 3 * count // 2
    yield settings.model_draws


def is_worth_trying(count: int, settings: Settings) -> bool:
    """Return whether stopping at that many full rollouts would save enough of them."""
    return LEAST_SAVING * count < settings.model_draws


def completed(full: np.ndarray, controls: np.ndarray, surrogates: np.ndarray) -> np.ndarray:
    """Return L draws: the full ones [R, P], and then one for each further control variate.

    `controls` [L, P] begin with those of the full draws. `surrogates` are [M, P].
    """
    if len(full) == len(controls):
        return full
    # The regression takes each axis by itself, so the axes are decorrelated first. Otherwise a
    # tight dependence, as of a year's slope and the intercept, would be lost.
    pooled = np.vstack([full, surrogates])
    centre = pooled.mean(0)
    sd = np.where(np.ptp(pooled, axis=0) > 0, pooled.std(0), 1)
    _, singular_values, axes = np.linalg.svd((pooled - centre) / sd, full_matrices=False)
    singular_values = singular_values.clip(LEAST_SINGULAR_VALUE * singular_values[0] + 1e-300)
    whitening = axes.T * singular_values**-1 @ axes
    unwhitening = axes.T * singular_values @ axes

    def whitened(theta: np.ndarray) -> np.ndarray:
        return (theta - centre) / sd @ whitening

    white_full = whitened(full)
    white_controls = whitened(controls)
    law = ControlVariateLaw(white_full, white_controls[: len(full)], whitened(surrogates), LEVEL)
    further = law.draws(white_controls[len(full) :], white_full)
    return np.vstack([full, further @ unwhitening * sd + centre])


def suffice(model: Draws, shown: Draws, settings: Settings) -> bool:
    """Return whether the model's full rollouts do as well as all would.

    `model` is the model's own posterior, and `shown` is what any guard has made of it.
    """
    assert isinstance(model.law, WithControlVariates)
    checks = shown.checks
    if settings.guard and checks["clash"]:  # then no draw that is shown is the model's
        return mixture.excess(checks) > PLAIN_CLASH
    if checks.get("drift_in_doubt", True) or checks["drifting"] or checks["unsettled"]:
        return False

    controls = model.law.control_variates
    surrogates = model.law.surrogates
    full = model.draws[: len(controls)]
    varies = np.ptp(full, axis=0) > LEAST_RANGE * np.abs(full.mean(0))  # [P]
    if not ControlVariateLaw(full, controls, surrogates, LEVEL).usable[varies].all():
        return False

    # An end's squared error has a part from the surrogates, which no rollout lessens, and a part
    # from the regression. The second says what the error would be after all the rollouts.
    from_surrogates = QUANTILE_ERROR**2 / len(surrogates)
    from_regression = max(_squared_error(model, varies) - from_surrogates, 0)
    from_one_rollout = from_regression * (len(full) - LOST_ROLLOUTS)
    after_all = from_surrogates + from_one_rollout / (settings.draws - LOST_ROLLOUTS)
    usual = USUAL_ERROR**2 * min(100 / settings.draws, 1)
    return _squared_error(shown, varies) <= max(OVERSTATED**2 * after_all, usual)


def _squared_error(draws: Draws, varies: np.ndarray) -> float:
    """Return the ends' squared Monte Carlo error in sds, as a mean over the chosen parameters."""
    marginals = draws.marginals(LEVEL)
    in_sds = marginals.mc_error / (marginals.upper - marginals.lower) * WIDTH_IN_SDS
    return float(np.mean(in_sds[varies] ** 2))
