"""New data, in the user's units and labels, as rows of the x that a predictive rule sees.

A rule sees `Sample.seen`, which may differ from the user's features: it has its own numbering of
the levels, a column in C() as a category, a formula's computed terms, and any sampling weight.

Shapes: m new rows, d columns that the rule sees.
"""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.data.formula import design, new_columns
from tabmgp.data.formula.fitted import ROUNDING
from tabmgp.data.formula.formula import Formula
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.data.tables import level_order
from tabmgp.errors import TabMGPError


@dataclass(frozen=True)
class NewX:
    """New rows as a rule sees them.

    A column is not known if its feature was not given. Nor is a sampling weight, whose scale is
    not stored, nor a term of the formula that a refit has replaced.
    """

    frame: pd.DataFrame  # the given features, typed like Data.frame(), under the rows' index
    x: np.ndarray  # [m, d]; NaN throughout a column that is not known
    is_known: np.ndarray  # [d]
    notices: list[str]

    def in_known_columns(self, seen: Data) -> tuple[Data, np.ndarray]:
        """Return the observed data and the new x, both without the columns that are not known."""
        features = list(itertools.compress(seen.features, self.is_known))
        levels = {name: seen.levels[name] for name in features if name in seen.levels}
        observed = replace(seen, x=seen.x[:, self.is_known], features=features, levels=levels)
        return observed, self.x[:, self.is_known]


def read(
    sample: Sample, config: SetupConfig, new: Any, needed: Sequence[str] | None = None
) -> NewX:
    """Return the rows of one table of new data: see `Reader.read`."""
    return Reader(sample, config).read(new, needed)


class Reader:
    """Turns tables of new data into rows of `sample.seen`. `config` has the sample's formula."""

    def __init__(self, sample: Sample, config: SetupConfig) -> None:
        self._sample = sample
        self._config = config
        self._observed = sample.data.frame()
        self._terms = _terms_that_the_rule_sees(sample, config.formula)

    def read(self, new: Any, needed: Sequence[str] | None = None) -> NewX:
        """Return the rows of anything that `NewTable` takes.

        The `needed` features must be there, which by default are all. The others are read if they
        are. A cell may be empty only where its column has gaps in the observed rows too.
        """
        data = self._sample.data
        seen = self._sample.seen
        if needed is None:
            needed = data.features
        table = new_columns.NewTable(new, data, self._config, next(iter(needed), None))
        frame = pd.DataFrame(index=table.index)
        for name in data.features:
            if name in needed or table.has(name):
                has_gaps = bool(self._observed[name].isna().any())
                column = table.column(name, seen.levels.get(name), has_gaps, name in needed)
                frame[name] = column.array

        numbers = [name for name in frame if name not in seen.levels]
        outside = new_columns.extrapolation(frame[numbers], self._observed)
        return replace(self.of_frame(frame), notices=table.notices + outside)

    def of_frame(self, frame: pd.DataFrame) -> NewX:
        """Return the rows of a frame that has any of the features, typed like Data.frame()."""
        seen = self._sample.seen
        columns = {}
        for name, column in frame.items():
            if name in seen.levels:
                codes = new_columns.as_levels(column, seen.levels[name], []).cat.codes
                columns[name] = codes.where(codes >= 0).to_numpy(float)
            else:
                columns[name] = column.to_numpy(float)
        if self._terms:
            columns |= self._terms.evaluate(frame)

        x = np.full((len(frame), len(seen.features)), np.nan)
        is_known = np.zeros(len(seen.features), bool)
        for j, name in enumerate(seen.features):
            if name in columns:
                x[:, j] = columns[name]
                is_known[j] = True
        return NewX(frame, x, is_known, [])


class _Terms:
    """Those columns of `seen` beyond the features that are terms of the formula's `sample`."""

    def __init__(self, sample: Sample, formula: str, seen: Data) -> None:
        self._levels = sample.data.levels
        self._design = FittedDesign(sample, formula)
        observed = dict(zip(sample.columns, sample.design.T, strict=True))
        place_of_term = dict(zip(sample.columns, self._design.kept, strict=True))
        if sample.offset is not None:
            observed[design.OFFSET] = sample.offset
            place_of_term[design.OFFSET] = -1

        self.places: dict[str, int] = {}  # among the columns of `FittedDesign.evaluate`
        for term, values in observed.items():
            name = design.name_for_the_rule(term, sample.data)
            if name not in seen.features:
                continue
            errors = np.abs(seen.x[:, seen.features.index(name)] - values)
            if (errors <= ROUNDING * np.abs(values).max()).all():
                self.places[name] = place_of_term[term]

    def evaluate(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """Return each term [m] by the rule's name for it, or none if the frame lacks a feature."""
        if not set(self._design.features) <= set(frame):
            return {}
        frame = frame.copy()
        for name, levels in self._levels.items():
            if name in frame:
                frame[name] = frame[name].cat.reorder_categories(levels)
        values = self._design.evaluate(frame)
        return {name: values[:, place] for name, place in self.places.items()}


def _terms_that_the_rule_sees(sample: Sample, formula: str | None) -> _Terms | None:
    """Return the formula's terms among the rule's columns, or None if there can be none."""
    data = sample.data
    seen = sample.seen
    if not formula or len(seen.features) == len(data.features):
        return None
    candidates = [_Terms(sample, formula, seen)]

    # Where the rule has the levels in another order, it may have that order's terms too.
    orders = {name: seen.levels[name] for name in data.levels}
    if orders != data.levels:
        renumbered = level_order.renumbered(data, orders)
        with contextlib.suppress(TabMGPError):  # then it was shown the sample's own terms
            recoded = design.build(renumbered, Formula(formula), notices=[])
            candidates.append(_Terms(recoded, formula, seen))
    return max(candidates, key=lambda terms: len(terms.places))
