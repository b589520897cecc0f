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
_GROUPS = {type(part): name for name, part in vars(Config()).items() if isinstance(part, Choice)}
CHOOSING_KEYS = ("name", "_target_", "options", "kind")  # keys that choose the object
# What `setup.kind` is short for.
_KINDS = {
    "synthetic": "tabmgp.data.synthetic.Synthetic",
    "real": "tabmgp.data.real.Real",
    "semi": "tabmgp.data.semi.SemiSynthetic",
    "csv": "tabmgp.data.own_table.OwnTable",
}

# What stands for an object of ours in an address, where a user's file gives it another name.
# Stored results hold these words, so none may be changed.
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


_QUICK = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@functools.cache
def packaged(group: str) -> dict[str, str]:
    """The `_target_` of each method, model or functional of the package, by its name."""
    files = (resources.files("tabmgp.conf") / group).iterdir()
    read = (yaml.load(file.read_bytes(), _QUICK) for file in files if file.name.endswith(".yaml"))
    return dict(sorted((choice["name"], choice["_target_"]) for choice in read))


def target(choice: Choice) -> Any:
    """What `_target_` names. Without one, the package's object of that name or kind."""
    group, named = _GROUPS[type(choice)], choice._target_
    if isinstance(choice, SetupConfig):
        if named is None or (choice.kind and named in _KINDS.values()):
            if (choice.kind or "csv") not in _KINDS:
                raise unknown("setup.kind", str(choice.kind), _KINDS)
            named = _KINDS[choice.kind or "csv"]
    elif named is None:
        if choice.name not in packaged(group):
            raise unknown(group, choice.name, packaged(group))
        named = packaged(group)[choice.name]
    elif group == "model" and named in packaged(group).values():  # of ours, the name chooses
        named = packaged(group).get(choice.name, named)
    return plugins.resolve(named, f"{group}._target_") if isinstance(named, str) else named


def keys(choice: Choice) -> dict[str, Any]:
    """The keys that the object's constructor names, with their values."""
    maker = target(choice)
    group, wanted = _GROUPS[type(choice)], arguments(maker)
    ours = ["title"] if group == "method" else []
    if "revision" in choice.options and key_of_code(choice):
        ours.append("revision")
    stray = [key for key in choice.options if key not in (*wanted, *ours)]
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
    given = {key: value for key, value in vars(choice).items() if key not in CHOOSING_KEYS}
    return {key: value for key, value in (given | choice.options).items() if key in wanted}


def arguments(maker: Any) -> list[str]:
    """The names that a constructor takes."""
    if isinstance(maker, type):
        return _of_class(maker)
    return list(inspect.signature(maker).parameters) if callable(maker) else []


@functools.cache  # a sweep asks tens of thousands of times
def _of_class(maker: type) -> list[str]:
    return list(inspect.signature(maker).parameters)


def build(choice: Choice, base: type, *first: Any, adapt: Callable = lambda made: made) -> Any:
    """The object, which `adapt` must leave a `base`. `first` goes to its constructor first."""
    group, made = _GROUPS[type(choice)], target(choice)
    if not isinstance(made, base):
        try:
            made = made(*first, **keys(choice))
        except TabMGPError:
            raise
        except Exception as error:
            raise TabMGPError(
                f"cannot make {group}={choice.name} ({plugins.describe(error)}); correct its code "
                "or its YAML file"
            ) from error
    if not isinstance(made := adapt(made), base):
        raise TabMGPError(
            f"{group}={choice.name} is not a {group}; derive its class from tabmgp.{base.__name__}"
        )
    return made


def identity(choice: MethodConfig | ModelConfig | FunctionalConfig) -> dict[str, str]:
    """Return what its name does not say of an object: which one it is, and its keys.

    That is nothing for one of ours under its own name. A user's code is not in it.
    """
    group = _GROUPS[type(choice)]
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
    group = _GROUPS[type(choice)]
    maker = target(choice)
    ours = _KINDS if group == "setup" else packaged(group)
    if _import_path(maker) not in ours.values():
        return f"{group}._target_"
    for argument in arguments(maker):
        if declaration_of(f"{group}.{argument}").syntax is Syntax.CODE:
            return f"{group}.{argument}"
    return None


def _import_path(maker: Any) -> str:
    return f"{getattr(maker, '__module__', '')}.{getattr(maker, '__qualname__', '')}"


def uses(config: Config, key: str) -> bool:
    """Whether the choices of this cell give that key an effect."""
    group, _, name = key.partition(".")
    of_inputs = key in ("model.fingerprint", "model.inputs")
    if of_inputs and (config.model.blind or not uses(config, "model")):
        return False
    if key == "model":  # a class that does not say is a predictive rule's
        maker = target(config.method)
        return bool(getattr(maker, "uses_model", not isinstance(maker, type)))
    if group not in _GROUPS.values() or name in ("", *CHOOSING_KEYS):
        return True
    if name == "revision":
        return key_of_code(getattr(config, group)) is not None
    maker = target(getattr(config, group))
    return name in arguments(maker) or name in getattr(maker, "keys", ())


def plain(config: Any) -> dict[str, Any]:
    """A config as JSON can hold it. A function or an object is kept by its name alone."""

    def value(part: Any) -> Any:
        if type(part).__module__ == Config.__module__:
            return plain(part)
        if isinstance(part, np.generic):
            return part.item()
        is_plain = part is None or isinstance(part, str | int | float | list | tuple | dict)
        return part if is_plain else plugins.label(part)

    return {name: value(part) for name, part in vars(config).items()}
