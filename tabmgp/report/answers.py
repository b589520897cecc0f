"""What the report asks of a posterior on a user's table as a whole."""

import contextlib
import itertools
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tabmgp.answers import curves, effects, means, predictions, ratios
from tabmgp.answers.curves import Curve
from tabmgp.answers.regression import Regression, functional_of
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError, one_line
from tabmgp.evaluation.sets import Marginals
from tabmgp.store.result import Result
from tabmgp.study.manifest import ROW, Entry

MOST_CURVES, MOST_LEVELS = 24, 30


@dataclass
class Answers:
    """Tables with the columns of a summary. Those that the functional cannot give are empty."""

    ratios: pd.DataFrame = field(default_factory=pd.DataFrame)
    effects: pd.DataFrame = field(default_factory=pd.DataFrame)
    predictions: pd.DataFrame = field(default_factory=pd.DataFrame)  # with the rows' features
    means: pd.DataFrame = field(default_factory=pd.DataFrame)  # of each category, with `feature`
    contrasts: pd.DataFrame = field(default_factory=pd.DataFrame)
    curves: dict[str, Curve] = field(default_factory=dict)  # by feature
    response: str = ""  # what is predicted, in words
    steps: dict[str, float] = field(default_factory=dict)  # a round change, by parameter or effect
    mixed: list[str] = field(default_factory=list)  # the parameters that are not estimable
    notices: list[str] = field(default_factory=list)
    fault: str = ""  # why a functional that predicts gave nothing

    @classmethod
    def of(cls, result: Result, marginals: Marginals, entry: Entry) -> "Answers":
        """Of the cell's first posterior, which has its sample."""
        answers = cls()
        try:  # the formula is read anew, and a stored one may be of an earlier release
            result = _as_in(entry, result)
            functional = functional_of(result)
            answers.ratios = ratios.ratios(functional, marginals)
            if functional and functional.link:
                answers._ask(Regression(result), entry)
        except TabMGPError as error:
            answers.fault = one_line(error)
        return answers

    def _ask(self, regression: Regression, entry: Entry) -> None:
        level, design, sample = entry.config["level"], regression.design, regression.sample
        found = effects.effects(regression, level)
        self.effects, self.notices = found.table, list(found.notices)
        self.response = regression.functional.response_in_words
        if entry.new_rows:
            self.predictions = _at_new_rows(regression, entry)

        numeric = [name for name in design.features if name not in design.levels]
        for name in design.features[:MOST_CURVES]:
            with contextlib.suppress(TabMGPError):  # the formula may not be defined all along
                if len(design.levels.get(name, [])) <= MOST_LEVELS and design.using(name).any():
                    self.curves[name] = curves.curve(
                        regression, name, level, curves.partner(regression, name)
                    )
        for kind, ask in (("means", means.means), ("contrasts", means.contrasts)):
            parts = []
            for name in (
                name for name, levels in design.levels.items() if len(levels) <= MOST_LEVELS
            ):
                with contextlib.suppress(TabMGPError):
                    found = ask(regression, name, None, level)
                    rows, told = found.table, found.notices[len(regression.notices()) :]
                    self.notices += [f"In {kind}.csv, for {name!r}: {notice}" for notice in told]
                    key = "value" if kind == "means" else "contrast"
                    parts.append(
                        rows.rename_axis([key, *rows.index.names[1:]])
                        .reset_index()
                        .assign(feature=name)
                    )
            setattr(self, kind, pd.concat(parts) if parts else pd.DataFrame())

        frame, parameters = sample.data.frame(), regression.result.parameters
        by_column = np.resize([_round_step(column) for column in sample.design.T], len(parameters))
        self.steps = dict(zip(parameters, by_column.tolist(), strict=True))
        is_mixed = np.resize(design.identities.mixed, len(parameters))
        self.mixed = list(itertools.compress(parameters, is_mixed))
        self.steps |= {name: _round_step(frame[name].to_numpy()) for name in numeric}


def _as_in(entry: Entry, result: Result) -> Result:
    """Give the result this cell's config and target's name. Another sweep may have made it."""
    sample = result.sample
    if sample and "hits" not in sample.units.names:
        target = _target_name(entry.config["setup"], sample.data.target)
        sample = replace(sample, data=replace(sample.data, target=target))
    return replace(result, sample=sample, about=result.about | {"config": entry.config})


def _target_name(setup: dict, stored: str) -> str:
    """Return the name that the setup gives its target, or the `stored` one if that is the same."""
    name = setup["target"]
    if setup["formula"]:
        name = Formula(setup["formula"]).response or name
        # An earlier release may have read the left side otherwise, and named what it computed.
        with contextlib.suppress(TabMGPError):
            if Formula(setup["formula"], as_earlier=True).response == stored:
                return stored
    if not name or names.matches(name, [stored]):
        return stored
    return name


def _at_new_rows(regression: Regression, entry: Entry) -> pd.DataFrame:
    frame = pd.DataFrame(entry.new_rows).set_index(ROW).rename_axis("row")
    rows = regression.design.rows(frame)
    table = predictions.predict(regression, rows, entry.config["level"]).table.reset_index()
    features = frame.loc[table["row"]].reset_index(drop=True)
    taken = ["setup", "method", "model", "class", *table, *entry.labels]
    features = features.rename(columns={name: f"{name} (feature)" for name in taken})
    return pd.concat([table, features], axis=1)


def _round_step(column: np.ndarray) -> float:
    """The largest power of ten within two sds, so that unlike units can share an axis."""
    if len(np.unique(column)) <= 2:
        return 1.0
    return 10.0 ** np.floor(np.log10(2 * column.std()))
