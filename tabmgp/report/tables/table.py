"""A table for people, before it is set for the terminal, the page, Markdown or LaTeX."""

from dataclasses import dataclass, field

import pandas as pd


class Bold(str):
    """A cell that is set in bold."""


@dataclass
class Table:
    """Cells of text. `name` is that of its files."""

    name: str
    title: str
    header: list[str]
    blocks: list[list[list[str]]]  # rows that belong together; a block's first is its main one
    left: int = 1  # how many leading columns are names
    groups: list[str] = field(default_factory=list)  # a heading over each pair of further columns
    notes: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)  # each block's name in a CSV file

    @property
    def flat_header(self) -> list[str]:
        """Each column's heading, after that of its group."""
        above = [""] * self.left + [group for group in self.groups for _ in range(2)]
        above += [""] * (len(self.header) - len(above))
        return [f"{a} {b}".strip() for a, b in zip(above, self.header, strict=True)]


def number(value: float, digits: int = 3) -> str:
    """To that many significant digits; empty for NaN."""
    if pd.isna(value):
        return ""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:#.{digits}g}"


def with_error(row: dict, key: str) -> str:
    """That figure of the row, with its standard error."""
    return f"{row[key]:.3f} ± {row[key + '_error']:.3f}"


def rate(value: float) -> str:
    """To two decimals; empty for NaN."""
    return "" if pd.isna(value) else f"{value:.2f}"
