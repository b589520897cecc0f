"""A command line, sorted: its flags, its grid of overrides, and the settings of Hydra itself."""

import itertools
import os
import sys
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobRuntime
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from tabmgp.cli.hydra import arguments, grids, insides, overrides, quoting
from tabmgp.cli.hydra.composer import Composer, one_line_errors
from tabmgp.cli.hydra.insides import has
from tabmgp.cli.hydra.overrides import Grid, Point
from tabmgp.config import ClusterConfig, moves_results
from tabmgp.errors import TabMGPError, unknown

_LAUNCHERS = {"local": "joblib", "slurm": "submitit_slurm"}  # what `cluster` is short for
_CLUSTERS = {"BasicLauncher": "none", "JoblibLauncher": "local", "SlurmLauncher": "slurm"}
_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")
_OUR_FOLDER = "${out}/${name}"


class Command:
    """The arguments of tabmgp-run. Reading them imports nothing heavy."""

    def __init__(self, words: list[str]) -> None:
        self.flags = arguments.read(words)
        typed = self.flags.overrides
        self.composer = Composer(self.flags.folders, self.flags.config_name, typed)
        grid = overrides.parse(typed, self.composer.parser)
        for key, values in grid.items():
            single = key == "experiment" or not moves_results(key) or _is_hydra(key)
            if len(values) != 1 and (single or not values):
                raise _takes_one_value(key, values)
        if grid.get("experiment") in (["none"], ["null"]):
            grid["experiment"] = [None]

        self.given: Grid = {k: v for k, v in grid.items() if k != "experiment" and not _is_hydra(k)}
        self._chosen: Point = {k: v[0] for k, v in grid.items() if k not in self.given}
        by_default = self.composer.defaults.get("experiment")  # the primary config's
        if self._chosen.get("experiment", "") is None and not by_default:
            del self._chosen["experiment"]
        self.experiment: str | None = self._chosen.get("experiment", by_default)
        of_hydra = (word for word in typed if word.lstrip("+~").startswith("hydra."))
        self._hydra_values = [w for w in of_hydra if w.lstrip("+~").split("=")[0] not in _FOLDERS]
        self.notices: list[str] = []
        self.parts = list(grids.parts(self.composer, self._files))
        # Most commands leave Hydra's own settings alone, and need not wait for them.
        self._is_plain = not self.composer.folders and not any("hydra" in word for word in typed)
        if not self._is_plain:
            self._read_hydra_settings()
        both = [self.given.get(f"rollout.{key}", [None]) for key in ("passes", "refresh")]
        if [None] not in both:
            raise TabMGPError("rollout.passes and rollout.refresh say the same thing; give one")
        extend_path(self.modules)

    @property
    def modules(self) -> list[Path]:
        """Where a user's Python modules may lie."""
        folders = self.composer.folders
        return [Path.cwd(), *folders, *(folder.parent for folder in folders)]

    def points(self, part: grids.Part) -> Iterator[Point]:
        """Every combination of the values of a part's grid."""
        grid = part.overridden(self.given)
        if empty := [key for key, values in grid.items() if not values]:
            raise TabMGPError(f"{empty[0]} has 0 values; give it one")
        chosen = part.chosen or {k: v for k, v in self._files.items() if v is None}
        for values in itertools.product(*grid.values()):
            yield chosen | dict(zip(grid, values, strict=True))

    @property
    def first(self) -> Point:
        """The first cell, with the choices for Hydra itself."""
        return self._files | next(self.points(self.parts[0]))

    @cached_property
    def whole(self) -> DictConfig:
        """The first cell's config beside Hydra's own, as Hydra composes it."""
        point = self.first
        whole = self.composer.tree(point)
        with one_line_errors():
            short = _LAUNCHERS.get(whole.cluster.name)
        if short and self.composer.files(point).choices["hydra/launcher"] == "basic":
            point.setdefault("hydra/launcher", short)
        words = [*self._choosing(point), *self._hydra_values]
        JobRuntime().set("name", "tabmgp-run")
        load = self.composer.source.loader.load_configuration
        with one_line_errors("hydra"):
            whole.hydra = load(self.composer.name, words, RunMode.RUN).hydra
        task = [word for word in self.flags.overrides if not _is_hydra(word.lstrip("+~"))]
        whole.hydra.overrides.task = overrides.escaped(task)
        HydraConfig.instance().set_config(whole)  # for `${hydra:...}`
        return whole

    def launcher(self, cluster: ClusterConfig) -> str:
        """`none`, `local` or `slurm`, however it was chosen, or else the launcher's class."""
        if cluster.name not in _CLUSTERS.values():
            raise unknown("cluster", cluster.name, _CLUSTERS.values())
        is_here = cluster.name == "none" and "cluster" in self.given  # whatever a file chose
        if self._is_plain or (is_here and "hydra/launcher" not in self._chosen):
            return cluster.name
        name = self.whole.hydra.launcher._target_.rpartition(".")[2]
        kind = _CLUSTERS.get(name, name)
        if cluster.name not in ("none", kind):
            raise TabMGPError(
                f"cluster={cluster.name} is short for hydra/launcher={_LAUNCHERS[cluster.name]}; "
                "give only one of cluster and hydra/launcher"
            )
        return kind

    @property
    def launcher_settings(self) -> dict[str, Any]:
        """The `hydra.launcher` keys that the user set, on the command line or in a file."""
        keys = [key.split(".")[2] for key in self._chosen if key.startswith("hydra.launcher.")]
        for default, content in self.composer.sections(self.first, hydras=True):
            source = self.composer.repository.load_config(str(default.config_path))
            if source and not source.is_schema_source and has(content, "hydra.launcher"):
                keys += content.hydra.launcher
        with one_line_errors():
            values: Any = OmegaConf.to_container(self.whole.hydra.launcher, resolve=True)
        typed: Any = OmegaConf.to_container(self.whole.hydra.launcher)
        if "${hydra.sweep.dir}" in str(typed.get("submitit_folder")):
            del values["submitit_folder"]  # that is where the logs go anyway
        return {key: values[key] for key in keys if key in values and key != "_target_"}

    def show(self, point: Point) -> bool:
        """Does for this cell what a flag asks in place of running. False if none does."""
        flags = self.flags
        if not (flags.hydra_help or flags.cfg or flags.info):
            return False
        whole = self.composer.tree(point)
        whole.hydra = self.whole.hydra
        hydra, name = self.composer.source.hydra(whole), self.composer.name
        if flags.package and flags.package != "_global_" and not has(whole, flags.package):
            raise TabMGPError(f"the config has no {flags.package!r}; give --package a key of --cfg")
        with one_line_errors():
            if flags.hydra_help:
                hydra.hydra_help(name, insides.flag_parser(), flags)
            elif flags.cfg:
                hydra.show_cfg(name, [], flags.cfg, flags.package, flags.resolve)
            elif flags.info:
                hydra.show_info(flags.info, name, self._choosing(self.first))
        return True

    def _choosing(self, point: Point) -> list[str]:
        """Return the overrides that choose the point's files, in Hydra's own grammar."""
        return [quoting.with_value_quoted(word) for word in self.composer.choosing(point)]

    @property
    def _files(self) -> Point:
        return {key: name for key, name in self._chosen.items() if self.composer.is_group(key)}

    def _read_hydra_settings(self) -> None:
        """Turns Hydra's settings into ours, and refuses those that would have no effect."""
        whole = self.whole
        settings: Any = OmegaConf.to_container(whole.hydra)
        if settings["runtime"]["choices"]["hydra/sweeper"] != "basic" or settings["callbacks"]:
            raise TabMGPError("Hydra's sweepers and callbacks are not used; sweep with KEY=A,B")
        if settings["job"]["chdir"]:
            raise TabMGPError(
                "hydra.job.chdir is not supported; `out` and `name` place the results"
            )
        if settings["sweep"]["subdir"] != "${hydra.job.num}":
            self.notices.append("hydra.sweep.subdir has no effect: all cells share OUT/store.")
        with one_line_errors():
            os.environ.update(whole.hydra.job.env_set)

        params = [f"{key}={text}" for key, text in (settings["sweeper"]["params"] or {}).items()]
        before = dict(self.given)
        self.given = overrides.parse(params, self.composer.parser) | self.given

        order = _FOLDERS[::-1] if self.flags.multirun else _FOLDERS
        named = [(key, str(self._chosen[key])) for key in order if self._chosen.get(key)]
        if named and {"out", "name"} & set(self.given):
            raise TabMGPError(f"{named[0][0]} is OUT/NAME; give either it, or `out` and `name`")
        named += [(key, settings[key.split(".")[1]]["dir"]) for key in order]
        for key, text in [(key, text) for key, text in named if text != _OUR_FOLDER][:1]:
            with one_line_errors(key), open_dict(whole):
                OmegaConf.set_readonly(whole.hydra, False)
                OmegaConf.update(whole, key, overrides.value_of(key, text, lambda k: has(whole, k)))
                folder = Path(OmegaConf.select(whole, key))
            self.given.setdefault("out", [str(folder.parent)])
            self.given.setdefault("name", [folder.name])
        if self.given != before:
            del self.whole


def _takes_one_value(key: str, values: list[str | None]) -> TabMGPError:
    message = f"{key} has {len(values)} values; give it one"
    # Slurm's own options are often lists, such as the nodes to exclude.
    if values and key.startswith(("cluster.extra.", "cluster.gpu_extra.", "hydra.launcher.")):
        whole = quoting.quoted(",".join(map(str, values)))
        message += f", or quote a value that has commas, as in {quoting.for_shell(key, whole)}"
    return TabMGPError(message)


def _is_hydra(key: str) -> bool:
    return key.startswith(("hydra.", "hydra/"))


def extend_path(folders: Sequence[Path]) -> None:
    """Lets the modules in these folders be imported, though none hides an installed one."""
    sys.path.extend(text for text in dict.fromkeys(map(str, folders)) if text not in sys.path)


def complete(words: list[str]) -> None:
    """Hydra's shell completion, with the choices of the folders named on the line being typed."""
    flags = arguments.read(words)
    line = os.environ.get("COMP_LINE", "").replace("--config-dir=", "--config-dir ").split()
    value = dict(itertools.pairwise(line)).get
    typed = [Path(text).expanduser() for text in (value("--config-dir"), value("-cd")) if text]
    folders = flags.folders or [path.resolve() for path in typed if path.is_dir()]
    try:
        composer = Composer(folders, flags.config_name or value("--config-name") or value("-cn"))
        with one_line_errors("--shell-completion"):
            composer.source.hydra().shell_completion(composer.name, flags.overrides)
    except TabMGPError:
        if not line:  # a half-typed line has no completions, and needs no message
            raise
