"""A forest plot: a row for each term, and in it a median and an interval for each posterior.

Every number is drawn in the units that the tables give it.
"""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.report import tails, wording
from tabmgp.report.figures import canvas, mathematics
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.outcome import Outcome
from tabmgp.report.publication.estimates import Estimates, Interval, Scale

MOST_ROWS = 60
_LARGEST_LOG_RATIO = 60  # beyond any finite fit, and short of overflow for a flagged one
_MOST_UNLIKE = 25  # a row that is smaller than another by this factor could not be seen beside it
_BLUE = {"color": "#0072B2", "linestyle": "-", "marker": "o"}
# Heights in inches.
_MARGINS = 1.3
_ROW_GAP = 0.16
_INTERVAL_HEIGHT = 0.16
_LEGEND_ENTRY_HEIGHT = 0.2
_AXIS_HEIGHT = 0.3  # of the ticks under each further panel
_LINE_HEIGHT = 0.14  # of a label or a footnote
_MARGINS_ALONE = 0.75
# Widths in inches.
_WIDTH_ON_PAGE = 7.5
_WIDTH_ALONE = 6.5  # the text of a letter page with margins of an inch
_NARROWEST_WITH_NUMBERS = 5.0  # a narrower figure has no room for the numbers beside its intervals
_ROW_LABEL_CHARACTERS_AN_INCH = 4.8  # of the figure's width
_X_LABEL_CHARACTERS_AN_INCH = 9.4
_FOOTNOTE_CHARACTERS_AN_INCH = 16


def alone(estimates: Estimates, x_label: str, footnote: str, new: Callable) -> Any:
    """Return the figure of one posterior's estimates, in their order. `new` makes the figure."""
    label_length = round(_WIDTH_ALONE * _ROW_LABEL_CHARACTERS_AN_INCH)
    labels = [_wrapped(row.label, label_length) for row in estimates.rows]
    footnote = textwrap.fill(footnote, int(_WIDTH_ALONE * _FOOTNOTE_CHARACTERS_AN_INCH))
    label_lines = 1 + max(label.count("\n") for label in labels)
    row_height = _ROW_GAP + _LINE_HEIGHT * label_lines
    height = _MARGINS_ALONE + row_height * len(labels) + _LINE_HEIGHT * len(footnote.splitlines())

    figure = canvas.new_figure(new, figsize=(_WIDTH_ALONE, height), layout="constrained")
    ax = figure.add_subplot()
    intervals = [row.interval for row in estimates.rows]
    _draw(ax, labels, [(intervals, _BLUE)], estimates.scale, with_numbers=True)
    ax.set_xlabel(textwrap.fill(x_label, int(_WIDTH_ALONE * _X_LABEL_CHARACTERS_AN_INCH)))
    figure.supxlabel(footnote, size=7.5, color="0.35")
    return figure


def _wrapped(label: str, length: int) -> str:
    """Return a label in lines of that length. One that is too long breaks before its group."""
    name, bracket, group = label.rpartition(" (")
    if len(label) <= length or not name:
        return textwrap.fill(label, length)
    return textwrap.fill(name, length) + "\n" + textwrap.fill(bracket.strip() + group, length)


def plot(
    name: str,
    heading: str,
    x_label: str,
    outcomes: list[Outcome],
    tables: list[pd.DataFrame],
    titles: dict[Any, str],
    log_base: float | None = None,
) -> Plot:
    """Return the report's forest plot of `tables`, which holds a summary for each of the cells.

    `titles` has the rows to show, by their keys in those tables. With a `log_base` they are drawn
    as the ratios exp(log_base · value), on a logarithmic axis. Rows of very unlike sizes get
    separate axes.
    """
    keys = list(titles)[:MOST_ROWS]
    if len(keys) < len(titles):
        heading += f" (the first {len(keys)} of {len(titles)})"
    width = canvas.printed_width() or _WIDTH_ON_PAGE
    lines = canvas.line_styles({outcome.label: outcome.colour for outcome in outcomes})
    for outcome in outcomes:
        lines[outcome.label]["marker"] = outcome.marker
    as_ratios = log_base is not None
    scale = Scale("", x_label, no_effect=1 if as_ratios else 0, is_ratio=as_ratios)

    panels = _of_like_size(keys, tables[0])
    figure = _empty_figure(heading, width, [len(panel) for panel in panels], outcomes, lines)
    label_length = round(width * _ROW_LABEL_CHARACTERS_AN_INCH)
    for ax, panel in zip(figure.axes, panels, strict=True):
        labels = [textwrap.fill(titles[key], label_length, max_lines=2) for key in panel]
        series = []
        for outcome, table in zip(outcomes, tables, strict=True):
            series.append((_intervals(table.loc[panel], log_base), lines[outcome.label]))
        _draw(ax, labels, series, scale, with_numbers=width >= _NARROWEST_WITH_NUMBERS)
    figure.axes[-1].set_xlabel(textwrap.fill(x_label, int(width * _X_LABEL_CHARACTERS_AN_INCH)))
    _add_legend(figure, lines)

    numbers = []
    for outcome, table in zip(outcomes, tables, strict=True):
        rows = table.loc[keys].reset_index()
        # `per` is the number of a feature's units that a row is for.
        numbers.append(rows.assign(per=1.0, **outcome.ids, **outcome.entry.labels))
    caption = f"Posterior medians with {wording.percent(outcomes[0].level)} intervals."
    if len(panels) > 1:
        caption += " Rows of very unlike sizes have separate axes."
    caption = " ".join([caption, *tails.notes(outcomes)])
    return Plot(name, caption, figure, pd.concat(numbers, ignore_index=True))


def _of_like_size(keys: list, table: pd.DataFrame) -> list[list]:
    """Split the rows into groups that can share an axis, each in the rows' own order."""
    reach = table.loc[keys, ["lower", "upper"]].abs().max(axis=1).to_numpy()  # from no effect
    if table.index.nlevels > 1:  # the classes of a term stay together, and so in their order
        terms = np.array([str(key[0]) for key in keys])
        reach = pd.Series(reach).groupby(terms).transform("max").to_numpy()
    panels = []
    is_left = np.ones(len(keys), bool)
    while is_left.any():
        largest = np.nan_to_num(reach[is_left]).max()
        is_too_small = (reach > 0) & (reach < largest / _MOST_UNLIKE)  # an empty row fits anywhere
        panels.append([keys[i] for i in np.flatnonzero(is_left & ~is_too_small)])
        is_left &= is_too_small
    return panels


def _empty_figure(
    heading: str, width: float, rows: list[int], outcomes: list[Outcome], lines: dict[str, dict]
) -> Any:
    """Return a figure with a panel for each number of `rows`."""
    row_height = _ROW_GAP + _INTERVAL_HEIGHT * len(outcomes)
    height = _MARGINS + sum(rows) * row_height + _LEGEND_ENTRY_HEIGHT * len(lines)
    height += _AXIS_HEIGHT * (len(rows) - 1)
    figure = canvas.new_figure(figsize=(width, height), layout="constrained")
    figure.set_label(heading)
    if not canvas.printed_width():
        figure.suptitle(mathematics.wrap(heading, 90), size=10)
    figure.subplots(len(rows), height_ratios=rows)
    return figure


def _intervals(rows: pd.DataFrame, log_base: float | None) -> list[Interval]:
    numbers = rows[["median", "lower", "upper"]].to_numpy(float)
    if log_base is not None:
        numbers = np.exp((log_base * numbers).clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
    return [Interval(*row) for row in numbers]


def _draw(
    ax: Any,
    labels: list[str],
    series: list[tuple[list[Interval], dict]],
    scale: Scale,
    with_numbers: bool,
) -> None:
    """Draw each posterior's intervals in its style of line, with a row for each label."""
    if scale.no_effect is not None:
        ax.axvline(scale.no_effect, color="0.6", linewidth=0.8)
    for k, (intervals, line) in enumerate(series):
        offset = (k - (len(series) - 1) / 2) / (len(series) + 1)  # within a row
        heights = np.arange(len(labels)) + offset
        numbers = np.array(intervals)  # [rows, 3]
        if scale.is_ratio:  # a flagged fit's may be 0 or infinite
            numbers = numbers.clip(np.exp(-_LARGEST_LOG_RATIO), np.exp(_LARGEST_LOG_RATIO))
        median, lower, upper = numbers.T
        colour = line["color"]
        ax.hlines(heights, lower, upper, linewidth=1.6, color=colour, linestyle=line["linestyle"])
        ax.plot(median, heights, linestyle="", marker=line["marker"], color=colour, markersize=4)
        _write_intervals(ax, heights, intervals, scale.is_ratio, with_numbers)

    if scale.is_ratio:
        _ratio_axis(ax)
    else:
        ax.locator_params(axis="x", nbins=6)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)  # the first row is on top
    ax.spines["left"].set_visible(False)
    ax.tick_params(left=False)


def _write_intervals(
    ax: Any, heights: np.ndarray, intervals: list[Interval], is_ratio: bool, with_numbers: bool
) -> None:
    """Write the intervals to the right of the axes, or only which are not estimable."""
    for height, interval in zip(heights, intervals, strict=True):
        if interval.is_empty:
            words = "not estimable"
        elif with_numbers:
            median, lower, upper = interval.texts(is_ratio)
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
    else:  # steps that divide 1, so that it has a tick
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.12g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _add_legend(figure: Any, lines: dict[str, dict]) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], markersize=4, **line) for line in lines.values()]
    entries = [canvas.legend_entry(label, figure.get_figwidth()) for label in lines]
    canvas.add_legend(figure, handles, entries, loc="outside lower center")
