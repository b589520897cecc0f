"""A table for a paper as Markdown, LaTeX or HTML. Whatever a cell holds, it stays text."""

import html
import math
import re
from typing import NamedTuple

from tabmgp.errors import unknown
from tabmgp.report.tables import markup

_TEXT_WIDTH = 345  # points, in LaTeX's article class
_LINES_A_PAGE = 40  # of that class, which leaves room for the heading
_FEWEST_LABEL_CHARACTERS = 16  # to which labels are wrapped, however wide the numbers are
_CAPTION_STYLE = "caption-side: bottom; text-align: left"


class _Size(NamedTuple):
    """A size of type for a LaTeX table. Widths are in points."""

    commands: str  # that set it
    character: float  # the width of a digit
    gap: float  # between two columns


_NORMAL = _Size("", 5.0, 12.0)
_SMALL = _Size(r"\footnotesize\setlength{\tabcolsep}{3pt}", 4.25, 6.0)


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
    """Return a tabular that fits the page, or one for each page of a long table.

    Until it fits, a table gets its headings on two lines, smaller type, its intervals on a second
    line, and labels that wrap.
    """
    header = [cells.header]
    rows = [[row] for row in cells.rows]  # each as its lines
    size = _NORMAL
    longest_label = max(len(row[0]) for row in [cells.header, *cells.rows])

    def room_for_labels() -> int:
        return _characters_left(header + [line for row in rows for line in row], size)

    if longest_label > room_for_labels():
        header = _on_two_lines(cells.header)
    if longest_label > room_for_labels():
        size = _SMALL
    if longest_label > room_for_labels() and len(cells.header) > 2:
        rows = [_on_two_lines(row) for row in cells.rows]
    room = max(room_for_labels(), _FEWEST_LABEL_CHARACTERS)
    wraps = longest_label > room

    label_column = f"p{{{room * size.character:g}pt}}" if wraps else "l"
    head = [
        rf"\noindent\begin{{tabular}}{{{label_column}{'r' * (len(cells.header) - 1)}}}",
        r"\toprule",
        *(markup.latex_row([markup.latex_text(cell) for cell in line]) for line in header),
        r"\midrule",
    ]
    lines_a_row = max(math.ceil(longest_label / room), *map(len, rows))
    rows_a_page = max(1, _LINES_A_PAGE // lines_a_row)
    between_rows = "\n" if lines_a_row == 1 else "\n\\addlinespace[2pt]\n"

    lines = [markup.NEEDS_BOOKTABS, rf"\begingroup{size.commands}"]
    for start in range(0, len(rows), rows_a_page):
        body = [_latex_row(row, wraps) for row in rows[start : start + rows_a_page]]
        lines += [*head, between_rows.join(body), r"\bottomrule", r"\end{tabular}", ""]
    lines.append(rf"\smallskip\footnotesize\raggedright {markup.latex_text(cells.note)}\par")
    lines.append(r"\endgroup")
    return "\n".join(lines) + "\n"


def _characters_left(rows: list[list[str]], size: _Size) -> int:
    """Return how many characters of a line those rows' numbers leave for their labels."""
    _, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    between_gaps = _TEXT_WIDTH - size.gap * (len(widths) + 1)
    return math.floor(between_gaps / size.character - sum(widths))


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
