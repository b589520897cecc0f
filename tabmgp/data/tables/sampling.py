"""The columns that say how a table was sampled: clusters, weights, counts and imputations."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data import copies
from tabmgp.data.dataset import Sample
from tabmgp.data.formula import fitted
from tabmgp.data.formula.formula import Formula
from tabmgp.data.sampling_design import SamplingDesign
from tabmgp.data.tables import clusters, columns, names, weights
from tabmgp.errors import TabMGPError

MOST_ROWS = 9_500  # that counts are written out to: with its 500 steps, all that a model takes
FEWEST_ROWS = 3  # that any fit needs
LARGEST_COUNT = 1e15  # beside a larger one, other rows drown in rounding error
ROUNDING = 1e-9  # a computed count such as 0.29 * 100 may miss a whole number by so much


@dataclass(frozen=True)
class Sampling:
    """A sampling says how each row of the table was sampled.

    Its keys are cluster, weights, frequency and imputation, and the hits and misses of a formula's
    cbind().
    """

    names: dict[str, str]  # what stands for each key that is in use
    named: list[str]  # the columns that cluster=, weights=, frequency= and imputation= name
    used: list[str]  # those and the columns in cbind(), which are then no features
    values: pd.DataFrame  # a column for each key

    @classmethod
    def read(
        cls,
        config: SetupConfig,
        formula: Formula | None,
        table: pd.DataFrame,
        notation: columns.Notation,
        notices: list[str],
    ) -> "Sampling":
        """Read the table's sampling. Gaps wait for `expanded`, as their rows may go anyway."""
        known = list(dict.fromkeys(table))

        # The columns that each argument names.
        shown: dict[str, str] = {}
        cluster_columns = []
        if config.cluster is not None:
            cluster_columns = clusters.columns_named(config.cluster, known)
            shown["cluster"] = ":".join(cluster_columns)
        named = list(cluster_columns)
        for key in ("weights", "frequency", "imputation"):
            argument = getattr(config, key)
            if argument is not None:
                shown[key] = names.find(argument, known)
                named.append(shown[key])
        counts = formula.counts(known) if formula else {}
        in_cbind: list[str] = []
        for expression in counts.values():
            in_cbind += expression.columns
        counted = names.find_all(in_cbind, known)
        _refuse_two_roles(named, counted)

        # Their values.
        values = pd.DataFrame(index=table.index)
        if cluster_columns:
            values["cluster"] = clusters.numbered(table, cluster_columns, notation, notices)
        for key in ("weights", "frequency"):
            if key in shown:
                numbers = _numbers(table, shown[key], notation, notices)
                values[key] = _checked(numbers, key, shown[key])
        if "imputation" in shown:  # `imputations.completed` has numbered the copies
            values["imputation"] = table[shown["imputation"]].astype(int)
        operands = {name: _numbers(table, name, notation, notices) for name in counted}
        complete = pd.DataFrame(operands).dropna()
        for key, expression in counts.items():
            assert formula
            computed = fitted.response_of(formula, expression, complete).astype(float)
            shown[key] = expression.shown
            values[key] = _checked(computed.set_axis(complete.index), key, expression.shown)
        return cls(shown, named, [*named, *counted], values)

    @property
    def has_counts(self) -> bool:
        """Say whether a row stands for several."""
        return "frequency" in self.names or "hits" in self.names

    @property
    def copies(self) -> int:
        """Return the number of completed copies that the table holds, which is 1 if not imputed."""
        if "imputation" not in self.values:
            return 1
        return self.values.imputation.nunique()

    def first_copy(self, rows: pd.Index) -> pd.Index:
        """Return those of the rows that are in the first completed copy, or all if not imputed."""
        if "imputation" not in self.values:
            return rows
        return rows[self.values.imputation.loc[rows].to_numpy() == 0]

    def counting(self, notices: list[str]) -> pd.Series:
        """Return which rows count for anything. A table with too few of them is refused."""
        sizes = {}
        if "weights" in self.names:
            sizes[f"the weight {self.names['weights']!r}"] = self.values.weights
        if "frequency" in self.names:
            sizes[f"the frequency {self.names['frequency']!r}"] = self.values.frequency
        if "hits" in self.names:
            sizes["the sum of the counts in cbind()"] = self.values.hits + self.values.misses

        is_zero = pd.Series(False, self.values.index)
        fewest = 1 if self.has_counts else FEWEST_ROWS
        for description, size in sizes.items():
            is_zero |= size == 0
            left = size[~is_zero].count()
            if is_zero.any() and left < fewest:
                raise TabMGPError(
                    f"{description} is 0 in {(size == 0).sum()} of the {len(size)} rows, which "
                    f"leaves {left} to fit; correct it, or name another column"
                )
        if is_zero.any():
            notices.append(f"{is_zero.sum()} rows have a weight or a count of 0 and were left out.")
        return ~is_zero

    def expanded(self, typed: pd.DataFrame, target: str) -> tuple[pd.DataFrame, SamplingDesign]:
        """Return the rows that are in use, and their sampling design.

        Counts are written out as copies of their rows, unless those would be too many.
        """
        values = self.values.loc[typed.index]
        self._refuse_gaps(values)

        typed = typed.copy()
        copy_of = None
        frequency = None
        if self.has_counts:
            copy_of, outcome, frequency = _written_out(values, self.copies)
            typed = typed.iloc[copy_of].copy()
            values = values.iloc[copy_of]
            if "hits" in values:
                typed[target] = 1.0 - outcome

        cluster = None
        if "cluster" in values:
            cluster, distinct = pd.factorize(values.cluster)
            if len(distinct) == 1:
                raise TabMGPError(
                    f"all rows are in one cluster of {self.names['cluster']!r}; name another column"
                )
        weight = None
        if "weights" in values and values.weights.nunique() > 1:
            weight = weights.scaled(values.weights.to_numpy(), frequency)
        imputation = None
        if "imputation" in values:
            imputation = values.imputation.to_numpy()
        return typed, SamplingDesign(cluster, weight, frequency, copy_of, self.names, imputation)

    def _refuse_gaps(self, values: pd.DataFrame) -> None:
        for key, name in self.names.items():
            gaps = values[key].isna()
            if gaps.any():
                raise TabMGPError(
                    f"{name!r} has no value in {columns.where(values[key], gaps)}, and so cannot "
                    f"be the {key}; fill the cell or remove the row"
                )


def _refuse_two_roles(named: list[str], counted: list[str]) -> None:
    for name in named:
        if name in counted:
            raise TabMGPError(
                f"column {name!r} is named in two ways that conflict; cbind() already counts its "
                "trials, so keep it only there"
            )
        if named.count(name) > 1:
            raise TabMGPError(f"column {name!r} is named in two ways that conflict; keep one")


def _numbers(
    table: pd.DataFrame, name: str, notation: columns.Notation, notices: list[str]
) -> pd.Series:
    """Return a column of weights or counts as floats."""
    try:
        return columns.numeric(names.column(table, name), notation, notices)
    except TabMGPError as error:  # its advice to make the column categorical does not apply
        raise TabMGPError(str(error).removesuffix(columns.OR_CATEGORICAL)) from None


def _checked(column: pd.Series, key: str, shown: str) -> pd.Series:
    """Return weights as they are and counts as whole numbers. Other values are refused."""
    if key != "weights":
        whole = column.round()
        column = column.mask((column - whole).abs() < ROUNDING, whole)

    negative = column < 0
    if negative.any():
        raise TabMGPError(
            f"{shown!r} is negative in {columns.where(column, negative)}, and so cannot be the "
            f"{key}; correct it"
        )
    huge = column > LARGEST_COUNT
    if key != "weights" and huge.any():
        raise TabMGPError(
            f"{shown!r} is over {LARGEST_COUNT:g} in {columns.where(column, huge)}, and so cannot "
            f"be the {key}; correct it"
        )
    fractional = column % 1 > 0
    if key != "weights" and fractional.any():
        cure = "correct it"
        if key == "frequency":
            cure = "correct it, or give sampling weights as `weights`"
        raise TabMGPError(
            f"{shown!r} is no whole number in {columns.where(column, fractional)}, and so cannot "
            f"be the {key}; {cure}"
        )
    return column


def _written_out(
    values: pd.DataFrame, imputations: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return each copy's row [N], its outcome [N] (0 for a hit), and its count [N] if not all 1."""
    outcomes = pd.DataFrame({"all": 1}, values.index)
    if "hits" in values:
        outcomes = values[["hits", "misses"]]
    counts = outcomes.mul(values.get("frequency", 1), axis=0).to_numpy(float).ravel()
    are_too_many = counts.sum() / imputations > MOST_ROWS

    repeats = counts
    if are_too_many:  # two copies then share a count, so that nothing takes it for a lone row
        repeats = counts.clip(max=2)
    repeats = repeats.astype(int)
    cell = np.arange(len(counts)).repeat(repeats)
    row, outcome = np.divmod(cell, outcomes.shape[1])
    if not are_too_many:
        return row, outcome, None
    is_first_copy = np.r_[True, np.diff(cell) > 0]
    rounding_up = np.where(is_first_copy, repeats[cell] - 1, 0)  # it takes the odd one
    return row, outcome, (counts[cell] + rounding_up) // repeats[cell]


def with_sampling_design(
    sample: Sample, sampling_design: SamplingDesign, rows: pd.Index, notices: list[str]
) -> Sample:
    """Return the sample with its sampling design. Messages name its rows by `rows` [n]."""
    sample = replace(sample, units=sampling_design)
    one_copy = copies.typical(replace(sample, index=rows))
    assert one_copy.index is not None
    weights.check_range(one_copy.units, one_copy.design, one_copy.index)
    notices += weights.uneven(one_copy.units, one_copy.index)
    if one_copy.units.cluster is not None:
        notices += clusters.too_few(one_copy.units.cluster, sampling_design.names["cluster"])

    if sampling_design.weight is None:
        return sample
    # The rule sees a sampling weight as a feature, since it may say something about y.
    x = np.column_stack([sample.seen.x, sampling_design.weight])
    features = [*sample.seen.features, f"{sampling_design.names['weights']} (weight)"]
    return replace(sample, with_terms=replace(sample.seen, x=x, features=features))
