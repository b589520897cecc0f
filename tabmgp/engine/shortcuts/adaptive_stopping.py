"""Running the model only as far as it changes the answer.

A few full rollouts show how the model differs from its twins. If that is little, the other draws
are twins, taken through the same regression as steadies the ends. Shapes: R full rollouts, L draws
of the model, M extra twins, P parameters.
"""

from collections.abc import Iterator

import numpy as np

from tabmgp.engine.draws import Draws
from tabmgp.engine.laws import WithControlVariates
from tabmgp.engine.settings import Settings
from tabmgp.evaluation import mixture
from tabmgp.evaluation.variance_reduction import ControlVariateLaw

LEVEL = mixture.CLASH_LEVEL
STEADY = 0.08  # sds by which 100 full rollouts let an end move, on a usual table
OVERSTATED = 1.25  # the error that is reported from few rollouts, over the true one
PLAIN_CLASH = 1.5  # times the limits of a clash: more rollouts would not undo it


def counts(settings: Settings) -> Iterator[int]:
    """How many full rollouts to try, in turn."""
    count = settings.first_full
    while not settings.full and 1.3 * count < settings.model_draws:
        yield count
        count = 3 * count // 2
    yield settings.model_draws


def completed(full: np.ndarray, twins: np.ndarray, cheap: np.ndarray) -> np.ndarray:
    """[L, P]: the full draws [R, P], and then one for each further twin [L, P]."""
    if len(full) == len(twins):
        return full
    # On decorrelated axes, or a tight dependence, as of a year's slope and intercept, is lost.
    pooled = np.vstack([full, cheap])
    centre, sd = pooled.mean(0), np.where(np.ptp(pooled, axis=0) > 0, pooled.std(0), 1)
    _, sizes, axes = np.linalg.svd((pooled - centre) / sd, full_matrices=False)
    sizes = sizes.clip(1e-9 * sizes[0] + 1e-300)
    there, back = (axes.T * sizes**power @ axes for power in (-1, 1))
    ours, theirs, extra = ((part - centre) / sd @ there for part in (full, twins, cheap))
    law = ControlVariateLaw(ours, theirs[: len(full)], extra, LEVEL)
    return np.vstack([full, law.draws(theirs[len(full) :], ours) @ back * sd + centre])


def suffice(model: Draws, shown: Draws, settings: Settings) -> bool:
    """Whether the model's full rollouts do as well as all would. `shown` is after any guard."""
    assert isinstance(model.law, WithControlVariates)
    checks, twins, cheap = shown.checks, model.law.control_variates, model.law.surrogates
    if settings.guard and checks["clash"]:
        return mixture.excess(checks) > PLAIN_CLASH
    full = model.draws[: len(twins)]
    moving = np.ptp(full, axis=0) > 1e-10 * np.abs(full.mean(0))
    doubted = checks.get("drift_in_doubt", True) or checks["drifting"] or checks["unsettled"]
    if doubted or not ControlVariateLaw(full, twins, cheap, LEVEL).usable[moving].all():
        return False

    def squared_error(draws: Draws) -> float:
        found = draws.marginals(LEVEL)
        return float(np.mean((found.mc_error / (found.upper - found.lower) * 3.92)[moving] ** 2))

    of_extra = 2.67**2 / len(cheap)  # a 2.5% quantile's, which no rollout lessens
    of_full = max(squared_error(model) - of_extra, 0) * (len(full) - 4)
    with_all = of_extra + of_full / (settings.draws - 4)
    return squared_error(shown) <= max(
        OVERSTATED**2 * with_all, STEADY**2 * min(100 / settings.draws, 1)
    )
