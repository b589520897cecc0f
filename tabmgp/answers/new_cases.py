"""An interval for the response of a new case, or for classes a set of labels.

The forecast comes from the posterior's predictive rule (cases_by_rule.py), or without one from the
plain fit (cases_by_fit.py). Either is widened until it would have held the observed rows that were
left out: see evaluation/conformal.py. No draw of the posterior is used.

Shapes: m new rows, K outcomes or classes.
"""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tabmgp.answers import cases_by_fit, cases_by_rule, predictions
from tabmgp.answers.case_forecasts import Forecasts
from tabmgp.answers.quantities import COLUMNS, Answer
from tabmgp.answers.regression import Regression
from tabmgp.answers.reopening import OpenRule
from tabmgp.data import new_x
from tabmgp.data.dataset import Sample
from tabmgp.data.formula.new_rows import NewRows
from tabmgp.engine.run import Progress
from tabmgp.errors import TabMGPError
from tabmgp.evaluation import conformal
from tabmgp.evaluation.conformal import Intervals
from tabmgp.functionals.linear import looks_like_count
from tabmgp.functionals.log_linear import LogLinear
from tabmgp.functionals.poisson import Poisson
from tabmgp.notices import Kind, Notice
from tabmgp.streams import Streams
from tabmgp.study.compute import one_blas_thread


class Cases(NamedTuple):
    """The answer for some new cases, with what a table needs to describe it."""

    answer: Answer
    features: pd.DataFrame  # those that were read of the cases
    by_rule: bool  # or else by the fit


@one_blas_thread
def predict(
    regression: Regression, new: Any, level: float, open_rule: OpenRule | None, progress: Progress
) -> Cases:
    """Return a row for each new case. Without `new`, they have the observed rows' features."""
    if regression.sample.units.imputation is not None:
        raise TabMGPError(
            "an interval for a new case is checked on observed responses, which imputed copies "
            "do not tell from imputed ones; fit the original table, or predict the mean response"
        )
    about = regression.result.about
    rng = Streams(about["config"]["seed"], about["setup"], about["rep"]).rng("new cases")
    rows, seen = _read(regression, new, open_rule is not None)
    fitted = _plain_fit(regression, rows)
    notices = list(rows.notices)

    forecasts = None
    if open_rule and seen:
        data, x = seen.in_known_columns(regression.sample.seen)
        split = cases_by_rule.folds(data, rng)
        if cases_by_rule.can_learn(data, split):
            forecasts = cases_by_rule.forecasts(open_rule, data, x, split, level, progress)
        else:
            notices.append(
                "The model cannot be cross-validated here, since the response or all features are "
                "constant in some fold. These answers come from the plain fit."
            )
    if forecasts is None:
        forecasts = cases_by_fit.forecasts(regression, fitted, level, rng)

    checked = _counted(regression.sample, forecasts.checked)
    if regression.sample.data.classes:
        table = _label_sets(regression.sample, forecasts, checked, level)
    else:
        table = _intervals(regression, forecasts, checked, level).assign(estimate=fitted[:, 0])
        table = table[COLUMNS]
    table.loc[np.isnan(fitted[:, 0])] = np.nan  # `rows.notices` tells of these
    if "estimate" in table or not forecasts.by_rule:  # a rule's labels owe nothing to the fit
        notices = regression.notices() + notices
    notices += forecasts.notices + _about_few_rows(regression.sample, checked, level)
    answer = Answer(table.set_axis(rows.frame.index), notices)
    return Cases(answer, rows.frame, forecasts.by_rule)


def _read(regression: Regression, new: Any, has_rule: bool) -> tuple[NewRows, new_x.NewX | None]:
    """Return the new rows as the fit takes them, and as any rule sees them."""
    sample = regression.sample
    setup = regression.config.setup
    if new is None:
        rows = predictions.observed_rows(regression)
        if not has_rule:
            return rows, None
        every_feature = sample.data.frame().iloc[predictions.shown_rows(sample)]
        return rows, new_x.Reader(sample, setup).of_frame(every_feature)
    if not has_rule:
        return regression.design.read(new, setup), None

    seen = new_x.read(sample, setup, new, needed=regression.design.features)
    in_terms = [name for name in seen.frame if name in regression.design.in_terms]
    rows = regression.design.rows(seen.frame[in_terms])
    return replace(rows, notices=seen.notices + rows.notices), seen


def _plain_fit(regression: Regression, rows: NewRows) -> np.ndarray:
    """Return the plain fit's mean response [m, K], or NaN where the data do not determine it."""
    linear = regression.linear(regression.result.estimate[None], rows.design, rows.offset)
    return regression.link.mean(linear)[0].T


def _counted(sample: Sample, rows: np.ndarray) -> conformal.Rows:
    """Return the sampling weights and the counts of those observed rows."""
    ones = np.ones(len(rows))
    counted = conformal.Rows(weight=ones, cases=ones)
    if sample.units.weight is not None:
        counted = counted._replace(weight=sample.units.weight[rows])
    if sample.units.frequency is not None:
        counted = counted._replace(cases=sample.units.frequency[rows])
    return counted


def _intervals(
    regression: Regression, forecasts: Forecasts, checked: conformal.Rows, level: float
) -> pd.DataFrame:
    """Return the widened intervals, with a column for each field of `Intervals`."""
    assert isinstance(forecasts.new, Intervals) and isinstance(forecasts.left_out, Intervals)
    functional = regression.functional
    y = regression.sample.data.y
    factor = checked.critical_score(forecasts.left_out.scores(y[forecasts.checked]), level)
    if not math.isfinite(factor):
        raise TabMGPError(
            "the predictive rule gives a single value for rows that it then misses, so no widening "
            "makes its intervals hold; use a rule with some spread, or method=jackknife"
        )
    if forecasts.by_rule:
        widened = forecasts.new.widened(max(factor, 1))
    else:  # the sd is that of the residuals already
        widened = forecasts.new.widened(factor)._replace(sd=forecasts.new.sd)
    table = pd.DataFrame(widened._asdict())

    quantiles = ["lower", "upper", "median"]
    is_whole = bool((y % 1 == 0).all())
    is_count = looks_like_count(y) or (is_whole and isinstance(functional, Poisson))
    if is_count:  # a continuous forecast of the count k is one from k - ½ to k + ½
        table[quantiles] = np.floor(table[quantiles] + 0.5)
    if is_count or isinstance(functional, LogLinear):
        table[[*quantiles, "mean"]] = table[[*quantiles, "mean"]].clip(lower=0)
    return table


def _label_sets(
    sample: Sample, forecasts: Forecasts, checked: conformal.Rows, level: float
) -> pd.DataFrame:
    """Return each set's `labels`, in the order of the classes, and their total `probability`."""
    assert isinstance(forecasts.new, np.ndarray) and isinstance(forecasts.left_out, np.ndarray)
    y = sample.data.y[forecasts.checked]
    scores = conformal.mass_above(forecasts.left_out)[np.arange(len(y)), y]
    is_in_set = conformal.label_sets(forecasts.new, level, checked.critical_score(scores, level))
    classes = sample.data.classes or []
    labels = [tuple(itertools.compress(classes, chosen)) for chosen in is_in_set.tolist()]
    probability = (forecasts.new * is_in_set).sum(1).clip(max=1)
    return pd.DataFrame({"labels": pd.Series(labels, dtype=object), "probability": probability})


def _about_few_rows(sample: Sample, checked: conformal.Rows, level: float) -> list[str]:
    """Return a notice if the left-out rows are too few to check that level."""
    needed = conformal.fewest_cases(level)
    size = math.floor(checked.effective_size * (1 + conformal.ROUNDING))
    if size >= needed:
        return []
    rows = f"there are only {size}"
    if sample.units.weight is not None:
        rows = f"with their weights these are worth only {size}"
    text = (
        f"It takes {needed} left-out rows to check level={level:g} for a new case, and {rows}. "
        f"The answers are widened to hold them all, which supports a level of about "
        f"{size / (size + 1):.3g}. Ask for a lower level, or add rows."
    )
    return [Notice(Kind.TOO_FEW_ROWS, text)]
