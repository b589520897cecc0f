"""A command line, sorted: its flags, its grid of overrides, and the settings of Hydra itself."""

import itertools
import os
import sys
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf, open_dict

from tabmgp.cli.hydra import arguments, grids, insides, only, overrides, quoting
from tabmgp.cli.hydra.composer import Composer
from tabmgp.cli.hydra.insides import has, one_line_errors
from tabmgp.cli.hydra.overrides import HYDRA_FOLDERS, Grid, Point, is_hydras
from tabmgp.config import ClusterConfig
from tabmgp.errors import TabMGPError, unknown

_LAUNCHERS = {"local": "joblib", "slurm": "submitit_slurm"}  # what `cluster` is short for
_CLUSTERS = {"BasicLauncher": "none", "JoblibLauncher": "local", "SlurmLauncher": "slurm"}
_OUR_FOLDER = "${out}/${name}"  # what the packaged config makes of Hydra's folders


class Command:
    """The arguments of tabmgp-run. Reading them imports nothing heavy."""

    def __init__(self, words: list[str]) -> None:
        self.flags = arguments.read(words)
        typed = self.flags.overrides
        self.composer = Composer(self.flags.folders, self.flags.config_name, typed)
        self.notices: list[str] = []

        self.given: Grid = {}  # the user's values of the cells' keys
        self._chosen: Point = {}  # the user's experiment, and settings of Hydra itself
        typed_only: Grid = {}
        for key, values in overrides.parse(typed, self.composer.parser).items():
            if key.startswith(only.PREFIX):
                typed_only[key] = values
                continue
            _check_count(key, values)
            if key == "experiment" or is_hydras(key):
                self._chosen[key] = values[0]
            else:
                self.given[key] = values
        self.experiment = self._settle_experiment()
        self.parts = list(grids.parts(self.composer, self._chosen_files))
        self.selection = only.Selection(self.composer)  # all cells, until the grids are settled

        # Most commands leave Hydra's own settings alone, and need not wait for them.
        self._is_plain = not self.composer.folders and not any("hydra" in word for word in typed)
        if not self._is_plain:
            self._read_hydra_settings()
        if all(overrides.sets(self.given, key) for key in ("rollout.passes", "rollout.refresh")):
            raise TabMGPError("rollout.passes and rollout.refresh say the same thing; give one")
        extend_path(self.modules)
        self._select(only.Selection.read(self.composer, typed_only))

    @property
    def modules(self) -> list[Path]:
        """The folders where a user's Python modules may lie."""
        folders = self.composer.folders
        return [Path.cwd(), *folders, *(folder.parent for folder in folders)]

    def points(self, part: grids.Part) -> Iterator[Point]:
        """Yield each combination of a part's values that is kept, after the user's overrides."""
        grid = part.overridden(self.given)
        for key, values in grid.items():
            if not values:
                raise TabMGPError(f"{key} has 0 values; give it one")
        files = part.files
        if not files:
            files = {group: None for group, name in self._chosen_files.items() if name is None}
        for combination in itertools.product(*grid.values()):
            point = files | dict(zip(grid, combination, strict=True))
            if self.selection.keeps(point):
                yield point

    @property
    def first(self) -> Point:
        """The first cell, with the choices for Hydra itself."""
        return self._chosen_files | next(self.points(self.parts[0]))

    @cached_property
    def whole(self) -> DictConfig:
        """The first cell's config beside Hydra's own, as Hydra composes it."""
        point = self.first
        whole = self.composer.tree(point)
        with one_line_errors():
            launcher = _LAUNCHERS.get(whole.cluster.name)
        if launcher and self.composer.files(point).choices["hydra/launcher"] == "basic":
            point.setdefault("hydra/launcher", launcher)

        of_hydra = self._choosing(point)
        of_task = []
        for word in self.flags.overrides:
            key = word.lstrip("+~").partition("=")[0]
            if not is_hydras(key):
                of_task.append(word)
            elif key.startswith("hydra.") and key not in HYDRA_FOLDERS:
                of_hydra.append(word)
        whole.hydra = self._compose_hydra_settings(of_hydra)
        whole.hydra.overrides.task = overrides.escaped(of_task)
        insides.publish(whole)
        return whole

    def launcher(self, cluster: ClusterConfig) -> str:
        """Return `none`, `local` or `slurm`, however it was chosen, or else a launcher's class."""
        if cluster.name not in _CLUSTERS.values():
            raise unknown("cluster", cluster.name, _CLUSTERS.values())
        if self._is_plain:
            return cluster.name
        typed_none = cluster.name == "none" and "cluster" in self.given
        if typed_none and "hydra/launcher" not in self._chosen:  # whatever a file chose
            return cluster.name
        class_name = self.whole.hydra.launcher._target_.rpartition(".")[2]
        launcher = _CLUSTERS.get(class_name, class_name)
        if cluster.name not in ("none", launcher):
            raise TabMGPError(
                f"cluster={cluster.name} is short for hydra/launcher={_LAUNCHERS[cluster.name]}; "
                "give only one of cluster and hydra/launcher"
            )
        return launcher

    @property
    def launcher_settings(self) -> dict[str, Any]:
        """The `hydra.launcher` keys that the user set, on the command line or in a file."""
        keys = [key.split(".")[2] for key in self._chosen if key.startswith("hydra.launcher.")]
        for file, content in self.composer.sections(self.first, with_hydras=True):
            if self.composer.source.is_written(file) and has(content, "hydra.launcher"):
                keys += content.hydra.launcher
        with one_line_errors():
            values: Any = OmegaConf.to_container(self.whole.hydra.launcher, resolve=True)
        unresolved: Any = OmegaConf.to_container(self.whole.hydra.launcher)
        if "${hydra.sweep.dir}" in str(unresolved.get("submitit_folder")):
            del values["submitit_folder"]  # that is where the logs go anyway
        return {key: values[key] for key in keys if key in values and key != "_target_"}

    @property
    def only_prints(self) -> bool:
        """Whether a flag asks for something to be printed in place of running."""
        return bool(self.flags.hydra_help or self.flags.cfg or self.flags.info)

    def show(self, point: Point) -> bool:
        """Print for this cell what a flag asks in place of running. Return False if none does."""
        flags = self.flags
        if not self.only_prints:
            return False
        whole = self.composer.tree(point)
        whole.hydra = self.whole.hydra
        if flags.package and flags.package != "_global_" and not has(whole, flags.package):
            raise TabMGPError(f"the config has no {flags.package!r}; give --package a key of --cfg")
        with one_line_errors():
            self.composer.source.show(flags, whole, self.composer.name, self._choosing(self.first))
        return True

    def _select(self, selection: only.Selection) -> None:
        """Keep the selection's cells from now on, and drop the parts that have none of them."""
        if not selection.names:
            return
        selection.check([point for part in self.parts for point in self.points(part)])
        self.selection = selection
        self.parts = [part for part in self.parts if list(self.points(part))]

    def _compose_hydra_settings(self, words: list[str]) -> DictConfig:
        """Return the `hydra` section, with those overrides."""
        try:
            with one_line_errors("hydra"):
                return self.composer.source.hydra_settings(self.composer.name, words)
        except AssertionError as error:
            # OmegaConf cannot add a key under null, which `params` is unless a file sets it.
            prefix = "hydra.sweeper.params."
            for word in words:
                key = word.lstrip("+~").partition("=")[0]
                if key.startswith(prefix):
                    raise TabMGPError(
                        f"{key} cannot be added, since no file sets hydra.sweeper.params; sweep "
                        f"with {key.removeprefix(prefix)}=A,B"
                    ) from error
            raise

    def _settle_experiment(self) -> str | None:
        """Return the experiment in force: the typed one, or else the primary config's."""
        by_default = self.composer.defaults.get("experiment")
        if "experiment" not in self._chosen:
            return by_default
        if self._chosen["experiment"] not in (None, "none", "null"):
            return self._chosen["experiment"]
        if by_default:
            self._chosen["experiment"] = None
        else:
            del self._chosen["experiment"]  # Hydra would refuse to remove what is not there
        return None

    def _choosing(self, point: Point) -> list[str]:
        """Return the overrides that choose the point's files, in Hydra's own grammar."""
        return [quoting.with_value_quoted(word) for word in self.composer.choosing(point)]

    @property
    def _chosen_files(self) -> Point:
        return {key: name for key, name in self._chosen.items() if self.composer.is_group(key)}

    def _read_hydra_settings(self) -> None:
        """Turn Hydra's settings into ours, and refuse those that would have no effect."""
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

        before = dict(self.given)
        sweeper_params = settings["sweeper"]["params"] or {}
        swept = [f"{key}={text}" for key, text in sweeper_params.items()]
        self.given = overrides.parse(swept, self.composer.parser) | self.given
        for key, text in self._hydra_folders(settings):
            if text != _OUR_FOLDER:
                folder = _resolved_folder(whole, key, text)
                self.given.setdefault("out", [str(folder.parent)])
                self.given.setdefault("name", [folder.name])
                break
        if self.given != before:
            del self.whole  # it is composed again at its next use

    def _hydra_folders(self, settings: dict[str, Any]) -> list[tuple[str, str]]:
        """Return the keys and values of Hydra's output folders, in their order of precedence."""
        keys = list(HYDRA_FOLDERS)
        if self.flags.multirun:
            keys.reverse()
        typed = [(key, str(self._chosen[key])) for key in keys if self._chosen.get(key)]
        if typed and {"out", "name"} & set(self.given):
            raise TabMGPError(f"{typed[0][0]} is OUT/NAME; give either it, or `out` and `name`")
        in_files = [(key, settings[key.split(".")[1]]["dir"]) for key in keys]
        return typed + in_files


def _resolved_folder(whole: DictConfig, key: str, text: str) -> Path:
    with one_line_errors(key), open_dict(whole):
        OmegaConf.set_readonly(whole.hydra, False)
        value = overrides.value_of(key, text, lambda name: has(whole, name))
        OmegaConf.update(whole, key, value)
        return Path(OmegaConf.select(whole, key))


def _check_count(key: str, values: list[str | None]) -> None:
    """Raise if a key has no value, or has several and cannot be swept."""
    if len(values) == 1 or (values and overrides.can_be_swept(key)):
        return
    message = f"{key} has {len(values)} values; give it one"
    # Slurm's own options are often lists, such as the nodes to exclude.
    if values and key.startswith(("cluster.extra.", "cluster.gpu_extra.", "hydra.launcher.")):
        as_one = insides.quoted(",".join(map(str, values)))
        message += f", or quote a value that has commas, as in {quoting.for_shell(key, as_one)}"
    raise TabMGPError(message)


def extend_path(folders: Sequence[Path]) -> None:
    """Let the modules in these folders be imported, though none hides an installed one."""
    for folder in folders:
        if str(folder) not in sys.path:
            sys.path.append(str(folder))


def complete(words: list[str]) -> None:
    """Run Hydra's shell completion, with the files of the folders named on the line being typed."""
    flags = arguments.read(words)
    line = os.environ.get("COMP_LINE", "").replace("--config-dir=", "--config-dir ").split()
    word_after = dict(itertools.pairwise(line))
    named = [word_after[flag] for flag in ("--config-dir", "-cd") if flag in word_after]
    paths = [Path(text).expanduser() for text in named]
    folders = flags.folders or [path.resolve() for path in paths if path.is_dir()]
    primary = flags.config_name or word_after.get("--config-name") or word_after.get("-cn")
    try:
        composer = Composer(folders, primary)
        with one_line_errors("--shell-completion"):
            composer.source.complete(composer.name, flags.overrides)
    except TabMGPError:
        if not line:  # a half-typed line has no completions, and needs no message
            raise
