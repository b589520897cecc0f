"""A table as LaTeX floats with a caption and a label, which need only booktabs."""

import itertools
import textwrap
from typing import NamedTuple

from tabmgp.report.tables.markup import NEEDS_BOOKTABS, latex_row, latex_text

MOST_ROWS = 50  # of one float, which must fit a page
_HEADING_WIDTH = 20  # characters


class Line(NamedTuple):
    """A row of a table, whose cells are LaTeX already."""

    block: object  # a rule is drawn between two rows that differ in this
    cells: list[str]


def floats(
    name: str,
    caption: str,
    alignment: str,
    head: list[str],
    lines: list[Line],
    name_blocks_once: bool = False,
) -> str:
    """Return the table as one float, or as several if the rows are too many for a page.

    With `name_blocks_once`, the first column is filled only in the first row of each block.
    """
    text = [NEEDS_BOOKTABS]
    for page, start in enumerate(range(0, len(lines), MOST_ROWS), 1):
        page_caption = caption
        label = name.replace("_", "-")
        if page > 1:
            page_caption += " (Continued.)"
            label += f"-{page}"
        text += [
            r"\begin{table}[htbp]",
            r"\centering\scriptsize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{latex_text(page_caption)}}}",
            rf"\label{{tab:{label}}}",
            r"\smallskip",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            *head,
            *_body(lines[start : start + MOST_ROWS], name_blocks_once),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
        ]
    return "\n".join(text) + "\n"


def _body(lines: list[Line], name_blocks_once: bool) -> list[str]:
    text = []
    for _, block in itertools.groupby(lines, key=lambda line: line.block):
        text.append(r"\midrule")
        for i, line in enumerate(block):
            cells = line.cells
            if name_blocks_once and i > 0:
                cells = ["", *cells[1:]]
            text.append(latex_row(cells))
    return text


def stacked(*phrases: str) -> str:
    """Return a narrow heading, in which each phrase begins a new line."""
    lines = []
    for phrase in phrases:
        lines += textwrap.wrap(phrase, _HEADING_WIDTH, break_long_words=False)
    text = r" \\ ".join(map(latex_text, lines))
    if len(lines) > 1:
        return rf"\shortstack{{{text}}}"
    return text
