"""A table for a paper as Markdown, LaTeX or HTML. Whatever a cell holds, it stays text."""

import html
import re
from typing import NamedTuple

from tabmgp.errors import unknown
from tabmgp.report.tables import markup

_CHARACTERS_A_LINE = 72  # of a table that fits the text of LaTeX's article class
_CHARACTERS_BETWEEN_COLUMNS = 2
_ROWS_A_PAGE = 40  # of that class, with room for the heading
_LABEL_CHARACTERS = 34  # a table that is too wide wraps any longer label
_EMS_A_CHARACTER = 0.45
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
    if _width([cells.header, *cells.rows]) > _CHARACTERS_A_LINE:
        header = _on_two_lines(cells.header)
    if _width([*header, *cells.rows]) > _CHARACTERS_A_LINE:
        rows = [_on_two_lines(row) for row in cells.rows]

    label_column = "l"
    lines_of_rows = [line for row in rows for line in row]
    has_long_label = any(len(row[0]) > _LABEL_CHARACTERS for row in cells.rows)
    if has_long_label and _width(header + lines_of_rows) > _CHARACTERS_A_LINE:
        label_column = f"p{{{_LABEL_CHARACTERS * _EMS_A_CHARACTER:g}em}}"
    alignment = label_column + "r" * (len(cells.header) - 1)

    lines = [markup.NEEDS_BOOKTABS]
    rows_a_page = _ROWS_A_PAGE // max(map(len, rows))
    for start in range(0, len(rows), rows_a_page):
        lines += [rf"\noindent\begin{{tabular}}{{{alignment}}}", r"\toprule"]
        lines += [markup.latex_row([markup.latex_text(cell) for cell in line]) for line in header]
        lines.append(r"\midrule")
        for row in rows[start : start + rows_a_page]:
            lines += [_latex_row(line, wraps=label_column != "l") for line in row]
        lines += [r"\bottomrule", r"\end{tabular}", ""]
    lines.append(rf"\smallskip\noindent{{\footnotesize {markup.latex_text(cells.note)}\par}}")
    return "\n".join(lines) + "\n"


def _width(rows: list[list[str]]) -> int:
    """Return about how many characters wide a table of those rows is."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return sum(widths) + _CHARACTERS_BETWEEN_COLUMNS * len(widths)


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


def _latex_row(row: list[str], wraps: bool) -> str:
    """Return the row with a minus sign, and not a hyphen, before each negative number."""
    label, *numbers = [markup.latex_text(cell) for cell in row]
    if wraps and label:
        label = rf"\raggedright {label}"
    signed = [re.sub(r"\{-\}(?=\d)", "$-$", cell) for cell in numbers]
    return markup.latex_row([label, *signed])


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
