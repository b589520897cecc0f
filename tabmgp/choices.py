"""A method, model, functional or kind of setup is an object, named by `_target_` in its YAML file.

The object is given those keys of its group that its constructor names.
"""

import functools
import inspect
from collections.abc import Callable
from importlib import resources
from typing import Any

import numpy as np
import yaml

from tabmgp import plugins
from tabmgp.config import (
    GROUPS,
    OPEN_GROUPS,
    Config,
    FunctionalConfig,
    MethodConfig,
    ModelConfig,
    SetupConfig,
    declaration_of,
)
from tabmgp.errors import TabMGPError, unknown
from tabmgp.fingerprint.values import digest_of_settings
from tabmgp.keys import Syntax

Choice = MethodConfig | ModelConfig | FunctionalConfig | SetupConfig
_GROUP_OF = {GROUPS[group]: group for group in OPEN_GROUPS}  # by the class of its config
CHOOSING_KEYS = ("name", "_target_", "options", "kind")  # keys that choose the object
# What `setup.kind` is short for.
_KINDS = {
    "synthetic": "tabmgp.data.synthetic.Synthetic",
    "real": "tabmgp.data.real.Real",
    "semi": "tabmgp.data.semi.SemiSynthetic",
    "csv": "tabmgp.data.own_table.OwnTable",
}

# What stands for an object of ours in an address, where a user's file gives it another name.
# Stored results hold these words, so none may be changed. A new object needs no entry here, since
# its name then stands for it.
_SPELLINGS = {
    "method": {
        "asymptotic": "Asymptotic#34f97defa346c0c5",
        "bayes": "Bayes#3bd5369499f15dd5",
        "bayes_diffuse": "DiffuseBayes#74a50835ab365006",
        "bb": "BayesianBootstrap#c553316012dc62a0",
        "conjugate": "Conjugate#f50027d01bf6ba74",
        "copula": "Copula#07871d34b42348df",
        "copula_tabpfn": "CopulaFromModel#d0b0747c1cf13dfb",
        "firth": "Firth#0de564a3a4fd5051",
        "hc3": "HC3#de44aacafdd78982",
        "jackknife": "Jackknife#dbb25da1cc0eff17",
        "tabmgp": "TabMGP#66d0fd34a2d0894f",
    },
    "functional": {
        "ate": "Ate#e583e0b561ac201c",
        "att": "Att#b52cc4ba81d7f25e",
        "auto": "auto#c1f3790e785819ea",
        "gamma": "Gamma#cc3690c6a0d2dd2f",
        "linear": "Linear#35ac9b2c65cc1541",
        "logistic": "Softmax#53c9fcbd74501518",
        "poisson": "Poisson#36c3abd8caf39245",
        "quantile": "Quantile#c1f082ee787a0303",
    },
}


class Idle(TabMGPError):
    """A key of the model's does nothing in this cell. That is a fault unless another uses it."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(f"model.{key} {reason}; remove it")
        self.key = key


_YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # the first is quicker, if it is built


@functools.cache
def packaged(group: str) -> dict[str, str]:
    """Return the `_target_` of each of the package's choices in a group, by its name."""
    targets = {}
    for file in (resources.files("tabmgp.conf") / group).iterdir():
        if file.name.endswith(".yaml"):
            choice = yaml.load(file.read_bytes(), _YAML_LOADER)
            targets[choice["name"]] = choice["_target_"]
    return dict(sorted(targets.items()))


def target(choice: Choice) -> Any:
    """Return what `_target_` names, or without one the package's object of that name or kind."""
    group = _GROUP_OF[type(choice)]
    if isinstance(choice, SetupConfig):
        named = _target_of_setup(choice)
    else:
        named = _target_by_name(choice, group)
    if isinstance(named, str):
        return plugins.resolve(named, f"{group}._target_")
    return named


def _target_of_setup(setup: SetupConfig) -> Any:
    """Return the setup's `_target_`. Its `kind` overrules one of ours, but not a user's."""
    is_overruled = setup.kind and setup._target_ in _KINDS.values()
    if setup._target_ is not None and not is_overruled:
        return setup._target_
    kind = setup.kind or "csv"
    if kind not in _KINDS:
        raise unknown("setup.kind", str(kind), _KINDS)
    return _KINDS[kind]


def _target_by_name(choice: Choice, group: str) -> Any:
    if choice._target_ is None:
        if choice.name not in packaged(group):
            raise unknown(group, choice.name, packaged(group))
        return packaged(group)[choice.name]
    if group == "model" and choice._target_ in packaged(group).values():  # the name chooses
        return packaged(group).get(choice.name, choice._target_)
    return choice._target_


def keys(choice: Choice) -> dict[str, Any]:
    """Return the keys that the object's constructor names, with their values."""
    maker = target(choice)
    wanted = arguments(maker)
    _refuse_stray_options(choice, maker, wanted)
    declared = {key: value for key, value in vars(choice).items() if key not in CHOOSING_KEYS}
    return {key: value for key, value in (declared | choice.options).items() if key in wanted}


def _refuse_stray_options(choice: Choice, maker: Any, wanted: list[str]) -> None:
    """Raise if a user's own key is read neither by the constructor nor by the package."""
    group = _GROUP_OF[type(choice)]
    read = set(wanted)
    if group == "method":
        read.add("title")
    if "revision" in choice.options and key_of_code(choice):
        read.add("revision")
    stray = [key for key in choice.options if key not in read]
    if "revision" in stray:
        raise TabMGPError(
            f"{group}.revision stands for code of your own, and {group}={choice.name} has none; "
            "remove it"
        )
    if stray:
        raise TabMGPError(
            f"{group}.{stray[0]} has no effect on {group}={choice.name}; remove it, or make it an "
            f"argument of {plugins.label(maker)}"
        )


def arguments(maker: Any) -> list[str]:
    """Return the names that a constructor takes."""
    if isinstance(maker, type):
        return _arguments_of_class(maker)
    if callable(maker):
        return list(inspect.signature(maker).parameters)
    return []


@functools.cache  # a sweep asks tens of thousands of times
def _arguments_of_class(maker: type) -> list[str]:
    return list(inspect.signature(maker).parameters)


def build(choice: Choice, base: type, *first: Any, adapt: Callable = lambda built: built) -> Any:
    """Return the object, which `adapt` must leave a `base`. Its constructor gets `first` first."""
    group = _GROUP_OF[type(choice)]
    maker = target(choice)
    if isinstance(maker, base):  # a user gave the object itself
        built = maker
    else:
        try:
            built = maker(*first, **keys(choice))
        except TabMGPError:
            raise
        except Exception as error:
            raise TabMGPError(
                f"cannot make {group}={choice.name} ({plugins.describe(error)}); correct its code "
                "or its YAML file"
            ) from error
    built = adapt(built)
    if not isinstance(built, base):
        raise TabMGPError(
            f"{group}={choice.name} is not a {group}; derive its class from tabmgp.{base.__name__}"
        )
    return built


def identity(choice: MethodConfig | ModelConfig | FunctionalConfig) -> dict[str, str]:
    """Return what its name does not say of an object: which one it is, and its keys.

    That is nothing for one of ours under its own name. A user's code is not in it.
    """
    group = _GROUP_OF[type(choice)]
    maker = target(choice)
    path = _import_path(maker)
    if path == packaged(group).get(choice.name):
        return {}
    code = plugins.label(maker)
    for name, ours in packaged(group).items():
        if path == ours:
            code = _SPELLINGS.get(group, {}).get(name, name)
    return {"code": code, "keys": digest_of_settings(keys(choice))}


def key_of_code(choice: Choice) -> str | None:
    """Return the key that names a user's code, such as `method.rule`, if the choice runs any."""
    group = _GROUP_OF[type(choice)]
    maker = target(choice)
    ours = _KINDS if group == "setup" else packaged(group)
    if _import_path(maker) not in ours.values():
        return f"{group}._target_"
    for argument in arguments(maker):
        if argument == "rule" and _falls_back_on_model(choice):
            continue
        if declaration_of(f"{group}.{argument}").syntax is Syntax.CODE:
            return f"{group}.{argument}"
    return None


def _falls_back_on_model(choice: Choice) -> bool:
    """Return whether it is a method that takes a rule or else the model's, and has no rule."""
    return isinstance(choice, MethodConfig) and choice.rule is None and _takes_either(choice)


def _takes_either(method: MethodConfig) -> bool:
    return bool(getattr(target(method), "rule_replaces_model", False))


def _import_path(maker: Any) -> str:
    return f"{getattr(maker, '__module__', '')}.{getattr(maker, '__qualname__', '')}"


def uses(config: Config, key: str) -> bool:
    """Return whether the cell's chosen objects read that key. For `model`, whether one is run."""
    if key == "model":
        if _takes_either(config.method):
            return _falls_back_on_model(config.method)
        method = target(config.method)
        is_class = isinstance(method, type)  # one that does not say is a predictive rule's
        return bool(getattr(method, "uses_model", not is_class))
    shapes_inputs = key in ("model.fingerprint", "model.inputs")
    if shapes_inputs and (config.model.blind or not uses(config, "model")):
        return False

    group, _, name = key.partition(".")
    if group not in OPEN_GROUPS or not name or name in CHOOSING_KEYS:
        return True
    choice = getattr(config, group)
    if name == "revision":
        return key_of_code(choice) is not None
    maker = target(choice)
    return name in arguments(maker) or name in getattr(maker, "keys", ())


def plain(config: Any) -> dict[str, Any]:
    """Return a config as JSON can hold it. A function or an object is kept by its name alone."""
    return {name: _plain_value(value) for name, value in vars(config).items()}


def _plain_value(value: Any) -> Any:
    if type(value).__module__ == Config.__module__:  # a group of keys
        return plain(value)
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float | list | tuple | dict):
        return value
    return plugins.label(value)
