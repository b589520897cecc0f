"""From one point of a sweep to its typed config. Hydra finds the files and their order.

There are three steps: `files` merges the chosen files, `tree` lays the point's values over them,
and `config` resolves the interpolations and checks the types.
"""

import copy
import re
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from omegaconf import DictConfig, OmegaConf

from tabmgp.cli.hydra import insides, overrides, quoting
from tabmgp.cli.hydra.insides import ConfigFile, has, one_line_errors
from tabmgp.cli.hydra.overrides import Point
from tabmgp.config import GROUPS, KEYS, OPEN_GROUPS, Config
from tabmgp.errors import TabMGPError, unknown

# Where `_target_` is None the object is looked up by these keys, so setting one clears it.
_LOOKUP_KEYS = {group: f"{group}.name" for group in OPEN_GROUPS} | {"setup": "setup.kind"}
# Under these, a user may add any key.
_OPEN_PREFIXES = ("cluster.extra.", "cluster.gpu_extra.", *(f"{group}." for group in OPEN_GROUPS))
_HOW_TO_GIVE_ONLY = (
    "`only` is read from the command line alone, as 'only.setup=[A,B]' or 'only.method=[A,B]'; "
    "write it so there"
)


class Merged(NamedTuple):
    """What the chosen files say, before any other override."""

    tree: DictConfig
    choices: dict[str, Any]  # each group's file
    names: dict[str, str]  # the `name` inside that file, for the open groups


class Composer:
    """Composes configs from the packaged files, under those of the user's folders."""

    def __init__(
        self, folders: Sequence[Path] = (), name: str | None = None, arguments: Sequence[str] = ()
    ) -> None:
        self.schema = OmegaConf.structured(Config)
        OmegaConf.set_struct(self.schema, False)
        for group in OPEN_GROUPS:
            OmegaConf.set_struct(self.schema[group], False)
        insides.set_up(self.schema)

        self.name = (name or "config").removesuffix(".yaml")  # of the primary config
        self.added = {overrides.key_of(word) for word in arguments if word.startswith("+")}
        self._merged: dict[tuple, Merged] = {}  # many cells choose the same files
        self._resolver_cache: Any = {}
        with one_line_errors():
            search_paths = [word for word in arguments if word.startswith("hydra.searchpath=")]
            overrides.parse(search_paths, insides.new_parser())  # which says what needs quotes
            self.source = insides.Files(folders, self.name, search_paths)
            self.parser = self.source.parser
            if not self.source.has_file(self.name):
                raise unknown("config", self.name, self.options(""))
            if self.folders:
                self._complete_primary({overrides.key_of(word) for word in arguments})

    @property
    def folders(self) -> list[Path]:
        """The user's folders of config files."""
        return self.source.folders()

    @property
    def defaults(self) -> dict[str, Any]:
        """Each group's file, where no override chooses one."""
        with one_line_errors():
            _, choices = self._chosen([])
        return choices

    def options(self, group: str) -> list[str]:
        """Return the files that a group can choose."""
        return self.source.options(group)

    def is_group(self, key: str) -> bool:
        """Return whether the key chooses a file, as `setup` and `hydra/launcher` do."""
        if "." in key or key in KEYS:
            return key in GROUPS
        return self.source.has_group(key.partition("@")[0])

    def choosing(self, point: Point) -> list[str]:
        """Return the overrides, for Hydra, that choose the point's files."""
        words = []
        for key, name in point.items():
            if not self.is_group(key):
                continue
            if name is None:
                words.append(f"~{key}")
            elif key in self.added and key not in self.defaults:
                words.append(f"+{key}={name}")
            else:
                words.append(f"{key}={name}")
        return words

    def sections(
        self, point: Point, with_hydras: bool = False
    ) -> Iterator[tuple[ConfigFile, DictConfig]]:
        """Yield the point's files and their contents, in their order of merging."""
        with one_line_errors():
            files, _ = self._chosen(self.choosing(point))
            for file in files:
                if with_hydras or not file.path.startswith("hydra/"):
                    yield file, self.source.load(file)

    def files(self, point: Point) -> Merged:
        """Return the point's files, merged."""
        words = tuple(self.choosing(point))
        if words not in self._merged:
            with one_line_errors():
                self._merged[words] = self._merge(*self._chosen(words))
        return self._merged[words]

    def tree(self, point: Point) -> DictConfig:
        """Return the point's files and then its values, with interpolations not yet resolved."""
        merged = self.files(point)
        for group, name in merged.choices.items():
            if name == "???":
                raise TabMGPError(f"{group} is not chosen; add {group}=NAME")
        tree = copy.deepcopy(merged.tree)

        def is_key(name: str) -> bool:
            return name in point or has(tree, name)

        for key, text in point.items():
            if self.is_group(key):
                continue
            if key.startswith("only."):
                raise TabMGPError(_HOW_TO_GIVE_ONLY)
            if "." in key and not (key in KEYS or key.startswith(_OPEN_PREFIXES) or has(tree, key)):
                raise unknown("key", key, KEYS)
            with one_line_errors(key):
                if text is None:
                    self._unset(tree, key)
                else:
                    value = overrides.value_of(key, text, is_key)
                    OmegaConf.update(tree, key, value, force_add=True)
        for group, key in _LOOKUP_KEYS.items():
            if key in point and f"{group}._target_" not in point:
                tree[group]._target_ = None
        return tree

    def config(self, point: Point) -> Config:
        """Return the point's typed config, with each interpolation resolved among its own keys."""
        tree = self.tree(point)
        OmegaConf.set_cache(tree, self._resolver_cache)  # so that `${now:...}` is one time for all
        with one_line_errors():
            config: Any = OmegaConf.to_object(tree)
        self._resolver_cache = OmegaConf.get_cache(tree)
        for group in OPEN_GROUPS:
            _gather_options(config, tree, group)
        _drop_variables(config, tree)
        return config

    def _unset(self, tree: DictConfig, key: str) -> None:
        """Give one of our keys its default, or remove one of the user's own."""
        if key in KEYS:
            OmegaConf.update(tree, key, OmegaConf.select(self.schema, key), merge=False)
        else:
            parent, _, name = key.rpartition(".")
            OmegaConf.select(tree, parent, default={}).pop(name, None)

    def _chosen(self, words: Sequence[str]) -> tuple[list[ConfigFile], dict[str, Any]]:
        """Return the files that these overrides choose, and each group's choice."""
        for word in words:
            key, equals, name = word.lstrip("+").partition("=")
            group = key.partition("@")[0]
            if equals and (".." in name or not self.source.has_file(f"{group}/{name}")):
                raise unknown(group, name, self.options(group))
        return self.source.chosen(self.name, [quoting.with_value_quoted(word) for word in words])

    def _merge(self, files: list[ConfigFile], chosen: dict[str, Any]) -> Merged:
        choices = {group: str(name) if name else None for group, name in chosen.items()}
        names = {group: str(choices[group]) for group in OPEN_GROUPS if choices.get(group)}
        tree = OmegaConf.create()
        for file in files:
            top_key = file.package.partition(".")[0]
            if top_key in ("hydra", "experiment") or file.path.startswith("hydra/"):
                continue
            content = self.source.load(file)
            group = file.path.partition("/")[0]
            with one_line_errors(f"{file.path}.yaml"):
                tree.merge_with(content)
                if group in names and _names_its_choice(content, group):
                    names[group] = OmegaConf.select(content, f"{group}.name") or names[group]
                    tree[group].name = names[group]
                _clear_replaced_targets(tree, content, group)
        for key in ("hydra", "experiment"):
            tree.pop(key, None)
        return Merged(tree, choices, names)

    def _complete_primary(self, typed_keys: set[str]) -> None:
        """Lay a primary config that does not start from the packaged one over that."""
        try:
            files, choices = self._chosen([])
        except insides.HydraError:  # a true fault shows again at the next use
            files = []
            choices = {}
        if any(file.path == "schema" for file in files):
            return

        decided = set(choices)  # the groups that need no packaged default
        content = self.source.editable(self.name)
        # A section with a name, as in a saved config, is a choice. A typed one replaces it.
        for group in GROUPS:
            telling_key = "rollout.refresh" if group == "rollout" else f"{group}.name"
            if not has(content, telling_key):
                continue
            if group not in typed_keys:
                decided.add(group)
            elif group == "rollout":
                content.rollout.pop("refresh", None)
                content.rollout.pop("passes", None)
            else:
                del content[group]

        primary = packaged("config.yaml")
        kept = []
        for entry in primary["defaults"]:  # a config's name, or else {group: choice}
            if isinstance(entry, str) or decided.isdisjoint(entry):
                kept.append(entry)
        primary["defaults"] = [*kept, self.name]
        self.name = f"{self.name.replace('/', '_')}_completed"
        self.source.add(self.name, primary)


def _names_its_choice(content: DictConfig, group: str) -> bool:
    """Return False for a model's file that names no model, and only sets keys of the default."""
    return group != "model" or has(content, "model.name") or has(content, "model._target_")


def _clear_replaced_targets(tree: DictConfig, content: DictConfig, group_of_file: str) -> None:
    """Forget an earlier file's `_target_`, where this one chooses another object by its name."""
    for group, key in _LOOKUP_KEYS.items():
        only_renames = group == group_of_file and key.endswith(".name")
        if has(content, key) and not only_renames and not has(content, f"{group}._target_"):
            tree[group]._target_ = None


def _gather_options(config: Config, tree: DictConfig, group: str) -> None:
    """Move the keys that a user's file has added to a group into that group's `options`."""
    section = getattr(config, group)
    values = vars(section)
    for name in tree[group]:
        if name not in values:  # its file says `???`
            raise TabMGPError(f"{group}.{name} has no value; add {group}.{name}=VALUE")
    for name in list(values):
        if f"{group}.{name}" not in KEYS:
            section.options[name] = values.pop(name)


def _drop_variables(config: Config, tree: DictConfig) -> None:
    """Remove the user's own keys at the top. One that no interpolation reads is a misspelling."""
    for key in list(vars(config)):
        if key in KEYS:
            continue
        del vars(config)[key]
        # It is read as `${key}`, as `${key.part}`, or as an argument of a resolver.
        if not re.search(rf"(\$\{{|[:,] ?)\.*{re.escape(key)}[.\[,}}]", str(tree)):
            if key == "only":
                raise TabMGPError(_HOW_TO_GIVE_ONLY)
            raise unknown("key", key, [*KEYS, "experiment", "only.setup", "only.method"])


def packaged(path: str) -> Any:
    """Return the plain contents of one of the packaged YAML files."""
    return yaml.safe_load((resources.files("tabmgp.conf") / path).read_text(encoding="utf-8"))
