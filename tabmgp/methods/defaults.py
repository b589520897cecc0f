"""Whose defaults a posterior takes: the paper's, or an analyst's.

The paper's setups are run as the paper ran them, so that its tables can be reproduced. An analyst's
own table gets all that we have added to make one interval trustworthy and quick. Any other study
gets the tail alone, since without it a comparison measures where the rollouts stop. A config may
override the tail, the guard and adaptive stopping. docs/method.md describes each of them.
"""

import functools
from dataclasses import dataclass, replace
from importlib import resources
from typing import Any

import yaml

from tabmgp import choices
from tabmgp.config import Config, SetupConfig
from tabmgp.data.dataset import Sample

_LISTS_OF_SETUPS = ("linear", "logistic", "semi")  # in lists.yaml: the rows of the paper's tables
_SETUPS_OF_FIGURES = ("plane_gaussian", "plane_logistic")


@dataclass(frozen=True)
class Defaults:
    """Which of our additions to Algorithm 1 are on, for the methods that have them."""

    guard: bool  # one draw in three comes from the data alone
    variance_reduction: bool  # surrogate draws keep the intervals' ends from moving with the seed
    adaptive_stopping: bool  # the model makes only as many rollouts as change the answer


PAPER = Defaults(guard=False, variance_reduction=False, adaptive_stopping=False)
ANALYST = Defaults(guard=True, variance_reduction=True, adaptive_stopping=True)


def defaults_for(sample: Sample) -> Defaults:
    """Return an analyst's defaults for a user's table, and the paper's for any other sample."""
    if sample.own_units:
        return ANALYST
    return PAPER


def wants_tail(config: Config) -> bool:
    """Return whether the rollouts are to have a tail, if the method has one."""
    if config.rollout.tail is not None:
        return config.rollout.tail
    return not _is_the_papers(config.setup)


def in_papers_experiment(config: Config) -> Config:
    """Return the config of a cell in one of the paper's experiments, which have no tail at any n.

    A user's own table keeps an analyst's defaults there too.
    """
    if config.rollout.tail is not None or _is_the_papers(config.setup):
        return config
    if getattr(choices.target(config.setup), "own_table", False):
        return config
    return replace(config, rollout=replace(config.rollout, tail=False))


def _is_the_papers(setup: SetupConfig) -> bool:
    """Return whether the setup is one of the paper's, at the n that the paper gave it."""
    if setup.name not in _papers_setups() or setup.path:
        return False
    if setup._target_ not in (None, choices.packaged("setup")[setup.name]):
        return False  # a user's own, under the same name
    return setup.n == _own_n(setup.name)


def _papers_setups() -> list[str]:
    names = list(_SETUPS_OF_FIGURES)
    for name in _LISTS_OF_SETUPS:
        names += _packaged("lists")[name]
    return names


def _own_n(name: str) -> int:
    """Return the n in a packaged setup's file, or in the file that it builds on."""
    file = _packaged(f"setup/{name}")
    if "n" in file:
        return int(file["n"])
    return _own_n(file["defaults"][0])


@functools.cache
def _packaged(name: str) -> dict[str, Any]:
    """Return the content of one of the package's config files."""
    file = resources.files("tabmgp.conf") / f"{name}.yaml"
    return dict(yaml.safe_load(file.read_text(encoding="utf-8")))
