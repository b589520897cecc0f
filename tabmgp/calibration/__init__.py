"""All that adjusts mini. Another network gets it only if the user asks.

None of this is in the paper.

    drift.py       stops a small network's shrinkage from compounding over a rollout
    regressor.py   adds a ridge, which sets how far a regressor's slopes wander
    classifier.py  adds a normal prior for a classifier's slopes

`Calibration` chooses among them, and tells the engine how to follow its choice without the model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from tabmgp.calibration.classifier import LEVEL_SCALE, PriorTail, SlopePrior, Widths, WithSlopePrior
from tabmgp.calibration.drift import DriftCorrected
from tabmgp.calibration.regressor import SlopeRidge, WithSlopeRidge
from tabmgp.choices import Idle
from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.engine.adjustment import Adjustment
from tabmgp.engine.rule import Rule
from tabmgp.engine.shortcuts.control_variates import ControlVariateRule
from tabmgp.engine.shortcuts.first_pass import FirstPass
from tabmgp.functionals.base import Fit, Functional
from tabmgp.functionals.softmax import Softmax

KEYS = ("correct_drift", "drift_penalty", "calibrate", "level_scale")  # of the model's config
PULL = 25.0  # how much of its own shrinkage a corrected model keeps, chosen on synthetic tasks


@dataclass(frozen=True)
class Calibration(Adjustment):
    """The adjustment of a model for one task. With the defaults it changes nothing."""

    drift_penalty: float | None = None  # None: no drift correction
    pull: float = 0.0
    calibrated: bool = False  # a regressor has a ridge, and a classifier a prior, for its slopes
    level_scale: float | None = None  # of that prior

    @classmethod
    def of(cls, config: ModelConfig, data: Data, by_default: bool = False) -> "Calibration":
        """Return the calibration for a config that `decided` has been through, or a stored one."""
        calibrated = bool(config.calibrate)
        corrects_drift = config.correct_drift
        if corrects_drift is None:
            corrects_drift = by_default or calibrated
        if not corrects_drift:
            return cls()
        penalty = 0.0  # a regressor's correction has none
        if data.classes:
            penalty = float(config.drift_penalty)
        return cls(penalty, PULL, calibrated, config.level_scale)

    @property
    def identity(self) -> dict[str, Any]:
        """Return its part of an address. These keys are stored, so none may be renamed."""
        identity: dict[str, Any] = {"drift_penalty": self.drift_penalty}
        if self.pull:
            identity["pull"] = self.pull
        if self.calibrated:
            identity["calibrated"] = self.calibrated
        if self.level_scale:
            identity["level_scale"] = self.level_scale
        return identity

    def wrapped(self, rules: list[Rule], data: Data) -> list[Rule]:
        """Return those copies of one rule, with one correction that they share."""
        if self.drift_penalty is None:
            return rules
        corrected: DriftCorrected
        if self.calibrated and data.classes:
            corrected = WithSlopePrior(rules[0], data, self._widths)
        elif self.calibrated:
            corrected = WithSlopeRidge(rules[0], data, self.drift_penalty, self.pull)
        else:
            corrected = DriftCorrected(rules[0], data, self.drift_penalty, self.pull)
        return [corrected.around(rule) for rule in rules]

    def needs_first_pass(self, functional: Functional) -> bool:
        """Return whether a tail would need the first pass, since a refit may add one."""
        return self.calibrated and not functional.sample.data.classes

    def control_variate_rule(self, first: FirstPass, functional: Functional) -> Rule:
        """Return the rule of the control variates, with the same prior or ridge as the model."""
        sample = functional.sample
        z = functional.basis.z
        if self.calibrated and sample.data.classes:
            prior = SlopePrior(sample.design, sample.data, self._widths)
            return ControlVariateRule(first, prior.x, True, prior.ridge)
        ridge = _stored_ridge(first)
        if ridge:
            # The ridge is on the features, and a formula may have other terms.
            onto_terms = ridge.basis.T @ z / len(z)
            return ControlVariateRule(first, z, False, onto_terms.T @ ridge.matrix @ onto_terms)
        return super().control_variate_rule(first, functional)

    def final_fit(self, first: FirstPass | None, functional: Functional) -> Callable[..., Fit]:
        """Return the final fit of a rollout with a tail, which keeps the prior or the ridge."""
        is_binary = functional.sample.data.class_count == 2
        # The prior is for the rows as they were sampled, not for a weighted fit.
        is_weighted = bool(functional.sample.units.features)
        if self.calibrated and is_binary and not is_weighted and isinstance(functional, Softmax):
            return PriorTail(functional, self._widths).fit
        ridge = _stored_ridge(first)
        if ridge:
            return partial(ridge.tail, functional)
        return functional.fit

    @property
    def _widths(self) -> Widths:
        return Widths(self.drift_penalty or 0, self.level_scale)


def decided(config: ModelConfig, data: Data, rolls_out: bool, by_default: bool) -> ModelConfig:
    """Return the config with its defaults filled in, as a refit needs it.

    Raise `Idle` for a key that is set and would have no effect.
    """
    if config.calibrate and not rolls_out:
        raise Idle(
            "calibrate", "is for rollouts of the model, and this method or functional has none"
        )
    if config.calibrate is None and by_default and rolls_out:
        config = replace(config, calibrate=config.correct_drift is not False)
    if config.calibrate and data.classes:
        return replace(config, level_scale=float(config.level_scale or LEVEL_SCALE))
    if config.level_scale is not None:
        raise Idle(
            "level_scale", "is for the prior of a calibrated classifier, and there is none here"
        )
    return config


def _stored_ridge(first: FirstPass | None) -> SlopeRidge | None:
    """Return the ridge that a calibrated regressor left with its first pass, if there is one."""
    if not (first and first.fixed):
        return None
    return SlopeRidge(*(first.fixed[f"ridge_{name}"] for name in SlopeRidge._fields))
