"""What the report asks of a posterior on a user's table as a whole."""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tabmgp.answers import curves, effects, means, predictions, ratios
from tabmgp.answers.curves import Curve
from tabmgp.answers.quantities import Answer
from tabmgp.answers.ratios import Scale
from tabmgp.answers.regression import Regression, functional_of
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError, one_line
from tabmgp.evaluation.sets import Marginals
from tabmgp.report.publication import labels
from tabmgp.report.publication.fit import Fit
from tabmgp.report.publication.labels import Labels, Term
from tabmgp.store.result import Result
from tabmgp.study.manifest import ROW, Entry

MOST_TERMS = 10  # that a heading spells out
MOST_CURVES = 24  # features
MOST_LEVELS = 30  # of a category that gets a curve, means and contrasts


@dataclass
class Answers:
    """Tables with the columns of a summary. Those that the functional cannot give are empty."""

    ratios: pd.DataFrame = field(default_factory=pd.DataFrame)
    ratio_scale: Scale | None = None  # how those follow from the coefficients
    data_only_ratios: pd.DataFrame | None = None  # the same without the model, if one ran
    effects: pd.DataFrame = field(default_factory=pd.DataFrame)
    predictions: pd.DataFrame = field(default_factory=pd.DataFrame)  # with the rows' features
    means: pd.DataFrame = field(default_factory=pd.DataFrame)  # of each category, with `feature`
    contrasts: pd.DataFrame = field(default_factory=pd.DataFrame)
    curves: dict[str, Curve] = field(default_factory=dict)  # by feature
    formula: str = ""  # as the user gave it, or else as the features imply it
    response: str = ""  # what is predicted, in words
    terms: dict[str, Term] = field(default_factory=dict)  # how readers name each parameter
    effect_labels: dict[str, str] = field(default_factory=dict)  # and the effect of each level
    mixed: list[str] = field(default_factory=list)  # the parameters that are not estimable
    notices: list[str] = field(default_factory=list)
    fault: str = ""  # why a functional that predicts gave nothing

    @classmethod
    def of(cls, result: Result, marginals: Marginals, entry: Entry) -> "Answers":
        """Return the answers of a cell's first posterior, which must have its sample."""
        answers = cls()
        try:  # the formula is read anew, and a stored one may be of an earlier release
            result = _as_in(entry, result)
            functional = functional_of(result)
            formula = entry.config["setup"]["formula"]
            answers.formula = _with_response(formula, result)
            answers.ratio_scale = ratios.scale_of(functional, formula)
            answers.ratios = ratios.ratios(functional, marginals, formula)
            data_only = result.data_only_marginals(entry.config["level"])
            if data_only is not None:
                answers.data_only_ratios = ratios.ratios(functional, data_only, formula)
            if functional and functional.link:
                answers._ask(Regression(result), entry)
        except TabMGPError as error:
            answers.fault = one_line(error)
        return answers

    def _ask(self, regression: Regression, entry: Entry) -> None:
        """Fill in the answers that rest on predictions."""
        level = entry.config["level"]
        average_effects = effects.effects(regression, level)
        self.effects = average_effects.table
        self.notices = list(average_effects.notices)
        self.formula = self.formula or _implied_formula(regression)
        self.response = regression.functional.response_in_words
        if entry.new_rows:
            self.predictions = _at_new_rows(regression, entry)
        self.curves = _curves(regression, level)
        self.means = self._by_category(regression, level, means.means, "means.csv", "value")
        self.contrasts = self._by_category(
            regression, level, means.contrasts, "contrasts.csv", "contrast"
        )
        fit = Fit(regression.result)
        self.terms = labels.terms(fit, Labels())
        self.effect_labels = labels.of_effects(fit, Labels())
        parameters = regression.result.parameters
        is_mixed = np.array(regression.design.identities.mixed)[
            regression.functional.column_of_parameter
        ]
        self.mixed = list(itertools.compress(parameters, is_mixed))

    def _by_category(
        self, regression: Regression, level: float, ask: Callable[..., Answer], file: str, key: str
    ) -> pd.DataFrame:
        """Return what `ask` gives for every categorical feature, and keep its notices.

        `file` is where the rows will be written, and `key` the column that names them there.
        """
        of_every_answer = regression.notices()  # which came with the effects already
        tables = []
        for feature, levels in regression.design.levels.items():
            if len(levels) > MOST_LEVELS:
                continue
            try:
                answer = ask(regression, feature, None, level)
            except TabMGPError:
                continue
            for notice in answer.notices:
                if notice not in of_every_answer:
                    self.notices.append(f"In {file}, for {feature!r}: {notice}")
            rows = answer.table.rename_axis([key, *answer.table.index.names[1:]]).reset_index()
            tables.append(rows.assign(feature=feature))
        if not tables:
            return pd.DataFrame()
        return pd.concat(tables)


def _with_response(formula: str | None, result: Result) -> str:
    """Return the user's formula, with the target on its left if that side was left out."""
    if not formula:
        return ""
    if Formula(formula).response:
        return formula
    return f"{Fit(result).target} ~ {formula.strip().removeprefix('~').strip()}"


def _implied_formula(regression: Regression) -> str:
    """Return the formula of a fit that was given none, in which each feature is a term."""
    design = regression.design
    terms = [feature for feature in design.features if design.using(feature).any()]
    if len(terms) > MOST_TERMS:
        further = len(terms) - MOST_TERMS + 1
        terms = [*terms[: MOST_TERMS - 1], f"{further} more"]
    return f"{Fit(regression.result).target} ~ {' + '.join(terms) or '1'}"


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
    """Return the predictions at the cell's new rows, each beside its features."""
    new_rows = pd.DataFrame(entry.new_rows).set_index(ROW).rename_axis("row")
    rows = regression.design.rows(new_rows)
    table = predictions.predict(regression, rows, entry.config["level"]).table.reset_index()
    features = new_rows.loc[table["row"]].reset_index(drop=True)
    # A feature may have the name of one of the file's own columns.
    taken = ["setup", "method", "model", "class", *table.columns, *entry.labels]
    features = features.rename(columns={name: f"{name} (feature)" for name in taken})
    return pd.concat([table, features], axis=1)


def _curves(regression: Regression, level: float) -> dict[str, Curve]:
    """Return the predictions along each feature that the design uses."""
    design = regression.design
    by_feature = {}
    for feature in design.features[:MOST_CURVES]:
        if len(design.levels.get(feature, [])) > MOST_LEVELS:
            continue
        with contextlib.suppress(TabMGPError):  # the formula may not be defined all along
            if design.using(feature).any():
                by = curves.partner(regression, feature)
                by_feature[feature] = curves.curve(regression, feature, level, by)
    return by_feature
