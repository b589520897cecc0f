"""From a spec to its posterior: running the method, and recording how that was done."""

import contextlib
import dataclasses
import threading
import time
from importlib import metadata
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from tabmgp import choices
from tabmgp.engine.draws import Draws
from tabmgp.engine.laws import ClosedForm
from tabmgp.errors import TabMGPError
from tabmgp.functionals.base import Functional
from tabmgp.methods.base import MethodInputs
from tabmgp.store.result import Result
from tabmgp.study import imputed
from tabmgp.study.spec import PosteriorSpec

VERSION = metadata.version("tabmgp")


class _OneBlasThread(contextlib.ContextDecorator):
    """Limits BLAS to one thread while any caller is inside, and then restores the user's setting.

    Our matrices are small: BLAS's own threads would only spin, on the cores that the workers need.
    The setting belongs to the whole process, so calls that nest or overlap are counted.
    """

    def __init__(self) -> None:
        self._controller = ThreadpoolController()
        self._lock = threading.Lock()
        self._callers = 0
        self._limit = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._callers == 0:
                self._limit.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if self._callers == 0:
                self._limit.close()


one_blas_thread = _OneBlasThread()


@one_blas_thread
def posterior(
    spec: PosteriorSpec, inputs: MethodInputs | None = None, origin: dict[str, Any] | None = None
) -> Result:
    """Return the spec's posterior. Only the rollouts that `inputs.cache` lacks are made.

    A refit passes the `about` of the result whose rollouts it uses as `origin`, so that its own
    result names the same model and device.
    """
    inputs = inputs or spec.inputs()
    cache = inputs.cache
    started = time.perf_counter()
    spent_before = cache.spent

    if spec.sample.units.imputation is None:
        draws = spec.method.run(inputs)
    else:
        draws = imputed.draws(spec, inputs)
    if draws.estimate is None:
        draws = _with_plain_fit(draws, inputs.functional)
    _check_finite(draws, spec.method.title)

    # Each rollout carries its own time, so that one from the store counts as much as a new one.
    seconds_on_new_rollouts = cache.spent - spent_before
    seconds = time.perf_counter() - started - seconds_on_new_rollouts
    seconds += cache.seconds(range(spec.settings.model_draws), spec.settings.steps)

    if not origin:
        origin = made_by(spec) | _ran_on(spec, inputs) | {"rollouts": spec.address.rollouts}
    about = origin | {
        "setup": spec.config.setup.name,
        "method": spec.config.method.name,
        "title": spec.method.title,
        "joint_set": spec.method.joint_set,
        "rep": spec.rep,
        "seconds": seconds,
        "version": VERSION,
        "config": choices.plain(dataclasses.replace(spec.config, out="", name=None)),
    }
    parameters = inputs.functional.parameters
    return Result(**vars(draws), parameters=parameters, about=about, sample=spec.sample)


def _with_plain_fit(draws: Draws, functional: Functional) -> Draws:
    """Return the draws with the fit to the observed rows as their estimate."""
    estimates, flags = functional.observed  # a batch of one fit
    checks = draws.checks | {"flagged_estimate": bool(flags[0])}
    return dataclasses.replace(draws, estimate=estimates[0], checks=checks)


def _ran_on(spec: PosteriorSpec, inputs: MethodInputs) -> dict[str, str]:
    """Return the device and the precision. Rollouts from several runs may name several of each."""
    ran_on = {"device": "cpu", "precision": "float64"} | inputs.ran_on
    batches = inputs.cache.batches(range(spec.settings.model_draws))
    for key in ran_on:
        of_rollouts = ", ".join(sorted({getattr(batch, key) for batch in batches}))
        if of_rollouts:
            ran_on[key] = of_rollouts
    return ran_on


def _check_finite(draws: Draws, method: str) -> None:
    """Raise if a number that intervals are made from is not finite, whichever method made it."""
    arrays = [draws.theta, draws.estimate]
    if isinstance(draws.law, ClosedForm):
        arrays += [draws.law.centre, draws.law.covariance]
    for array in arrays:
        if array is not None and not np.isfinite(array).all():
            raise TabMGPError(
                f"{method} gave a posterior with numbers that are not finite; check the model's "
                "weights and any code of your own, and rescale columns with huge values"
            )


def made_by(spec: PosteriorSpec) -> dict[str, str]:
    """Return the model that the spec's result names, and the hash of its checkpoint."""
    if spec.model:
        return {"model": spec.model.name, "checkpoint": spec.model.sha256}
    return {"model": spec.method.model_name(), "checkpoint": ""}
