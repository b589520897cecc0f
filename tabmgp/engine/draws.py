"""A posterior's draws.

Shapes: L draws, of which R are the model's full rollouts; P parameters; G sizes from n to N.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tabmgp.engine.laws import DataOnly, Law, Mixture, Sampled
from tabmgp.evaluation import sets


class Paths(NamedTuple):
    """How far each rollout's fit has moved from θ(F_n) on its way to N rows."""

    sizes: np.ndarray  # [G]: the numbers of rows at which the rollouts were fitted
    l1: np.ndarray  # [R, G]: the mean over the parameters of the absolute distance


@dataclass(frozen=True)
class Draws:
    """What a method makes of one sample."""

    theta: np.ndarray  # [chain, draw, P]
    checks: dict[str, Any] = field(default_factory=dict)  # the numbers behind its verdict
    law: Law = field(default_factory=Sampled)  # how its intervals follow from the draws
    paths: Paths | None = None  # only where a rollout is a sequence of rows
    estimate: np.ndarray | None = None  # [P], where that is not the functional's plain fit
    data_alone: "Draws | None" = None  # the data-only posterior, if the model was compared with it

    @property
    def draws(self) -> np.ndarray:
        """The draws of all chains, as [L, P]."""
        return self.theta.reshape(-1, self.theta.shape[2])

    @property
    def data_only(self) -> np.ndarray | None:
        """Whether each draw [L] comes from the data alone, or None if the law has no such part."""
        if isinstance(self.law, Mixture):
            return self.law.is_data_only
        if isinstance(self.law, DataOnly):
            return np.ones(len(self.draws), bool)
        return None

    def marginals(self, level: float) -> sets.Marginals:
        """Return each parameter's summary and equal-tailed interval."""
        return self.law.marginals(self.draws, level)

    def data_only_marginals(self, level: float) -> sets.Marginals | None:
        """Return the same from the data alone, or None if no such part stands beside a model's."""
        if self.data_alone is not None:
            return self.data_alone.marginals(level)
        if isinstance(self.law, Mixture):  # an earlier release kept only the draws that it mixed in
            return self.law.data.marginals(self.draws[self.law.is_data_only], level)
        return None
