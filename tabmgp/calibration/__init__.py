"""All that adjusts mini. Another network gets it only if the user asks."""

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
    """For one task. With the defaults it changes nothing."""

    drift_penalty: float | None = None  # None: no drift correction
    pull: float = 0.0
    calibrated: bool = False  # a regressor has a ridge, and a classifier a prior, for its slopes
    level_scale: float | None = None  # of that prior

    @classmethod
    def of(cls, config: ModelConfig, data: Data, by_default: bool = False) -> "Calibration":
        """From a config that `decided` has been through, or a stored one."""
        calibrated = bool(config.calibrate)
        if not (by_default or calibrated if config.correct_drift is None else config.correct_drift):
            return cls()
        penalty = float(config.drift_penalty if data.classes else 0)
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
        """Copies of one rule, with one correction that they share."""
        if self.drift_penalty is None:
            return rules
        corrected: DriftCorrected
        if self.calibrated and data.classes:
            corrected = WithSlopePrior(rules[0], data, self._widths)
        else:
            kind = WithSlopeRidge if self.calibrated else DriftCorrected
            corrected = kind(rules[0], data, self.drift_penalty, self.pull)
        return [corrected.around(rule) for rule in rules]

    def needs_first_pass(self, functional: Functional) -> bool:
        return self.calibrated and not functional.sample.data.classes  # a refit may add a tail

    def control_variate_rule(self, first: FirstPass, functional: Functional) -> Rule:
        sample, z = functional.sample, functional.basis.z
        if self.calibrated and sample.data.classes:
            prior = SlopePrior(sample.design, sample.data, self._widths)
            return ControlVariateRule(first, prior.x, True, prior.ridge)
        if ridge := _ridge(first):
            onto = ridge.basis.T @ z / len(z)  # a formula may have other terms
            return ControlVariateRule(first, z, False, onto.T @ ridge.matrix @ onto)
        return super().control_variate_rule(first, functional)

    def final_fit(self, first: FirstPass | None, functional: Functional) -> Callable[..., Fit]:
        # The prior is for the rows as they were sampled, not for a weighted fit.
        binary = functional.sample.data.class_count == 2 and not functional.sample.units.features
        if self.calibrated and binary and isinstance(functional, Softmax):
            return PriorTail(functional, self._widths).fit
        return partial(ridge.tail, functional) if (ridge := _ridge(first)) else functional.fit

    @property
    def _widths(self) -> Widths:
        return Widths(self.drift_penalty or 0, self.level_scale)


def decided(config: ModelConfig, data: Data, rolls_out: bool, by_default: bool) -> ModelConfig:
    """The config with its defaults filled in, as a refit needs it. Raises if a key is idle."""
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


def _ridge(first: FirstPass | None) -> SlopeRidge | None:
    if not (first and first.fixed):
        return None
    return SlopeRidge(*(first.fixed[f"ridge_{name}"] for name in SlopeRidge._fields))
