"""Tables as CSV, Markdown and LaTeX. Whatever a name holds, it stays text."""

import re

import pandas as pd

from tabmgp.report.tables import latex_characters
from tabmgp.report.tables.table import Bold, Table

ROWS_A_PAGE = 56


def csv(frame: pd.DataFrame) -> str:
    """A spreadsheet would run a cell that starts like a formula, so it gets an apostrophe."""
    safe = frame.copy()
    for name, column in frame.select_dtypes(exclude=["number", "bool"]).items():
        if risky := [value for value in column.unique() if _is_formula(value)]:
            safe[name] = column.replace({value: "'" + value for value in risky})
    header = [f"'{name}" if _is_formula(name) else name for name in frame.columns]
    return safe.to_csv(index=False, header=header, lineterminator="\n")


def _is_formula(value: object) -> bool:
    return isinstance(value, str) and bool(re.match(r"\s*[=+\-@]|[\t\r]", value))


def _lines(notes: list[str]) -> list[str]:
    return [line for note in notes for line in note.splitlines() if line.strip()]


def markdown_text(text: str) -> str:
    """On one line, with all that would be markup escaped."""
    escaped = re.sub(
        r"([\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split())
    )
    return f"**{escaped}**" if isinstance(text, Bold) else escaped


def markdown(table: Table) -> str:
    """The table under its title, with a paragraph for each line of its notes."""

    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |"

    rule = "|" + " --- |" * table.left + " ---: |" * (len(table.header) - table.left)
    rows = [line(table.flat_header), rule, *(line(row) for block in table.blocks for row in block)]
    # A paragraph that starts with a dash or a number would be a list.
    notes = [re.sub(r"^(\d*)([-+.)])", r"\1\\\2", markdown_text(n)) for n in _lines(table.notes)]
    parts = [f"## {markdown_text(table.title)}", "\n".join(rows), *notes]
    return "\n\n".join(parts) + "\n"


def latex_text(text: str) -> str:
    """Return the text on one line, in what pdfLaTeX can set without further packages."""
    escaped = latex_characters.escaped(" ".join(text.split()))
    if isinstance(text, Bold):
        return rf"\textbf{{{escaped}}}"
    return escaped


def latex_comments(notes: list[str]) -> str:
    """For whoever pastes a table, and not for its readers."""
    return "".join(f"% {latex_text(line)}\n" for line in _lines(notes))


def latex(table: Table) -> str:
    """Needs only booktabs. A long table is cut into several that each fit a page."""

    def line(cells: list[str]) -> str:
        return " & ".join(map(latex_text, cells)) + r" \\"

    head = [line(table.header), r"\midrule"]
    if table.groups:
        firsts = range(table.left + 1, len(table.header), 2)
        spans = [rf"\multicolumn{{2}}{{c}}{{{latex_text(group)}}}" for group in table.groups]
        rules = " ".join(rf"\cmidrule(lr){{{first}-{first + 1}}}" for first in firsts)
        head = [" & ".join([""] * table.left + spans) + r" \\", rules, *head]
    pages: list[list[str]] = [[]]
    for block in table.blocks:
        for first in range(0, len(block), ROWS_A_PAGE):
            rows = block[first : first + ROWS_A_PAGE]
            if pages[-1] and len(pages[-1]) + len(rows) > ROWS_A_PAGE:
                pages.append([])
            if pages[-1]:
                pages[-1].append(r"\addlinespace[2pt]")
            pages[-1] += [line(row) for row in rows]

    columns = "l" * table.left + "r" * (len(table.header) - table.left)
    lines = [r"% Needs \usepackage{booktabs}", r"\begingroup\scriptsize\setlength{\tabcolsep}{2pt}"]
    for page in pages:
        lines += [r"\begin{center}", latex_text(table.title) + r"\par\nobreak\smallskip"]
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *head, *page, r"\bottomrule"]
        lines += [r"\end{tabular}", r"\end{center}"]
    lines += [rf"\noindent {latex_text(note)}\par" for note in _lines(table.notes)]
    return "\n".join([*lines, r"\endgroup", ""])
