"""From one point of a sweep to its typed config. Hydra finds the files and their order."""

import contextlib
import copy
import re
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple, cast

import yaml
from hydra import version
from hydra.core.config_store import ConfigStore
from hydra.core.default_element import ResultDefault
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from tabmgp.cli.hydra import insides, overrides, quoting
from tabmgp.cli.hydra.insides import has
from tabmgp.cli.hydra.overrides import Point
from tabmgp.config import GROUPS, KEYS, OPEN_GROUPS, Config
from tabmgp.errors import TabMGPError, unknown

# Where `_target_` is None the object is looked up by these keys, so setting one clears it.
_LOOKUP = {group: f"{group}.name" for group in OPEN_GROUPS} | {"setup": "setup.kind"}
_FREE = ("cluster.extra.", "cluster.gpu_extra.", *(f"{group}." for group in OPEN_GROUPS))


class Merged(NamedTuple):
    """What the chosen files say, before any other override."""

    tree: DictConfig
    choices: dict[str, Any]  # each group's file
    names: dict[str, str]  # the `name` inside that file, for the open groups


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

        self.name = (name or "config").removesuffix(".yaml")
        self.added = {word.lstrip("+").partition("=")[0] for word in arguments if word[:1] == "+"}
        self._merged: dict[tuple, Merged] = {}  # many cells choose the same files
        self._resolvers: Any = {}
        with one_line_errors():
            further = [word for word in arguments if word.startswith("hydra.searchpath=")]
            overrides.parse(further, OverridesParser.create())  # which says what needs quotes
            self.source = insides.Files(folders, self.name, further)
            self.repository = self.source.repository
            self.parser = OverridesParser.create(self.source.loader)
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
            return key in GROUPS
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
            return self._chosen([])[1]

    def sections(
        self, point: Point, hydras: bool = False
    ) -> Iterator[tuple[ResultDefault, DictConfig]]:
        """The point's files, with Hydra's own if `hydras`, in their order of merging."""
        with one_line_errors():
            for default in self._chosen(self.choosing(point))[0]:
                if hydras or not str(default.config_path).startswith("hydra/"):
                    yield default, self.source.load(default)

    def files(self, point: Point) -> Merged:
        """The point's files, merged."""
        words = tuple(self.choosing(point))
        if words not in self._merged:
            with one_line_errors():
                self._merged[words] = self._merge(*self._chosen(words))
        return self._merged[words]

    def tree(self, point: Point) -> DictConfig:
        """The point's files and then its values, with interpolations not yet resolved."""
        files = self.files(point)
        if lacking := [group for group, name in files.choices.items() if name == "???"]:
            raise TabMGPError(f"{lacking[0]} is not chosen; add {lacking[0]}=NAME")
        tree = copy.deepcopy(files.tree)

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

    def _chosen(self, words: Sequence[str]) -> tuple[list[ResultDefault], dict[str, Any]]:
        parsed = []
        for word in words:
            key, equals, name = word.lstrip("+").partition("=")
            group = key.partition("@")[0]
            if equals and (".." in name or not self.repository.config_exists(f"{group}/{name}")):
                raise unknown(group, name, self.options(group))
            parsed.append(self.parser.parse_override(quoting.with_value_quoted(word)))
        return self.source.chosen(self.name, parsed)

    def _merge(self, defaults: list[ResultDefault], chosen: dict[str, Any]) -> Merged:
        choices = {key: str(name) if name else None for key, name in chosen.items()}
        names = {group: name for group in OPEN_GROUPS if (name := choices.get(group))}
        tree = OmegaConf.create()
        for default in defaults:
            path = default.config_path or ""
            package = (default.package or "").partition(".")[0]
            if package in ("hydra", "experiment") or path.startswith("hydra/"):
                continue
            content, group = self.source.load(default), path.partition("/")[0]
            with one_line_errors(f"{path}.yaml"):
                tree.merge_with(content)
                # A model's file that names no model only sets keys, of `auto` by default.
                names_model = has(content, "model.name") or has(content, "model._target_")
                if group in names and (group != "model" or names_model):
                    names[group] = OmegaConf.select(content, f"{group}.name") or names[group]
                    tree[group].name = names[group]
                for other, key in _LOOKUP.items():
                    renames = other == group and key.endswith(".name")
                    if has(content, key) and not (renames or has(content, f"{other}._target_")):
                        tree[other]._target_ = None
        for key in ("hydra", "experiment"):
            tree.pop(key, None)
        return Merged(tree, choices, names)

    def _complete_primary(self, typed: set[str]) -> None:
        """A primary config that does not start from the packaged one is laid over it."""
        chosen: dict[str, Any] = {}
        with contextlib.suppress(HydraException):  # a true fault shows again at the next use
            defaults, chosen = self._chosen([])
            if any(default.config_path == "schema" for default in defaults):
                return
        own = self.repository.load_config(self.name)
        assert own is not None
        # A section with a name, as in a saved config, is a choice. A typed one replaces it.
        made, sections = set(chosen), cast(DictConfig, own.config)
        for group in GROUPS:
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
        self.source.add(self.name, primary)


def packaged(path: str) -> Any:
    """The plain contents of one of the packaged YAML files."""
    return yaml.safe_load((resources.files("tabmgp.conf") / path).read_text(encoding="utf-8"))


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
