"""Fitting the functional to a unit's rollouts and to their twins, and checking what comes out.

Shapes: L draws, M cheap draws, G sizes from n to N, P parameters.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tabmgp.evaluation import paths
from tabmgp.functionals.base import Fit, Functional
from tabmgp.methods import cheap
from tabmgp.methods.ending import ending
from tabmgp.methods.first_pass import FirstPass
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.methods.twins import TwinRule
from tabmgp.rules.slope_prior import Widths
from tabmgp.streams import BulkStreams, Streams
from tabmgp.study.rollouts import RolloutCache
from tabmgp.study.unit import Unit


@dataclass(frozen=True)
class Fitted:
    """The draws, and where rollouts are sequences of rows, the paths that led to them."""

    theta: np.ndarray  # [L, P]
    flagged: np.ndarray  # [L]
    sizes: np.ndarray | None = None  # [G]
    path: Fit | None = None  # [L, G, P] and [L, G]

    @property
    def l1(self) -> np.ndarray | None:
        """The paths' distances from θ(F_n), as [L, G]."""
        return None if self.path is None else paths.l1(self.path.theta).astype("f4")


def along_rollouts(
    unit: Unit, method: PredictiveResampling, functional: Functional, cache: RolloutCache
) -> Fitted:
    """The minimiser at the end of each rollout, after its tail, and on the way there."""
    data, settings = unit.sample.data, unit.config.rollout
    sizes, _ = paths.sizes(data.n, unit.steps, _passes(unit))
    end = ending(functional, bool(settings.tail), cache.first_pass, _prior_widths(unit, method))
    ends, along = [], []
    for draws in cheap.chunks(unit.model_draws, data.n + unit.steps):
        rollouts = cache.get(draws, unit.steps)
        if not method.has_paths(data):
            ends.append(functional.fit(*rollouts))
            continue
        datasets = cheap.finished(rollouts, data, unit.streams, draws, bool(settings.tail))
        rows, y, tail = datasets
        start = Fit(*(part.repeat(len(y), 0) for part in functional.observed))
        fits = [start, *(functional.fit(rows[:, :size], y[:, :size]) for size in sizes[1:])]
        along.append(Fit(*(np.stack(part, 1) for part in zip(*fits, strict=True))))
        ends.append(fits[-1] if tail is None else end(*datasets))
    return Fitted(*_joined(ends), *((sizes, _joined(along)) if along else ()))


def without_the_model(
    unit: Unit, method: PredictiveResampling, functional: Functional, first: FirstPass | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Each draw's twin [L, P], and for a user's own table the cheap draws [M, P], if it has any."""
    settings = unit.config.rollout

    def fitted(streams: Streams, count: int) -> np.ndarray | None:
        return _cheap_fits(unit, method, functional, first, streams, count)

    twins = fitted(unit.streams, unit.model_draws) if unit.has_twins else None
    if not unit.sample.own_units or (method.in_blocks and twins is None):
        return twins, None  # the paper's setups keep the paper's plain quantiles
    return twins, fitted(BulkStreams(**vars(unit.streams)), cheap.count(functional, settings.draws))


def checks(unit: Unit, fitted: Fitted, twins: np.ndarray | None) -> dict[str, Any]:
    """The numbers behind the verdict."""
    found: dict[str, Any] = {"flagged_draws": int(fitted.flagged.sum())}
    if fitted.path is None:
        return found
    passes = _passes(unit)
    sizes, late_from = paths.sizes(unit.sample.data.n, unit.steps, passes)
    flagged = fitted.flagged | fitted.path.flagged[:, 1:].any(1)
    found |= paths.check(fitted.path.theta, flagged, sizes, late_from)
    found |= {"share": unit.steps / int(sizes[-1]), "tail": bool(unit.config.rollout.tail)}
    if passes:
        found["passes"] = len(passes)
        if twins is not None and "drifting" in found:
            found["gap"], moved = paths.gap_from_twins(fitted.theta, twins)
            found["drifting"] |= moved
            found["drift"] = max(found["drift"], found["gap"]) if moved else found["drift"]
    return found


def _cheap_fits(
    unit: Unit,
    method: PredictiveResampling,
    functional: Functional,
    first: FirstPass | None,
    streams: Streams,
    count: int,
) -> np.ndarray | None:
    settings, widths = unit.config.rollout, _prior_widths(unit, method)
    twin = TwinRule(first, functional, widths) if first else None
    found, end = [], ending(functional, bool(settings.tail), first, widths)
    for draws in cheap.chunks(count, unit.sample.data.n + unit.steps):
        datasets = method.cheap_datasets(functional, twin, streams, draws, settings)
        if datasets is None:
            return None
        found.append(end(*datasets))
    return _joined(found).theta


def _prior_widths(unit: Unit, method: PredictiveResampling) -> Widths | None:
    """Those of the prior for a classifier's slopes, if the method's rule is calibrated."""
    model = unit.config.model
    calibrated = model.calibrate and method.uses_model
    return Widths(model.drift_penalty, model.level_scale) if calibrated else None


def _passes(unit: Unit) -> list[int] | None:
    """The steps at which the rule is asked, where those are few."""
    if not unit.few_passes:
        return None
    return [start for start, _ in unit.schedule.blocks(unit.sample.data.n, unit.steps)]


def _joined(fits: list[Fit]) -> Fit:
    return Fit(*(np.concatenate(part) for part in zip(*fits, strict=True)))
