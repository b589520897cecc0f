"""A forest plot: a row for each term, and in it a median and an interval for each cell."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.answers.ratios import as_text
from tabmgp.report import tails, wording
from tabmgp.report.figures import canvas, mathematics
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import summaries

MOST_ROWS = 60
_LARGEST_LOG_RATIO = 60  # beyond any finite fit, and short of overflow for a flagged one
# Heights in inches.
_MARGINS = 1.3
_ROW_GAP = 0.16
_INTERVAL_HEIGHT = 0.16
_LEGEND_ENTRY_HEIGHT = 0.2
# Widths in inches.
_WIDTH_ON_PAGE = 7.5
_NARROWEST_WITH_NUMBERS = 5.0  # a narrower figure has no room for the numbers beside its intervals
_ROW_LABEL_CHARACTERS_AN_INCH = 4.8  # of the figure's width
_X_LABEL_CHARACTERS_AN_INCH = 9.4


def plot(
    name: str,
    heading: str,
    x_label: str,
    outcomes: list[Outcome],
    tables: list[pd.DataFrame],
    titles: dict[Any, str],
    as_ratios: bool = False,
) -> Plot:
    """Return the forest plot of `tables`, which holds a summary for each of the cells.

    `titles` has the rows to show, by their keys in those tables. With `as_ratios` the values are
    exponentiated, and drawn on a logarithmic axis.
    """
    keys = list(titles)[:MOST_ROWS]
    if len(keys) < len(titles):
        heading += f" (the first {len(keys)} of {len(titles)})"
    units = _units_of_change(outcomes[0], keys)
    width = canvas.printed_width() or _WIDTH_ON_PAGE
    labels = [_row_label(titles[key], per, width) for key, per in zip(keys, units, strict=True)]
    lines = canvas.line_styles({outcome.label: outcome.colour for outcome in outcomes})

    figure = _empty_figure(heading, width, len(keys), len(outcomes), len(lines))
    ax = figure.add_subplot()
    no_effect = 1 if as_ratios else 0
    ax.axvline(no_effect, color="0.6", linewidth=0.8)
    numbers = []
    for k, (outcome, table) in enumerate(zip(outcomes, tables, strict=True)):
        rows = table.loc[keys]
        offset = (k - (len(outcomes) - 1) / 2) / (len(outcomes) + 1)  # within a row
        heights = np.arange(len(keys)) + offset
        values, texts = _values_and_texts(rows, units, as_ratios)
        _draw_intervals(ax, heights, values, lines[outcome.label])
        _write_intervals(ax, heights, texts, with_numbers=width >= _NARROWEST_WITH_NUMBERS)
        numbers.append(rows.reset_index().assign(per=units, **outcome.ids, **outcome.entry.labels))

    if as_ratios:
        _ratio_axis(ax)
    ax.set_yticks(range(len(keys)), labels)
    ax.set_ylim(len(keys) - 0.5, -0.5)  # the first row is on top
    ax.set_xlabel(textwrap.fill(x_label, int(width * _X_LABEL_CHARACTERS_AN_INCH)))
    ax.spines["left"].set_visible(False)
    ax.tick_params(left=False)
    _add_legend(figure, lines)

    caption = f"Posterior medians with {wording.percent(outcomes[0].level)} intervals."
    if (units != 1).any():
        caption += " A row that says “per” is for that many units; the tables are for one."
    caption = " ".join([caption, *tails.notes(outcomes)])
    return Plot(name, caption, figure, pd.concat(numbers, ignore_index=True))


def _units_of_change(outcome: Outcome, keys: list) -> np.ndarray:
    """Return how many units of its feature each row is drawn for, so that all fit one axis."""
    assert outcome.answers
    units = []
    for key in keys:
        term = key[0] if isinstance(key, tuple) else key  # a tuple holds a term and a class
        units.append(outcome.answers.steps.get(term, 1.0))
    return np.array(units)


def _row_label(title: str, per: float, width: float) -> str:
    label = textwrap.fill(title, round(width * _ROW_LABEL_CHARACTERS_AN_INCH), max_lines=2)
    if per != 1:
        label += f", per {per:,.10g}"
    return label


def _empty_figure(heading: str, width: float, rows: int, cells: int, legend_entries: int) -> Any:
    row_height = _ROW_GAP + _INTERVAL_HEIGHT * cells
    height = _MARGINS + rows * row_height + _LEGEND_ENTRY_HEIGHT * legend_entries
    figure = canvas.new_figure(figsize=(width, height), layout="constrained")
    figure.set_label(heading)
    if not canvas.printed_width():
        figure.suptitle(mathematics.wrap(heading, 90), size=10)
    return figure


def _values_and_texts(
    rows: pd.DataFrame, units: np.ndarray, as_ratios: bool
) -> tuple[dict[str, np.ndarray], list[list[str]]]:
    """Return the medians and ends that are drawn, by those names, and each row's three as text."""
    scaled = {name: rows[name].to_numpy() * units for name in ("median", "lower", "upper", "sd")}
    if not as_ratios:
        return scaled, summaries.interval_texts(scaled)
    ratios = {}
    for name in ("median", "lower", "upper"):
        ratios[name] = np.exp(scaled[name].clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
    return ratios, as_text(pd.DataFrame(ratios), digits=2).to_numpy().tolist()


def _draw_intervals(
    ax: Any, heights: np.ndarray, values: dict[str, np.ndarray], line: dict
) -> None:
    """Draw one cell's medians and intervals."""
    ax.hlines(heights, values["lower"], values["upper"], linewidth=1.6, **line)
    ax.plot(values["median"], heights, "o", color=line["color"], markersize=4)


def _write_intervals(
    ax: Any, heights: np.ndarray, texts: list[list[str]], with_numbers: bool
) -> None:
    """Write one cell's intervals to the right of the axes, or only which are not estimable."""
    for height, (median, lower, upper) in zip(heights, texts, strict=True):
        if median == "nan":
            words = "not estimable"
        elif with_numbers:
            words = f"{median} ({lower} to {upper})"
        else:
            continue
        ax.text(1.02, height, words, transform=ax.get_yaxis_transform(), va="center", size=8)


def _ratio_axis(ax: Any) -> None:
    """Make the x axis logarithmic, with ticks that suit its range."""
    from matplotlib import ticker

    ax.set_xscale("log")
    decades = np.ptp(np.log10(ax.get_xlim()))
    if decades > 2.5:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1,)))
    elif decades > 0.8:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _add_legend(figure: Any, lines: dict[str, dict]) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], marker="o", markersize=4, **line) for line in lines.values()]
    entries = [canvas.legend_entry(label, figure.get_figwidth()) for label in lines]
    canvas.add_legend(figure, handles, entries, loc="outside lower center")
