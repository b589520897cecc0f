"""An experiment's grids, with the user's overrides in place of their own values."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from omegaconf import OmegaConf

from tabmgp.cli.hydra.composer import Composer, packaged
from tabmgp.cli.hydra.insides import has
from tabmgp.cli.hydra.overrides import Grid, Point
from tabmgp.errors import TabMGPError, unknown

_KEYS = ("grid", "shows", "paper", "include")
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
    chosen: Point  # the experiment's file, if that also sets keys as any Hydra file does

    def overridden(self, given: Grid) -> Grid:
        """Its grid under the user's. Passes and refresh are two ways to say one thing."""
        replaced = set()
        if given.get("rollout.passes", [None]) != [None]:
            replaced.add("rollout.refresh")
        if given.get("rollout.refresh", [None]) != [None]:
            replaced.add("rollout.passes")
            if len(self.grid.get("rollout", [])) > 1:
                replaced.add("rollout")
        return {key: values for key, values in self.grid.items() if key not in replaced} | given


def parts(composer: Composer, chosen: Point, within: tuple[str, ...] = ()) -> Iterator[Part]:
    """The grids of the chosen experiment and of those that it includes; without one, an empty."""
    sections = list(composer.sections(chosen))
    own = [content.experiment for _, content in sections if has(content, "experiment")]
    record: Any = OmegaConf.to_container(OmegaConf.merge({}, *own))
    files = (str(default.config_path) for default, _ in sections if not default.package)
    is_global = any(path.startswith("experiment/") for path in files)
    for key in record:
        if key not in _KEYS:
            raise TabMGPError(
                f"an experiment has no key {key!r}; use {', '.join(_KEYS)}, or begin its file "
                "with `# @package _global_`"
            )

    for name in _flat(record.get("include", []), {}):
        if name in within:
            raise TabMGPError(f"the experiment {name} includes itself; take it out of `include`")
        yield from parts(composer, chosen | {"experiment": name}, (*within, name))
    if "include" in record and "grid" not in record:
        return

    lists, grid = packaged("lists.yaml") if record else {}, record.get("grid") or {}
    if not isinstance(grid, dict):
        raise TabMGPError("an experiment's grid must have a line `KEY: VALUES` for each key")
    if "${corpus}" in grid.values():
        from tabmgp.data import corpus

        lists["corpus"] = list(corpus.tasks())
    if record.get("paper"):
        grid = lists["paper"] | grid
    shows = list(_flat(record.get("shows", "tables"), {}))
    for show in shows:
        if show not in SHOWS:
            raise unknown("table or figure to show", show, SHOWS)
    values: Grid = {str(key): list(_flat(value, lists)) for key, value in grid.items()}
    yield Part(values, shows, bool(record.get("paper")), chosen if is_global else {})


def _flat(value: Any, lists: dict[str, Any]) -> Iterator[str]:
    """Each value as on the command line. `${NAME}` is one of the lists, or waits for the cell."""
    if isinstance(value, str) and value.startswith("${") and value[2:-1] in lists:
        value = lists[value[2:-1]]
    if isinstance(value, list):
        for item in value:
            yield from _flat(item, lists)
    else:
        yield "null" if value is None else str(value)
