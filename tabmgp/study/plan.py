"""From the requests of a sweep to its cells, each with a spec for every repetition.

All that can be refused is refused here, before any long work.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tabmgp import choices, functionals, methods, unused_keys
from tabmgp.config import Config, validate
from tabmgp.data import copies, setups
from tabmgp.data.dataset import Data, Sample
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.data.tables import defining
from tabmgp.engine.guard import data_only
from tabmgp.errors import NotApplicable, TabMGPError
from tabmgp.functionals.base import Functional
from tabmgp.notices import Kind, kind_of
from tabmgp.streams import Streams
from tabmgp.study import covariates, imputed
from tabmgp.study.cells import Cell, Request
from tabmgp.study.model_choice import ModelChoice
from tabmgp.study.own_code import Snapshot


def plan(
    requests: Sequence[Request], frame: pd.DataFrame | None = None, alike: bool = False
) -> list[Cell]:
    """Return the requests' cells, with their samples and their models.

    Data and weights are resolved here, once, so that no job downloads or chooses anything.
    `frame` is a table that was passed in Python. With `alike`, which is for counting the work, all
    repetitions get the first one's sample.
    """
    for request in requests:
        validate(request.config)
        unused_keys.refuse(request.config)
    code = Snapshot.take(request.config for request in requests)  # before any of it is called
    for request in requests:
        _check_objects_and_complete_setup(request.config)

    cells = [Cell(request) for request in requests]
    by_setup: dict[str, list[Cell]] = {}
    for cell in cells:
        by_setup.setdefault(repr(cell.request.config.setup), []).append(cell)
    model_choice = ModelChoice()
    for group in by_setup.values():  # one population in memory at a time
        with group[0].request.named_in_errors():
            _plan_one_setup(group, frame, alike, code)
        for cell in group:
            model_choice.add(cell)
    if all(cell.skipped for cell in cells):
        with cells[0].request.named_in_errors():
            raise NotApplicable(cells[0].skipped)

    _read_new_rows(cells)
    return model_choice.give_models(cells)


def _check_objects_and_complete_setup(config: Config) -> None:
    """Raise if an object or a file is not there. Tell the setup what the functional needs of it."""
    methods.build(config.method)
    choices.target(config.model)
    functional_class = choices.target(config.functional)
    setup = setups.build(config.setup)
    setup.check_files()
    if setup.own_table and config.setup.task is None:
        config.setup = replace(config.setup, task=getattr(functional_class, "task", None))
    if hasattr(functional_class, "setup_for"):  # a functional may need more of the table
        config.setup = functional_class.setup_for(config.setup, config.functional)
    uses_order = getattr(functional_class, "uses_order", False)
    if uses_order and config.setup.task == "classification":
        config.setup = replace(config.setup, task="ordinal")  # a table may then have more classes
    elif not uses_order and config.setup.task == "ordinal":
        raise TabMGPError("the task ordinal is for functional=ordinal; set that, and no task")


def _plan_one_setup(
    cells: list[Cell], frame: pd.DataFrame | None, alike: bool, code: Snapshot
) -> None:
    """Give cells that share a setup their specs, their truth and their notices."""
    population = _Population(setups.load(cells[0].request.config.setup, frame))
    data = population.one_copy.data
    counts = _counts(data)
    for cell in cells:
        cell.task = "classification" if data.classes else "regression"
        cell.population = counts
        config = cell.request.config
        if population.sampler.n is None and config.reps > 1:
            raise TabMGPError(
                f"reps={config.reps} needs samples to repeat; add setup.n=ROWS to treat the table "
                "as a population"
            )
        repetitions = [Streams(config.seed, config.setup.name, rep) for rep in range(config.reps)]
        if alike:
            repetitions = [repetitions[0]] * config.reps

        spec_type = cell.request.spec_type
        try:
            config, about_at = _with_rows_read(config, population.sampler.population)
            samples = [population.sample(streams) for streams in repetitions]
            config = spec_type.with_defaults(config, samples[0])
            imputed.check(config, samples[0])
        except NotApplicable as reason:
            cell.skipped = str(reason)
            continue
        for rep, sample in enumerate(samples):
            cell.specs.append(spec_type(config, sample, rep, code=code))
        _add_truth_and_notices(cell, population, repetitions)
        cell.notices = cell.notices + about_at
        _check_generator(cell)


def _with_rows_read(config: Config, population: Sample) -> tuple[Config, list[str]]:
    """Let a functional that is given rows read them. Return its config, and notices about them."""
    functional_class = choices.target(config.functional)
    if hasattr(functional_class, "with_rows_read"):
        return functional_class.with_rows_read(config, population)
    return config, []


def _check_generator(cell: Cell) -> None:
    """Call any generator of covariates now, so that a fault in it shows before the long work."""
    first = cell.specs[0]
    if first.covariates:
        first.covariates.generator.check(first.streams, first.settings.steps)
        notice = covariates.notice(first.config.rollout)
        cell.notices = [*cell.notices, notice]
        cell.model_notices = [*cell.model_notices, notice]


def _counts(data: Data) -> dict[str, int]:
    """Return the size of a population, as a report's table of setups shows it."""
    return {
        "rows": data.n,
        "classes": data.class_count,
        "categorical": len(data.levels),
        "continuous": len(data.features) - len(data.levels),
    }


class _Population:
    """A setup's population. Its cells share each sample, functional and truth that is asked for."""

    def __init__(self, sampler: setups.Sampler) -> None:
        self.sampler = sampler
        self.one_copy = copies.typical(sampler.population)  # all of it, unless it is imputed
        self._samples: dict[Streams, Sample] = {}
        self._functionals: dict[str, Functional] = {}
        self._truths: dict[str, tuple[np.ndarray | None, list[str]]] = {}

    def sample(self, streams: Streams) -> Sample:
        """Return the sample of the repetition that has those streams."""
        if streams not in self._samples:
            self._samples[streams] = self.sampler.sample(streams)
        return self._samples[streams]

    def functional(self, config: Config) -> Functional:
        """Return the config's functional on the whole population."""
        key = repr(config.functional)
        if key not in self._functionals:
            self._functionals[key] = functionals.build(config.functional, self.one_copy)
        return self._functionals[key]

    def truth(
        self, config: Config, repetitions: list[Streams]
    ) -> tuple[np.ndarray | None, list[str]]:
        """Return θ* as [repetitions, parameters] if it can be known, and any notices about it."""
        key = repr((config.functional, config.seed, config.reps))
        if key in self._truths:
            return self._truths[key]
        functional = self.functional(config)
        if hasattr(functional, "find_truth"):  # it is no fit to the population
            self._truths[key] = functional.find_truth(config.setup, self.sampler, repetitions)
        else:
            functional_on = functools.partial(functionals.build, config.functional)
            self._truths[key] = self.sampler.truth(functional, functional_on, repetitions)
        return self._truths[key]


def _add_truth_and_notices(cell: Cell, population: _Population, repetitions: list[Streams]) -> None:
    first = cell.specs[0]
    sampler = population.sampler
    functional = population.functional(first.config)
    if sampler.n is not None:  # a table that is fitted whole has no truth
        cell.truth, cell.notices = population.truth(first.config, repetitions)
    if "corpus" in cell.request.shows and sampler.n:
        # A standard error goes with 1/√rows, so that of the population gives that of a sample.
        share = sampler.n / sampler.population.data.n
        cell.true_errors = data_only.standard_errors(functional) / share**0.5
    else:
        about_the_fit = functional.notices() + first.method.notices(functional)
        if first.settings.stored:  # a rule learns from the features, and sees them all
            cell.model_notices = defining.notices(population.one_copy, first.config.setup.formula)
        of_table = sampler.notices
        if functional.link is None:  # it is no regression, and so has no use for an order
            of_table = [text for text in of_table if kind_of(text) is not Kind.UNUSED_ORDER]
        cell.notices = of_table + cell.notices + about_the_fit + cell.model_notices


def _read_new_rows(cells: list[Cell]) -> None:
    """Read the rows of `setup.predict` now, so that a fault in them shows before the long work."""
    cells = [cell for cell in cells if cell.specs and cell.request.config.setup.predict is not None]
    for cell in cells:
        spec = cell.specs[0]
        setup = cell.request.config.setup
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
        destination = f"The {len(rows.frame)} rows of {setup.predict} go to tables/predictions.csv."
        cell.notices = [*cell.notices, destination, *rows.notices]
    if cells and all(cell.new_rows is None for cell in cells):
        raise TabMGPError(
            f"functional={cells[0].request.config.functional.name} does not say what it predicts; "
            "remove setup.predict, or use linear, logistic, ordinal, poisson, gamma or quantile"
        )
