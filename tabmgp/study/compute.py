"""From a unit to its posterior."""

import dataclasses
import time
from importlib import metadata
from typing import Any

from threadpoolctl import ThreadpoolController

from tabmgp import choices
from tabmgp.methods.base import Job
from tabmgp.store.result import Result
from tabmgp.study.unit import Unit

VERSION = metadata.version("tabmgp")
# Our matrices are small: BLAS's own threads would only spin, on the cores that the workers need.
one_blas_thread = ThreadpoolController().wrap(limits=1, user_api="blas")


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


def made_by(unit: Unit) -> dict[str, str]:
    """The model that every result names."""
    if unit.model:
        return {"model": unit.model.name, "checkpoint": unit.model.sha256}
    return {"model": unit.method.model_name(), "checkpoint": ""}
