"""New data, in the user's units and labels, as rows of a fitted sample's design."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Sample
from tabmgp.data.formula.collinear import Identities
from tabmgp.data.formula.factors import EmptyCell
from tabmgp.data.formula.fitted import FittedFormula, as_fitted
from tabmgp.data.tables import cells, columns, labels, moments, names, reading
from tabmgp.errors import TabMGPError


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

    Shapes: m new rows, P columns of all terms, p of them kept.
    """

    def __init__(self, sample: Sample, formula: str | None) -> None:
        self._sample = sample
        self._observed = sample.data.frame()
        self._fitted: FittedFormula | None = None
        if formula:
            self._fitted = as_fitted(formula, sample)
            if self._fitted is None:
                raise _not_reproduced()
        data, terms = sample.data, self._fitted and self._fitted.terms
        if self._fitted:
            self._columns, every = self._fitted.columns, self._fitted.design
            self._uses = [{c for f in fs for c in f.columns} for fs in self._fitted.sources()]
        else:
            sources = _plain_columns(sample)
            self._columns, self._sources = list(sources), list(sources.values())
        if not set(sample.columns) <= set(self._columns):
            raise _not_reproduced()
        self.kept = [self._columns.index(name) for name in sample.columns]
        if not self._fitted:
            self._uses = [{name} if name else set() for name, _ in self._sources]
            every = self._plain(self._observed)
        self.identities = Identities(every, self.kept)

        offsets = {name for offset in (terms.offsets if terms else []) for name in offset.columns}
        used = offsets.union(*(self._uses[j] for j in self.kept))
        at_all = used.union(*(self._uses[j] for j in self.identities.gone))
        self.features = [name for name in data.features if name in used]
        self.in_terms = [name for name in data.features if name in at_all]
        self.levels = {
            name: data.levels.get(name) or np.unique(self._observed[name]).tolist()
            for name in self.in_terms
            if name in data.levels or (terms and name in terms.coded)
        }
        self._check_reproduces()

    def read(self, new: Any, config: SetupConfig | None = None) -> NewRows:
        """From a pandas or polars frame or a path. `config` gives a file's decimal and encoding."""
        notices: list[str] = []
        config = replace(config or SetupConfig(), target=next(iter(self.features), None))
        if isinstance(new, str | os.PathLike):
            sheet = reading.read(replace(config, path=os.fspath(new), sheet=None), notices)
        else:
            sheet = reading.from_memory(new)
        table = sheet.frame.set_axis([cells.tidy(name) for name in sheet.frame.columns], axis=1)
        if not len(table):
            raise TabMGPError("the new data has no rows; give at least one")
        notation = sheet.notation(config.decimal)

        frame = pd.DataFrame(index=table.index)
        for name in self.in_terms:
            if name not in self.features and not names.matches(name, list(table)):
                continue
            column = _column(table, name)
            if name in self._sample.data.levels:
                if value_labels := notation.value_labels.get(names.find(name, list(table))):
                    column = labels.of_codes(column, value_labels)
                typed = _as_levels(column, self.levels[name], notices)
            elif column.dtype.kind in "mM":
                raise TabMGPError(f"column {name!r} of the new data holds dates; give numbers")
            else:
                typed = columns.numeric(column, notation, notices)
                if name in self.levels:
                    typed = _as_levels(typed, self.levels[name], notices).astype(float)
            if name in self.features and typed.isna().any():
                raise TabMGPError(
                    f"column {name!r} of the new data has no value in "
                    f"{columns.where(typed, typed.isna())}; fill the cell or remove the row"
                )
            frame[name] = typed.array
        rows = self.rows(frame)
        return replace(rows, notices=notices + self._extrapolation(frame) + rows.notices)

    def rows(self, frame: pd.DataFrame) -> NewRows:
        """From `features` typed like Data.frame().

        A feature that was left out as collinear must agree with the others, where it is given.
        """
        values = self.evaluate(frame)
        gaps = self.gaps(values)
        for name in set(self.in_terms) - set(self.features):
            lacking = frame[name].isna() if name in frame else np.ones(len(frame), bool)
            gaps[np.ix_(lacking, np.flatnonzero(self.using(name)[self.identities.gone]))] = 0
        fails = ~(np.abs(gaps) <= 1).all(1)
        design = np.where(fails[:, None], np.nan, values[:, self.kept])
        offset = None if self._sample.offset is None else values[:, -1]
        what = f"{fails.sum()} of {len(frame)} predictions"
        return NewRows(frame, design, offset, [self.undetermined(what)] if fails.any() else [])

    def evaluate(self, frame: pd.DataFrame) -> np.ndarray:
        """All P columns and the offset: [m, P + 1]. A row in a category that is empty has NaN."""
        given, first = frame.reset_index(drop=True), np.zeros(len(frame), int)
        used = self._fitted.terms.variables if self._fitted else list(self._observed)
        # Where a feature is not given its columns are not kept, so any observed value will do.
        anywhere = self._observed[used].iloc[first].reset_index(drop=True)
        frame, empty = anywhere.copy(), np.zeros(len(frame), bool)
        for name in (name for name in self.in_terms if name in given):
            column = given[name]
            if name not in self._sample.data.levels:
                column = column.astype(float)
            elif column.dtype != anywhere[name].dtype:
                column = _as_levels(column, self.levels[name], [])
            frame[name] = column.fillna(anywhere[name].iloc[0])
        if not self._fitted:
            return np.column_stack([self._plain(frame), first])
        while True:
            try:
                design, offset = self._fitted.evaluate(frame)
                values = np.column_stack([design, first if offset is None else offset])
                values[empty] = np.nan
                return values
            except EmptyCell as error:
                if len(error.rows) != len(empty) or empty[error.rows].all():
                    raise
                empty |= error.rows
                frame.loc[empty] = anywhere.loc[empty]

    def gaps(self, values: np.ndarray) -> np.ndarray:
        """[m, g + 1], linear in what `evaluate` gives. A row is determined if all are within ±1."""
        return np.column_stack([self.identities.gaps(values), 0 * values[:, -1]])

    def undetermined(self, what: str) -> str:
        """The notice of answers that are left empty."""
        gone = [self._columns[j] for j in self.identities.gone]
        cause = f" ({names.listed(gone, 3)} cannot be told from the other terms)" if gone else ""
        return (
            f"Not estimable, and left empty: {what}. That needs a combination of values that no "
            f"row has{cause}. Merge levels, or take an interaction or a collinear column out of "
            "the fit."
        )

    def using(self, feature: str) -> np.ndarray:
        """Which columns [P] are computed from it. None is, if it is only in the offset."""
        return np.array([feature in used for used in self._uses])

    def interactions(self) -> list[list[str]]:
        """The features of each column that has several."""
        every = self._fitted.sources() if self._fitted else []
        sources = [every[j] for j in self.kept] if every else []
        used = (list(dict.fromkeys(c for f in factors for c in f.columns)) for factors in sources)
        return [features for features in used if len(features) > 1]

    def terms(self) -> list[list[tuple[str, object | None]]]:
        """Each column as a product of factors: a name for people, and its level if it has one."""
        if not self._fitted:
            return [[self._sources[j]] if self._uses[j] else [] for j in self.kept]
        parts = self._fitted.parts()
        return [parts[j] for j in self.kept]

    def baselines(self) -> dict[str, object]:
        """Of each factor in `terms` that has one."""
        if not self._fitted:
            return {name: levels[0] for name, levels in self.levels.items()}
        codings = ((f.title, c.partition("baseline ")) for f, c in self._fitted.codings())
        return {title: level for title, (before, _, level) in codings if level and not before}

    def _plain(self, frame: pd.DataFrame) -> np.ndarray:
        """The columns [m, P] of a design without a formula."""
        found = np.ones((len(frame), len(self._sources)))
        for j, (name, level) in enumerate(self._sources):
            if name:
                found[:, j] = frame[name] if level is None else frame[name] == level
            if name and level is None and not self._sample.own_units:
                seen, column = self._observed[name].to_numpy(), self._sample.design[:, j]
                found[:, j] = (
                    column.mean() + (found[:, j] - seen.mean()) * column.std() / seen.std()
                )
        return found

    def _check_reproduces(self) -> None:
        """Some observed rows, in another order, must give their own rows of the design."""
        rows = np.arange(self._sample.data.n)[::-2][:200]
        try:
            values = self.evaluate(self._observed.iloc[rows])
        except TabMGPError as error:
            raise _not_reproduced() from error
        wanted = self._sample.design
        same = (np.abs(values[:, self.kept] - wanted[rows]) <= 1e-8 * np.abs(wanted).max(0)).all()
        if self._fitted and self._fitted.offset is not None:
            same &= np.allclose(values[:, -1], self._fitted.offset[rows])
        if not same:
            raise _not_reproduced()

    def _extrapolation(self, frame: pd.DataFrame) -> list[str]:
        notices = []
        for name in self.features:
            if name not in self.levels:
                low, high = self._observed[name].min(), self._observed[name].max()
                if beyond := int((~frame[name].between(low, high)).sum()):
                    notices.append(
                        f"In {beyond} of {len(frame)} new rows, {name!r} is outside its observed "
                        f"range ({low:g} to {high:g}): those predictions extrapolate the formula."
                    )
        return notices


def _plain_columns(sample: Sample) -> dict[str, tuple[str, Any]]:
    """The feature and level of each column. A user's table has those of all its features."""
    data, known = sample.data, dict[str, tuple[str, Any]](intercept=("", None))
    for name in data.features:
        if name in data.levels:
            known |= {f"{name}_{level}": (name, level) for level in data.levels[name][1:]}
        else:
            known[name] = name, None
    return known if sample.own_units else {c: known[c] for c in sample.columns if c in known}


def _not_reproduced() -> TabMGPError:
    return TabMGPError(
        "the design cannot be carried to new rows, since a term depends on other rows than its own "
        "(as a rank or a running sum does); compute that term as a column and fit again"
    )


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    known = list(table)
    if not names.matches(name, known):
        raise TabMGPError(
            f"the new data has no column {name!r}, which the fit uses; add it (it has "
            f"{', '.join(known[:20])})"
        )
    return names.column(table, names.find(name, list(dict.fromkeys(known)))).rename(name)


def _as_levels(column: pd.Series, levels: list, notices: list[str]) -> pd.Series:
    codes, values = pd.factorize(column)
    places = []
    for value in values.tolist():
        level = labels.match(value, levels)
        if level is None and cells.tidy(value).casefold() not in cells.MISSING:
            raise labels.unseen(value, levels, column.name)
        if _is_respelt(value, level):
            notices.append(f"In column {column.name!r}, {value!r} was read as {level!r}.")
        places.append(-1 if level is None else levels.index(level))
    typed = pd.Categorical.from_codes(np.array([*places, -1])[codes], levels)
    return pd.Series(typed, column.index, name=column.name)


def _is_respelt(value: object, level: object) -> bool:
    """Whether a word was taken for a level that is spelt otherwise. A date needs no such guess."""
    if not isinstance(value, str) or not isinstance(level, str):
        return False
    text = cells.tidy(value)
    return text != level and moments.match(text, [level]) is None
