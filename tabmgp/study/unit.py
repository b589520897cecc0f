"""One posterior's worth of work, and the addresses of what it makes."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from tabmgp import choices, functionals, methods, plugins
from tabmgp.config import Config
from tabmgp.data.dataset import Data, Sample
from tabmgp.errors import NotApplicable
from tabmgp.evaluation.paths import FEW_DRAWS
from tabmgp.functionals.base import Functional
from tabmgp.methods import guard, one_step
from tabmgp.methods.base import Method
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.methods.schedule import Schedule
from tabmgp.rules.pfn.model import Model
from tabmgp.streams import Streams

REVISION = 1  # of the computations: raise it when a change makes stored results wrong to reuse


@dataclass(frozen=True)
class Unit:
    """A config with its defaults filled in, and one repetition's sample."""

    config: Config
    sample: Sample
    rep: int
    model: Model | None = None
    acid: bool = False  # the a.c.i.d. terms in place of a posterior
    propensity_model: Model | None = None  # for a treatment effect

    @property
    def streams(self) -> Streams:
        """All its randomness."""
        return Streams(self.config.seed, self.config.setup.name, self.rep)

    @cached_property
    def method(self) -> Method:
        """The object that the config names, or the one that stands in for it on this functional."""
        return one_step.serving(methods.build(self.config.method), self.config.functional)

    def functional(self) -> Functional:
        """The object that the config names, on the sample."""
        return functionals.build(self.config.functional, self.sample)

    @property
    def schedule(self) -> Schedule:
        """When the rule is asked."""
        return Schedule.of(self.config.rollout)

    @property
    def steps(self) -> int:
        """T, or 0 for a method without rollouts."""
        return self.config.rollout.steps or 0

    @property
    def data(self) -> Data:
        """What its rule sees."""
        return self.sample.seen if self.stores_rollouts or self.acid else self.sample.data

    @property
    def model_draws(self) -> int:
        """How many draws are the method's own, and so how many rollouts it needs."""
        rollout = self.config.rollout
        return guard.model_draws(rollout.draws) if rollout.guard else rollout.draws

    @property
    def context_steps(self) -> int:
        """By how many rows the model's context grows."""
        grows = isinstance(self.method, PredictiveResampling) and self.method.model_sees_steps
        return self.steps if grows else 0

    @property
    def stores_rollouts(self) -> bool:
        """Whether it has rollouts that are worth keeping."""
        method = self.method
        return isinstance(method, PredictiveResampling) and method.stores_rollouts and not self.acid

    @property
    def few_passes(self) -> bool:
        """Whether its rollouts take `rollout.passes`, of which they share the first."""
        in_blocks = isinstance(self.method, PredictiveResampling) and self.method.in_blocks
        return in_blocks and self.schedule.passes is not None

    @property
    def has_twins(self) -> bool:
        """Twins measure the drift that few passes hide, and steady the ends for a user's table."""
        in_blocks = isinstance(self.method, PredictiveResampling) and self.method.in_blocks
        wanted = self.few_passes or self.sample.own_units
        return in_blocks and wanted and self.model_draws >= FEW_DRAWS

    @property
    def needs_first_pass(self) -> bool:
        """For the twins, or for the tail of a calibrated regressor, which a refit may add."""
        return self.has_twins or self._calibrated_regressor

    @property
    def _calibrated_regressor(self) -> bool:
        # By the config, because a refit has no model.
        calibrated = bool(self.config.model.calibrate) and self.method.uses_model
        return calibrated and not self.sample.data.classes

    @cached_property
    def rollouts_key(self) -> str:
        """The address of its rollouts, which any number of draws and steps share."""
        return self._rollouts_key({})

    @cached_property
    def key(self) -> str:
        """The address of its result."""
        return self._key(self.rollouts_key, self.functional().identity)

    def format1_keys(self) -> dict[str, str]:
        """Its keys by the ones that format 1 gave a user's rule or loss, where those are sound."""
        rule, loss = self.config.method.rule, self.config.functional.loss
        if rule is None and loss is None:
            return {}
        functional = self.functional()
        old = self._rollouts_key(
            {"rule": plugins.format1_identity(rule, "method.rule")} if rule else {}
        )
        identity = getattr(functional, "format1_identity", functional.identity)
        return {old: self.rollouts_key, self._key(old, identity): self.key}

    def _rollouts_key(self, instead: dict[str, str]) -> str:
        data, choice = self.data, self.config.method
        rule: dict[str, Any] = choices.identity(choice) | (
            self.model.identity if self.model else {}
        )
        if isinstance(self.method, PredictiveResampling):
            rule |= self.method.address(data, self.steps, self.schedule)
        return _address(REVISION, data.digest, vars(self.streams), choice.name, rule | instead)

    def _key(self, rollouts_key: str, functional: str) -> str:
        rollout, sample = self.config.rollout, self.sample
        if self.acid:
            blocks = {"passes": rollout.passes} if self.schedule.passes else self.schedule.refresh
            return _address(rollouts_key, "acid", self.steps, blocks)
        what: list[Any] = [sample.digest, sample.own_units, functional]
        what += [*choices.identity(self.config.functional).values(), *self.method.revision(sample)]
        if self.propensity_model:
            what.append(self.propensity_model.identity)
        if rollout.guard:
            what.append("guard")
        size = self.method.size(rollout.draws)
        return _address(rollouts_key, size, self.steps, rollout.tail, what)


def _address(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=int).encode()).hexdigest()[:32]


def with_defaults(config: Config, sample: Sample, acid: bool = False) -> Config:
    """Fill in the defaults that depend on other choices. Raises if the method does not apply."""
    method, data = one_step.serving(methods.build(config.method), config.functional), sample.data
    method.check(functionals.build(config.functional, sample))
    if method.uses_model and not data.features:
        raise NotApplicable(
            f"method={config.method.name} needs a feature that varies; add one, or use bb"
        )
    if acid and not (isinstance(method, PredictiveResampling) and data.classes):
        raise NotApplicable("the a.c.i.d. sum needs classes and a predictive rule; choose those")

    rollout = replace(config.rollout, passes=Schedule.of(config.rollout).passes)
    guarded = sample.own_units and method.guarded if rollout.guard is None else rollout.guard
    rollout = replace(rollout, guard=bool(guarded and method.takes_guard and not acid))
    if not isinstance(method, PredictiveResampling):
        return replace(config, rollout=replace(rollout, steps=None, tail=False))
    tail = sample.own_units if rollout.tail is None else rollout.tail
    steps, tail = rollout.steps or method.steps, bool(tail and method.has_paths(data))
    return replace(config, rollout=replace(rollout, steps=steps, tail=tail))
