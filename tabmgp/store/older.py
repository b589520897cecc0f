"""All that only the files and addresses of earlier releases need. None of it may be reworded."""

import hashlib
import sys
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

from tabmgp import methods, plugins
from tabmgp.config import Config, MethodConfig, SetupConfig, from_plain
from tabmgp.data.formula.stored import StoredEarlier
from tabmgp.store.result import Result

_FIRST_WITH_R_PRECEDENCE = 7  # earlier formats' formulas were read with that of Python
# How these revisions of these components went into a hash. None means not at all.
SPELLINGS: dict[tuple[str, int], Any] = {
    ("class coupling", 1): ("coupling", "dirichlet"),
    ("copula's categories", 1): ("categories", "plain"),
    ("calibrated regressor", 3): ("revision", 3),
    ("steady ends", 1): "steady ends",
    ("estimated noise", 1): "estimated noise",
    ("one step", 1): "one step, 5 folds",
    ("data only", 1): None,
}


def upgrade(record: dict[str, Any], version: int) -> None:
    """Give a posterior's record, in place, all that the present format has."""
    about = record["about"]
    checks = record["checks"]
    config = about["config"]
    config["rollout"] = {"guard": False, "full": True} | config["rollout"]  # up to format 5
    if version < _FIRST_WITH_R_PRECEDENCE and config["setup"].get("formula"):
        config["setup"]["formula"] = StoredEarlier(config["setup"]["formula"])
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


def predates_first_pass(record: dict[str, Any]) -> bool:
    """Return whether an upgraded record is from format 1. Its mark survives another saving."""
    return bool(record["checks"].get("format1_error"))


def try_out(result: Result) -> None:
    """Use each part of a result that has no checksum, so that damage raises at once.

    A damaged name would otherwise fail only much later, in a report.
    """
    from_plain(result.about["config"])
    itemgetter("setup", "method", "title", "joint_set", "model", "rep", "seconds")(result.about)
    itemgetter("flagged_estimate")(result.checks)
    result.estimate.reshape(len(result.parameters))
    if result.sample:
        result.sample.data.frame()
        result.verdict(0.95)


def packaged(config: Config) -> Config:
    """Return a format 1 cell's setup and method by name alone, so that no code is imported."""
    return Config(SetupConfig(kind=config.setup.kind), MethodConfig(config.method.name))


def format1_address(address: Any, config: Config) -> Any:
    """Return the `Address` that format 1 gave a user's rule or loss, from a later format's.

    It knew a function by its module's text. The caller makes sure that nothing else matters.
    """
    if config.method.rule:
        address = replace(address, rule=address.rule | {"rule": _by_text(config.method.rule)})
    if config.functional.loss:
        identity = f"custom {_by_text(config.functional.loss)} {config.functional.parameters}"
        address = replace(address, functional=(identity, *address.functional[1:]))
    return address


def _by_text(path: str) -> str:
    """Return an import path with a hash of its module's text."""
    module, _ = plugins.split(path)
    text = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8", errors="replace")
    return f"{path}@{hashlib.sha256(text.encode()).hexdigest()[:16]}"
