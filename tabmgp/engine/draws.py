"""A posterior's draws. Shapes: L draws, of which R are the model's full rollouts; P parameters."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tabmgp.evaluation import mixture, sets, variance_reduction


@dataclass(frozen=True)
class Draws:
    """What a method makes of one sample."""

    theta: np.ndarray  # [chain, draw, P]
    checks: dict[str, Any] = field(default_factory=dict)  # the numbers behind its verdict
    # [P, P], of a posterior in closed form: a normal, or a t with checks["freedom"].
    covariance: np.ndarray | None = None
    centre: np.ndarray | None = None  # [P], of that law, where it is not θ(F_n)
    sizes: np.ndarray | None = None  # [G], at which the paths are evaluated
    l1: np.ndarray | None = None  # [R, G]
    cheap: np.ndarray | None = None  # [M, P]: many more draws, or of a rule like it: see cheap.py
    twins: np.ndarray | None = None  # [R, P]: that rule's on the same streams as the model's draws
    data_only: np.ndarray | None = None  # [draw]: those that are not the model's; see guard.py
    spare: np.ndarray | None = None  # [M, P]: many more data-only draws
    estimate: np.ndarray | None = None  # [P], where that is not the functional's plain fit

    @property
    def draws(self) -> np.ndarray:
        """[L, P]"""
        return self.theta.reshape(-1, self.theta.shape[2])

    def marginals(self, level: float) -> sets.Marginals:
        """Each parameter's interval, from the draws and from all that steadies their ends."""
        draws, tail = self.draws, self.checks.get("tail", False)
        full = None if self.twins is None else len(self.twins)  # the others are made from twins
        if self.data_only is not None and self.spare is not None:
            if self.data_only.all():
                return variance_reduction.marginals(draws, None, self.spare, level, tail=True)
            model, data = draws[~self.data_only], np.vstack([draws[self.data_only], self.spare])
            return mixture.marginals(draws, model[:full], self.twins, self.cheap, data, level)
        if self.cheap is not None:
            found = variance_reduction.marginals(draws[:full], self.twins, self.cheap, level, tail)
            if full in (None, len(draws)):
                return found
            return replace(found, mean=draws.mean(0), sd=draws.std(0, ddof=1))
        plain = sets.marginals(draws, level, tail)
        if self.checks.get("format1_error"):  # so that its tables come out as they were
            return plain
        return sets.allowing_for_few(plain, len(draws), level)
