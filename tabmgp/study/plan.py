"""From the configs of a sweep to its units. All that can be refused is refused here."""

import contextlib
import functools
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
from tabmgp.engine.guard import data_only
from tabmgp.errors import NotApplicable, TabMGPError
from tabmgp.functionals.base import Functional
from tabmgp.models import checkpoints
from tabmgp.models.base import Model, Use
from tabmgp.streams import Streams
from tabmgp.study.acid_spec import AcidSpec
from tabmgp.study.own_code import Snapshot
from tabmgp.study.spec import PosteriorSpec


@dataclass
class Request:
    """One point of a sweep's grid."""

    config: Config
    labels: dict[str, Any] = field(default_factory=dict)  # the other keys that the sweep varies
    shows: list[str] = field(default_factory=lambda: ["tables"])  # the outputs that it feeds
    as_published: bool = True  # no key of the setup is overridden
    # By group, the name that tables show where it is not the config's own.
    names: dict[str, str] = field(default_factory=dict)

    @property
    def spec_type(self) -> type[PosteriorSpec]:
        """The kind of work that its outputs need: posteriors, or a.c.i.d. terms."""
        if "acid" in self.shows:
            return AcidSpec
        return PosteriorSpec


@dataclass
class Cell:
    """A request with its data."""

    request: Request
    specs: list[PosteriorSpec] = field(default_factory=list)  # one for each repetition
    task: str = ""  # regression or classification
    truth: np.ndarray | None = None  # [repetitions, P]
    population: dict[str, int] = field(default_factory=dict)  # its rows, classes and features
    true_errors: np.ndarray | None = None  # of the plain fit to a sample, for the corpus's table
    skipped: str | None = None
    notices: list[str] = field(default_factory=list)
    new_rows: pd.DataFrame | None = None  # of setup.predict: the features that the fit uses


def plan(
    requests: Sequence[Request], frame: pd.DataFrame | None = None, alike: bool = False
) -> list[Cell]:
    """Data and weights are resolved here, once, so that no job downloads or chooses anything.

    With `alike`, which is for counting the work, all repetitions get the first one's sample.
    """
    for request in requests:
        validate(request.config)
        choices.refuse_unused(request.config)
    code = Snapshot.take(request.config for request in requests)  # before any of it is called
    for request in requests:
        config = request.config
        methods.build(config.method)
        choices.target(config.model)
        maker = choices.target(config.functional)
        (setup := setups.build(config.setup)).check_files()
        if setup.own_table and config.setup.task is None:
            config.setup = replace(config.setup, task=getattr(maker, "task", None))
        if hasattr(maker, "setup_for"):  # a functional may need more of the table
            config.setup = maker.setup_for(config.setup, config.functional)
    by_setup: dict[str, list[Cell]] = {}
    cells = [Cell(request) for request in requests]
    for cell in cells:
        by_setup.setdefault(repr(cell.request.config.setup), []).append(cell)
    by_model: dict[str, _Served] = {}
    for group in by_setup.values():  # one population in memory at a time
        _draw_samples(group, setups.load(group[0].request.config.setup, frame), alike, code)
        for cell in (cell for cell in group if cell.specs and _uses(cell.specs[0])):
            choice = cell.request.config.model
            chosen = repr((choice.name, choices.target(choice), choices.keys(choice)))
            by_model.setdefault(chosen, _Served(models.build(choice))).add(cell)
    if all(cell.skipped for cell in cells):
        raise NotApplicable(cells[0].skipped)
    _read_new_rows([c for c in cells if c.specs and c.request.config.setup.predict is not None])

    idle = {id(c): served.give(c) for served in by_model.values() for c in served.cells}
    return _without_idle_keys(cells, idle)


def _draw_samples(cells: list[Cell], sampler: setups.Sampler, alike: bool, code: Snapshot) -> None:
    data, truths = sampler.population.data, dict[str, tuple[np.ndarray, list[str]]]()
    counts = {"rows": data.n, "classes": data.class_count, "categorical": len(data.levels)}
    counts["continuous"] = len(data.features) - len(data.levels)
    samples: dict[Streams, Sample] = {}
    on_population: dict[str, Functional] = {}
    for cell in cells:
        config = cell.request.config
        spec_type = cell.request.spec_type
        cell.task, cell.population = "classification" if data.classes else "regression", counts
        if sampler.n is None and config.reps > 1:
            raise TabMGPError(
                f"reps={config.reps} needs samples to repeat; add setup.n=ROWS to treat the table "
                "as a population"
            )
        repetitions = [Streams(config.seed, config.setup.name, rep) for rep in range(config.reps)]
        drawn = [repetitions[0]] * config.reps if alike else repetitions
        try:
            samples |= {k: sampler.sample(k) for k in dict.fromkeys(drawn) if k not in samples}
            config = spec_type.with_defaults(config, samples[repetitions[0]])
        except NotApplicable as reason:
            cell.skipped = str(reason)
            continue
        for rep, streams in enumerate(drawn):
            cell.specs.append(spec_type(config, samples[streams], rep, code=code))

        on = functools.partial(functionals.build, config.functional)
        functional = on_population.setdefault(repr(config.functional), on(sampler.population))
        if sampler.n is not None:
            if (asked := repr((config.functional, config.seed, config.reps))) not in truths:
                truths[asked] = sampler.truth(functional, on, drawn)
            cell.truth, cell.notices = truths[asked]
        if "corpus" in cell.request.shows and sampler.n:
            share = sampler.n / sampler.population.data.n
            cell.true_errors = data_only.standard_errors(functional) / share**0.5
        else:
            of_fit = functional.notices() + cell.specs[0].method.notices(functional)
            cell.notices = sampler.notices + cell.notices + of_fit


def _read_new_rows(cells: list[Cell]) -> None:
    """Now, so that a fault in the file shows before the long work."""
    for cell in cells:
        spec, setup = cell.specs[0], cell.request.config.setup
        if setup.n is not None:
            raise TabMGPError("setup.predict needs the fit to the whole table; remove setup.n")
        if spec.functional().link is None:
            continue
        try:
            rows = FittedDesign(spec.sample, setup.formula).read(setup.predict, setup)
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


def _uses(spec: PosteriorSpec) -> list[Use]:
    return spec.method.uses(spec.functional(), spec.settings) if spec.method.uses_model else []


@dataclass
class _Served:
    """Cells that choose one model, though perhaps with other settings."""

    model: Model
    cells: list[Cell] = field(default_factory=list)
    tasks: set[str] = field(default_factory=set)
    notices: list[str] = field(default_factory=list)

    def add(self, cell: Cell) -> None:
        """Weights are looked for as soon as a task needs them."""
        config = cell.request.config.model
        for use in _uses(cell.specs[0]):
            if (task := checkpoints.task_of(use.data)) not in self.tasks:
                model, notices = self.model.serving(config, {task})
                self.notices = self.notices * (model is self.model) + notices
                self.model, self.tasks = model, self.tasks | {task}
                with contextlib.suppress(choices.Idle):
                    model.predictor(config, use)
        self.cells.append(cell)

    def give(self, cell: Cell) -> dict[str, choices.Idle]:
        """Gives the units their models. Returns the keys that it had to leave out for that."""
        first = cell.specs[0]
        try:
            found = tuple(self.model.predictor(first.config.model, use) for use in _uses(first))
        except choices.Idle as idle:
            unset: dict[str, Any] = {idle.key: None}
            choice = replace(first.config.model, **unset)
            cell.specs[0] = replace(first, config=replace(first.config, model=choice))
            return self.give(cell) | {idle.key: idle}
        config, most = replace(first.config, model=found[0].config), found[0].limits[1]
        cell.specs = [
            replace(spec, config=config, sample=spec.sample.seeing_at_most(most), models=found)
            for spec in cell.specs
        ]
        wanted = _uses(cell.specs[0])
        for predictor, use in zip(found, wanted, strict=True):
            predictor.check_limits(use)
        own_table = first.sample.own_units and cell.true_errors is None
        of_model = self.model.notices(found[-1], wanted[-1], own_table)
        cell.notices = cell.notices + self.notices + of_model
        return {}


def _without_idle_keys(cells: list[Cell], idle: dict[int, dict[str, choices.Idle]]) -> list[Cell]:
    """Raises for a key that no cell uses. Cells that differ in idle keys alone become one."""
    served = [cell for cell in cells if id(cell) in idle]
    for key, error in {k: e for found in idle.values() for k, e in found.items()}.items():
        setting = (cell for cell in served if cell.request.config.get(f"model.{key}"))
        if all(key in idle[id(cell)] for cell in setting):
            raise error
    distinct: dict[Any, Cell] = {}
    for cell in cells:
        request, unused = cell.request, [f"model.{key}" for key in idle.get(id(cell), ())]
        labels = {key: value for key, value in request.labels.items() if key not in unused}
        if labels == request.labels:
            distinct[id(cell)] = cell
        else:
            cell.request = replace(request, labels=labels)
            distinct.setdefault(repr((cell.specs[0].key, labels, request.shows)), cell)
    return list(distinct.values())
