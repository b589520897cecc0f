"""What a posterior looks like when it is printed, in a terminal or in a notebook."""

import html
import textwrap
from dataclasses import dataclass

import pandas as pd

from tabmgp.answers import ratios
from tabmgp.functionals.base import Functional
from tabmgp.models.checkpoints import TITLES
from tabmgp.notices import Kind, for_people, kind_of
from tabmgp.report import wording
from tabmgp.report.tables import summaries
from tabmgp.store.result import Result

LEVEL = 0.95  # of the intervals that a printed posterior shows, and of its checks
_WIDTH = 100  # characters


@dataclass(frozen=True)
class Printout:
    """A printout is a heading, some tables whose cells are text, and notes."""

    heading: str
    tables: list[pd.DataFrame]
    notes: list[str]

    def text(self) -> str:
        """Return the printout for a terminal."""
        lines = [self.heading]
        for table in self.tables:
            lines.append(table.to_string() + "\n")
        for note in self.notes:
            for line in note.splitlines():
                lines.append(textwrap.fill(line, _WIDTH, subsequent_indent="  "))
        return "\n".join(lines)

    def html(self) -> str:
        """Return the printout for a notebook."""
        tables = [table.to_html() for table in self.tables]
        items = [
            f'<li style="white-space: pre-wrap">{html.escape(note)}</li>' for note in self.notes
        ]
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'  # or a notebook reads $ as mathematics
            f'<p style="white-space: pre-wrap"><strong>{html.escape(self.heading)}</strong></p>'
            f"{''.join(tables)}<ul>{''.join(items)}</ul></div>"
        )


def printout(
    result: Result, functional: Functional | None, title: str, notices: list[str]
) -> Printout:
    """Return the printout of a result: its medians and intervals, its notices and its problems."""
    if any(kind_of(notice) is Kind.FALLBACK for notice in notices):  # it says what mini is
        title = title.replace(TITLES["mini"], "mini")
    heading = f"{title}\nMedians with 95% intervals, from {result.whose}"

    marginals = result.marginals(LEVEL)
    columns = summaries.for_people(vars(marginals) | {"estimate": result.estimate})
    data_only = result.data_only_marginals(LEVEL)
    tables = [summaries.summary_frame(result.parameters, columns, data_only)]
    formula = result.about["config"]["setup"]["formula"]
    exponentiated = ratios.ratios(functional, marginals, formula)
    if len(exponentiated):
        of_data = None
        if data_only is not None:
            of_data = ratios.ratios(functional, data_only, formula)
        tables.append(summaries.ratio_frame(exponentiated, of_data))

    notes = [for_people(notice) for notice in notices]
    notes += result.verdict(LEVEL, brief=True)
    if wording.sign_note(result):
        notes.insert(0, wording.sign_note(result))
    return Printout(heading, tables, list(dict.fromkeys(notes)))
