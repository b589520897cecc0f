"""From a unit to its posterior."""

import dataclasses
import time
from importlib import metadata
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from tabmgp import plugins
from tabmgp.functionals.base import Functional
from tabmgp.functionals.treatment import TreatmentEffect
from tabmgp.methods import guard, one_step
from tabmgp.methods.base import Draws, Method
from tabmgp.methods.jackknife import Jackknife
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.study import fits, treatment
from tabmgp.study.result import Result
from tabmgp.study.rollouts import Progress, RolloutCache
from tabmgp.study.unit import Unit

VERSION = metadata.version("tabmgp")
# Our matrices are small: BLAS's own threads would only spin, on the cores that the workers need.
one_blas_thread = ThreadpoolController().wrap(limits=1, user_api="blas")


@one_blas_thread
def posterior(
    unit: Unit,
    cache: RolloutCache | None = None,
    progress: Progress = lambda share: None,
    origin: dict[str, Any] | None = None,
) -> Result:
    """Makes the rollouts that the cache lacks. A refit keeps the `origin` of its rollouts."""
    method, functional, count = unit.method, unit.functional(), unit.model_draws
    cache, started = cache or RolloutCache(unit), time.perf_counter()
    findings = []
    if isinstance(functional, TreatmentEffect) and (unit.config.rollout.guard or not unit.model):
        found = one_step.nuisance(functional, unit.streams)
        functional, findings = functional.given(found), functional.overlap_notices(found)
    if isinstance(functional, TreatmentEffect) and unit.model:
        estimate, draws, ran_on = treatment.posterior(unit, functional, progress)
    else:
        (estimate,), (flagged,) = functional.observed  # first, so that a faulty loss fails at once
        cache.fill(range(count), progress)
        ran_on = cache.ran_on(range(count))
        started = time.perf_counter()  # the rollouts carry their own time
        if isinstance(method, PredictiveResampling):
            draws = _from_rollouts(unit, method, functional, cache)
        else:
            draws = method.posterior(functional, count, unit.streams)
        draws.checks["flagged_estimate"] = bool(flagged)
        draws.checks.update({"findings": findings} if findings else {})
    if unit.config.rollout.guard or (unit.has_twins and unit.sample.own_units):
        data_only = Jackknife().posterior(functional, unit.config.rollout.draws, unit.streams)
        draws = (guard.guarded if unit.config.rollout.guard else guard.compared)(draws, data_only)

    about = {
        **(origin or made_by(unit) | ran_on | {"rollouts": unit.rollouts_key}),
        "setup": unit.config.setup.name,
        "method": unit.config.method.name,
        "title": method.title,
        "joint_set": method.joint_set,
        "rep": unit.rep,
        "seconds": cache.seconds(range(count)) + time.perf_counter() - started,
        "version": VERSION,
        "config": plain(dataclasses.replace(unit.config, out="", name=None)),
    }
    names, sample = functional.parameters, unit.sample
    return Result(**vars(draws), parameters=names, estimate=estimate, about=about, sample=sample)


def _from_rollouts(
    unit: Unit, method: PredictiveResampling, functional: Functional, cache: RolloutCache
) -> Draws:
    fitted = fits.along_rollouts(unit, method, functional, cache)
    twins, cheap = fits.without_the_model(unit, method, functional, cache.first_pass)
    checks = fits.checks(unit, fitted, twins)
    draws = Draws(fitted.theta[None], checks, sizes=fitted.sizes, l1=fitted.l1)
    return draws if cheap is None else dataclasses.replace(draws, cheap=cheap, twins=twins)


def made_by(unit: Unit) -> dict[str, str]:
    """The model that every result names."""
    if unit.model:
        return {"model": unit.model.checkpoint.model, "checkpoint": unit.model.checkpoint.sha256}
    return {"model": unit.method.model_name(), "checkpoint": ""}


def plain(value: Any) -> Any:
    """A config as JSON can hold it. A function or an object is kept by its name alone."""
    if callable(value) or isinstance(value, Method):
        return plugins.label(value)
    if dataclasses.is_dataclass(value):
        return {name: plain(part) for name, part in vars(value).items()}
    return value.item() if isinstance(value, np.generic) else value
