"""From a unit to its posterior."""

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
from tabmgp.methods.base import MethodInputs
from tabmgp.store.result import Result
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
    spec: PosteriorSpec, job: MethodInputs | None = None, origin: dict[str, Any] | None = None
) -> Result:
    """Makes the rollouts that the job's stock lacks. A refit keeps the `origin` of its rollouts."""
    job = job or spec.job()
    started = time.perf_counter() - job.cache.spent
    draws = spec.method.run(job)
    if draws.estimate is None:
        (estimate,), (flagged,) = job.functional.observed
        checks = draws.checks | {"flagged_estimate": bool(flagged)}
        draws = dataclasses.replace(draws, estimate=estimate, checks=checks)
    _check_finite(draws, spec.method.title)

    rolled = range(spec.settings.model_draws)
    seconds = time.perf_counter() - job.cache.spent - started  # the rollouts carry their own time
    ran_on = {
        key: ", ".join(sorted({getattr(batch, key) for batch in job.cache.batches(rolled)}))
        or default
        for key, default in {"device": "cpu", "precision": "float64", **job.ran_on}.items()
    }
    about = {
        **(origin or made_by(spec) | ran_on | {"rollouts": spec.address.rollouts}),
        "setup": spec.config.setup.name,
        "method": spec.config.method.name,
        "title": spec.method.title,
        "joint_set": spec.method.joint_set,
        "rep": spec.rep,
        "seconds": seconds + job.cache.seconds(rolled, spec.settings.steps),
        "version": VERSION,
        "config": choices.plain(dataclasses.replace(spec.config, out="", name=None)),
    }
    names = job.functional.parameters
    return Result(**vars(draws), parameters=names, about=about, sample=spec.sample)


def _check_finite(draws: Draws, method: str) -> None:
    """Raise if a number that intervals are made from is not finite, whichever method made it."""
    arrays = [draws.theta, draws.estimate]
    if isinstance(draws.law, ClosedForm):
        arrays += [draws.law.centre, draws.law.covariance]
    for part in arrays:
        if part is not None and not np.isfinite(part).all():
            raise TabMGPError(
                f"{method} gave a posterior with numbers that are not finite; check the model's "
                "weights and any code of your own, and rescale columns with huge values"
            )


def made_by(spec: PosteriorSpec) -> dict[str, str]:
    """The model that every result names."""
    if spec.model:
        return {"model": spec.model.name, "checkpoint": spec.model.sha256}
    return {"model": spec.method.model_name(), "checkpoint": ""}
