"""From KEY=VALUE arguments to typed configs, by Hydra."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tabmgp.cli.entry import choices
from tabmgp.config import Config
from tabmgp.errors import TabMGPError, unknown

GROUPS = [name for name, part in vars(Config()).items() if dataclasses.is_dataclass(part)]
KEYS = [*vars(Config()), *(f"{g}.{key}" for g in GROUPS for key in vars(getattr(Config(), g)))]
# Paths, names and formulas are taken as typed, so that the shell's quoting is all they need.
TEXT = {
    "out", "name", "model.path", "method.rule", "functional.loss",
    *(f"cluster.{key}" for key in ("partition", "gpu_partition", "account")),
    *(f"setup.{key}" for key in ("path", "target", "formula", "sheet", "decimal", "encoding")),
    *(f"setup.{key}" for key in ("features", "categorical", "numeric", "ignore")),
}  # fmt: skip


@contextlib.contextmanager
def session() -> Iterator[None]:
    ConfigStore.instance().store(name="schema", node=Config)
    with hydra.initialize_config_module("tabmgp.conf", version_base="1.3"):
        yield


def parse(arguments: list[str]) -> dict[str, list[str]]:
    """Each key with its values: several where it is swept."""
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    grid = {}
    for argument in arguments:
        key, equals, value = argument.lstrip("+").partition("=")
        if not equals:
            raise TabMGPError(
                f"{argument!r} is not KEY=VALUE; quote values with spaces, or see --help"
            )
        if key not in [*KEYS, "experiment"] and not key.startswith("cluster.extra."):
            raise unknown("key", key, [*KEYS, "experiment"])
        if key in TEXT and not value.startswith("choice("):
            quoted = (
                len(value) > 1 and value[0] == value[-1] in "'\"" and value[0] not in value[1:-1]
            )
            grid[key] = [value[1:-1] if quoted else value]
            continue
        try:
            override = parser.parse_override(f"{key}={value}")
            if key in TEXT:
                grid[key] = [getattr(item, "text", str(item)) for item in override.sweep_iterator()]
            else:
                swept = override.is_sweep_override()
                grid[key] = list(override.sweep_string_iterator()) if swept else [value]
        except HydraException as error:
            raise TabMGPError(
                f"cannot read {argument!r}; give a value, or values with commas"
            ) from error
        for name in grid[key] if key in [*GROUPS, "experiment"] else []:
            if name not in choices(key) and (key, name) != ("experiment", "none"):
                raise unknown(key, name, choices(key))
    return grid


class Composer:
    """Groups do not depend on each other, so a large sweep composes each choice only once."""

    def __init__(self) -> None:
        self.known: dict[tuple, Any] = {}

    def __call__(self, point: dict[str, str]) -> Config:
        own: dict[str, tuple] = {
            part: (
                part,
                *((k, v) for k, v in point.items() if k.split(".")[0] == part and k not in TEXT),
            )
            for part in vars(Config())
        }
        if new := {part: key for part, key in own.items() if key not in self.known}:
            composed = _compose([pair for key in new.values() for pair in key[1:]])
            self.known.update({key: getattr(composed, part) for part, key in new.items()})
        parts = {part: self.known[key] for part, key in own.items()}
        for key in TEXT & set(point):
            part, _, name = key.partition(".")
            value = None if point[key] == "null" else point[key]
            parts[part] = dataclasses.replace(parts[part], **{name: value}) if name else point[key]
        return Config(**parts)


def _compose(pairs: list[tuple[str, str]]) -> Any:
    overrides = [f"{'++' * key.startswith('cluster.extra.')}{key}={value}" for key, value in pairs]
    try:
        return OmegaConf.to_object(hydra.compose("config", overrides))
    except (HydraException, OmegaConfBaseException) as error:
        cause = error.__cause__ or error
        key = getattr(cause, "full_key", None) or " ".join(overrides)
        raise TabMGPError(f"{key}: {str(cause).splitlines()[0]}; correct the value") from error
