"""An interval for the response of a new case, or for classes a set of labels.

The forecast comes from the posterior's predictive rule (cases_by_rule.py), or without one from the
plain fit (cases_by_fit.py). Either is widened until it would have held the observed rows that were
left out: see evaluation/conformal.py. No draw of the posterior is used.

Each copy of an imputed table makes its own forecast. One widening serves them all, and the
intervals are then combined by Rubin's rules. The probabilities of classes are averaged.

Shapes: m new rows, K outcomes or classes.
"""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tabmgp.answers import cases_by_fit, cases_by_rule, predictions
from tabmgp.answers.case_forecasts import Forecasts, joined
from tabmgp.answers.meaning import Meaning, Question
from tabmgp.answers.quantities import COLUMNS, Answer
from tabmgp.answers.regression import Regression
from tabmgp.answers.reopening import OpenRule
from tabmgp.data import new_x
from tabmgp.data.dataset import Sample
from tabmgp.data.formula.new_rows import NewRows
from tabmgp.engine.run import Progress
from tabmgp.errors import TabMGPError
from tabmgp.evaluation import conformal, rubin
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
    meaning: Meaning


@one_blas_thread
def predict(
    regression: Regression, new: Any, level: float, open_rule: OpenRule | None, progress: Progress
) -> Cases:
    """Return a row for each new case. Without `new`, they have the observed rows' features."""
    rows, seen = _read(regression, new, open_rule is not None)
    fitted = _plain_fit(regression, regression.result.estimate, rows)
    notices = list(rows.notices)
    copies = regression.of_each_copy()

    forecasts = None
    if open_rule and seen:
        forecasts = _by_rule(copies, open_rule, seen, level, progress)
        if forecasts is None:
            notices.append(
                "The model cannot be cross-validated here, since the response or all features are "
                "constant in some fold. These answers come from the plain fit."
            )
    if forecasts is None:
        forecasts = _by_fit(copies, rows, level)
    by_rule = forecasts[0].by_rule

    checked = _counted(copies, forecasts)
    y = np.concatenate(
        [copy.sample.data.y[each.checked] for copy, each in zip(copies, forecasts, strict=True)]
    )
    if regression.sample.data.classes:
        table = _label_sets(regression.sample, forecasts, y, checked, level)
    else:
        table = _intervals(regression, forecasts, y, checked, level).assign(estimate=fitted[:, 0])
        table = table[COLUMNS]
    table.loc[np.isnan(fitted[:, 0])] = np.nan  # `rows.notices` tells of these
    if "estimate" in table or not by_rule:  # a rule's labels owe nothing to the fit
        notices = regression.notices() + notices
    notices += forecasts[0].notices + _about_few_rows(regression.sample, checked, level)
    answer = Answer(table.set_axis(rows.frame.index), notices)

    question = Question.LABEL_SETS if regression.sample.data.classes else Question.NEW_CASES
    if not (by_rule and seen):
        return Cases(answer, rows.frame, Meaning(question, level))
    known = itertools.compress(regression.sample.seen.features, seen.is_known)
    outside_terms = set(regression.sample.data.features) - set(regression.design.in_terms)
    also_given = [name for name in known if name in outside_terms]
    features = rows.frame.assign(**{name: seen.frame[name].to_numpy() for name in also_given})
    return Cases(answer, features, Meaning(question, level, by_rule=True, also_given=also_given))


def _rng(regression: Regression) -> np.random.Generator:
    """Return the source of the folds. It starts anew for each copy, so that theirs are alike."""
    about = regression.result.about
    return Streams(about["config"]["seed"], about["setup"], about["rep"]).rng("new cases")


def _by_rule(
    copies: list[Regression],
    open_rule: OpenRule,
    seen: new_x.NewX,
    level: float,
    progress: Progress,
) -> list[Forecasts] | None:
    """Return the rule's forecasts from each copy, or None if it cannot be cross-validated."""

    def advance(share: float) -> None:
        progress(share / len(copies))

    tasks = []
    for number, copy in enumerate(copies):
        data, x = seen.in_known_columns(copy.sample.seen)
        split = cases_by_rule.folds(data, _rng(copy))
        if not cases_by_rule.can_learn(data, split):
            return None
        tasks.append((data, x, cases_by_rule.share_of(split, number, len(copies))))
    return [cases_by_rule.forecasts(open_rule, *task, level, advance) for task in tasks]


def _by_fit(copies: list[Regression], rows: NewRows, level: float) -> list[Forecasts]:
    """Return the plain fit's forecasts from each copy."""
    forecasts = []
    for copy in copies:
        estimate = copy.result.estimate
        if len(copies) > 1:  # the result has only the mean of their estimates
            estimate = copy.functional.observed.theta[0]
        fitted = _plain_fit(copy, estimate, rows)
        forecasts.append(cases_by_fit.forecasts(copy, fitted, level, _rng(copy)))
    return forecasts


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


def _plain_fit(regression: Regression, estimate: np.ndarray, rows: NewRows) -> np.ndarray:
    """Return the mean response [m, K] at `estimate`, or NaN where the data do not determine it."""
    linear = regression.linear(estimate[None], rows.design, rows.offset)
    return regression.link.mean(linear)[0].T


def _counted(copies: list[Regression], forecasts: list[Forecasts]) -> conformal.Rows:
    """Return the sampling weights and the counts of the rows that were left out.

    A row that several copies have left out is still one row, so they share its count.
    """
    weights = []
    counts = []
    for copy, each in zip(copies, forecasts, strict=True):
        units = copy.sample.units
        ones = np.ones(copy.sample.data.n)
        weights.append((ones if units.weight is None else units.weight)[each.checked])
        counts.append((ones if units.frequency is None else units.frequency)[each.checked])
    rows = np.concatenate([each.checked for each in forecasts])
    times_left_out = np.bincount(rows)[rows]
    return conformal.Rows(np.concatenate(weights), np.concatenate(counts) / times_left_out)


def _intervals(
    regression: Regression,
    forecasts: list[Forecasts],
    left_out_y: np.ndarray,
    checked: conformal.Rows,
    level: float,
) -> pd.DataFrame:
    """Return the widened intervals, with a column for each field of `Intervals`."""
    left_out = joined([each.left_out for each in forecasts])
    assert isinstance(left_out, Intervals)
    functional = regression.functional
    y = regression.sample.data.y
    factor = checked.critical_score(left_out.scores(left_out_y), level)
    if not math.isfinite(factor):
        raise TabMGPError(
            "the predictive rule gives a single value for rows that it then misses, so no widening "
            "makes its intervals hold; use a rule with some spread, or method=jackknife"
        )
    widened = []
    for each in forecasts:
        assert isinstance(each.new, Intervals)
        if each.by_rule:
            widened.append(each.new.widened(max(factor, 1)))
        else:  # the sd is that of the residuals already
            widened.append(each.new.widened(factor)._replace(sd=each.new.sd))
    table = pd.DataFrame(rubin.of_new_cases(widened, level)._asdict())

    quantiles = ["lower", "upper", "median"]
    is_whole = bool((y % 1 == 0).all())
    is_count = looks_like_count(y) or (is_whole and isinstance(functional, Poisson))
    if is_count:  # a continuous forecast of the count k is one from k - ½ to k + ½
        table[quantiles] = np.floor(table[quantiles] + 0.5)
    if is_count or isinstance(functional, LogLinear):
        table[[*quantiles, "mean"]] = table[[*quantiles, "mean"]].clip(lower=0)
    return table


def _label_sets(
    sample: Sample,
    forecasts: list[Forecasts],
    left_out_y: np.ndarray,
    checked: conformal.Rows,
    level: float,
) -> pd.DataFrame:
    """Return each set's `labels`, in the order of the classes, and their total `probability`."""
    left_out = joined([each.left_out for each in forecasts])
    assert isinstance(left_out, np.ndarray)
    chances = np.mean([each.new for each in forecasts], axis=0)
    scores = conformal.mass_above(left_out)[np.arange(len(left_out_y)), left_out_y]
    is_in_set = conformal.label_sets(chances, level, checked.critical_score(scores, level))
    classes = sample.data.classes or []
    labels = [tuple(itertools.compress(classes, chosen)) for chosen in is_in_set.tolist()]
    probability = (chances * is_in_set).sum(1).clip(max=1)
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
