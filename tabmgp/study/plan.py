"""From the configs of a sweep to its units. All that can be refused is refused here."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tabmgp import choices, functionals, methods, models
from tabmgp.config import Config, validate
from tabmgp.data import setups
from tabmgp.data.dataset import Sample
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.engine import data_only
from tabmgp.errors import NotApplicable, TabMGPError
from tabmgp.functionals.base import Functional
from tabmgp.models import checkpoints
from tabmgp.models.base import Use
from tabmgp.streams import Streams
from tabmgp.study.unit import Unit, with_defaults


@dataclass
class Request:
    """One point of a sweep's grid."""

    config: Config
    labels: dict[str, Any] = field(default_factory=dict)  # the other keys that the sweep varies
    shows: list[str] = field(default_factory=lambda: ["tables"])  # the outputs that it feeds
    as_published: bool = True  # no key of the setup is overridden
    # By group, the name that tables show where it is not the config's own.
    names: dict[str, str] = field(default_factory=dict)


@dataclass
class Cell:
    """A request with its data."""

    request: Request
    units: list[Unit] = field(default_factory=list)  # one for each repetition
    task: str = ""  # regression or classification
    truth: np.ndarray | None = None
    true_errors: np.ndarray | None = None  # of the plain fit to a sample, for the corpus's table
    skipped: str | None = None
    notices: list[str] = field(default_factory=list)
    new_rows: pd.DataFrame | None = None  # of setup.predict: the features that the fit uses


def plan(requests: Sequence[Request], frame: pd.DataFrame | None = None) -> list[Cell]:
    """Data and weights are resolved here, once, so that no job downloads or chooses anything."""
    for request in requests:
        validate(request.config)
        config = request.config
        choices.refuse_unused(config)
        methods.build(config.method)
        choices.target(config.model)
        maker = choices.target(config.functional)
        if setups.build(config.setup).own_table and config.setup.task is None:
            config.setup = replace(config.setup, task=getattr(maker, "task", None))
        if hasattr(maker, "setup_for"):  # a functional may need more of the table
            config.setup = maker.setup_for(config.setup, config.functional)
    by_setup: dict[str, list[Cell]] = {}
    cells = [Cell(request) for request in requests]
    for cell in cells:
        by_setup.setdefault(repr(cell.request.config.setup), []).append(cell)
    for group in by_setup.values():  # one population in memory at a time
        _draw_samples(group, setups.load(group[0].request.config.setup, frame))
    if all(cell.skipped for cell in cells):
        raise NotApplicable(cells[0].skipped)
    _read_new_rows([c for c in cells if c.units and c.request.config.setup.predict is not None])

    by_model: dict[str, list[Cell]] = {}
    for cell in (cell for cell in cells if cell.units and _uses(cell.units[0])):
        choice = cell.request.config.model
        chosen = choice.name, choices.target(choice), choices.keys(choice)
        by_model.setdefault(repr(chosen), []).append(cell)
    for group in by_model.values():
        _give_models(group)
    return cells


def _draw_samples(cells: list[Cell], sampler: setups.Sampler) -> None:
    samples: dict[Streams, Sample] = {}
    on_population: dict[str, Functional] = {}
    for cell in cells:
        config, acid = cell.request.config, "acid" in cell.request.shows
        cell.task = "classification" if sampler.population.data.classes else "regression"
        if sampler.n is None and config.reps > 1:
            raise TabMGPError(
                f"reps={config.reps} needs samples to repeat; add setup.n=ROWS to treat the table "
                "as a population"
            )
        repetitions = [Streams(config.seed, config.setup.name, rep) for rep in range(config.reps)]
        try:
            samples |= {key: sampler.sample(key) for key in repetitions if key not in samples}
            config = with_defaults(config, samples[repetitions[0]], acid)
        except NotApplicable as reason:
            cell.skipped = str(reason)
            continue
        cell.units = [Unit(config, samples[key], key.rep, acid=acid) for key in repetitions]

        fresh = functionals.build(config.functional, sampler.population)
        functional = on_population.setdefault(repr(config.functional), fresh)
        cell.truth = None if sampler.n is None else functional.observed.theta[0]
        if "corpus" in cell.request.shows and sampler.n:
            share = sampler.n / sampler.population.data.n
            cell.true_errors = data_only.standard_errors(functional) / share**0.5
        else:
            cell.notices = (
                sampler.notices + functional.notices() + cell.units[0].method.notices(functional)
            )


def _read_new_rows(cells: list[Cell]) -> None:
    """Now, so that a fault in the file shows before the long work."""
    for cell in cells:
        unit, setup = cell.units[0], cell.request.config.setup
        if setup.n is not None:
            raise TabMGPError("setup.predict needs the fit to the whole table; remove setup.n")
        if unit.functional().link is None:
            continue
        try:
            rows = FittedDesign(unit.sample, setup.formula).read(setup.predict, setup)
        except TabMGPError as error:
            cause = str(error).replace("setup.path", "setup.predict")
            raise TabMGPError(f"setup.predict: {cause}") from error
        cell.new_rows = rows.frame
        told = f"The {len(rows.frame)} rows of {setup.predict} go to tables/predictions.csv."
        cell.notices = [*cell.notices, told, *rows.notices]
    if cells and all(cell.new_rows is None for cell in cells):
        raise TabMGPError(
            f"functional={cells[0].request.config.functional.name} does not say what it predicts; "
            "remove setup.predict, or use linear, logistic, poisson, gamma or quantile"
        )


def _uses(unit: Unit) -> list[Use]:
    return unit.method.uses(unit.functional(), unit.settings) if unit.method.uses_model else []


def _give_models(cells: list[Cell]) -> None:
    """The cells choose one model, though perhaps with other settings."""
    firsts = [cell.units[0] for cell in cells]
    uses = list(map(_uses, firsts))
    tasks = {checkpoints.task_of(use.data) for wanted in uses for use in wanted}
    model, notices = models.build(firsts[0].config.model).serving(firsts[0].config.model, tasks)
    for cell, first, wanted in zip(cells, firsts, uses, strict=True):
        found = tuple(model.predictor(first.config.model, use) for use in wanted)
        config, most = replace(first.config, model=found[0].config), found[0].limits[1]
        cell.units = [
            Unit(config, unit.sample.seeing_at_most(most), unit.rep, found, unit.acid)
            for unit in cell.units
        ]
        wanted = _uses(cell.units[0])
        for predictor, use in zip(found, wanted, strict=True):
            predictor.check_limits(use)
        own_table = first.sample.own_units and cell.true_errors is None
        cell.notices = cell.notices + notices + model.notices(found[-1], wanted[-1], own_table)
