"""From one point of a sweep to its typed config.

Hydra finds the files and their order. Its whole composition takes 60 ms, too long for each of
hundreds of cells, so here a file is read once, and a group that concerns no other is merged once.
"""

import contextlib
import copy
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any, cast

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.defaults_list import DefaultsList, create_defaults_list
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.default_element import ResultDefault
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from tabmgp.cli import overrides
from tabmgp.cli.overrides import KEYS, OPEN_GROUPS, Point
from tabmgp.config import Config
from tabmgp.errors import TabMGPError, unknown

# Where `_target_` is None the object is looked up by these keys, so setting one clears it.
_LOOKUP = {"setup": "setup.kind", "method": "method.name", "functional": "functional.name"}
_FREE = ("cluster.extra.", "cluster.gpu_extra.", *(f"{group}." for group in OPEN_GROUPS))


@dataclass(frozen=True)
class Files:
    """What the chosen files say, before any other override."""

    merged: DictConfig
    choices: dict[str, Any]  # each group's file
    names: dict[str, str]  # the `name` inside that file, for the open groups
    separate: bool = False  # each file sets the keys of its own group alone
    replaced: dict[str, DictConfig] = field(default_factory=dict)  # groups of `merged`

    def tree(self) -> DictConfig:
        """A copy that may be changed."""
        tree = copy.deepcopy(self.merged)
        for group, node in self.replaced.items():
            tree[group] = node
        return tree


class Composer:
    """The packaged config files, under those of the user's folders."""

    def __init__(
        self, folders: Sequence[Path] = (), name: str | None = None, arguments: Sequence[str] = ()
    ) -> None:
        version.setbase("1.3")
        setup_globals()
        self.schema = OmegaConf.structured(Config)
        for node in (self.schema, *(self.schema[group] for group in OPEN_GROUPS)):
            OmegaConf.set_struct(node, False)
        ConfigStore.instance().store(name="schema", node=self.schema)

        path = create_config_search_path("pkg://tabmgp.conf")
        for folder in folders:
            path.prepend("command-line", f"file://{folder}", SearchPathQuery(provider="main"))
        self.loader = ConfigLoaderImpl(path)
        self.parser = OverridesParser.create(self.loader)
        self.name = (name or "config").removesuffix(".yaml")
        self.added = {word.lstrip("+").partition("=")[0] for word in arguments if word[:1] == "+"}
        self._parsed: dict[str, Any] = {}
        self._lists: dict[tuple, DefaultsList] = {}
        self._loaded: dict[tuple, DictConfig] = {}
        self._files: dict[tuple, Files] = {}
        self._resolvers: Any = {}
        with one_line_errors():
            further = [word for word in arguments if word.startswith("hydra.searchpath=")]
            _, self.repository = self.loader._parse_overrides_and_create_caching_repo(
                self.name, further
            )
            if not self.repository.config_exists(self.name):
                raise unknown("config", self.name, self.options(""))
            if self.folders:
                self._complete_primary({word.lstrip("+").partition("=")[0] for word in arguments})

    @property
    def folders(self) -> list[Path]:
        """The user's folders of config files."""
        sources = self.repository.get_sources()
        return [Path(source.path).resolve() for source in sources if source.scheme() == "file"]

    def options(self, group: str) -> list[str]:
        """The files that a group can choose."""
        return self.repository.get_group_options(group)

    def is_group(self, key: str) -> bool:
        """Whether the key chooses a file, as `setup` and `hydra/launcher` do."""
        if "." in key or key in KEYS:
            return key in overrides.GROUPS
        return self.repository.group_exists(key.partition("@")[0])

    def choosing(self, point: Point) -> list[str]:
        """The overrides, for Hydra, that choose the point's files."""
        words = []
        for key, name in point.items():
            if self.is_group(key):
                add = key in self.added and key not in self.defaults
                words.append(f"~{key}" if name is None else f"{'+' if add else ''}{key}={name}")
        return words

    @property
    def defaults(self) -> dict[str, Any]:
        """Each group's file, where no override chooses one."""
        with one_line_errors():
            return self._defaults([]).overrides.known_choices

    def sections(
        self, point: Point, hydras: bool = False
    ) -> Iterator[tuple[ResultDefault, DictConfig]]:
        """The point's files, with Hydra's own if `hydras`, in their order of merging."""
        with one_line_errors():
            for default in self._defaults(self.choosing(point)).defaults:
                if hydras or not str(default.config_path).startswith("hydra/"):
                    yield default, self._load(default)

    def files(self, point: Point) -> Files:
        """The point's files, merged."""
        words = tuple(self.choosing(point))
        if words not in self._files:
            is_sweep = len(self._files) > 2
            with one_line_errors():
                by_group = self._by_group(words) if is_sweep and len(words) > 1 else None
                self._files[words] = by_group or self._merge(self._defaults(words))
        return self._files[words]

    def tree(self, point: Point) -> DictConfig:
        """The point's files and then its values, with interpolations not yet resolved."""
        files = self.files(point)
        if lacking := [group for group, name in files.choices.items() if name == "???"]:
            raise TabMGPError(f"{lacking[0]} is not chosen; add {lacking[0]}=NAME")
        tree = files.tree()

        def is_key(name: str) -> bool:
            return name in point or has(tree, name)

        for key, text in point.items():
            if self.is_group(key):
                continue
            if "." in key and not (key in KEYS or key.startswith(_FREE) or has(tree, key)):
                raise unknown("key", key, KEYS)
            with one_line_errors(key):
                if text is not None:
                    value = overrides.value_of(key, text, is_key)
                    OmegaConf.update(tree, key, value, force_add=True)
                elif key in KEYS:
                    OmegaConf.update(tree, key, OmegaConf.select(self.schema, key), merge=False)
                else:
                    parent, _, last = key.rpartition(".")
                    OmegaConf.select(tree, parent, default={}).pop(last, None)
        for group, key in _LOOKUP.items():
            if key in point and f"{group}._target_" not in point:
                tree[group]._target_ = None
        return tree

    def config(self, point: Point) -> Config:
        """The point's typed config, with each interpolation resolved among its own values."""
        return self.typed(self.tree(point))

    def typed(self, tree: DictConfig) -> Config:
        """A tree's config. A file's own keys become the `options` of its group."""
        OmegaConf.set_cache(tree, self._resolvers)  # so that `${now:...}` is one time for all
        with one_line_errors():
            config: Any = OmegaConf.to_object(tree)
        self._resolvers = OmegaConf.get_cache(tree)
        for group in OPEN_GROUPS:
            part = getattr(config, group)
            for key in tree[group]:
                if key not in vars(part):  # its file says `???`
                    raise TabMGPError(f"{group}.{key} has no value; add {group}.{key}=VALUE")
            for key in [key for key in vars(part) if f"{group}.{key}" not in KEYS]:
                part.options[key] = vars(part).pop(key)
        for key in [key for key in vars(config) if key not in KEYS]:
            del vars(config)[key]
            if not re.search(rf"(\$\{{|[:,] ?)\.*{re.escape(key)}[.\[,}}]", str(tree)):
                raise unknown("key", key, [*KEYS, "experiment"])  # no interpolation reads it
        return config

    def _defaults(self, words: Sequence[str]) -> DefaultsList:
        for word in words:
            if word not in self._parsed:
                key, equals, name = word.lstrip("+").partition("=")
                group = key.partition("@")[0]
                exists = ".." not in name and self.repository.config_exists(f"{group}/{name}")
                if equals and not exists:
                    raise unknown(group, name, self.options(group))
                self._parsed[word] = self.parser.parse_override(
                    f"{word.partition('=')[0]}={overrides.quoted(name)}" if equals else word
                )
        if (asked := (self.name, *words)) not in self._lists:
            parsed = [self._parsed[word] for word in words]
            self._lists[asked] = create_defaults_list(
                self.repository, self.name, parsed, prepend_hydra=True, skip_missing=True
            )
        return self._lists[asked]

    def _load(self, default: ResultDefault) -> DictConfig:
        key = default.config_path, default.package
        if key not in self._loaded:
            content = self.loader._load_single_config(default, self.repository).config
            assert isinstance(content, DictConfig)
            self._loaded[key] = content
        return self._loaded[key]

    def _by_group(self, words: Sequence[str]) -> Files | None:
        """The same as merging all the files, or None where the groups are not independent."""
        chosen = dict(word.partition("=")[::2] for word in words)
        if not set(chosen) <= set(overrides.GROUPS) or not (base := self.files({})).separate:
            return None
        choices, names, replaced = dict(base.choices), dict(base.names), {}
        for group, name in chosen.items():
            alone = self.files({group: name})
            moved = {key for key, _ in alone.choices.items() ^ base.choices.items()}
            if not (alone.separate and moved <= {group, "hydra/launcher"}):
                return None
            choices |= {key: alone.choices[key] for key in moved}
            names |= {group: alone.names[group]} if group in names else {}
            replaced[group] = alone.merged[group]
        return Files(base.merged, choices, names, True, replaced)

    def _merge(self, defaults: DefaultsList) -> Files:
        choices = {
            key: str(v) if v else None for key, v in defaults.overrides.known_choices.items()
        }
        names = {group: name for group in OPEN_GROUPS if (name := choices.get(group))}
        tree, separate = OmegaConf.create(), True
        for default in defaults.defaults:
            path = default.config_path or ""
            if (default.package or "").partition(".")[0] in ("hydra", "experiment"):
                continue
            if path.startswith("hydra/"):
                continue
            content, group = self._load(default), path.partition("/")[0]
            separate &= path == "schema" or set(content) <= {group, "hydra"}
            with one_line_errors(f"{path}.yaml"):
                tree.merge_with(content)
                if group in names:
                    names[group] = OmegaConf.select(content, f"{group}.name") or names[group]
                    tree[group].name = names[group]
                for other, key in _LOOKUP.items():
                    renames = other == group and key.endswith(".name")
                    if has(content, key) and not (renames or has(content, f"{other}._target_")):
                        tree[other]._target_ = None
        for key in ("hydra", "experiment"):
            tree.pop(key, None)
        return Files(tree, choices, names, separate)

    def _complete_primary(self, typed: set[str]) -> None:
        """A primary config that does not start from the packaged one is laid over it."""
        chosen = {}
        with contextlib.suppress(HydraException):  # a true fault shows again at the next use
            defaults = self._defaults([])
            if any(default.config_path == "schema" for default in defaults.defaults):
                return
            chosen = defaults.overrides.known_choices
        own = self.repository.load_config(self.name)
        assert own is not None
        # A section with a name, as in a saved config, is a choice. A typed one replaces it.
        made, sections = set(chosen), cast(DictConfig, own.config)
        for group in overrides.GROUPS:
            if not has(sections, "rollout.refresh" if group == "rollout" else f"{group}.name"):
                continue
            if group not in typed:
                made.add(group)
            elif group == "rollout":
                for key in ("refresh", "passes"):
                    sections.rollout.pop(key, None)
            else:
                del sections[group]
        primary = packaged("config.yaml")
        primary["defaults"] = [
            *(d for d in primary["defaults"] if isinstance(d, str) or made.isdisjoint(d)),
            self.name,
        ]
        self.name = f"{self.name.replace('/', '_')}_completed"
        ConfigStore.instance().store(name=self.name, node=primary)
        # The repository has a copy of the store.
        self.repository.get_schema_source().store = ConfigStore.instance()  # type: ignore[attr-defined]


def packaged(path: str) -> Any:
    """The plain contents of one of the packaged YAML files."""
    return yaml.safe_load((resources.files("tabmgp.conf") / path).read_text(encoding="utf-8"))


def has(tree: Any, key: str) -> bool:
    """Whether the tree has this dotted key, whatever its value."""
    for name in key.split("."):
        if not isinstance(tree, DictConfig) or name not in tree.keys():  # noqa: SIM118
            return False
        tree = tree._get_node(name)
    return True


@contextlib.contextmanager
def one_line_errors(where: str = "the config") -> Iterator[None]:
    """Hydra's, OmegaConf's and YAML's errors as ours."""
    try:
        yield
    except MissingMandatoryValue as error:
        raise TabMGPError(f"{error.full_key} has no value; add {error.full_key}=VALUE") from error
    except (HydraException, OmegaConfBaseException) as error:
        cause = error.__cause__ if isinstance(error.__cause__, OmegaConfBaseException) else error
        said = re.split(r"\n\s*(?:\n|full_key|Config search path|Available)", str(cause))[0]
        key = getattr(cause, "full_key", None)
        place = f"{where}: {key}" if key and where.endswith(".yaml") else key or where
        raise TabMGPError(f"{place}: {' '.join(said.split()).rstrip('.')}; correct it") from error
    except TabMGPError:
        raise
    except RecursionError as error:
        raise TabMGPError(
            "a config file has itself among its `defaults`; to extend a packaged file, give yours "
            "another name"
        ) from error
    except (yaml.YAMLError, ValueError, OSError) as error:
        raise TabMGPError(f"{where}: {' '.join(str(error).split())}; correct it") from error
