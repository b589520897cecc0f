"""The part of a plan that finds each model's weights and gives the specs their predictors.

A model's key may serve some cells and not others, as one for regression does in a sweep that also
classifies. Such a key is idle in those cells. It is an error only if it is idle in all.
"""

import contextlib
from dataclasses import dataclass, field, replace
from typing import Any

from tabmgp import choices, models
from tabmgp.models import checkpoints
from tabmgp.models.base import Model, Use
from tabmgp.study.cells import Cell
from tabmgp.study.spec import PosteriorSpec

IdleKeys = dict[str, choices.Idle]  # by each key of the model, the error that says why it is idle


class ModelChoice:
    """The models of a sweep. Add each cell once it has its samples, and then call `give_models`."""

    def __init__(self) -> None:
        self._by_config: dict[str, _SharedModel] = {}

    def add(self, cell: Cell) -> None:
        """Look for the weights that the cell needs, if it uses a model."""
        if not cell.specs or not _uses(cell.specs[0]):
            return
        config = cell.request.config.model
        which = repr((config.name, choices.target(config), choices.keys(config)))
        if which not in self._by_config:
            self._by_config[which] = _SharedModel(models.build(config))
        self._by_config[which].add(cell)

    def give_models(self, cells: list[Cell]) -> list[Cell]:
        """Give the specs their predictors, and return the cells that are then distinct."""
        idle_by_cell: dict[int, IdleKeys] = {}  # by each cell's id
        for shared in self._by_config.values():
            for cell in shared.cells:
                idle_by_cell[id(cell)] = shared.give(cell)
        _refuse_keys_that_no_cell_uses(cells, idle_by_cell)
        return _without_idle_labels(cells, idle_by_cell)


@dataclass
class _SharedModel:
    """A model, and the cells that choose it, though perhaps with other settings."""

    model: Model
    cells: list[Cell] = field(default_factory=list)
    tasks: set[str] = field(default_factory=set)  # those whose weights have been found
    notices: list[str] = field(default_factory=list)

    def add(self, cell: Cell) -> None:
        """Add a cell. Weights are looked for as soon as a task needs them."""
        config = cell.request.config.model
        for use in _uses(cell.specs[0]):
            task = checkpoints.task_of(use.data)
            if task in self.tasks:
                continue
            model, notices = self.model.serving(config, {task})
            if model is not self.model:  # another takes its place, for every cell
                self.model = model
                self.notices = []
            self.notices += notices
            self.tasks.add(task)
            with contextlib.suppress(choices.Idle):  # a fault in the weights raises now
                model.predictor(config, use)
        self.cells.append(cell)

    def give(self, cell: Cell) -> IdleKeys:
        """Give the cell's specs their predictors. Return the keys that had to be left out."""
        first = cell.specs[0]
        model_config = first.config.model
        try:
            predictors = tuple(self.model.predictor(model_config, use) for use in _uses(first))
        except choices.Idle as idle:  # try again without that key
            unset: dict[str, Any] = {idle.key: None}
            config = replace(first.config, model=replace(model_config, **unset))
            cell.specs[0] = replace(first, config=config)
            return self.give(cell) | {idle.key: idle}

        config = replace(first.config, model=predictors[0].config)
        most_features = predictors[0].limits[1]
        for rep, spec in enumerate(cell.specs):
            sample = spec.sample.seeing_at_most(most_features)
            cell.specs[rep] = replace(spec, config=config, sample=sample, models=predictors)

        uses = _uses(cell.specs[0])
        for predictor, use in zip(predictors, uses, strict=True):
            with cell.request.named_in_errors():
                predictor.check_limits(use)
        is_users_table = first.sample.own_units and cell.true_errors is None
        about_the_fit = self.model.notices(predictors[-1], uses[-1], is_users_table)
        cell.notices = cell.notices + self.notices + about_the_fit
        cell.model_notices = cell.model_notices + self.notices + about_the_fit
        return {}


def _uses(spec: PosteriorSpec) -> list[Use]:
    """Return what the spec's method asks of a model."""
    if not spec.method.uses_model:
        return []
    return spec.method.uses(spec.functional(), spec.settings)


def _refuse_keys_that_no_cell_uses(cells: list[Cell], idle_by_cell: dict[int, IdleKeys]) -> None:
    """Raise if a key is idle in every cell that sets it and has a model."""
    with_a_model = [cell for cell in cells if id(cell) in idle_by_cell]
    idle_anywhere: IdleKeys = {}
    for idle in idle_by_cell.values():
        idle_anywhere |= idle
    for key, error in idle_anywhere.items():
        setting_it = [cell for cell in with_a_model if cell.request.config.get(f"model.{key}")]
        if all(key in idle_by_cell[id(cell)] for cell in setting_it):
            raise error


def _without_idle_labels(cells: list[Cell], idle_by_cell: dict[int, IdleKeys]) -> list[Cell]:
    """Take the idle keys out of each cell's labels. Cells that differed in no other become one."""
    distinct: dict[int | str, Cell] = {}
    for cell in cells:
        request = cell.request
        idle = [f"model.{key}" for key in idle_by_cell.get(id(cell), {})]
        labels = {key: value for key, value in request.labels.items() if key not in idle}
        if labels == request.labels:
            distinct[id(cell)] = cell
        else:
            cell.request = replace(request, labels=labels)
            distinct.setdefault(repr((cell.specs[0].key, labels, request.shows)), cell)
    return list(distinct.values())
