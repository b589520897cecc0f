"""An experiment's grids, with the user's overrides in place of their own values."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from omegaconf import OmegaConf

from tabmgp.cli.hydra import overrides
from tabmgp.cli.hydra.composer import Composer, packaged
from tabmgp.cli.hydra.insides import has
from tabmgp.cli.hydra.overrides import Grid, Point
from tabmgp.errors import TabMGPError, unknown

_EXPERIMENT_KEYS = ("grid", "shows", "paper", "include")
# The tables and figures that a grid can feed.
SHOWS = (
    "tables", "marginal_coverage", "l1", "long_rollouts", "sensitivity", "concentration", "acid",
    "densities", "fidelity", "corpus", "replicate",
)  # fmt: skip


@dataclass(frozen=True)
class Part:
    """One grid of an experiment."""

    grid: Grid
    shows: list[str]  # the tables and figures that it feeds
    paper: bool  # it has the paper's settings
    # The choice of the experiment's file, as in {"experiment": "mine"}, if each cell must be
    # composed with it. It is empty if the file only describes the grid.
    files: Point
    experiment: str | None = None  # whose own grid it is

    def overridden(self, given: Grid) -> Grid:
        """Return its grid, with the values that the user has `given` in place of its own.

        Passes and refresh are two ways to set the schedule, so the user's one removes the other.
        """
        replaced = set()
        if overrides.sets(given, "rollout.passes"):
            replaced.add("rollout.refresh")
        if overrides.sets(given, "rollout.refresh"):
            replaced.add("rollout.passes")
            # A sweep such as rollout=exact,fast compares schedules, and the user has just replaced
            # them all. A single choice of `rollout` repeats no cell, so it stays.
            if len(self.grid.get("rollout", [])) > 1:
                replaced.add("rollout")
        kept = {key: values for key, values in self.grid.items() if key not in replaced}
        return kept | given


def parts(composer: Composer, chosen: Point, within: tuple[str, ...] = ()) -> Iterator[Part]:
    """Yield the grids of the chosen experiment and of those that it includes.

    `chosen` names the config files by their group, as in {"experiment": "quick"}. Without an
    experiment there is one empty grid. `within` are the experiments that include this one.
    """
    sections = list(composer.sections(chosen))
    experiment = _merged_experiment([content for _, content in sections])
    for name in _texts(experiment.get("include", []), {}):
        if name in within:
            raise TabMGPError(f"the experiment {name} includes itself; take it out of `include`")
        yield from parts(composer, chosen | {"experiment": name}, (*within, name))
    if "include" in experiment and "grid" not in experiment:
        return

    grid = _grid_of(experiment)
    shows = list(_texts(experiment.get("shows", "tables"), {}))
    for show in shows:
        if show not in SHOWS:
            raise unknown("table or figure to show", show, SHOWS)
    # A file that begins with `# @package _global_` has no package, and may set any key of a cell.
    top_level_paths = [file.path for file, _ in sections if not file.package]
    experiment_sets_cell_keys = any(path.startswith("experiment/") for path in top_level_paths)
    files = chosen if experiment_sets_cell_keys else {}
    own_name = chosen.get("experiment")
    if "experiment" not in chosen and composer.folders:  # a user's primary config may choose one
        own_name = composer.defaults.get("experiment")
    yield Part(grid, shows, bool(experiment.get("paper")), files, own_name)


def _merged_experiment(contents: list[Any]) -> dict[str, Any]:
    """Return what the files say under `experiment`."""
    sections = [content.experiment for content in contents if has(content, "experiment")]
    experiment: Any = OmegaConf.to_container(OmegaConf.merge({}, *sections))
    for key in experiment:
        if key not in _EXPERIMENT_KEYS:
            raise TabMGPError(
                f"an experiment has no key {key!r}; use {', '.join(_EXPERIMENT_KEYS)}, or begin "
                "its file with `# @package _global_`"
            )
    return experiment


def _grid_of(experiment: dict[str, Any]) -> Grid:
    """Return the experiment's own grid, with the named lists of lists.yaml written out."""
    if not experiment:
        return {}
    named_lists = packaged("lists.yaml")
    grid = experiment.get("grid") or {}
    if not isinstance(grid, dict):
        raise TabMGPError("an experiment's grid must have a line `KEY: VALUES` for each key")
    if "${corpus}" in grid.values():
        from tabmgp.data import corpus

        named_lists["corpus"] = list(corpus.tasks())
    if experiment.get("paper"):
        grid = named_lists["paper"] | grid
    return {str(key): list(_texts(value, named_lists)) for key, value in grid.items()}


def _texts(value: Any, named_lists: dict[str, Any]) -> Iterator[str]:
    """Yield each value as it would be typed on the command line.

    `${NAME}` is written out if it is a named list. Any other, such as `${seed}`, is left as it is,
    and Hydra resolves it later in each cell's config.
    """
    if isinstance(value, str) and value.startswith("${") and value[2:-1] in named_lists:
        value = named_lists[value[2:-1]]
    if isinstance(value, list):
        for item in value:
            yield from _texts(item, named_lists)
    elif value is None:
        yield "null"
    else:
        yield str(value)
