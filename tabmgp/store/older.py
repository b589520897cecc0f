"""All that only the files and addresses of earlier releases need. None of it may be reworded."""

import hashlib
import inspect
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

from tabmgp import fingerprint, methods, plugins
from tabmgp.config import Config, MethodConfig, SetupConfig, from_plain
from tabmgp.store.result import Result

# How these revisions of these components went into a hash.
SPELLINGS: dict[tuple[str, int], Any] = {
    ("class coupling", 1): ("coupling", "dirichlet"),
    ("copula's categories", 1): ("categories", "plain"),
    ("calibrated regressor", 3): ("revision", 3),
    ("steady ends", 1): "steady ends",
    ("estimated noise", 1): "estimated noise",
    ("one step", 1): "one step, 5 folds",
    ("data only", 1): None,
}


def upgrade(record: dict[str, Any]) -> None:
    """In place, give a posterior's record what the present format has."""
    about, checks = record["about"], record["checks"]
    rollout = about["config"]["rollout"]
    about["config"]["rollout"] = {"guard": False, "full": True} | rollout  # up to format 5
    if "title" not in about:  # format 1, which had only the package's methods
        method = methods.build(MethodConfig(about["method"]))
        about |= {"title": method.title, "joint_set": method.joint_set}
        checks["format1_error"] = True
    if checks.get("far_from_bootstrap"):  # the check of formats 2 to 5
        name = record["parameters"][checks["bootstrap_parameter"]]
        checks["problem"] = (
            f"Far from the bootstrap: YES. For {name!r} the centre is "
            f"{checks['bootstrap_gap']:.1f} sd from the Bayesian bootstrap's, and the interval "
            f"{checks['bootstrap_ratio']:.2f} times as wide. Compute this posterior again, so that "
            "it is guarded."
        )


def try_out(result: Result) -> None:
    """Without a checksum, a damaged name would only fail much later. Here it raises at once."""
    from_plain(result.about["config"])
    itemgetter("setup", "method", "title", "joint_set", "model", "rep", "seconds")(result.about)
    itemgetter("flagged_estimate")(result.checks)
    result.estimate.reshape(len(result.parameters))
    if result.sample:
        result.sample.data.frame()
        result.verdict(0.95)


def packaged(config: Config) -> Config:
    """A format 1 cell's setup and method by their names alone, so that no code is imported."""
    return Config(SetupConfig(kind=config.setup.kind), MethodConfig(config.method.name))


def format1_keys(address: Any, config: Config) -> dict[str, str]:
    """An `Address`'s keys by those that format 1 gave a user's rule or loss, if sound."""
    old, rule, loss = address, config.method.rule, config.functional.loss
    if rule:
        old = replace(old, rule=old.rule | {"rule": _identity(rule, "method.rule")})
    if loss:
        identity = f"custom {_identity(loss, 'functional.loss')} {config.functional.parameters}"
        old = replace(old, functional=(identity, *old.functional[1:]))
    return {old.rollouts: address.rollouts, old.result: address.result} if rule or loss else {}


def _identity(source: Any, key: str) -> str:
    """Format 1 knew a function by its module's text. That holds where it reaches no other."""
    function = plugins.resolve(source, key)
    if isinstance(source, str) and inspect.isfunction(function):
        module = inspect.getmodule(function)
        named = source.rpartition(":" if ":" in source else ".")[0].removesuffix(".py")
        if module and {module.__name__} == {named} == fingerprint.modules_reached(function):
            text = Path(module.__file__ or "").is_file() and inspect.getsource(module)
            if text:
                return f"{source}@{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    return plugins.identity(source, key)
