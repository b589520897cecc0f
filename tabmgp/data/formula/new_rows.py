"""New data, in the user's units and labels, as rows of a fitted sample's design."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Sample
from tabmgp.data.formula.fitted import FittedFormula
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import cells, columns, labels, names, reading
from tabmgp.errors import TabMGPError


@dataclass(frozen=True)
class NewRows:
    """New data, ready for prediction."""

    frame: pd.DataFrame  # the features in use, typed like Data.frame(), under the rows' index
    design: np.ndarray  # [m, p]
    offset: np.ndarray | None  # [m]
    notices: list[str]


class FittedDesign:
    """The map from features to a sample's design. It is learned anew from the sample's own rows.

    features:  the features that the design or the offset uses, in the data's order
    levels:    the levels of those that are categorical, or are numbers that stand in C()
    """

    def __init__(self, sample: Sample, formula: str | None) -> None:
        self._sample, self._observed = sample, sample.data.frame()
        self._fitted = FittedFormula(Formula(formula), self._observed) if formula else None
        used, declared = self._used()
        self.features = [name for name in sample.data.features if name in used]
        self.levels = {
            name: sample.data.levels.get(name) or np.unique(self._observed[name]).tolist()
            for name in self.features
            if name in sample.data.levels or name in declared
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
        for name in self.features:
            column = _column(table, name)
            if name in self._sample.data.levels:
                if value_labels := notation.value_labels.get(names.find(name, list(table))):
                    column = labels.of_codes(column, value_labels)
                typed = _as_levels(column, self.levels[name], notices)
            elif column.dtype.kind in "mM":
                raise TabMGPError(f"column {name!r} of the new data holds dates; give numbers")
            else:
                typed = columns.numeric(column, notation, notices)
            if typed.isna().any():
                raise TabMGPError(
                    f"column {name!r} of the new data has no value in "
                    f"{columns.where(typed, typed.isna())}; fill the cell or remove the row"
                )
            frame[name] = typed.array
        design, offset = self.evaluate(frame)
        return NewRows(frame, design, offset, notices + self._extrapolation(frame))

    def evaluate(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray | None]:
        """The design [m, p] and the offset [m] or None, from `features` typed like Data.frame()."""
        frame = frame[self.features].reset_index(drop=True)
        for name in self.features:
            if name in self._sample.data.levels and frame[name].dtype != self._observed[name].dtype:
                frame[name] = _as_levels(frame[name], self.levels[name], [])
        if not self._fitted:
            return np.stack([self._plain(frame, j) for j in range(len(self._sources))], 1), None
        for name in set(self._fitted.terms.variables) - set(self.features):
            # Its columns were left out as collinear, so any observed value will do.
            frame[name] = self._observed[name].iloc[np.zeros(len(frame), int)].array
        design, offset = self._fitted.evaluate(frame)
        return design[:, self._kept], offset

    def interactions(self) -> list[list[str]]:
        """The features of each column that has several."""
        every = self._fitted.sources() if self._fitted else []
        sources = [every[j] for j in self._kept] if every else []
        used = (list(dict.fromkeys(c for f in factors for c in f.columns)) for factors in sources)
        return [features for features in used if len(features) > 1]

    def terms(self) -> list[list[tuple[str, object | None]]]:
        """Each column as a product of factors: a name for people, and its level if it has one."""
        if not self._fitted:
            return [[(name, level)] if name else [] for name, level in self._sources]
        parts = self._fitted.parts()
        return [parts[j] for j in self._kept]

    def baselines(self) -> dict[str, object]:
        """Of each factor in `terms` that has one."""
        if not self._fitted:
            return {name: levels[0] for name, levels in self.levels.items()}
        codings = ((f.title, c.partition("baseline ")) for f, c in self._fitted.codings())
        return {title: level for title, (before, _, level) in codings if level and not before}

    def _used(self) -> tuple[set[str], set[str]]:
        """The features behind the sample's columns, and those of them that stand in C()."""
        data, wanted = self._sample.data, self._sample.columns
        if self._fitted:
            if not set(wanted) <= set(self._fitted.columns):
                raise _not_reproduced()
            self._kept = [self._fitted.columns.index(name) for name in wanted]
            sources = self._fitted.sources()
            factors = [f for j in self._kept for f in sources[j]] + self._fitted.terms.offsets
            return {c for f in factors for c in f.columns}, {c for f in factors for c in f.declared}
        known: dict[str, tuple[str | None, Any]] = {"intercept": (None, None)}
        for name in data.features:
            if name in data.levels:
                known |= {f"{name}_{level}": (name, level) for level in data.levels[name][1:]}
            else:
                known[name] = name, None
        if not set(wanted) <= set(known):
            raise _not_reproduced()
        self._sources = [known[name] for name in wanted]
        return {name for name, _ in self._sources if name}, set()

    def _plain(self, frame: pd.DataFrame, j: int) -> np.ndarray:
        """Column j of a design without a formula."""
        name, level = self._sources[j]
        if name is None:
            return np.ones(len(frame))
        if level is not None:
            return (frame[name] == level).to_numpy(float)
        values = frame[name].to_numpy(float)
        if self._sample.own_units:
            return values
        seen, column = self._observed[name].to_numpy(), self._sample.design[:, j]
        return column.mean() + (values - seen.mean()) * column.std() / seen.std()

    def _check_reproduces(self) -> None:
        """Some observed rows, in another order, must give their own rows of the design."""
        rows = np.arange(self._sample.data.n)[::-2][:200]
        try:
            design, offset = self.evaluate(self._observed.iloc[rows])
        except TabMGPError as error:
            raise _not_reproduced() from error
        wanted = self._sample.design
        same = (np.abs(design - wanted[rows]) <= 1e-8 * np.abs(wanted).max(0)).all()
        if offset is not None and self._fitted:
            same &= np.allclose(offset, np.asarray(self._fitted.offset)[rows])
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
        if isinstance(level, str) and isinstance(value, str) and cells.tidy(value) != level:
            notices.append(f"In column {column.name!r}, {value!r} was read as {level!r}.")
        places.append(-1 if level is None else levels.index(level))
    typed = pd.Categorical.from_codes(np.array([*places, -1])[codes], levels)
    return pd.Series(typed, column.index, name=column.name)
