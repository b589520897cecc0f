"""The table of a posterior that goes into a paper."""

import html
import re

import numpy as np
import pandas as pd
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


def table(
    result: Result,
    functional: Functional | None,
    formula: str | None,
    level: float,
    form: str,
    source: str,
) -> tuple[str, list[str]]:
    """A row for each term, and notices. `source` names the method and the model."""
    if form not in _FORMATS:
        raise unknown("format", str(form), _FORMATS)
    found = result.marginals(level)
    ends = {"median": found.median, "lower": found.lower, "upper": found.upper}
    numbers = summaries.summary_rows(result.parameters, ends | {"sd": 10 * found.sd})
    exponentiated = ratios.ratios(functional, found)
    as_ratio = ratios.as_text(exponentiated, digits=2) if len(exponentiated) else pd.DataFrame()
    interval = f"({wording.percent(level)} interval)"
    header = ["Term", f"Median {interval}", "P(> 0)"]
    header += [f"{as_ratio.columns[0].capitalize()} {interval}"] if len(as_ratio) else []

    rows, empty, design = [], list[str](), _design(result, formula)
    mixed = np.resize(design.identities.mixed if design else False, len(numbers))
    for (name, *cells, _), chance, (title, reference), is_mixed in zip(
        numbers, _positive(result, level), _titles(result, design), mixed, strict=True
    ):
        if reference:
            rows.append([reference, "reference", "", "reference"][: len(header)])
        ratio = _with_interval(*as_ratio.loc[name]) if name in as_ratio.index else ""
        shown = ["", "", ""] if is_mixed else [_with_interval(*cells), chance, ratio]
        rows.append([title, *shown][: len(header)])
        empty += [title] * int(is_mixed)
    note = f"Posterior medians and equal-tailed intervals, by {source}."
    if empty:
        note += " An empty row is not estimable: its term is collinear with one that was left out."
    if result.data_only is not None and result.data_only.all():
        note += " All draws come from the data alone."
    if result.checks["flagged_estimate"]:
        note += " The data give no finite estimate, so the sizes mean little."
    notices = [design.undetermined(names.listed(empty))] if design and empty else []
    return _FORMATS[form](header, rows, note), notices


def _with_interval(median: str, lower: str, upper: str) -> str:
    return f"{median} ({lower}, {upper})"


def _positive(result: Result, level: float) -> list[str]:
    """From the quantiles that the intervals come from, so that the two cannot disagree."""
    levels = sorted({*LEVELS, level})
    each, scores = [result.marginals(at) for at in levels], [sets.z_value(at) for at in levels]
    quantiles = np.sort([*(m.lower for m in each), each[0].median, *(m.upper for m in each)], 0)
    knots = [*(-score for score in scores[::-1]), 0, *scores]
    chances = [ndtr(-np.interp(0, own, knots, -9, 9)) for own in quantiles.T]
    return ["> 0.99" if p > 0.99 else "< 0.01" if p < 0.01 else f"{p:.2f}" for p in chances]


def _classes(result: Result) -> list:
    """Those that have a coefficient for each column; for a continuous target, one None."""
    assert result.sample
    if result.parameters == result.sample.columns:
        return [None]
    return (result.sample.data.classes or [])[1:] if wording.class_note(result) else []


def _design(result: Result, formula: str | None) -> FittedDesign | None:
    """If the parameters are its coefficients."""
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


def _titles(result: Result, design: FittedDesign | None) -> list[tuple[str, str]]:
    """Each parameter's, and that of the reference level to show before it."""
    if not (design and (sample := result.sample)):
        treated = f" ({result.checks['treated']})" if "treated" in result.checks else ""
        return [(name + treated, "") for name in result.parameters]
    classes = _classes(result)
    found = []
    for label in classes:
        baselines, of_class = (
            design.baselines(),
            f" ({sample.data.target}: {label})" * (len(classes) > 1),
        )
        for parts in design.terms():
            title = " × ".join(
                name if value is None else f"{name}: {value}" for name, value in parts
            )
            name = parts[0][0] if len(parts) == 1 else None
            reference = f"{name}: {baselines.pop(name)}{of_class}" if name in baselines else ""
            found.append(((title or "Intercept") + of_class, reference))
    return found


def _markdown(header: list[str], rows: list[list[str]], note: str) -> str:
    lines = ["| " + " | ".join(map(markup.markdown_text, row)) + " |" for row in (header, *rows)]
    lines.insert(1, "| --- |" + " ---: |" * (len(header) - 1))
    return "\n".join([*lines, "", markup.markdown_text(note), ""])


def _latex(header: list[str], rows: list[list[str]], note: str) -> str:
    def line(first: str, *numbers: str) -> str:
        cells = (re.sub(r"\{-\}(?=\d)", "$-$", markup.latex_text(cell)) for cell in numbers)
        return " & ".join([markup.latex_text(first), *cells]) + r" \\"

    lines = [r"% Needs \usepackage{booktabs}", rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"]
    lines += [
        r"\toprule",
        line(*header),
        r"\midrule",
        *(line(*row) for row in rows),
        r"\bottomrule",
    ]
    return "\n".join(
        [*lines, r"\end{tabular}", "", rf"{{\footnotesize {markup.latex_text(note)}}}", ""]
    )


def _html(header: list[str], rows: list[list[str]], note: str) -> str:
    def line(tag: str, cells: list[str]) -> str:
        sides = ["left"] + ["right"] * (len(cells) - 1)
        each = (
            f'<{tag} style="text-align: {side}; padding: 0 .5em">{html.escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(each)}</tr>"

    lines = [
        '<table class="tex2jax_ignore mathjax_ignore">',
        f'<caption style="caption-side: bottom">{html.escape(note)}</caption>',
    ]
    lines += [f"<thead>{line('th', header)}</thead>", "<tbody>", *(line("td", row) for row in rows)]
    return "\n".join([*lines, "</tbody>", "</table>", ""])


_FORMATS = {"markdown": _markdown, "latex": _latex, "html": _html}
