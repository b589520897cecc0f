"""From the arguments of `tabmgp.posterior` and `Posterior.refit` to the parts of a config."""

import dataclasses
import numbers
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from tabmgp import choices, plugins
from tabmgp.config import Config, FunctionalConfig, MethodConfig, ModelConfig, validate
from tabmgp.data.tables import clusters
from tabmgp.errors import TabMGPError, unknown
from tabmgp.functionals.base import Functional
from tabmgp.methods.base import Method
from tabmgp.models.base import Model


def check_level(level: float) -> None:
    """Raise unless it can be the level of an interval."""
    if not isinstance(level, numbers.Real):
        raise TabMGPError(f"level is a {type(level).__name__}; give a number such as 0.95")
    validate(Config(level=float(level)))


def as_name(name: object) -> str | None:
    """Return a column's name as text, since a frame's may be a number."""
    if name is None:
        return None
    return str(name)


def design_column(name: object, argument: str) -> str | None:
    """Return the column that `cluster`, `weights` or `frequency` names. Raise if it is no name."""
    if argument == "cluster" and isinstance(name, list | tuple):
        clusters.refuse_list(name)
    if not isinstance(name, str | int | None):
        raise TabMGPError(f"{argument}= takes the name of a column; add the values to the table")
    return as_name(name)


def method_config(method: str | Callable | Method) -> MethodConfig:
    """Return the config of a method's name, of a predictive rule, or of a `Method`."""
    if isinstance(method, Method) or (isinstance(method, type) and issubclass(method, Method)):
        return MethodConfig(plugins.label(method), _target_=method)
    if callable(method):
        return MethodConfig("custom", rule=method)
    return MethodConfig(method)


def model_config(model: str | os.PathLike | Model) -> ModelConfig:
    """Return the config of a model's name, of a checkpoint's path, or of a `Model`."""
    if not isinstance(model, str | os.PathLike):
        return ModelConfig(plugins.label(model), _target_=model)
    names = [name for name in choices.packaged("model") if name != "file"]
    if model in names:
        return ModelConfig(str(model))
    looks_like_a_path = Path(model).suffix or Path(model).expanduser().exists()
    if not looks_like_a_path:
        raise unknown("model", str(model), [*names, "a checkpoint's path"])
    return ModelConfig("file", path=os.fspath(model))


def functional_config(
    functional: str | Callable | None,
    q: float | None,
    parameters: Sequence[str] | None,
    statistic: Callable | None,
) -> FunctionalConfig:
    """Return the config of a functional's name, a loss, a `Functional`'s class or a statistic."""
    if q is None and functional != "predictive":  # which without a level is of the mean
        q = FunctionalConfig.q
    names = None
    if parameters is not None:
        names = [str(name) for name in parameters]
    if statistic is not None:
        if functional not in (None, "statistic"):
            raise TabMGPError(
                "functional and statistic both say what is estimated; give one of them"
            )
        return FunctionalConfig("statistic", q, parameters=names, statistic=statistic)
    if isinstance(functional, type) and issubclass(functional, Functional):
        return FunctionalConfig(functional.__name__, q, parameters=names, _target_=functional)
    if callable(functional) or ":" in (functional or ""):  # a loss, or its module:function
        return FunctionalConfig("custom", q, loss=functional, parameters=names)
    return FunctionalConfig(functional or "auto", q, parameters=names)


def changed_functional(
    old: FunctionalConfig,
    functional: str | Callable | None,
    q: float | None,
    parameters: Sequence[str] | None,
    statistic: Callable | None,
) -> FunctionalConfig:
    """Return a refit's functional. A new one starts from the defaults, and else from the old."""
    if functional is not None or statistic is not None:
        return functional_config(functional, q, parameters, statistic)

    for code in (old.loss, old.statistic, old._target_):
        if isinstance(code, str) and ":" not in code and "." not in code:  # no path to import
            raise TabMGPError(f"a file keeps only the name of {code}; pass it to refit again")
    changed = dataclasses.replace(old)
    if q is not None:
        changed.q = q
    if parameters is not None:
        changed.parameters = [str(name) for name in parameters]
    return changed
