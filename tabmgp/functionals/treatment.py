"""The average effect of a binary treatment, as a mean of doubly robust scores.

Shapes: L draws, n observed rows.
"""

import copy
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tabmgp.config import FunctionalConfig, SetupConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import level_order, names
from tabmgp.errors import NotApplicable, TabMGPError, unknown
from tabmgp.functionals.base import Basis, Fit, Functional, totals

FEWEST = 5  # rows in each group, so that every fold's context has both
FEW_CLUSTERS = 5  # that have one of the two groups: with fewer, its variance is poorly known
POOR_OVERLAP = 0.05  # a chance of the other treatment under this leaves a row with few like it
FLOOR = 0.02  # on that chance where the score divides by it, so that no row weighs over 50
_READS_AS = {  # how much a word makes a label that of the treated rows; the first that fits counts
    -2: r"un(treat|expos)\w*|controls?|ctrl|placebo|pbo|sham|vehicle|saline|usual|wait\w*|none",
    -1: r"non\w*|no|not|never|without|absent|off|false|standard|baseline|before|pre|old|wt|wild\w*"
    r"|comparison|comparator|reference|observation",
    1: r"treat(ed|ment)?|exposed|active|intervention|experimental",
}


@dataclass(frozen=True)
class Nuisance:
    """What the model predicts at each row [n], without having seen it."""

    untreated: np.ndarray  # μ₀(x)
    treated: np.ndarray  # μ₁(x)
    propensity: np.ndarray  # π(x)


class TreatmentEffect(Functional):
    """It is no minimiser of a loss on imagined rows: one_step.py makes its draws."""

    parameter: str
    smooth = True
    nuisance: Nuisance | None = None

    def __init__(self, sample: Sample, treatment: str | None) -> None:
        super().__init__(sample)
        data = sample.data
        self.column = _find(treatment, sample, self.parameter)
        self.name, values = data.features[self.column], data.x[:, self.column]
        self.values = np.unique(values)  # untreated, treated
        self.is_treated = values == self.values[-1]
        self._check()
        first = (
            data.levels[self.name][int(self.values[0])]
            if self.name in data.levels
            else self.values[0]
        )
        self._is_reversed = bool(sample.baselines.get(self.name, first) != first)
        if self._is_reversed:
            self.values, self.is_treated = self.values[::-1], ~self.is_treated
        self._check_clusters()
        self._check_question()

    @classmethod
    def setup_for(cls, setup: SetupConfig, config: FunctionalConfig) -> SetupConfig:
        """The table with the treatment among its features, and no column that the user left out."""
        treatment = config.treatment
        if setup.n is not None:
            raise TabMGPError(
                "no table holds its own true treatment effect, so coverage cannot be measured; "
                "use setup=csv without setup.n"
            )
        features, formula = setup.features, Formula(setup.formula) if setup.formula else None
        if formula and formula.has_dot and formula.subtracts:
            raise TabMGPError(
                "a treatment effect is adjusted for all that the model sees; hide a column with "
                "`ignore`, not by subtracting it in the formula"
            )
        if features is None and formula and not formula.has_dot:
            features = []
        if features is None or treatment is None:
            return setup
        if isinstance(features, str):
            listed = features[1:-1] if features[:1] + features[-1:] == "[]" else features
            return replace(setup, features=f"{listed},{treatment}")
        return replace(setup, features=[*features, treatment])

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

    @cached_property
    def _data(self) -> Data:
        """The features and y, with the confounders' levels in the order that a rule sees."""
        data = self.sample.data
        confounders = [name for name in data.levels if name != self.name]
        orders = {name: self.sample.seen.levels[name] for name in confounders}
        return level_order.renumbered(data, orders)

    @property
    def contrast(self) -> str:
        """Which level is the treated one, in a few words."""
        untreated, treated = self._labels()
        return f"{self.name}: {treated} against {untreated}"

    def notices(self) -> list[str]:
        data, (untreated, treated) = self.sample.data, self._labels()
        outcome = f"the mean of {data.target!r}"
        if data.classes:
            outcome = f"the probability that {data.target!r} is {data.classes[1]}"
        adjusted = ", ".join(name for name in data.features if name != self.name)
        return [
            f"{self.parameter} is the effect on {outcome} of {self.name!r} being {treated} "
            f"({self.is_treated.sum()} rows), against {untreated}. It is adjusted for {adjusted}, "
            "in whatever shape the model finds, and is causal only if no confounder is missing.",
            *self._few_clusters(),
        ]

    def _scarcer_group(self) -> tuple[str, int] | None:
        """Return the label of the group that is in fewer clusters, and in how many it is."""
        cluster = self.sample.units.cluster
        if cluster is None:
            return None
        counts = [len(np.unique(cluster[rows])) for rows in (~self.is_treated, self.is_treated)]
        scarcer = int(np.argmin(counts))
        return self._labels()[scarcer], counts[scarcer]

    def _few_clusters(self) -> list[str]:
        label, count = self._scarcer_group() or ("", FEW_CLUSTERS)
        if count >= FEW_CLUSTERS:
            return []
        return [
            f"Only {count} clusters have rows with {self.name!r} being {label}. The effect rests "
            "on those, so its interval may be too narrow."
        ]

    def _check_clusters(self) -> None:
        """Refuse a group that lies in one cluster: without that cluster there is no effect."""
        label, count = self._scarcer_group() or ("", FEW_CLUSTERS)
        if count == 1:
            raise NotApplicable(
                f"all rows with {self.name!r} being {label} are in a single cluster, so the effect "
                "cannot be told from what else is special to that one cluster; get data from more "
                f"of them, or take the plain difference from functional=linear or logistic"
            )

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
        assert self.nuisance
        theta = self.average(self.nuisance, totals(rows, self.sample.data.n, weights))
        return Fit(theta[:, None], np.zeros(len(theta), bool))

    def given(self, nuisance: Nuisance) -> "TreatmentEffect":
        """The same effect with those predictions, which can be fitted to the observed rows."""
        known = copy.copy(self)
        known.nuisance = nuisance
        return known

    @cached_property
    def basis(self) -> Basis:
        return Basis(np.ones((self.sample.data.n, 1)))  # it is a mean, whatever the features

    def average(self, nuisance: Nuisance, weights: np.ndarray) -> np.ndarray:
        """The effect [L] under each set of weights [L, n] on the observed rows and their own y."""
        raise NotImplementedError

    def weakest(self, propensity: np.ndarray) -> np.ndarray:
        """The least chance [n] that the effect needs to be above zero."""
        raise NotImplementedError

    def overlap_notices(self, nuisance: Nuisance) -> list[str]:
        """Of the rows that have next to no counterpart in the other group."""
        weakest = self.weakest(nuisance.propensity)
        poor, floored = (int((weakest < bound).sum()) for bound in (POOR_OVERLAP, self.floor))
        if not floored and poor <= 0.02 * len(weakest):
            return []
        capped = f", and in {floored} it was raised to {self.floor:.2g}" if floored else ""
        return [
            f"Poor overlap: in {poor} of {len(weakest)} rows one value of {self.name!r} has a "
            f"chance under {POOR_OVERLAP}{capped}. The effect there rests on extrapolation, so the "
            "interval may be too narrow. Keep to the kinds of rows that both groups have."
        ]

    @property
    def floor(self) -> float:
        """`FLOOR`, or less where one group is rare everywhere."""
        return min(FLOOR, self.is_treated.mean() / 5, (~self.is_treated).mean() / 5)

    def with_both_treatments(self) -> Data:
        """The n rows as observed, then again with the treatment switched and a y of no meaning."""
        data = self._data
        switched = data.x.copy()
        switched[:, self.column] = self.values[1 - self.is_treated]
        return replace(data, x=np.vstack([data.x, switched]), y=np.tile(data.y, 2))

    def treatment_as_target(self) -> Data:
        """The other features, and the treatment as two classes."""
        data = self._data
        features = [name for name in data.features if name != self.name]
        levels = {name: data.levels[name] for name in features if name in data.levels}
        x, y = np.delete(data.x, self.column, 1), self.is_treated.astype(int)
        return Data(x, y, features, levels, self.name, self._labels())

    def _labels(self) -> list[str]:
        levels = self.sample.data.levels.get(self.name)
        return [str(levels[int(v)]) if levels else f"{v:.15g}" for v in self.values]

    def _check(self) -> None:
        data, name = self.sample.data, self.name
        if self.sample.units.frequency is not None:
            raise NotApplicable(
                "a treatment effect needs each counted row by itself, and these are too many; use "
                "the contrasts of functional=linear or logistic"
            )
        if np.isnan(self.values).any():
            raise NotApplicable(f"the treatment {name!r} has gaps; remove those rows")
        if len(self.values) != 2:
            raise NotApplicable(
                f"the treatment {name!r} has {len(self.values)} values; make it a column with two, "
                "or keep the rows of two"
            )
        if (fewer := min(self.is_treated.sum(), (~self.is_treated).sum())) < FEWEST:
            raise NotApplicable(
                f"one value of the treatment {name!r} has only {fewer} rows; it needs {FEWEST}"
            )
        if data.class_count > 2:
            raise NotApplicable(
                f"{data.target!r} has {data.class_count} classes, which have no mean; merge "
                "them into two"
            )
        if len(data.features) < 2:
            raise NotApplicable(
                f"there is no feature beside {name!r} to adjust for; add one, or take the plain "
                "difference from functional=linear"
            )

    def _check_question(self) -> None:
        """Refuse an effect that would be another than the user's, or that no data could show."""
        name, (untreated, treated) = self.name, self._labels()
        others = self.treatment_as_target()
        coded = {k: v for k, v in self.sample.seen.levels.items() if k in others.features}
        if given_by := _determining(replace(others, levels=coded)):
            raise TabMGPError(
                f"the treatment {name!r} can be told from {names.listed(given_by)}, so no treated "
                "row has an untreated one like it; hide that with `ignore` and take it out of any "
                "formula or features, or give it as cluster= if whole groups were treated"
            )
        is_odd = _likeness(treated, untreated) < _likeness(untreated, treated)
        if is_odd and name not in self.sample.baselines:
            first, *rest = (n if n.isidentifier() else f"`{n}`" for n in [name, *others.features])
            raise TabMGPError(
                f"by the order of its labels, {treated!r} would be the treated level of {name!r} "
                f"and {untreated!r} the baseline; name the baseline in a formula, as in "
                f"~ relevel({first}, {treated!r}) + {' + '.join(rest)}"
            )


class Ate(TreatmentEffect):
    """Over all rows."""

    parameter = "ate"

    def average(self, nuisance: Nuisance, weights: np.ndarray) -> np.ndarray:
        y, chance = self.sample.data.y, nuisance.propensity.clip(self.floor, 1 - self.floor)
        sides = (y - nuisance.treated) / chance, (nuisance.untreated - y) / (1 - chance)
        correction = np.where(self.is_treated, *sides)
        return weights @ (nuisance.treated - nuisance.untreated + correction) / weights.sum(1)

    def weakest(self, propensity: np.ndarray) -> np.ndarray:
        return np.minimum(propensity, 1 - propensity)


class Att(TreatmentEffect):
    """Over the treated rows."""

    parameter = "att"

    def average(self, nuisance: Nuisance, weights: np.ndarray) -> np.ndarray:
        chance = nuisance.propensity.clip(None, 1 - self.floor)
        signs = np.where(self.is_treated, 1, -chance / (1 - chance))
        scores = signs * (self.sample.data.y - nuisance.untreated)
        return weights @ scores / (weights @ self.is_treated)

    def weakest(self, propensity: np.ndarray) -> np.ndarray:
        return 1 - propensity


def encoded(data: Data, j: int) -> np.ndarray:
    """One feature's standardised columns."""
    name = data.features[j]
    levels = {name: data.levels[name]} if name in data.levels else {}
    return Data(data.x[:, [j]], data.y, [name], levels, data.target, None).encoded()


def _likeness(label: str, other: str) -> int:
    """Whether a label reads as a treatment beside the other, or below zero as a control."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())
    if re.fullmatch(rf"(un|in|dis)-?{re.escape(other)}", label, re.IGNORECASE):
        return -3
    fitting = (k for k, form in _READS_AS.items() if any(re.fullmatch(form, w) for w in words))
    return next(fitting, 0)


def _determining(data: Data) -> list[str]:
    """The features that give away a target of two classes: one alone, or a sum of several."""
    is_second = data.y == 1
    for name, column in zip(data.features, data.x.T, strict=True):
        column = np.nan_to_num(column, nan=np.inf)  # a gap tells as much as a value
        a, b = np.unique(column[is_second]), np.unique(column[~is_second])
        # Numbers that differ leave an overlap if they interleave.
        is_apart = name in data.levels or min(len(a), len(b)) == 1 or a[-1] < b[0] or b[-1] < a[0]
        if is_apart and not np.isin(a, b).any():
            return [name]
    blocks = [encoded(data, j) for j in range(len(data.features))]
    x, y = np.hstack(blocks), is_second - is_second.mean()
    weights, _, rank, _ = np.linalg.lstsq(x, y)
    if rank >= data.n - 1 or np.abs(y - x @ weights).max() > 1e-6:
        return []
    owners = np.repeat(data.features, [block.shape[1] for block in blocks])
    return list(dict.fromkeys(owners[np.abs(weights) > 1e-6].tolist()))


def _find(treatment: str | None, sample: Sample, functional: str) -> int:
    data = sample.data
    if treatment is None:
        raise TabMGPError(
            f"functional={functional} needs a treatment; add functional.treatment=COLUMN (in "
            "Python, treatment=)"
        )
    if names.matches(treatment, [data.target]):
        raise TabMGPError(f"{data.target!r} is the target; name another column as the treatment")
    if not names.matches(treatment, data.features):
        for name in names.matches(treatment, list(sample.left_out)):
            raise TabMGPError(
                f"the treatment {name!r} was left out ({sample.left_out[name]}); keep it among the "
                "features, and hide with `ignore` any column that only one group has"
            )
        raise unknown("treatment among the features that vary:", treatment, data.features)
    return data.features.index(names.find(treatment, data.features))
