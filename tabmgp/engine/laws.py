"""How a posterior's intervals follow from its draws: a type for each case.

    Sampled              plain quantiles of the draws, as in the paper
    ClosedForm           a normal or a t
    WithMoreDraws        the draws, pooled with many more of the very same law
    WithControlVariates  the draws, regressed on those of a rule that needs no model
    DataOnly             draws from the data alone, pooled with many more
    Mixture              the guard's: two parts the model's law, and one part the data-only law

A law holds what its intervals need beside the draws themselves.
Shapes: L draws, of which R are the model's full rollouts; M extra draws; P parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tabmgp.evaluation import mixture, sets, variance_reduction

Function = Callable[[np.ndarray], np.ndarray]  # from draws of θ [., P] to quantities [., Q]


class Law:
    """What all the cases share. The defaults are those of a law that holds no draws."""

    def marginals(self, draws: np.ndarray, level: float) -> sets.Marginals:
        """Return each parameter's summary and interval, given the posterior's draws [L, P]."""
        raise NotImplementedError

    def map(self, function: Function) -> "Law":
        """Return the law of a function of θ, by applying it to every draw that the law holds."""
        return self

    def arrays(self) -> list[np.ndarray]:
        """Return every array of draws that the law holds."""
        return self.extra_draws()

    def extra_draws(self) -> list[np.ndarray]:
        """Return the arrays [M, P] of those draws that are independent of the posterior's own."""
        return []

    def most_draws(self, draws: np.ndarray) -> np.ndarray:
        """Return as many draws as there are with the posterior's dependence between parameters."""
        return draws

    @property
    def has_control_variates(self) -> bool:
        """Whether the intervals come from a regression on control variates."""
        return False


@dataclass(frozen=True)
class Sampled(Law):
    """The draws are all that is known."""

    tail: bool = False  # the draws have the tail, so the ends are at the positions k / (L + 1)

    def marginals(self, draws: np.ndarray, level: float) -> sets.Marginals:
        plain = sets.marginals(draws, level, self.tail)
        return sets.allowing_for_few(plain, len(draws), level)


@dataclass(frozen=True)
class ClosedForm(Law):
    """A normal, or a t if it has degrees of freedom. Its draws serve only to be looked at."""

    centre: np.ndarray  # [P]
    covariance: np.ndarray  # [P, P]; for a t, its scale matrix
    freedom: float | None = None
    at_estimate: bool = True  # the centre is θ(F_n), and not a penalised fit

    def marginals(self, draws: np.ndarray, level: float) -> sets.Marginals:
        return sets.normal_marginals(self.centre, self.covariance, level, self.freedom)

    def covers(self, truth: np.ndarray, level: float) -> bool:
        """Return whether the law's own ellipsoid holds the truth [P]."""
        return sets.normal_covers(self.centre, self.covariance, truth, level, self.freedom)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return that many draws [count, P]."""
        noise = rng.normal(size=(count, len(self.centre)))
        if self.freedom is not None:
            noise /= np.sqrt(rng.chisquare(self.freedom, (count, 1)) / self.freedom)
        return self.centre + noise @ sets.root(self.covariance).T

    def map(self, function: Function) -> Law:
        return Sampled()  # a function of θ need not have a closed form


@dataclass(frozen=True)
class WithMoreDraws(Law):
    """Draws cost so little that there are thousands more for the intervals' ends."""

    surrogates: np.ndarray  # [M, P], of the same law as the posterior's draws

    def marginals(self, draws: np.ndarray, level: float) -> sets.Marginals:
        return variance_reduction.marginals(draws, None, self.surrogates, level, True)

    def map(self, function: Function) -> "WithMoreDraws":
        return WithMoreDraws(function(self.surrogates))

    def extra_draws(self) -> list[np.ndarray]:
        return [self.surrogates]

    def most_draws(self, draws: np.ndarray) -> np.ndarray:
        return self.surrogates


@dataclass(frozen=True)
class WithControlVariates(Law):
    """Each of the model's full rollouts is paired with one of a rule that needs no model.

    Under adaptive stopping only the first R draws are full rollouts. The others were made from
    control variates, so they tell the regression nothing new.
    """

    control_variates: np.ndarray  # [R, P]: that rule's draws, on the streams of the model's
    surrogates: np.ndarray  # [M, P]: many more draws of that rule
    tail: bool = False  # as for `Sampled`, where the control variates do not serve

    def marginals(self, draws: np.ndarray, level: float) -> sets.Marginals:
        full = draws[: len(self.control_variates)]
        marginals = variance_reduction.marginals(
            full, self.control_variates, self.surrogates, level, self.tail
        )
        if len(full) == len(draws):
            return marginals
        return replace(marginals, mean=draws.mean(0), sd=draws.std(0, ddof=1))

    def map(self, function: Function) -> "WithControlVariates":
        control_variates = function(self.control_variates)
        return WithControlVariates(control_variates, function(self.surrogates), self.tail)

    def arrays(self) -> list[np.ndarray]:
        return [self.control_variates, self.surrogates]

    def extra_draws(self) -> list[np.ndarray]:
        return [self.surrogates]

    def most_draws(self, draws: np.ndarray) -> np.ndarray:
        return self.surrogates

    @property
    def has_control_variates(self) -> bool:
        return True


@dataclass(frozen=True)
class DataOnly(Law):
    """Every draw comes from the data alone: see guard/data_only.py."""

    extra: np.ndarray  # [M, P]: many more such draws

    def marginals(self, draws: np.ndarray, level: float) -> sets.Marginals:
        return variance_reduction.marginals(draws, None, self.extra, level, True)

    def map(self, function: Function) -> "DataOnly":
        return DataOnly(function(self.extra))

    def extra_draws(self) -> list[np.ndarray]:
        return [self.extra]

    def most_draws(self, draws: np.ndarray) -> np.ndarray:
        return self.extra


@dataclass(frozen=True)
class Mixture(Law):
    """The guard has put data-only draws among the model's: see guard/mixing.py."""

    model: Law  # that of the model's own draws
    data: DataOnly
    is_data_only: np.ndarray  # [L]

    def marginals(self, draws: np.ndarray, level: float) -> sets.Marginals:
        of_model = draws[~self.is_data_only]
        of_data = np.vstack([draws[self.is_data_only], self.data.extra])
        control_variates = None
        surrogates = None
        if isinstance(self.model, WithControlVariates):
            control_variates = self.model.control_variates
            of_model = of_model[: len(control_variates)]
        if isinstance(self.model, WithControlVariates | WithMoreDraws):
            surrogates = self.model.surrogates
        return mixture.marginals(draws, of_model, control_variates, surrogates, of_data, level)

    def map(self, function: Function) -> "Mixture":
        return Mixture(self.model.map(function), self.data.map(function), self.is_data_only)

    def arrays(self) -> list[np.ndarray]:
        return self.model.arrays() + self.data.arrays()

    def extra_draws(self) -> list[np.ndarray]:
        return self.model.extra_draws() + self.data.extra_draws()

    def most_draws(self, draws: np.ndarray) -> np.ndarray:
        if not self.model.extra_draws():
            return draws
        surrogates = self.model.most_draws(draws)
        third = min(len(self.data.extra), len(surrogates) // 2)  # the guard mixes them two to one
        return np.vstack([surrogates[: 2 * third], self.data.extra[:third]])

    @property
    def has_control_variates(self) -> bool:
        return self.model.has_control_variates
