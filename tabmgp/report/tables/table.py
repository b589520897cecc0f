"""A table for people, before it is set for the terminal, the page, Markdown or LaTeX."""

from dataclasses import dataclass, field

import pandas as pd

_LARGEST_IN_FULL = 1e9  # a larger number is written with an exponent


class Text(str):
    """A table's text that is `about` a cell of the sweep, so that the page marks its caveats."""

    about: str  # that cell's `Outcome.name`, or "" for none

    def __new__(cls, text: str, about: str = "") -> "Text":
        made = super().__new__(cls, text)
        made.about = about
        return made


class Bold(Text):
    """A text that is set in bold."""


class Published(Text):
    """A figure of the paper's. Its one caveat is how our cell differs from the paper's."""


class CaveatNote(str):
    """A note that a table's own files need, and that the page has once among its caveats."""


@dataclass
class Table:
    """A table whose cells are text."""

    name: str  # of its files
    title: str
    header: list[str]
    blocks: list[list[list[str]]]  # rows that belong together; a block's first is its main one
    left: int = 1  # how many leading columns hold names, which are aligned left
    groups: list[str] = field(default_factory=list)  # a heading over each pair of further columns
    notes: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)  # each block's name in a CSV file

    @property
    def flat_header(self) -> list[str]:
        """Return the header as one row, in which each heading follows that of its group."""
        above = [""] * self.left
        for group in self.groups:
            above += [group, group]
        above += [""] * (len(self.header) - len(above))
        pairs = zip(above, self.header, strict=True)
        return [f"{group} {heading}".strip() for group, heading in pairs]


def number(value: float, digits: int = 3) -> str:
    """Return the value to that many significant digits, or an empty cell for NaN."""
    if pd.isna(value):
        return ""
    if 10 ** (digits - 1) <= abs(value) < _LARGEST_IN_FULL:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}"


def with_error(row: dict, key: str) -> str:
    """Return `row[key]` with its standard error, which the row holds as `KEY_error`."""
    return f"{row[key]:.3f} ± {row[key + '_error']:.3f}"


def rate(value: float) -> str:
    """Return the value to two decimals, or an empty cell for NaN."""
    if pd.isna(value):
        return ""
    return f"{value:.2f}"
