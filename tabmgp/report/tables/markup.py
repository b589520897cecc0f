"""Tables as CSV, Markdown and LaTeX. Whatever a name holds, it stays text."""

import re

import pandas as pd

from tabmgp.report.tables import latex_characters
from tabmgp.report.tables.table import Bold, Table

ROWS_A_PAGE = 56
NEEDS_BOOKTABS = r"% Needs \usepackage{booktabs}"
_SPREADSHEET_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# An underscore inside a word, as in x_1, is no markup.
_MARKDOWN_SIGN = re.compile(r"([\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_]))")
_MARKDOWN_LIST_ITEM = re.compile(r"^(\d*)([-+.)])")


def csv(frame: pd.DataFrame) -> str:
    """Return the frame as CSV.

    A spreadsheet would run a cell that starts like a formula, so such a cell gets an apostrophe.
    """
    safe = frame.copy()
    for name, column in frame.select_dtypes(exclude=["number", "bool"]).items():
        formulas = [value for value in column.unique() if _is_formula(value)]
        if formulas:
            safe[name] = column.replace({value: "'" + value for value in formulas})
    header = []
    for name in frame.columns:
        if _is_formula(name):
            name = f"'{name}"
        header.append(name)
    return safe.to_csv(index=False, header=header, lineterminator="\n")


def _is_formula(value: object) -> bool:
    return isinstance(value, str) and bool(_SPREADSHEET_FORMULA.match(value))


def _lines_of(notes: list[str]) -> list[str]:
    """Return the lines of all the notes, without the blank ones."""
    lines = []
    for note in notes:
        lines += [line for line in note.splitlines() if line.strip()]
    return lines


def markdown(table: Table) -> str:
    """Return the table under its title, with a paragraph for each line of its notes."""
    number_columns = len(table.header) - table.left
    alignment = "|" + " --- |" * table.left + " ---: |" * number_columns
    rows = [markdown_row(table.flat_header), alignment]
    for block in table.blocks:
        rows += [markdown_row(row) for row in block]

    paragraphs = [f"## {markdown_text(table.title)}", "\n".join(rows)]
    for line in _lines_of(table.notes):
        # A paragraph that starts with a dash or a number would be a list.
        paragraphs.append(_MARKDOWN_LIST_ITEM.sub(r"\1\\\2", markdown_text(line)))
    return "\n\n".join(paragraphs) + "\n"


def markdown_row(cells: list[str]) -> str:
    """Return a row of a Markdown table, with its cells escaped."""
    return "| " + " | ".join(map(markdown_text, cells)) + " |"


def markdown_text(text: str) -> str:
    """Return the text on one line, with all that would be markup escaped."""
    one_line = " ".join(text.split())
    escaped = _MARKDOWN_SIGN.sub(r"\\\1", one_line)
    if isinstance(text, Bold):
        return f"**{escaped}**"
    return escaped


def latex(table: Table) -> str:
    """Return the table as LaTeX that needs only booktabs.

    A long table is cut into several that each fit a page.
    """
    head = _latex_head(table)
    alignment = "l" * table.left + "r" * (len(table.header) - table.left)
    lines = [NEEDS_BOOKTABS, r"\begingroup\scriptsize\setlength{\tabcolsep}{2pt}"]
    for page in _latex_pages(table):
        lines += [
            r"\begin{center}",
            latex_text(table.title) + r"\par\nobreak\smallskip",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            *head,
            r"\midrule",
            *page,
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{center}",
        ]
    for line in _lines_of(table.notes):
        lines.append(rf"\noindent {latex_text(line)}\par")
    lines.append(r"\endgroup")
    return "\n".join(lines) + "\n"


def _latex_head(table: Table) -> list[str]:
    lines = []
    if table.groups:
        lines += latex_pair_headings(table.left, [latex_text(group) for group in table.groups])
    lines.append(latex_row([latex_text(heading) for heading in table.header]))
    return lines


def _latex_pages(table: Table) -> list[list[str]]:
    """Return the lines of each page's body. A block is cut only if no page could hold it."""
    pages: list[list[str]] = [[]]
    for block in table.blocks:
        for start in range(0, len(block), ROWS_A_PAGE):
            rows = block[start : start + ROWS_A_PAGE]
            if pages[-1] and len(pages[-1]) + len(rows) > ROWS_A_PAGE:
                pages.append([])
            page = pages[-1]
            if page:
                page.append(r"\addlinespace[2pt]")
            for row in rows:
                page.append(latex_row([latex_text(cell) for cell in row]))
    return pages


def latex_row(cells: list[str]) -> str:
    """Return a row of a tabular, from cells that are LaTeX already."""
    return " & ".join(cells) + r" \\"


def latex_pair_headings(left: int, headings: list[str]) -> list[str]:
    """Return the lines that put each heading over two columns, after `left` that have none."""
    cells = [""] * left
    rules = []
    for i, heading in enumerate(headings):
        first_column = left + 2 * i + 1  # LaTeX counts from 1
        cells.append(rf"\multicolumn{{2}}{{c}}{{{heading}}}")
        rules.append(rf"\cmidrule(lr){{{first_column}-{first_column + 1}}}")
    return [latex_row(cells), " ".join(rules)]


def latex_text(text: str) -> str:
    """Return the text on one line, in what pdfLaTeX can set without further packages."""
    one_line = " ".join(text.split())
    escaped = latex_characters.escaped(one_line)
    if isinstance(text, Bold):
        return rf"\textbf{{{escaped}}}"
    return escaped


def latex_comments(notes: list[str]) -> str:
    """Return the notes as comments, which are for whoever pastes a table and not its readers."""
    return "".join(f"% {latex_text(line)}\n" for line in _lines_of(notes))
