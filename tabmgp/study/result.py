"""A posterior, as it is stored and reported."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.evaluation import sets, verdict
from tabmgp.methods.martingale import Rollouts


@dataclass(frozen=True)
class Result:
    theta: np.ndarray  # [chain, draw, P]
    parameters: list[str]
    estimate: np.ndarray  # [P]: θ(F_n)
    about: dict[str, Any]  # setup, method, model, checkpoint, rep, seconds, config, …
    checks: dict[str, Any]
    covariance: np.ndarray | None = None  # [P, P], of a posterior that is normal in closed form
    sizes: np.ndarray | None = None  # [G]
    l1: np.ndarray | None = None  # [draw, G]
    sample: Sample | None = None
    rollouts: Rollouts | None = None

    @property
    def draws(self) -> np.ndarray:
        """[L, P]"""
        return self.theta.reshape(-1, self.theta.shape[2])

    @property
    def flagged(self) -> bool:
        fits = self.checks["flagged_estimate"] or self.checks.get("flagged_draws", 0)
        return bool(fits) or verdict.poor_mixing(self.checks)

    def marginals(self, level: float) -> sets.Marginals:
        if self.covariance is not None:
            return sets.normal_marginals(self.estimate, self.covariance, level)
        return sets.marginals(self.draws, level, self.checks.get("tail", False))

    def covers(self, truth: np.ndarray, level: float) -> bool:
        if self.covariance is not None:
            return sets.normal_covers(self.estimate, self.covariance, truth, level)
        return sets.covers(self.draws, truth, level, full="r_hat" in self.checks)

    def verdict(self, level: float) -> list[str]:
        return verdict.sentences(self.checks, self.marginals(level), len(self.draws))
