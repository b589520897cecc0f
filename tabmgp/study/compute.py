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
from tabmgp.errors import TabMGPError
from tabmgp.methods.base import Job
from tabmgp.store.result import Result
from tabmgp.study.unit import Unit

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
def posterior(unit: Unit, job: Job | None = None, origin: dict[str, Any] | None = None) -> Result:
    """Makes the rollouts that the job's stock lacks. A refit keeps the `origin` of its rollouts."""
    job = job or unit.job()
    started = time.perf_counter() - job.stock.spent
    draws = unit.method.run(job)
    if draws.estimate is None:
        (estimate,), (flagged,) = job.functional.observed
        checks = draws.checks | {"flagged_estimate": bool(flagged)}
        draws = dataclasses.replace(draws, estimate=estimate, checks=checks)
    _check_finite(draws, unit.method.title)

    rolled = range(unit.settings.model_draws)
    seconds = time.perf_counter() - job.stock.spent - started  # the rollouts carry their own time
    ran_on = {
        key: ", ".join(sorted({getattr(batch, key) for batch in job.stock.batches(rolled)}))
        or default
        for key, default in {"device": "cpu", "precision": "float64", **job.ran_on}.items()
    }
    about = {
        **(origin or made_by(unit) | ran_on | {"rollouts": unit.address.rollouts}),
        "setup": unit.config.setup.name,
        "method": unit.config.method.name,
        "title": unit.method.title,
        "joint_set": unit.method.joint_set,
        "rep": unit.rep,
        "seconds": seconds + job.stock.seconds(rolled, unit.settings.steps),
        "version": VERSION,
        "config": choices.plain(dataclasses.replace(unit.config, out="", name=None)),
    }
    names = job.functional.parameters
    return Result(**vars(draws), parameters=names, about=about, sample=unit.sample)


def _check_finite(draws: Draws, method: str) -> None:
    """Raise if a number that intervals are made from is not finite, whichever method made it."""
    for part in (draws.theta, draws.estimate, draws.centre, draws.covariance):
        if part is not None and not np.isfinite(part).all():
            raise TabMGPError(
                f"{method} gave a posterior with numbers that are not finite; check the model's "
                "weights and any code of your own, and rescale columns with huge values"
            )


def made_by(unit: Unit) -> dict[str, str]:
    """The model that every result names."""
    if unit.model:
        return {"model": unit.model.name, "checkpoint": unit.model.sha256}
    return {"model": unit.method.model_name(), "checkpoint": ""}
