"""Whether a key has an effect in a cell, and the refusal of one that is set but has none.

A key that was ignored in silence would let a user publish results of settings that were never in
force. A new key of a setup, method, model or functional has an effect where the chosen object
reads it. One of `rollout` is taken to have an effect always, unless `_rollout_key_has_effect` says
otherwise. Having an effect does not put a key into a result's address: see docs/code.md.

What only the data can show, such as a key for classifiers in a regression, the model raises as
`choices.Idle`.
"""

from tabmgp import choices
from tabmgp.config import KEYS, OPEN_GROUPS, Config, ModelConfig, declaration_of
from tabmgp.errors import TabMGPError

_DEFAULT = Config()


def has_effect(config: Config, key: str) -> bool:
    """Return whether the cell's choices give the key an effect."""
    group, _, name = key.partition(".")
    if group == "rollout":
        return _rollout_key_has_effect(config, name)
    if not name or group not in OPEN_GROUPS:
        return True
    # The paper's datasets have a target too, but not one to change.
    if declaration_of(key).own_table and _is_packaged_population(config):
        return False
    outermost = name.partition(".")[0]  # a user's own key may hold a mapping
    return choices.uses(config, f"{group}.{outermost}")


def _rollout_key_has_effect(config: Config, name: str) -> bool:
    if name == "passes":
        return config.rollout.refresh is None
    if name == "guard":
        method = choices.target(config.method)
        is_class = isinstance(method, type)  # one that does not say is a predictive rule's
        return not config.rollout.guard or getattr(method, "takes_guard", is_class)
    if name == "full":
        method = choices.target(config.method)
        return config.rollout.full is None or getattr(method, "in_blocks", False)
    return True


def _is_packaged_population(config: Config) -> bool:
    setup = choices.target(config.setup)
    return setup.__module__.startswith("tabmgp.") and not setup.own_table


def complaint(key: str, cure: str) -> str:
    """Return the sentence, without its full stop, for a key that has no effect."""
    declared = declaration_of(key)
    if declared.if_unused:
        return f"{key} {declared.if_unused}"
    return f"{key} has no effect here; {cure}"


def refuse(config: Config, group: str = "") -> None:
    """Raise if a key is set without the choice that it needs. `group` limits it to one group."""
    for key, declared in KEYS.items():
        if not declared.needs or not key.startswith(group):
            continue
        if _is_set(config, key) and not has_effect(config, key):
            raise TabMGPError(complaint(key, f"add {declared.needs}"))


def _is_set(config: Config, key: str) -> bool:
    default = _DEFAULT.get(key)
    if default is None:  # its value may be a frame, which `!=` would compare cell by cell
        return config.get(key) is not None
    return config.get(key) not in (None, default)


def refuse_for_own_model(config: ModelConfig) -> None:
    """Raise if a key is set that the constructor of a user's own model does not take."""
    taken = choices.keys(config)
    for name, default in vars(_DEFAULT.model).items():
        if name in choices.CHOOSING_KEYS or name in taken:
            continue
        if getattr(config, name) != default:
            raise TabMGPError(f"model.{name} has no effect on model={config.name}; remove it")
