"""Every use of Hydra's and OmegaConf's private parts. tests/cli/hydra holds them.

Hydra's public `compose` does not say which file set what, and `hydra.main` takes over the process.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.defaults_list import create_defaults_list
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.default_element import ResultDefault
from hydra.types import HydraContext
from omegaconf import DictConfig

flag_parser = get_args_parser


class Files:
    """The packaged config files, under those of some folders and of any `hydra.searchpath`."""

    def __init__(self, folders: Sequence[Path], name: str, search_paths: list[str]) -> None:
        path = create_config_search_path("pkg://tabmgp.conf")
        for folder in folders:
            path.prepend("command-line", f"file://{folder}", SearchPathQuery(provider="main"))
        self.loader = ConfigLoaderImpl(path)
        _, self.repository = self.loader._parse_overrides_and_create_caching_repo(
            name, search_paths
        )

    def chosen(self, name: str, overrides: list) -> tuple[list[ResultDefault], dict[str, Any]]:
        """The files in their order of merging, and each group's choice."""
        found = create_defaults_list(
            self.repository, name, overrides, prepend_hydra=True, skip_missing=True
        )
        return found.defaults, found.overrides.known_choices

    def load(self, default: ResultDefault) -> Any:
        """One file's content, under its package."""
        return self.loader._load_single_config(default, self.repository).config

    def add(self, name: str, content: Any) -> None:
        """A config that is in no file."""
        ConfigStore.instance().store(name=name, node=content)
        source: Any = self.repository.get_schema_source()
        source.store = ConfigStore.instance()  # the repository has a copy of the store

    def context(self) -> HydraContext:
        """What a launcher is made with."""
        return HydraContext(self.loader, callbacks=Callbacks())

    def hydra(self, config: DictConfig | None = None) -> Any:
        """Hydra itself, for its help, info and completion. It shows `config`, if one is given."""
        found: Any = Hydra("tabmgp-run", self.loader)
        if config is not None:
            found.compose_config = lambda *_, **__: config.copy()
        return found


def has(tree: Any, key: str) -> bool:
    """Whether the tree has this dotted key, whatever its value."""
    for name in key.split("."):
        if not isinstance(tree, DictConfig) or name not in tree.keys():  # noqa: SIM118
            return False
        tree = tree._get_node(name)
    return True
