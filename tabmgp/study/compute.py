"""From a unit to its posterior."""

import dataclasses
import time
from importlib import metadata
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from tabmgp import plugins
from tabmgp.evaluation import paths
from tabmgp.functionals.base import Fit, Functional
from tabmgp.methods import asymptotic
from tabmgp.methods.martingale import tail_weights
from tabmgp.study import rollouts
from tabmgp.study.result import Result
from tabmgp.study.rollouts import Progress, Shelf
from tabmgp.study.unit import Unit

CELLS = 400_000  # rollouts × rows that are fitted at once
VERSION = metadata.version("tabmgp")
# Our matrices are small: BLAS's own threads would only spin, on the cores that the workers need.
one_blas_thread = ThreadpoolController().wrap(limits=1, user_api="blas")


@one_blas_thread
def posterior(
    shelf: Shelf, progress: Progress = lambda share: None, origin: dict[str, Any] | None = None
) -> Result:
    """Makes what the shelf lacks of the unit's rollouts. A refit keeps the `origin` of those."""
    unit = shelf.unit
    functional, draws = unit.functional(), range(unit.config.rollout.draws)
    estimate, flagged = functional.observed  # first, so that a faulty loss fails at once
    rollouts.fill(shelf, draws, progress)

    started = time.perf_counter()
    parts: dict[str, Any]
    if unit.steps:
        parts = _martingale(shelf, functional, draws)
    elif unit.method == "asymptotic":
        root = asymptotic.covariance_root(functional)
        noise = unit.streams.rng("normal").normal(size=(1, len(draws), root.shape[1]))
        parts = {"theta": estimate + noise @ root.T, "covariance": root @ root.T, "checks": {}}
    else:
        from tabmgp.methods import bayes

        theta, checks = bayes.sample(functional, unit.config.method, unit.streams)
        parts = {"theta": theta, "checks": checks}
    parts["checks"]["flagged_estimate"] = bool(flagged[0])

    about = {
        **(origin or made_by(unit) | {"rollouts": unit.rollouts_key}),
        "setup": unit.config.setup.name,
        "method": unit.method,
        "rep": unit.rep,
        "seconds": shelf.seconds(draws) + time.perf_counter() - started,
        "version": VERSION,
        "config": plain(dataclasses.replace(unit.config, out="", name=None)),
    }
    return Result(
        parameters=functional.parameters,
        estimate=estimate[0],
        about=about,
        sample=unit.sample,
        **parts,
    )


def _martingale(shelf: Shelf, functional: Functional, draws: range) -> dict[str, Any]:
    unit, data = shelf.unit, shelf.unit.sample.data
    sizes, tail = paths.sizes(data.n, unit.steps), bool(unit.config.rollout.tail)
    ends, along = [], []
    chunk = max(2, CELLS // (data.n + unit.steps))
    for chosen in (draws[first : first + chunk] for first in range(0, len(draws), chunk)):
        imagined = shelf.get(chosen, unit.steps)
        if unit.final_pairs:
            ends.append(functional.fit(*imagined))
            continue
        rows, y = imagined.after(data)
        start = Fit(*(part.repeat(len(y), 0) for part in functional.observed))
        fits = [start, *(functional.fit(rows[:, :size], y[:, :size]) for size in sizes[1:])]
        along.append([np.stack(part, 1) for part in zip(*fits, strict=True)])
        if tail:
            fits.append(functional.fit(rows, y, tail_weights(unit.streams, chosen, sizes[-1])))
        ends.append(fits[-1])

    theta, flagged = (np.concatenate(part) for part in zip(*ends, strict=True))
    parts: dict[str, Any] = {"theta": theta[None], "checks": {"flagged_draws": int(flagged.sum())}}
    if along:
        path, ever = (np.concatenate(part) for part in zip(*along, strict=True))
        parts["checks"] |= paths.check(path, flagged | ever[:, 1:].any(1), sizes)
        parts["checks"] |= {"share": unit.steps / int(sizes[-1]), "tail": tail}
        parts |= {"sizes": sizes, "l1": paths.l1(path).astype("f4")}
    return parts


def made_by(unit: Unit) -> dict[str, str]:
    """The model that every result names."""
    if unit.model:
        return {"model": unit.model.checkpoint.model, "checkpoint": unit.model.checkpoint.sha256}
    if unit.method == "custom":
        rule = plugins.resolve(unit.config.method.rule, "method.rule")
        return {"model": f"rule {plugins.label(rule)}", "checkpoint": ""}
    return {"model": "none", "checkpoint": ""}


def plain(value: Any) -> Any:
    """A config as JSON can hold it. A function is kept by its name alone."""
    if dataclasses.is_dataclass(value) and not callable(value):
        return {name: plain(part) for name, part in vars(value).items()}
    if callable(value):
        return plugins.label(value)
    return value.item() if isinstance(value, np.generic) else value
