"""A table for a paper as Markdown, LaTeX or HTML. Whatever a cell holds, it stays text."""

import html
import math
import re
from typing import NamedTuple

from tabmgp.errors import unknown
from tabmgp.report.tables import markup

# The text of LaTeX's article class, in characters as wide as a digit, which is half an em.
_CHARACTERS_A_LINE = 69
_CHARACTERS_BETWEEN_COLUMNS = 2.4
_EMS_A_CHARACTER = 0.5
_LINES_A_PAGE = 40  # which leaves room for the heading
_FEWEST_LABEL_CHARACTERS = 16  # to which labels are wrapped, however wide the numbers are
_CAPTION_STYLE = "caption-side: bottom; text-align: left"


class Cells(NamedTuple):
    """A table as plain text. Its first column holds labels, and the others numbers."""

    header: list[str]
    rows: list[list[str]]
    note: str


def check(form: str) -> None:
    """Raise unless that is the name of a format."""
    if not isinstance(form, str) or form not in _FORMATS:
        raise unknown("format", str(form).partition("\n")[0], _FORMATS)


def written(cells: Cells, form: str) -> str:
    """Return the table in the format `form`."""
    return _FORMATS[form](cells)


def _markdown(cells: Cells) -> str:
    lines = [
        markup.markdown_row(cells.header),
        "| --- |" + " ---: |" * (len(cells.header) - 1),
        *(markup.markdown_row(row) for row in cells.rows),
        "",
        markup.markdown_text(cells.note),
    ]
    return "\n".join(lines) + "\n"


def _latex(cells: Cells) -> str:
    """Return a tabular that fits the page, or one for each page of a long table."""
    header = [cells.header]
    rows = [[row] for row in cells.rows]  # each as its lines
    longest_label = max(len(row[0]) for row in [cells.header, *cells.rows])
    if longest_label > _room_for_labels(header + cells.rows):
        header = _on_two_lines(cells.header)
    room = _room_for_labels(header + cells.rows)
    if longest_label > room and (len(cells.header) > 2 or room < _FEWEST_LABEL_CHARACTERS):
        rows = [_on_two_lines(row) for row in cells.rows]
        room = _room_for_labels(header + [line for row in rows for line in row])
    room = max(room, _FEWEST_LABEL_CHARACTERS)

    wraps = longest_label > room
    label_column = f"p{{{room * _EMS_A_CHARACTER:g}em}}" if wraps else "l"
    alignment = label_column + "r" * (len(cells.header) - 1)
    lines_a_row = max(math.ceil(longest_label / room), *map(len, rows))
    rows_a_page = max(1, _LINES_A_PAGE // lines_a_row)

    lines = [markup.NEEDS_BOOKTABS]
    for start in range(0, len(rows), rows_a_page):
        lines += [rf"\noindent\begin{{tabular}}{{{alignment}}}", r"\toprule"]
        lines += [markup.latex_row([markup.latex_text(cell) for cell in line]) for line in header]
        lines.append(r"\midrule")
        lines += [_latex_row(row, wraps) for row in rows[start : start + rows_a_page]]
        lines += [r"\bottomrule", r"\end{tabular}", ""]
    note = markup.latex_text(cells.note)
    lines.append(rf"\smallskip{{\footnotesize\raggedright {note}\par}}")
    return "\n".join(lines) + "\n"


def _room_for_labels(rows: list[list[str]]) -> int:
    """Return how many characters of a line those rows' numbers leave."""
    _, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    gaps = _CHARACTERS_BETWEEN_COLUMNS * (len(widths) + 1)
    return math.floor(_CHARACTERS_A_LINE - sum(widths) - gaps)


def _on_two_lines(row: list[str]) -> list[list[str]]:
    """Return the row with each interval on a line below its median, if it has any."""
    first = [row[0]]
    second = [""]
    for cell in row[1:]:
        before, bracket, after = cell.partition(" (")
        first.append(before)
        second.append(bracket.strip() + after)
    if not any(second):
        return [row]
    return [first, second]


def _latex_row(lines: list[list[str]], wraps: bool) -> str:
    """Return a row of a tabular, from its one or two lines of cells."""
    label = markup.latex_text(lines[0][0])
    if wraps:
        label = rf"\raggedright {label}"
    cells = []
    for texts in list(zip(*lines, strict=True))[1:]:
        numbers = [_with_minus_signs(markup.latex_text(text)) for text in texts if text]
        cell = r"\\".join(numbers)
        if len(numbers) > 1:  # a cell of its own keeps both lines beside a label that wraps
            cell = rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{cell}\end{{tabular}}"
        cells.append(cell)
    return markup.latex_row([label, *cells])


def _with_minus_signs(latex: str) -> str:
    """Return the text with a minus sign, and not a hyphen, before each negative number."""
    return re.sub(r"\{-\}(?=\d)", "$-$", latex)


def _html(cells: Cells) -> str:
    lines = [
        '<table class="tex2jax_ignore mathjax_ignore">',
        f'<caption style="{_CAPTION_STYLE}">{html.escape(cells.note)}</caption>',
        f"<thead>{_html_row('th', cells.header)}</thead>",
        "<tbody>",
        *(_html_row("td", row) for row in cells.rows),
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
