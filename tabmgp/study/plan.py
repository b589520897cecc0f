"""From the configs of a sweep to its units. All that can be refused is refused here."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tabmgp import functionals
from tabmgp.config import Config, validate
from tabmgp.data import setups
from tabmgp.data.dataset import Sample
from tabmgp.errors import NotApplicable, TabMGPError
from tabmgp.functionals.base import Functional
from tabmgp.methods import METHODS
from tabmgp.rules.pfn import checkpoints, limits
from tabmgp.rules.pfn.model import Model
from tabmgp.streams import Streams
from tabmgp.study.unit import Unit, settle

_TASKS = {"linear": "regression", "quantile": "regression", "logistic": "classification"}


@dataclass
class Request:
    """One point of a sweep's grid."""

    config: Config
    labels: dict[str, Any] = field(default_factory=dict)  # the other keys that the sweep varies
    shows: list[str] = field(default_factory=lambda: ["tables"])  # the outputs that it feeds
    as_published: bool = True  # no key of the setup is overridden


@dataclass
class Cell:
    request: Request
    units: list[Unit] = field(default_factory=list)  # one for each repetition
    task: str = ""  # regression or classification
    truth: np.ndarray | None = None
    skipped: str | None = None
    notices: list[str] = field(default_factory=list)


def plan(requests: Sequence[Request], frame: pd.DataFrame | None = None) -> list[Cell]:
    """Data and weights are resolved here, once, so that no job downloads or chooses anything."""
    for request in requests:
        validate(request.config)
        config = request.config
        if config.setup.kind == "csv" and config.setup.task is None:
            config.setup = replace(config.setup, task=_TASKS.get(config.functional.name))
    by_setup: dict[str, list[Cell]] = {}
    cells = [Cell(request) for request in requests]
    for cell in cells:
        by_setup.setdefault(repr(cell.request.config.setup), []).append(cell)
    for group in by_setup.values():  # one population in memory at a time
        _draw_samples(group, setups.load(group[0].request.config.setup, frame))
    if all(cell.skipped for cell in cells):
        raise NotApplicable(cells[0].skipped)

    by_model: dict[tuple, list[Cell]] = {}
    for cell in cells:
        config = cell.request.config
        if cell.units and METHODS[config.method.name].uses_model:
            by_model.setdefault((config.model.name, config.model.path), []).append(cell)
    for group in by_model.values():
        _give_models(group)
    return cells


def _draw_samples(cells: list[Cell], setup: setups.Setup) -> None:
    samples: dict[Streams, Sample] = {}
    fits: dict[str, Functional] = {}
    for cell in cells:
        config, acid = cell.request.config, "acid" in cell.request.shows
        cell.task = "classification" if setup.population.data.classes else "regression"
        if setup.n is None and config.reps > 1:
            raise TabMGPError(
                f"reps={config.reps} needs samples to repeat; add setup.n=ROWS to treat the table "
                "as a population"
            )
        try:
            config = settle(config, setup.population, setup.n or setup.population.data.n, acid)
        except NotApplicable as reason:
            cell.skipped = str(reason)
            continue
        for rep in range(config.reps):
            streams = Streams(config.seed, config.setup.name, rep)
            if streams not in samples:
                samples[streams] = setup.sample(streams)
            cell.units.append(Unit(config, samples[streams], rep, acid=acid))

        functional = functionals.build(config.functional, setup.population)
        functional = fits.setdefault(functional.identity, functional)
        cell.truth = None if setup.n is None else functional.observed.theta[0]
        cell.notices = setup.notices + separation(functional)


def separation(functional: Functional) -> list[str]:
    sample = functional.sample
    if not (functional.observed.flagged[0] and functional.identity == "logistic"):
        return []
    effects = functional.observed.theta.reshape(-1, len(sample.columns)) * sample.design.std(0)
    column = sample.columns[np.abs(effects).max(0).argmax()]
    return [
        f"The classes of {sample.data.target!r} are separated, chiefly by {column!r}: no finite "
        "estimate exists, and the result is flagged. Leave that column out or merge its levels."
    ]


def _give_models(cells: list[Cell]) -> None:
    tasks = {checkpoints.task_of(cell.units[0].sample.data) for cell in cells}
    found, notices = checkpoints.resolve(cells[0].request.config.model, tasks)
    for cell in cells:
        first = cell.units[0]
        config, data = first.config, first.sample.data
        checkpoint = found[checkpoints.task_of(data)]
        if checkpoint.model != "file":  # known without loading it
            limits.check(data, first.context_steps)
        model = Model.of(config.model, checkpoint, data, exact=config.rollout.refresh == 0)
        cell.units = [Unit(config, u.sample, u.rep, model, u.acid) for u in cell.units]
        cell.notices = cell.notices + notices
        if checkpoint.model == "mini" and first.sample.own_units:
            cell.notices += limits.outside_mini(data, first.context_steps)
