"""Every import of Hydra, and every use of OmegaConf's private parts. tests/cli/hydra holds them.

Hydra's public `compose` does not say which file set what, and `hydra.main` takes over the process.
So we call what lies beneath them, and this is the file to read when either has a new release.
"""

import argparse
import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.defaults_list import create_defaults_list
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.default_element import ResultDefault
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.core.utils import JobRuntime, setup_globals
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from tabmgp.errors import TabMGPError

HydraError = HydraException
Parser = OverridesParser  # of KEY=VALUE arguments
new_parser = OverridesParser.create
flag_parser = get_args_parser  # makes the argparse parser of Hydra's flags

_APPLICATION = "tabmgp-run"
# Hydra and OmegaConf follow the cause of an error with details, which begin in one of these ways.
_DETAILS = r"\n\s*(?:\n|full_key|Config search path|Available)"


def set_up(schema: DictConfig) -> None:
    """Do what `hydra.main` would do first, and let a `defaults` list name the schema."""
    version.setbase("1.3")
    setup_globals()
    ConfigStore.instance().store(name="schema", node=schema)


def publish(config: DictConfig) -> None:
    """Make this the config that `${hydra:...}` reads."""
    HydraConfig.instance().set_config(config)


def has(tree: Any, key: str) -> bool:
    """Return whether the tree has this dotted key, without resolving any value."""
    for name in key.split("."):
        if not isinstance(tree, DictConfig) or name not in tree.keys():  # noqa: SIM118
            return False
        tree = tree._get_node(name)
    return True


def quoted(text: str) -> str:
    """Return any text as one value of Hydra's grammar."""
    return QuotedString(text, Quote.single).with_quotes()


class Override:
    """One KEY=VALUE, as Hydra's grammar reads it. What it cannot read raises `HydraError`."""

    def __init__(self, text: str, parser: Parser) -> None:
        self._parsed = parser.parse_override(text)
        self.is_sweep = self._parsed.is_sweep_override()

    def value(self) -> Any:
        """Return the value of an override that is no sweep."""
        return self._parsed.value()

    def swept_texts(self) -> list[str]:
        """Return each value of a sweep, in Hydra's grammar."""
        return list(self._parsed.sweep_string_iterator())

    def swept_values(self) -> list[Any]:
        """Return each value of a sweep, with quoted text as plain text."""
        values: list[Any] = []
        for value in self._parsed.sweep_iterator():
            if isinstance(value, QuotedString):
                values.append(value.text)
            else:
                values.append(value)
        return values


class ConfigFile(NamedTuple):
    """One of the files that Hydra merges into a config."""

    path: str  # such as `setup/concrete`
    package: str  # the key under which its content goes; empty for the top
    entry: ResultDefault  # Hydra's own record of it


class Files:
    """The packaged config files, under those of some folders and of any `hydra.searchpath`.

    `primary`, wherever it is an argument, names the config whose `defaults` list starts it all.
    """

    def __init__(self, folders: Sequence[Path], primary: str, search_paths: list[str]) -> None:
        path = create_config_search_path("pkg://tabmgp.conf")
        for folder in folders:
            path.prepend("command-line", f"file://{folder}", SearchPathQuery(provider="main"))
        self._loader = ConfigLoaderImpl(path)
        _, self._repository = self._loader._parse_overrides_and_create_caching_repo(
            primary, search_paths
        )
        self.parser = OverridesParser.create(self._loader)  # with it, `glob(*)` finds the files

    def folders(self) -> list[Path]:
        """Return the folders that are searched, which leaves out the packaged files."""
        sources = self._repository.get_sources()
        return [Path(source.path).resolve() for source in sources if source.scheme() == "file"]

    def options(self, group: str) -> list[str]:
        """Return the names of a group's files."""
        return self._repository.get_group_options(group)

    def has_group(self, group: str) -> bool:
        """Return whether there is such a folder of files."""
        return self._repository.group_exists(group)

    def has_file(self, path: str) -> bool:
        """Return whether there is a config such as `setup/concrete`."""
        return self._repository.config_exists(path)

    def is_written(self, file: ConfigFile) -> bool:
        """Return whether it is a YAML file, and not a plugin's schema with all its defaults."""
        source = self._repository.load_config(file.path)
        return source is not None and not source.is_schema_source

    def chosen(
        self, primary: str, overrides: Sequence[str]
    ) -> tuple[list[ConfigFile], dict[str, Any]]:
        """Return the files in their order of merging, and each group's choice."""
        parsed = [self.parser.parse_override(override) for override in overrides]
        composition = create_defaults_list(
            self._repository, primary, parsed, prepend_hydra=True, skip_missing=True
        )
        files = [
            ConfigFile(entry.config_path or "", entry.package or "", entry)
            for entry in composition.defaults
        ]
        return files, composition.overrides.known_choices

    def load(self, file: ConfigFile) -> Any:
        """Return one file's content, under its package."""
        return self._loader._load_single_config(file.entry, self._repository).config

    def editable(self, path: str) -> Any:
        """Return the cached content of a file. A change to it shows in every later composition."""
        source = self._repository.load_config(path)
        assert source is not None
        return source.config

    def add(self, name: str, content: Any) -> None:
        """Add a config that is in no file."""
        ConfigStore.instance().store(name=name, node=content)
        source: Any = self._repository.get_schema_source()
        source.store = ConfigStore.instance()  # the repository has a copy of the store

    def hydra_settings(self, primary: str, overrides: list[str]) -> DictConfig:
        """Return the `hydra` section, as Hydra composes it for a single run."""
        JobRuntime().set("name", _APPLICATION)
        return self._loader.load_configuration(primary, overrides, RunMode.RUN).hydra

    def launcher(
        self, task: Callable, config: DictConfig
    ) -> Callable[[Sequence[Sequence[str]]], Any]:
        """Return a function that launches `task` once for each list of overrides, and waits."""
        context = HydraContext(self._loader, callbacks=Callbacks())
        launcher = Plugins.instance().instantiate_launcher(context, task, config)
        return lambda overrides: launcher.launch(overrides, 0)

    def show(
        self, flags: argparse.Namespace, config: DictConfig, primary: str, overrides: list[str]
    ) -> None:
        """Print what --hydra-help, --cfg or --info asks for, of a config that we have composed."""
        hydra: Any = Hydra(_APPLICATION, self._loader)
        hydra.compose_config = lambda *_, **__: config.copy()
        if flags.hydra_help:
            hydra.hydra_help(primary, flag_parser(), flags)
        elif flags.cfg:
            hydra.show_cfg(primary, [], flags.cfg, flags.package, flags.resolve)
        elif flags.info:
            hydra.show_info(flags.info, primary, overrides)

    def complete(self, primary: str, overrides: list[str]) -> None:
        """Print what --shell-completion asks for."""
        Hydra(_APPLICATION, self._loader).shell_completion(primary, overrides)


@contextlib.contextmanager
def one_line_errors(where: str = "the config") -> Iterator[None]:
    """Raise Hydra's, OmegaConf's and YAML's errors as ours. `where` is a key, a flag or a file."""
    try:
        yield
    except MissingMandatoryValue as error:
        raise TabMGPError(f"{error.full_key} has no value; add {error.full_key}=VALUE") from error
    except (HydraException, OmegaConfBaseException) as error:
        raise TabMGPError(f"{_place_and_cause(error, where)}; correct it") from error
    except TabMGPError:
        raise
    except RecursionError as error:
        raise TabMGPError(
            "a config file has itself among its `defaults`; to extend a packaged file, give yours "
            "another name"
        ) from error
    except (yaml.YAMLError, ValueError, OSError) as error:
        raise TabMGPError(f"{where}: {' '.join(str(error).split())}; correct it") from error


def _place_and_cause(error: BaseException, where: str) -> str:
    if isinstance(error.__cause__, OmegaConfBaseException):
        error = error.__cause__
    without_details = re.split(_DETAILS, str(error))[0]
    cause = " ".join(without_details.split()).rstrip(".")
    key = getattr(error, "full_key", None)
    if not key:
        return f"{where}: {cause}"
    if where.endswith(".yaml"):
        return f"{where}: {key}: {cause}"
    return f"{key}: {cause}"
