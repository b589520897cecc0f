"""The columns that say how a table was sampled: clusters, weights and counts."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.data.formula import fitted
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import columns, names
from tabmgp.data.units import Units
from tabmgp.errors import TabMGPError

MOST_ROWS = 9_500  # that counts are written out to: with its 500 steps, all that a model takes
FEW_CLUSTERS = 10


@dataclass(frozen=True)
class Sampling:
    """`values` has any of cluster, weights, frequency, hits and misses, for each row."""

    names: dict[str, str]  # what stands for each of those
    used: list[str]  # columns of the table, which are then no features
    values: pd.DataFrame

    @classmethod
    def read(
        cls,
        config: SetupConfig,
        formula: Formula | None,
        table: pd.DataFrame,
        notation: columns.Notation,
        notices: list[str],
    ) -> "Sampling":
        """Gaps are left for `expanded`, since their rows may be left out anyway."""
        known, keys = list(dict.fromkeys(table)), ("cluster", "weights", "frequency")
        named = {
            k: names.find(getattr(config, k), known) for k in keys if getattr(config, k) is not None
        }
        counts = formula.counts(known) if formula else {}
        counted = names.find_all([name for part in counts.values() for name in part.columns], known)
        used = [*named.values(), *dict.fromkeys(counted)]
        if twice := [name for name in used if used.count(name) > 1]:
            raise TabMGPError(f"column {twice[0]!r} is named in two ways that conflict; keep one")

        def numbers(name: str) -> pd.Series:
            return columns.numeric(names.column(table, name), notation, notices)

        values = pd.DataFrame(
            {k: numbers(name) for k, name in named.items() if k != "cluster"}, table.index
        )
        if "cluster" in named:
            values["cluster"] = columns.categorical(
                names.column(table, named["cluster"]), notation, notices
            )
        complete = pd.DataFrame({name: numbers(name) for name in counted}).dropna()
        for key, part in counts.items():
            assert formula
            values[key] = (
                fitted.response_of(formula, part, complete).astype(float).set_axis(complete.index)
            )
            named[key] = part.shown
        for key in (key for key in values if key != "cluster"):
            column = values[key]
            faults = {
                "negative": column < 0,
                "no whole number": (column % 1 > 0) & (key != "weights"),
            }
            for fault, found in faults.items():
                if found.any():
                    other = ", or give sampling weights as `weights`" * (
                        key == "frequency" and fault != "negative"
                    )
                    raise TabMGPError(
                        f"{named[key]!r} is {fault} in {columns.where(column, found)}, and so "
                        f"cannot be the {key}; correct it{other}"
                    )
        return cls(named, used, values)

    @property
    def has_counts(self) -> bool:
        """Whether a row stands for several."""
        return "frequency" in self.names or "hits" in self.names

    def counting(self, notices: list[str]) -> pd.Series:
        """Which rows count for anything."""
        sizes = self.values.drop(columns=["cluster", "hits", "misses"], errors="ignore")
        if "hits" in self.values:
            sizes = sizes.assign(trials=self.values.hits + self.values.misses)
        idle = (sizes == 0).any(axis=1)
        if idle.any():
            notices.append(f"{idle.sum()} rows have a weight or a count of 0 and were left out.")
        return ~idle

    def expanded(self, typed: pd.DataFrame, target: str) -> tuple[pd.DataFrame, Units]:
        """The rows with their counts written out, unless those are too many, and their units."""
        values = self.values.loc[typed.index]
        for key in (key for key in values if values[key].isna().any()):
            place = columns.where(values[key], values[key].isna())
            raise TabMGPError(
                f"{self.names[key]!r} has no value in {place}, and so cannot be the {key}; fill "
                "the cell or remove the row"
            )
        rows, counts, copy_of = np.arange(len(typed)), None, None
        if "frequency" in values or "hits" in values:
            outcomes = (
                values[["hits", "misses"]]
                if "hits" in values
                else pd.DataFrame({"all": 1}, values.index)
            )
            counts = outcomes.mul(values.get("frequency", 1), axis=0).to_numpy(float).ravel()
            # Past the limit two copies share a count, so that nothing takes it for a lone row.
            copies = (counts if counts.sum() <= MOST_ROWS else counts.clip(max=2)).astype(int)
            cell = np.arange(len(counts)).repeat(copies)
            is_first = np.r_[True, np.diff(cell) > 0]
            counts = (counts[cell] + is_first * (copies[cell] - 1)) // copies[cell]
            rows = copy_of = cell // outcomes.shape[1]
            counts = None if counts.sum() <= MOST_ROWS else counts
        typed, values = typed.iloc[rows].copy(), values.iloc[rows]
        if "hits" in values:
            typed[target] = 1.0 - cell % 2
        cluster = pd.factorize(values.cluster)[0] if "cluster" in values else None
        if cluster is not None and cluster.max() == 0:
            raise TabMGPError(
                f"all rows are in one cluster of {self.names['cluster']!r}; name another column"
            )
        weight = None
        if "weights" in values and values.weights.nunique() > 1:
            weight = values.weights.to_numpy() / np.average(values.weights, weights=counts)
            fraction, power = np.frexp(weight)
            weight = np.ldexp(np.round(fraction * 2**32), power - 32)  # so their scale moves no bit
        return typed, Units(cluster, weight, counts, copy_of, self.names)


def with_units(sample: Sample, units: Units, notices: list[str]) -> Sample:
    """The rule sees a sampling weight as a feature, since it may say something about y."""
    seen: Data | None = sample.with_terms
    if units.weight is not None:
        seen, name = sample.seen, f"{units.names['weights']} (weight)"
        seen = replace(
            seen, x=np.column_stack([seen.x, units.weight]), features=[*seen.features, name]
        )
    if units.cluster is not None and (count := units.cluster.max() + 1) < FEW_CLUSTERS:
        notices.append(
            f"There are only {count} clusters of {units.names['cluster']!r}, so the intervals are "
            "wide and may still be too narrow."
        )
    return replace(sample, units=units, with_terms=seen)
