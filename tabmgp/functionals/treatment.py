"""The average effect of a binary treatment, as a mean of doubly robust (AIPW) scores.

With a the treatment, μ₀(x) and μ₁(x) are the mean outcomes without and with it, and π(x) is the
propensity, its chance. A score's mean is right if either the μ or π is. treatment_column.py finds
the treatment, and treatment_checks.py judges whether the data can show its effect.
Shapes: L draws, n observed rows.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tabmgp.config import FunctionalConfig, SetupConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.data.tables import level_order
from tabmgp.errors import TabMGPError
from tabmgp.functionals import treatment_checks, treatment_column
from tabmgp.functionals.base import Basis, Fit, Functional, totals

FLOOR = 0.02  # on a chance that the score divides by, so that no row weighs over 50
BELOW_RARE_GROUP = 5  # the floor stays so many times under a group's share, or it would bind always


@dataclass(frozen=True)
class Nuisance:
    """What the model predicts at each row [n], without having seen it."""

    untreated: np.ndarray  # μ₀(x)
    treated: np.ndarray  # μ₁(x)
    propensity: np.ndarray  # π(x)


class TreatmentEffect(Functional):
    """An average effect of one feature with two values, adjusted for all the others.

    It is no minimiser of a loss on imagined rows: methods/parts/one_step.py makes its draws. It can
    be fitted only once it is `given` the nuisance functions.
    """

    parameter: str
    smooth = True
    nuisance: Nuisance | None = None

    def __init__(self, sample: Sample, treatment: str | None) -> None:
        super().__init__(sample)
        self.column = treatment_column.find(treatment, sample, self.parameter)
        self.name = sample.data.features[self.column]
        received = sample.data.x[:, self.column]
        self.values = np.unique(received)  # untreated, treated
        self.is_treated = received == self.values[-1]  # [n]
        treatment_checks.check_table(sample, self.name, self.values, self.is_treated)

        self._is_reversed = self._baseline_is_second()
        if self._is_reversed:
            self.values = self.values[::-1]
            self.is_treated = ~self.is_treated
        if sample.units.cluster is not None:
            treatment_checks.check_clusters(self.name, *self._scarcer_group(sample.units.cluster))
        self._check_question()

    @classmethod
    def setup_for(cls, setup: SetupConfig, config: FunctionalConfig) -> SetupConfig:
        """Return the setup with the treatment among its features. It must be a whole table."""
        if setup.n is not None:
            raise TabMGPError(
                "no table holds its own true treatment effect, so coverage cannot be measured; "
                "use setup=csv without setup.n"
            )
        return treatment_column.among_features(setup, config.treatment)

    def average(self, nuisance: Nuisance, weights: np.ndarray) -> np.ndarray:
        """Return the effect [L] under each set of weights [L, n] on the observed rows."""
        raise NotImplementedError

    def needed_chance(self, propensity: np.ndarray) -> np.ndarray:
        """Return the least chance [n] at each row that the effect needs to be above zero."""
        raise NotImplementedError

    def given(self, nuisance: Nuisance) -> "TreatmentEffect":
        """Return the same effect with those predictions, which can then be fitted."""
        effect = copy.copy(self)
        effect.nuisance = nuisance
        return effect

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        """Return the effect in each dataset. Every row is taken with its observed y."""
        assert self.nuisance
        theta = self.average(self.nuisance, totals(rows, self.sample.data.n, weights))
        return Fit(theta[:, None], np.zeros(len(theta), bool))

    @property
    def floor(self) -> float:
        """The least chance that a score divides by: `FLOOR`, or less where one group is rare."""
        rarer_share = min(self.is_treated.mean(), (~self.is_treated).mean())
        return min(FLOOR, rarer_share / BELOW_RARE_GROUP)

    @cached_property
    def basis(self) -> Basis:
        return Basis(np.ones((self.sample.data.n, 1)))  # it is a mean, whatever the features

    @property
    def parameters(self) -> list[str]:
        return [self.parameter]

    @property
    def identity(self) -> str:
        words = [self.parameter, str(self.column)]
        if self._is_reversed:
            words.append("reversed")
        if self._data.levels != self.sample.data.levels:
            words.append(self._data.digest)
        return " ".join(words)

    @property
    def contrast(self) -> str:
        """A few words that say which level is the treated one."""
        untreated, treated = self._labels()
        return f"{self.name}: {treated} against {untreated}"

    def notices(self) -> list[str]:
        data = self.sample.data
        untreated, treated = self._labels()
        if data.classes:
            outcome = f"the probability that {data.target!r} is {data.classes[1]}"
        else:
            outcome = f"the mean of {data.target!r}"
        adjusted = ", ".join(name for name in data.features if name != self.name)
        notices = [
            f"{self.parameter} is the effect on {outcome} of {self.name!r} being {treated} "
            f"({self.is_treated.sum()} rows), against {untreated}. It is adjusted for {adjusted}, "
            "in whatever shape the model finds, and is causal only if no confounder is missing."
        ]
        cluster = self.sample.units.cluster
        if cluster is not None:
            notices += treatment_checks.cluster_notices(self.name, *self._scarcer_group(cluster))
        return notices

    def overlap_notices(self, nuisance: Nuisance) -> list[str]:
        """Return a notice if rows have next to no counterpart in the other group."""
        chances = self.needed_chance(nuisance.propensity)
        return treatment_checks.overlap_notices(self.name, chances, self.floor)

    def with_both_treatments(self) -> Data:
        """Return the table for μ: the n observed rows, then each with its treatment switched."""
        data = self._data
        untreated, treated = self.values
        switched = data.x.copy()
        switched[:, self.column] = np.where(self.is_treated, untreated, treated)
        return data.with_rows(switched)

    def treatment_as_target(self) -> Data:
        """Return the data for π: the other features, and the treatment as two classes."""
        data = self._data
        features = [name for name in data.features if name != self.name]
        levels = {name: data.levels[name] for name in features if name in data.levels}
        x = np.delete(data.x, self.column, 1)
        y = self.is_treated.astype(int)
        return Data(x, y, features, levels, self.name, self._labels())

    @cached_property
    def _data(self) -> Data:
        """The features and y, with the confounders' levels in the order that a rule sees."""
        data = self.sample.data
        confounders = [name for name in data.levels if name != self.name]
        orders = {name: self.sample.seen.levels[name] for name in confounders}
        return level_order.renumbered(data, orders)

    def _labels(self) -> list[str]:
        """Return the labels of the untreated rows and of the treated ones."""
        levels = self.sample.data.levels.get(self.name)
        if levels:
            return [str(levels[int(code)]) for code in self.values]
        return [f"{value:.15g}" for value in self.values]

    def _baseline_is_second(self) -> bool:
        """Return whether the formula names the second of the treatment's values as the baseline."""
        if self.name not in self.sample.baselines:
            return False
        first = self.values[0]
        if self.name in self.sample.data.levels:
            first = self.sample.data.levels[self.name][int(first)]
        return bool(self.sample.baselines[self.name] != first)

    def _scarcer_group(self, cluster: np.ndarray) -> tuple[str, int]:
        """Return the label of the group that is in fewer clusters [n], and in how many it is."""
        counts = [len(np.unique(cluster[rows])) for rows in (~self.is_treated, self.is_treated)]
        scarcer = int(np.argmin(counts))
        return self._labels()[scarcer], counts[scarcer]

    def _check_question(self) -> None:
        """Refuse an effect that no data could show, or that would be another than the user's."""
        confounders = self.treatment_as_target()
        # A column counts as categorical wherever the rule sees it so.
        seen_levels = self.sample.seen.levels
        levels = {name: seen_levels[name] for name in seen_levels if name in confounders.features}
        treatment_checks.check_not_determined(replace(confounders, levels=levels))
        if self.name not in self.sample.baselines:
            untreated, treated = self._labels()
            treatment_column.check_order(self.name, untreated, treated, confounders.features)


class Ate(TreatmentEffect):
    """The average treatment effect, over all rows.

    It is the mean of the score μ₁ - μ₀ + a (y - μ₁) / π - (1 - a) (y - μ₀) / (1 - π).
    """

    parameter = "ate"

    def average(self, nuisance: Nuisance, weights: np.ndarray) -> np.ndarray:
        y = self.sample.data.y
        propensity = nuisance.propensity.clip(self.floor, 1 - self.floor)
        if_treated = (y - nuisance.treated) / propensity
        if_untreated = (nuisance.untreated - y) / (1 - propensity)
        correction = np.where(self.is_treated, if_treated, if_untreated)
        scores = nuisance.treated - nuisance.untreated + correction
        return weights @ scores / weights.sum(1)

    def needed_chance(self, propensity: np.ndarray) -> np.ndarray:
        return np.minimum(propensity, 1 - propensity)


class Att(TreatmentEffect):
    """The average treatment effect on the treated rows.

    It is the sum of the score (a - (1 - a) π / (1 - π)) (y - μ₀), over the sum of a.
    """

    parameter = "att"

    def average(self, nuisance: Nuisance, weights: np.ndarray) -> np.ndarray:
        propensity = nuisance.propensity.clip(None, 1 - self.floor)
        odds = propensity / (1 - propensity)
        residuals = self.sample.data.y - nuisance.untreated
        scores = np.where(self.is_treated, 1, -odds) * residuals
        return weights @ scores / (weights @ self.is_treated)

    def needed_chance(self, propensity: np.ndarray) -> np.ndarray:
        return 1 - propensity
