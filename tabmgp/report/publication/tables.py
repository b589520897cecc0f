"""The cells of a table for a paper: of one fit's estimates, or of several fits side by side."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

from tabmgp.evaluation import sets
from tabmgp.report.publication import facts, notes
from tabmgp.report.publication import labels as labelling
from tabmgp.report.publication.estimates import Estimates, Interval, Row, Scale
from tabmgp.report.publication.fit import Fit
from tabmgp.report.publication.formats import Cells
from tabmgp.report.publication.labels import Labels
from tabmgp.store.result import Result

LEVELS = (0.2, 0.5, 0.8, 0.9, 0.95, 0.98)  # whose intervals say where zero lies
_FAR_OUT = 9  # the normal score of a zero that lies beyond all those intervals


def of_estimates(fit: Fit, estimates: Estimates, labels: Labels) -> Cells:
    """Return a row for each estimate, with its median and interval, and any ratio."""
    header = [labels.of(estimates.row_heading), _heading(estimates.scale, estimates, labels)]
    if estimates.ratio_scale:
        header.append(_heading(estimates.ratio_scale, estimates, labels))
    rows = []
    for row in estimates.rows:
        cells = [row.label, _cell_of_row(row, estimates.scale)]
        if estimates.ratio_scale:
            cells.append(_cell(row.ratio, is_ratio=True))
        rows.append(cells)
    return Cells(header, rows, " ".join(notes.sentences(fit, estimates, labels)))


def of_all_parameters(fit: Fit, estimates: Estimates, labels: Labels) -> Cells:
    """Return that table with the chance that each parameter is positive, and the baselines."""
    assert estimates.level is not None
    header, plain_rows, note = of_estimates(fit, estimates, labels)
    terms = labelling.terms(fit, labels).values()
    chances = _chances_of_positive(fit.result, estimates.level)
    rows = []
    for term, chance, (_, median, *ratio) in zip(terms, chances, plain_rows, strict=True):
        if term.reference:
            rows.append([term.reference, "reference", "", *["reference"] * len(ratio)])
        chance_text = _probability_text(chance) if term.is_estimable else ""
        rows.append([term.title, median, chance_text, *ratio])
    header.insert(2, labels.of("P(> 0)"))
    return Cells(header, rows, note)


def side_by_side(columns: Mapping[str, tuple[Fit, Estimates]], labels: Labels) -> Cells:
    """Return a column for each fit, and a row for each label that any of them has."""
    # A row is known by its label and by how many of that label came before it in its fit.
    cells_of_rows: dict[tuple[str, int], dict[str, str]] = {}
    sentences = {}
    reported = {}
    for name, (fit, estimates) in columns.items():
        estimates = reported[name] = estimates.as_reported()
        seen: Counter[str] = Counter()
        for row in estimates.rows:
            cell = _cell_of_row(row, estimates.scale) or "not estimable"
            cells_of_rows.setdefault((row.label, seen[row.label]), {})[name] = cell
            seen[row.label] += 1
        sentences[name] = notes.sentences(fit, estimates, labels, explains_empty_rows=False)

    rows = []
    for (label, _), cells in cells_of_rows.items():
        rows.append([label, *(cells.get(name, "") for name in columns)])
    if len({estimates.scale.heading for estimates in reported.values()}) > 1:
        rows.append([labels.of("Shown"), *(_name_of(each.scale) for each in reported.values())])
    rows.append([labels.of("Rows"), *(facts.size(fit) for fit, _ in columns.values())])
    first = next(iter(reported.values()))
    return Cells([labels.of(first.row_heading), *columns], rows, notes.of_several(sentences))


def _name_of(scale: Scale) -> str:
    """Return a word for a column's numbers. "Median" would not tell it from its neighbours."""
    if scale.heading == "Median":
        return scale.quantity.split()[0]
    return scale.heading.lower()


def _heading(scale: Scale, estimates: Estimates, labels: Labels) -> str:
    return labels.of(f"{labels.of(scale.heading)} ({estimates.intervals})")


def _cell_of_row(row: Row, scale: Scale) -> str:
    if scale.is_set and not row.interval.is_empty:
        return f"{{{row.classes}}} ({_probability_text(row.interval.median)})"
    return _cell(row.interval, scale.is_ratio)


def _cell(interval: Interval | None, is_ratio: bool) -> str:
    if interval is None or interval.is_empty:
        return ""
    median, lower, upper = interval.texts(is_ratio)
    return f"{median} ({lower}, {upper})"


def _chances_of_positive(result: Result, level: float) -> list[float]:
    """Return each parameter's posterior probability of being above zero.

    It is interpolated between the ends of intervals, on the scale of normal scores, so that it
    cannot disagree with the interval beside it.
    """
    levels = sorted({*LEVELS, level})
    intervals = [result.marginals(each) for each in levels]
    lower_ends = [interval.lower for interval in intervals]
    upper_ends = [interval.upper for interval in intervals]
    quantiles = np.sort([*lower_ends, intervals[0].median, *upper_ends], axis=0)  # [scores, P]
    upper_scores = [sets.z_value(each) for each in levels]
    lower_scores = [-score for score in reversed(upper_scores)]
    scores = [*lower_scores, 0, *upper_scores]

    chances = []
    for of_parameter in quantiles.T:
        score_of_zero = np.interp(0, of_parameter, scores, left=-_FAR_OUT, right=_FAR_OUT)
        chances.append(ndtr(-score_of_zero))
    return chances


def _probability_text(probability: float) -> str:
    if probability > 0.99:
        return "> 0.99"
    if probability < 0.01:
        return "< 0.01"
    return f"{probability:.2f}"
