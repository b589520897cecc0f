"""Rows of medians and intervals for readers. A table and its figure both show these numbers."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from tabmgp.answers import ratios
from tabmgp.functionals.predictive import Predictive
from tabmgp.report import wording
from tabmgp.report.publication import facts
from tabmgp.report.publication import labels as labelling
from tabmgp.report.publication.fit import Fit
from tabmgp.report.publication.labels import Labels
from tabmgp.report.tables import summaries

_SDS_AN_INTERVAL = 4  # roughly, which is all that the choice of digits needs


class Interval(NamedTuple):
    """A median with its interval. All three are NaN where the data do not determine them."""

    median: float
    lower: float
    upper: float

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.median))

    def texts(self, is_ratio: bool) -> list[str]:
        """Return the three numbers, with as many digits as the interval's width makes matter."""
        if is_ratio and self.lower > 0:
            return ratios.as_text(pd.DataFrame([self]), digits=2).iloc[0].tolist()
        columns = {name: np.array([value]) for name, value in self._asdict().items()}
        columns["sd"] = np.nan_to_num([(self.upper - self.lower) / _SDS_AN_INTERVAL], posinf=0)
        (texts,) = summaries.interval_texts(columns)
        return texts


EMPTY = Interval(np.nan, np.nan, np.nan)


class Row(NamedTuple):
    """One estimate."""

    label: str
    interval: Interval
    ratio: Interval | None = None  # of a coefficient that has one, such as its odds ratio
    is_intercept: bool = False
    classes: str = ""  # those of a set of labels, whose probability is the interval's median


class Scale(NamedTuple):
    """What some estimates measure."""

    heading: str  # of their column, such as "Difference"
    quantity: str  # on an axis and in a note, such as "difference in the mean of y"
    no_effect: float | None = None  # where a plot has its line
    is_ratio: bool = False
    forecast_by: str = ""  # what gave intervals for new cases, which are not the posterior's
    is_named: bool = True  # the quantity says more than that these are numbers
    is_set: bool = False  # the rows are sets of labels


@dataclass(frozen=True)
class Estimates:
    """Estimates of one kind, at one level."""

    rows: list[Row]
    row_heading: str  # such as "Term"
    scale: Scale
    level: float | None  # None for a frame that does not tell it
    simultaneous: bool = False
    ratio_scale: Scale | None = None  # of the rows' ratios, if they have any
    remarks: list[str] = field(default_factory=list)  # sentences on how to read the rows
    notices: list[str] = field(default_factory=list)  # those that came with the answer

    @property
    def intervals(self) -> str:
        """A phrase such as "95% interval"."""
        words = ["set" if self.scale.is_set else "interval"]
        if self.level is not None:
            words.insert(0, wording.percent(self.level))
        if self.simultaneous:
            words.insert(0, "simultaneous")
        return " ".join(words)

    def as_reported(self) -> "Estimates":
        """Return the estimates on the one scale that people report, which is any ratios'."""
        if self.ratio_scale is None:
            return self
        rows = [Row(row.label, row.ratio) for row in self.rows if row.ratio]
        remarks = self.remarks
        without = [row.label for row in self.rows if not row.ratio and not row.is_intercept]
        if without:
            remarks = [*remarks, f"Not shown, having no ratio: {', '.join(without)}."]
        return dataclasses.replace(
            self, rows=rows, scale=self.ratio_scale, ratio_scale=None, remarks=remarks
        )

    def without_intercept(self) -> "Estimates":
        """Return the estimates less the intercept, unless nothing else would be left."""
        slopes = [row for row in self.rows if not row.is_intercept]
        return dataclasses.replace(self, rows=slopes or self.rows)


def of_posterior(fit: Fit, level: float, labels: Labels) -> Estimates:
    """Return the estimates of all the parameters."""
    marginals = fit.result.marginals(level)
    intervals = list(map(Interval, marginals.median, marginals.lower, marginals.upper))
    return of_parameters(fit, fit.result.parameters, intervals, level, labels)


def of_parameters(
    fit: Fit, parameters: Sequence[str], intervals: list[Interval], level: float, labels: Labels
) -> Estimates:
    """Return the estimates of those parameters, given their intervals."""
    terms = labelling.terms(fit, labels)
    ratio_table = _ratios(fit, dict(zip(parameters, intervals, strict=True)), level)
    rows = []
    for name, interval in zip(parameters, intervals, strict=True):
        term = terms[name]
        ratio = None
        if name in ratio_table.index:
            ratio = Interval(*ratio_table.loc[name]) if term.is_estimable else EMPTY
        if not term.is_estimable:
            interval = EMPTY
        rows.append(Row(term.label, interval, ratio, term.is_intercept))

    ratio_scale = None
    if any(row.ratio for row in rows):
        name = ratio_table.columns[0]
        quantity = f"{name} {_whose_ratio(fit, labels)}"
        ratio_scale = Scale(name.capitalize(), quantity, no_effect=1, is_ratio=True)
    remarks = facts.order_of_classes(fit, labels)
    if fit.sample and not fit.sample.own_units and not isinstance(fit.functional, Predictive):
        remarks.append("The coefficients are those of standardised columns.")
    scale = _scale_of_parameters(fit, labels)
    notices = fit.close_calls(level)
    return Estimates(rows, "Term", scale, level, False, ratio_scale, remarks, notices)


def _ratios(fit: Fit, intervals: dict[str, Interval], level: float) -> pd.DataFrame:
    """Return the odds ratios or the like, from these intervals and not from the result's own."""
    numbers = np.array([intervals.get(name, EMPTY) for name in fit.result.parameters])  # [P, 3]
    median, lower, upper = numbers.T
    marginals = fit.result.marginals(level)
    given = dataclasses.replace(marginals, median=median, lower=lower, upper=upper)
    return ratios.ratios(fit.functional, given, fit.config.setup.formula)


def _whose_ratio(fit: Fit, labels: Labels) -> str:
    """Return a phrase such as "for low: 1 vs 0", since a ratio could be read either way round."""
    classes = fit.classes
    if wording.is_ordinal(fit.result):
        return f"for a higher class of {labels.target(fit)}"
    if len(classes) == 2:
        return f"for {labels.comparison(fit.target, classes[1], classes[0])}"
    if classes:
        return f"for each class against {labels.level(fit.target, classes[0])}"
    assert fit.functional
    if fit.functional.ratio is None and fit.regression.logged:  # the ratio undoes the logarithm
        return f"for {labels.within(fit.regression.logged.of, fit.responses)}"
    return f"for {labels.target(fit)}"


def _scale_of_parameters(fit: Fit, labels: Labels) -> Scale:
    if "treated" in fit.result.checks:
        return Scale("Median", f"difference in {response(fit, labels)}", no_effect=0)
    if isinstance(fit.functional, Predictive):
        return Scale("Median", f"rule's value of {response(fit, labels)}")
    if fit.functional and fit.functional.ratio:
        logarithm = "log-odds" if fit.classes else "log"
        return Scale("Median", f"coefficient on the {logarithm} scale", no_effect=0)
    if fit.functional and fit.functional.link:
        return Scale("Median", f"coefficient for {response(fit, labels)}", no_effect=0)
    return Scale("Median", "parameter", is_named=False)


def response(fit: Fit, labels: Labels) -> str:
    """Return what the fit predicts, such as "the mean of price", with the user's names."""
    target = labels.target(fit)
    if len(fit.classes) == 2:
        return f"the probability of {target} = {labels.of_level(fit.target, fit.classes[1])}"
    if fit.classes:
        return f"the probability of a class of {target}"
    if fit.functional:
        return labels.within(fit.functional.response_in_words, fit.responses)
    return f"the mean of {target}"
