"""One posterior's worth of work, and the addresses of what it makes."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from tabmgp import functionals, plugins
from tabmgp.config import Config
from tabmgp.data.dataset import Data, Sample
from tabmgp.errors import NotApplicable, unknown
from tabmgp.functionals.base import Functional
from tabmgp.methods import METHODS
from tabmgp.rules.pfn.model import Model
from tabmgp.streams import Streams

REVISION = 1  # of the computations: raise it when a change makes stored results wrong to reuse
COPULA_ROWS = 2000  # its start costs n² updates for each ordering


@dataclass(frozen=True)
class Unit:
    config: Config  # settled
    sample: Sample
    rep: int
    model: Model | None = None
    acid: bool = False  # the a.c.i.d. terms in place of a posterior

    @property
    def streams(self) -> Streams:
        return Streams(self.config.seed, self.config.setup.name, self.rep)

    @property
    def method(self) -> str:
        return self.config.method.name

    @property
    def steps(self) -> int:
        return self.config.rollout.steps or 0

    @property
    def context_steps(self) -> int:
        """By how many rows the model's context grows."""
        return self.steps if self.method == "tabmgp" else 0

    @property
    def final_pairs(self) -> bool:
        return _final_pairs(self.method, self.sample.data)

    @property
    def keeps_rollouts(self) -> bool:
        """The bootstrap's are quicker to make again from the seed than to read."""
        return bool(self.steps) and self.method != "bb" and not self.acid

    def functional(self) -> Functional:
        return functionals.build(self.config.functional, self.sample)

    @cached_property
    def rollouts_key(self) -> str:
        rollout, rule = self.config.rollout, dict[str, Any]()
        if self.model:
            rule |= self.model.identity
        if self.method == "custom":
            rule["rule"] = plugins.identity(self.config.method.rule, "method.rule")
        if self.final_pairs:
            rule |= {"steps": self.steps, "nodes": rollout.refresh > 0}
        elif self.method in ("tabmgp", "conjugate", "custom"):
            rule |= {
                "refresh": float(rollout.refresh),
                "restore": rollout.restore and rollout.refresh > 0,
            }
        return _address(REVISION, self.sample.data.digest, vars(self.streams), self.method, rule)

    @cached_property
    def key(self) -> str:
        rollout, method = self.config.rollout, self.config.method
        if self.acid:
            return _address(self.rollouts_key, "acid", self.steps, float(rollout.refresh))
        nuts = self.method.startswith("bayes")
        size = [method.chains, method.warmup, method.kept] if nuts else rollout.draws
        what = self.sample.digest, self.sample.own_units, self.functional().identity
        return _address(self.rollouts_key, size, self.steps, rollout.tail, what)


def _address(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=int).encode()).hexdigest()[:32]


def _final_pairs(method: str, data: Data) -> bool:
    """The regression copula draws no y on the way, so it has no path, tail or verdict."""
    return method.startswith("copula") and not data.classes


def settle(config: Config, sample: Sample, n: int, acid: bool = False) -> Config:
    """Fill in the defaults that depend on other choices. Raises if the method does not apply."""
    name, data = config.method.name, sample.data
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    method, functional = METHODS[name], functionals.build(config.functional, sample)

    if method.steps is None and functional.identity not in ("linear", "logistic"):
        raise NotApplicable(
            f"method={name} needs a likelihood, which functional={config.functional.name} does "
            "not give; use tabmgp, bb or copula"
        )
    if name.startswith("copula") and len(data.classes or []) > 2:
        raise NotApplicable("the copula is not defined for more than two classes; use tabmgp or bb")
    if name.startswith("copula") and n > COPULA_ROWS:
        raise NotApplicable(f"the copula takes at most {COPULA_ROWS} rows; use bb")
    if method.uses_model and not data.features:
        raise NotApplicable(f"method={name} needs a feature that varies; add one, or use bb")
    if acid and not (method.steps and data.classes):
        raise NotApplicable("the a.c.i.d. sum needs classes and a predictive rule; choose those")

    steps = method.steps and (config.rollout.steps or method.steps)
    tail = sample.own_units if config.rollout.tail is None else config.rollout.tail
    tail = bool(tail and steps and not _final_pairs(name, data))
    return replace(config, rollout=replace(config.rollout, steps=steps, tail=tail))
