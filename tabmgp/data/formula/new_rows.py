"""New data, in the user's units and labels, as rows of a fitted sample's design."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Sample
from tabmgp.data.formula import new_columns
from tabmgp.data.formula.collinear import Identities
from tabmgp.data.formula.expression import Expression
from tabmgp.data.formula.factors import EmptyCell
from tabmgp.data.formula.fitted import ROUNDING, FittedFormula, as_fitted
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError

ROWS_CHECKED = 200  # observed rows that must come out as they were fitted


@dataclass(frozen=True)
class NewRows:
    """New data, ready for prediction."""

    frame: pd.DataFrame  # the features in use, typed like Data.frame(), under the rows' index
    design: np.ndarray  # [m, p]; NaN in a row whose prediction the data do not determine
    offset: np.ndarray | None  # [m]
    notices: list[str]


class FittedDesign:
    """The map from features to a sample's design. It is learned anew from the sample's own rows.

    in_terms:  the features that any term or the offset uses, in the data's order
    features:  those of them that are still used when collinear columns are left out
    levels:    the levels of those in terms that are categorical, or are numbers that stand in C()
    kept:      the places of the sample's p columns among all P

    Shapes: m new rows, P columns of all terms, p of them kept.
    """

    def __init__(self, sample: Sample, formula: str | None) -> None:
        self._sample = sample
        self._observed = sample.data.frame()
        self._fitted: FittedFormula | None = None
        self._uses: list[set[str]] = []  # the features of each of the P columns
        in_offsets: set[str] = set()
        coded: list[str] = []
        if formula:
            self._fitted = as_fitted(formula, sample)
            if self._fitted is None:
                raise _not_reproduced()
            self._columns = self._fitted.columns
            self._uses = [set(_features_of(factors)) for factors in self._fitted.sources()]
            in_offsets = set(_features_of(self._fitted.terms.offsets))
            coded = self._fitted.terms.coded
        else:
            sources = _plain_columns(sample)
            self._columns = list(sources)
            self._sources = list(sources.values())
            self._uses = [{name} if name else set() for name, _ in self._sources]
        if not set(sample.columns) <= set(self._columns):
            raise _not_reproduced()

        self.kept = [self._columns.index(name) for name in sample.columns]
        if self._fitted:
            self.identities = Identities(self._fitted.design, self.kept)
        else:
            self.identities = Identities(self._plain(self._observed), self.kept)

        data = sample.data
        in_kept = in_offsets.union(*(self._uses[j] for j in self.kept))
        in_any = in_kept.union(*(self._uses[j] for j in self.identities.gone))
        self.features = [name for name in data.features if name in in_kept]
        self.in_terms = [name for name in data.features if name in in_any]
        self.levels: dict[str, list] = {}
        for name in self.in_terms:
            if name in data.levels or name in coded:
                observed = self._observed[name]
                self.levels[name] = data.levels.get(name) or np.unique(observed).tolist()
        self._check_reproduces()

    def read(self, new: Any, config: SetupConfig | None = None) -> NewRows:
        """Return the rows of anything that `NewTable` takes.

        `config` gives a file's decimal and encoding.
        """
        in_header = next(iter(self.features), None)
        table = new_columns.NewTable(new, self._sample.data, config or SetupConfig(), in_header)
        frame = pd.DataFrame(index=table.index)
        for name in self.in_terms:
            is_needed = name in self.features
            if is_needed or table.has(name):
                frame[name] = table.column(name, self.levels.get(name), not is_needed).array

        rows = self.rows(frame)
        numbers = [name for name in self.features if name not in self.levels]
        outside = new_columns.extrapolation(frame[numbers], self._observed)
        return replace(rows, notices=table.notices + outside + rows.notices)

    def rows(self, frame: pd.DataFrame) -> NewRows:
        """Return the rows of a frame that has `features`, typed like Data.frame().

        A feature that was left out as collinear must agree with the others, where it is given.
        """
        values = self.evaluate(frame)
        gaps = self.gaps(values)
        for name in set(self.in_terms) - set(self.features):
            if name in frame:
                is_lacking = frame[name].isna()
            else:
                is_lacking = np.ones(len(frame), bool)
            own_identities = np.flatnonzero(self.using(name)[self.identities.gone])
            gaps[np.ix_(is_lacking, own_identities)] = 0

        is_undetermined = ~(np.abs(gaps) <= 1).all(1)
        design = np.where(is_undetermined[:, None], np.nan, values[:, self.kept])
        offset = None
        if self._sample.offset is not None:
            offset = values[:, -1]
        notices = []
        if is_undetermined.any():
            count = is_undetermined.sum()
            notices.append(self.undetermined(f"{count} of {len(frame)} predictions"))
        return NewRows(frame, design, offset, notices)

    def evaluate(self, frame: pd.DataFrame) -> np.ndarray:
        """Return all P columns and the offset, as [m, P + 1]. An empty category gives NaN."""
        # Where a feature is not given its columns are not kept, so any observed value will do.
        stand_ins = self._first_observed_row(len(frame))
        frame = self._completed(frame.reset_index(drop=True), stand_ins)
        no_offset = np.zeros(len(frame))
        if not self._fitted:
            return np.column_stack([self._plain(frame), no_offset])

        # Each factor reports its own empty cells, so this may take a round for each.
        is_empty = np.zeros(len(frame), bool)
        while True:
            try:
                design, offset = self._fitted.evaluate(frame)
                break
            except EmptyCell as error:
                if len(error.rows) != len(is_empty) or is_empty[error.rows].all():
                    raise
                is_empty |= error.rows
                frame.loc[is_empty] = stand_ins.loc[is_empty]
        if offset is None:
            offset = no_offset
        values = np.column_stack([design, offset])
        values[is_empty] = np.nan
        return values

    def _first_observed_row(self, copies: int) -> pd.DataFrame:
        """Return that many copies of the first observed row, with the features that are read."""
        features = list(self._observed)
        if self._fitted:
            features = self._fitted.terms.variables
        return self._observed[features].iloc[np.zeros(copies, int)].reset_index(drop=True)

    def _completed(self, given: pd.DataFrame, stand_ins: pd.DataFrame) -> pd.DataFrame:
        """Return the given features with the types of `stand_ins`, which fill all that lacks."""
        frame = stand_ins.copy()
        for name in self.in_terms:
            if name not in given:
                continue
            column = given[name]
            if name not in self._sample.data.levels:
                column = column.astype(float)
            elif column.dtype != stand_ins[name].dtype:
                column = new_columns.as_levels(column, self.levels[name], [])
            frame[name] = column.fillna(stand_ins[name].iloc[0])
        return frame

    def gaps(self, values: np.ndarray) -> np.ndarray:
        """Return how far rows are from each identity, as [m, g + 1], linear in their `values`.

        A row is determined if all are within ±1. The last is 0, or NaN for an empty category.
        """
        return np.column_stack([self.identities.gaps(values), 0 * values[:, -1]])

    def undetermined(self, what: str) -> str:
        """Return the notice for answers that are left empty."""
        left_out = [self._columns[j] for j in self.identities.gone]
        cause = ""
        if left_out:
            cause = f" ({names.listed(left_out, 3)} cannot be told from the other terms)"
        return (
            f"Not estimable, and left empty: {what}. That needs a combination of values that no "
            f"row has{cause}. Merge levels, or take an interaction or a collinear column out of "
            "the fit."
        )

    def using(self, feature: str) -> np.ndarray:
        """Return whether each column [P] is computed from the feature. The offset is none."""
        return np.array([feature in features for features in self._uses])

    def interactions(self) -> list[list[str]]:
        """Return the features of each kept column that has several."""
        if not self._fitted:
            return []
        sources = self._fitted.sources()
        of_columns = [_features_of(sources[j]) for j in self.kept]
        return [features for features in of_columns if len(features) > 1]

    def terms(self) -> list[list[tuple[str, object | None]]]:
        """Return each kept column's factors, each as a name for people and any level."""
        if self._fitted:
            parts = self._fitted.parts()
            return [parts[j] for j in self.kept]
        return [[self._sources[j]] if self._uses[j] else [] for j in self.kept]

    def left_out_terms(self) -> dict[str, list[tuple[str, object | None]]]:
        """Return the same of each column that was left out as collinear, by its name."""
        if self._fitted:
            parts = self._fitted.parts()
            return {self._columns[j]: parts[j] for j in self.identities.gone}
        return {self._columns[j]: [self._sources[j]] for j in self.identities.gone}

    def offsets(self) -> list[str]:
        """Return each offset as the formula spells it."""
        if not self._fitted:
            return []
        return [offset.shown for offset in self._fitted.terms.offsets]

    def baselines(self) -> dict[str, object]:
        """Return the baseline of each factor in `terms` that has one."""
        if not self._fitted:
            return {name: levels[0] for name, levels in self.levels.items()}
        baselines: dict[str, object] = {}
        for factor, coding in self._fitted.codings():
            level = coding.removeprefix("baseline ")
            if coding.startswith("baseline ") and level:
                baselines[factor.title] = level
        return baselines

    def _plain(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the columns [m, P] of a design without a formula."""
        design = np.ones((len(frame), len(self._sources)))
        for j, (name, level) in enumerate(self._sources):
            if not name:  # the intercept
                continue
            if level is not None:
                design[:, j] = frame[name] == level
                continue
            design[:, j] = frame[name]
            if not self._sample.own_units:
                # The sample's column was standardised, by a population that is not at hand.
                raw = self._observed[name].to_numpy()
                fitted = self._sample.design[:, j]
                shift = (design[:, j] - raw.mean()) * fitted.std() / raw.std()
                design[:, j] = fitted.mean() + shift
        return design

    def _check_reproduces(self) -> None:
        """Raise unless some observed rows, in another order, give their own rows of the design."""
        rows = np.arange(self._sample.data.n)[::-2][:ROWS_CHECKED]
        try:
            values = self.evaluate(self._observed.iloc[rows])
        except TabMGPError as error:
            raise _not_reproduced() from error
        design = self._sample.design
        errors = np.abs(values[:, self.kept] - design[rows])
        if not (errors <= ROUNDING * np.abs(design).max(0)).all():
            raise _not_reproduced()
        if self._fitted is None or self._fitted.offset is None:
            return
        if not np.allclose(values[:, -1], self._fitted.offset[rows]):
            raise _not_reproduced()


def _features_of(factors: list[Expression]) -> list[str]:
    """Return the features that those factors are computed from, each once."""
    features = []
    for factor in factors:
        features += factor.columns
    return list(dict.fromkeys(features))


def _plain_columns(sample: Sample) -> dict[str, tuple[str, Any]]:
    """Return each column's feature and level. A user's table has the columns of all features."""
    data = sample.data
    sources: dict[str, tuple[str, Any]] = {"intercept": ("", None)}
    for name in data.features:
        if name in data.levels:
            for level in data.levels[name][1:]:
                sources[f"{name}_{level}"] = (name, level)
        else:
            sources[name] = (name, None)
    if sample.own_units:
        return sources
    return {column: sources[column] for column in sample.columns if column in sources}


def _not_reproduced() -> TabMGPError:
    return TabMGPError(
        "the design cannot be carried to new rows, since a term depends on other rows than its own "
        "(as a rank or a running sum does); compute that term as a column and fit again"
    )
