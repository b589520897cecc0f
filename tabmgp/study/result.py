"""A posterior, as it is stored and reported."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.evaluation import sets, steady, verdict
from tabmgp.methods.base import Draws
from tabmgp.methods.first_pass import FirstPass
from tabmgp.methods.martingale import Rollouts


@dataclass(frozen=True, kw_only=True)
class Result(Draws):
    """A method's draws, with what they are of and where they came from."""

    parameters: list[str]
    estimate: np.ndarray  # [P]: θ(F_n)
    about: dict[str, Any]  # setup, method, title, joint_set, model, checkpoint, rep, config, …
    sample: Sample | None = None
    rollouts: Rollouts | None = None
    first_pass: FirstPass | None = None

    @property
    def draws(self) -> np.ndarray:
        """[L, P]"""
        return self.theta.reshape(-1, self.theta.shape[2])

    @property
    def location(self) -> np.ndarray:
        """[P]: the centre of a posterior in closed form."""
        return self.estimate if self.centre is None else self.centre

    @property
    def freedom(self) -> float | None:
        """The degrees of freedom of a posterior that is a t in closed form."""
        return self.checks.get("freedom")

    @property
    def findings(self) -> list[str]:
        """Notices about the data that only the model's predictions could give."""
        return list(self.checks.get("findings", []))

    @property
    def flagged(self) -> bool:
        """Whether a fit had no unique finite minimiser, or a chain mixed poorly."""
        fits = self.checks["flagged_estimate"] or self.checks.get("flagged_draws", 0)
        return bool(fits) or verdict.poor_mixing(self.checks)

    def marginals(self, level: float) -> sets.Marginals:
        """Each parameter's interval: in closed form, steadied by cheap draws, or plain."""
        tail = self.checks.get("tail", False)
        if self.covariance is not None:
            return sets.normal_marginals(self.location, self.covariance, level, self.freedom)
        if self.cheap is not None:
            return steady.marginals(self.draws, self.twins, self.cheap, level, tail)
        plain = sets.marginals(self.draws, level, tail)
        if self.checks.get("format1_error"):  # so that its tables come out as they were
            return plain
        return sets.allowing_for_few(plain, len(self.draws), level)

    def covers(self, truth: np.ndarray, level: float) -> bool:
        """Whether the method's joint set holds the truth [P]."""
        if self.covariance is not None:
            return sets.normal_covers(self.location, self.covariance, truth, level, self.freedom)
        return sets.covers(self.draws, truth, level, full=self.about["joint_set"] == "full")

    def verdict(self, level: float) -> list[str]:
        """The checks in plain words."""
        cheap = 0 if self.cheap is None else len(self.cheap)
        marginals = replace(self, checks=self.checks | {"format1_error": False}).marginals(level)
        has_classes = bool(self.sample and self.sample.data.classes)
        lines = verdict.sentences(
            self.checks, marginals, len(self.draws), cheap, self.parameters, has_classes
        )
        return self.findings + lines
