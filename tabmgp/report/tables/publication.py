"""The table of a posterior that goes into a paper, as `Posterior.table` returns it."""

import html
import re
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tabmgp.answers import ratios
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.data.formula.stored import Untrusted
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError, unknown
from tabmgp.evaluation import sets
from tabmgp.functionals.base import Functional
from tabmgp.report import wording
from tabmgp.report.tables import markup, summaries
from tabmgp.store.result import Result

LEVELS = (0.2, 0.5, 0.8, 0.9, 0.95, 0.98)  # whose intervals say where zero lies
_FAR_OUT = 9  # the normal score of a zero that lies beyond all those intervals


class _Term(NamedTuple):
    """How a parameter is named in the table."""

    title: str
    reference: str = ""  # the title of its factor's reference level, if that is shown before it


def table(
    result: Result,
    functional: Functional | None,
    formula: str | None,
    level: float,
    form: str,
    source: str,
) -> tuple[str, list[str]]:
    """Return the table in the format `form`, with a row for each term, and any notices.

    `source` names the method and the model.
    """
    if form not in _FORMATS:
        raise unknown("format", str(form), _FORMATS)
    columns = _columns(result, functional, level)
    design = _design(result, formula)
    is_mixed = np.zeros(len(result.parameters), bool)
    if design:
        is_mixed = np.resize(design.identities.mixed, len(result.parameters))  # for each class

    rows = []
    not_estimable = []
    for j, term in enumerate(_terms(result, design)):
        if term.reference:
            rows.append([term.reference, *(column.at_reference for column in columns)])
        if is_mixed[j]:
            rows.append([term.title] + [""] * len(columns))
            not_estimable.append(term.title)
        else:
            rows.append([term.title, *(column.cells[j] for column in columns)])

    header = ["Term", *(column.heading for column in columns)]
    note = _note(result, source, has_empty_rows=bool(not_estimable))
    notices = []
    if design and not_estimable:
        notices.append(design.undetermined(names.listed(not_estimable)))
    return _FORMATS[form](header, rows, note), notices


class _Column(NamedTuple):
    """A column of numbers, as text."""

    heading: str
    cells: list[str]  # for each parameter
    at_reference: str  # for a factor's reference level


def _columns(result: Result, functional: Functional | None, level: float) -> list[_Column]:
    """Return the medians, the probabilities of being positive, and any odds ratios or the like."""
    marginals = result.marginals(level)
    interval = f"({wording.percent(level)} interval)"
    medians = [_with_interval(*texts) for texts in summaries.interval_texts(vars(marginals))]
    chances = [_probability_text(chance) for chance in _chances_of_positive(result, level)]
    columns = [
        _Column(f"Median {interval}", medians, "reference"),
        _Column("P(> 0)", chances, ""),
    ]

    exponentiated = ratios.ratios(functional, marginals)
    if len(exponentiated):
        texts = ratios.as_text(exponentiated, digits=2)
        by_name = {name: _with_interval(*row) for name, *row in texts.itertuples()}
        cells = [by_name.get(name, "") for name in result.parameters]  # an intercept has none
        columns.append(_Column(f"{texts.columns[0].capitalize()} {interval}", cells, "reference"))
    return columns


def _with_interval(median: str, lower: str, upper: str) -> str:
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


def _note(result: Result, source: str, has_empty_rows: bool) -> str:
    note = f"Posterior medians and equal-tailed intervals, by {source}."
    if has_empty_rows:
        note += " An empty row is not estimable: its term is collinear with one that was left out."
    if result.data_only is not None and result.data_only.all():
        note += " All draws come from the data alone."
    if result.checks["flagged_estimate"]:
        note += " The data give no finite estimate, so the sizes mean little."
    return note


def _classes(result: Result) -> list:
    """Return the classes that have a coefficient for each column.

    That is `[None]` for a continuous target, and empty if the parameters are no such coefficients.
    """
    assert result.sample
    if result.parameters == result.sample.columns:
        return [None]
    if not wording.class_note(result):
        return []
    return (result.sample.data.classes or [])[1:]


def _design(result: Result, formula: str | None) -> FittedDesign | None:
    """Return the design of the result's sample, if the parameters are its coefficients."""
    if not result.sample:
        return None
    if len(_classes(result)) * len(result.sample.columns) != len(result.parameters):
        return None
    try:
        return FittedDesign(result.sample, formula)
    except Untrusted:
        raise
    except TabMGPError:
        return None


def _terms(result: Result, design: FittedDesign | None) -> list[_Term]:
    """Return how each parameter is named."""
    if not design or not result.sample:
        suffix = ""
        if "treated" in result.checks:
            suffix = f" ({result.checks['treated']})"
        return [_Term(name + suffix) for name in result.parameters]

    classes = _classes(result)
    terms = []
    for label in classes:
        suffix = ""
        if len(classes) > 1:
            suffix = f" ({result.sample.data.target}: {label})"
        terms += _terms_of_design(design, suffix)
    return terms


def _terms_of_design(design: FittedDesign, suffix: str) -> list[_Term]:
    """Return a term for each column. A factor's reference level goes with its first main effect."""
    references_to_show = design.baselines()
    terms = []
    for factors in design.terms():
        titles = [name if level is None else f"{name}: {level}" for name, level in factors]
        title = " × ".join(titles) or "Intercept"
        reference = ""
        if len(factors) == 1:
            name, _ = factors[0]
            if name in references_to_show:
                reference = f"{name}: {references_to_show.pop(name)}{suffix}"
        terms.append(_Term(title + suffix, reference))
    return terms


def _markdown(header: list[str], rows: list[list[str]], note: str) -> str:
    lines = [
        markup.markdown_row(header),
        "| --- |" + " ---: |" * (len(header) - 1),
        *(markup.markdown_row(row) for row in rows),
        "",
        markup.markdown_text(note),
    ]
    return "\n".join(lines) + "\n"


def _latex(header: list[str], rows: list[list[str]], note: str) -> str:
    alignment = "l" + "r" * (len(header) - 1)
    lines = [
        markup.NEEDS_BOOKTABS,
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        _latex_row(header),
        r"\midrule",
        *(_latex_row(row) for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
        "",
        rf"{{\footnotesize {markup.latex_text(note)}}}",
    ]
    return "\n".join(lines) + "\n"


def _latex_row(row: list[str]) -> str:
    """Return the row with a minus sign, and not a hyphen, before each negative number."""
    title, *numbers = [markup.latex_text(cell) for cell in row]
    signed = [re.sub(r"\{-\}(?=\d)", "$-$", cell) for cell in numbers]
    return markup.latex_row([title, *signed])


def _html(header: list[str], rows: list[list[str]], note: str) -> str:
    lines = [
        '<table class="tex2jax_ignore mathjax_ignore">',
        f'<caption style="caption-side: bottom">{html.escape(note)}</caption>',
        f"<thead>{_html_row('th', header)}</thead>",
        "<tbody>",
        *(_html_row("td", row) for row in rows),
        "</tbody>",
        "</table>",
    ]
    return "\n".join(lines) + "\n"


def _html_row(tag: str, row: list[str]) -> str:
    cells = ""
    for i, text in enumerate(row):
        side = "left" if i == 0 else "right"
        cells += f'<{tag} style="text-align: {side}; padding: 0 .5em">{html.escape(text)}</{tag}>'
    return f"<tr>{cells}</tr>"


_FORMATS = {"markdown": _markdown, "latex": _latex, "html": _html}
