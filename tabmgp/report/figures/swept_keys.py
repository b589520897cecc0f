"""Coverage, size and score against each number that a sweep varies, as in `against_n`."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.report import tails
from tabmgp.report.figures import canvas, dodging
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.figures.grouping import MOST_VARIANTS
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import frames, summaries

MEASURES = {"rate": "coverage", "size": "size", "score": "score"}  # a panel each, and its title
MOST_ROWS = 32  # of panels
Z = 1.96  # the half-width of a standard normal's 95% interval

Panel = tuple[Any, str, str]  # its axes, the title of its row, and its measure

# When an axis is logarithmic, and when it has a tick at each value. These were set by eye.
_LOG_X_GAIN = 1.5  # the logarithms must be this much more evenly spaced than the values
_LOG_Y_RANGE = 30  # the largest value over the smallest
_MOST_OWN_TICKS = 6
_MOST_UNEVEN_TICKS = 2.5  # the widest gap over the narrowest


def plots(outcomes: list[Outcome]) -> Iterator[Plot]:
    """Yield a figure for each key that takes several numbers."""
    scored = [outcome for outcome in outcomes if outcome.is_scored]
    for key, name in names(scored).items():
        yield _against(key, name, scored)


def names(outcomes: list[Outcome]) -> dict[str, str]:
    """Return a short name for each key that takes several numbers: `n` for `setup.n`."""
    values_by_key: dict[str, set] = {}
    for outcome in outcomes:
        for key, value in outcome.entry.labels.items():
            values_by_key.setdefault(key, set()).add(value)

    name_by_key: dict[str, str] = {}
    for key, values in values_by_key.items():
        are_numbers = all(type(value) in (int, float) for value in values)  # and not booleans
        if len(values) > 1 and are_numbers:
            name = key.rpartition(".")[2]
            if name in name_by_key.values():
                name = key
            name_by_key[key] = name
    return name_by_key


def file_name(kind: str, name: str) -> str:
    """Return the name of the files of that kind of figure along a key: `against_n`."""
    return f"{kind}_" + re.sub(r"\W", "_", name)


def _against(key: str, name: str, outcomes: list[Outcome]) -> Plot:
    """Return a row of panels for each setup. A method that has no such key is a flat line."""
    asked = {question(outcome, key) for outcome in outcomes if key in outcome.entry.labels}
    outcomes = [outcome for outcome in outcomes if question(outcome, key) in asked]
    rows, labels = rows_and_labels(outcomes, key)
    records = [outcome.ids | outcome.entry.labels | measures_of(outcome) for outcome in outcomes]
    numbers = frames.arranged(records, frames.IDS)

    levels = [outcome.level for outcome in outcomes]
    points = numbers.assign(row=rows, label=labels, nominal=levels)
    lines = dodging.styles(dict(zip(labels, outcomes, strict=True)))
    heading = f"Coverage, size and score against {name}"
    nominal = ("nominal level", canvas.LEVEL_LINE)
    notes = tails.notes(outcomes)
    figure, panels = draw(points, key, name, MEASURES, lines, heading, nominal, notes)
    for ax, row, measure in panels:
        of_row = points[points["row"] == row]
        _scale_y(ax, of_row[measure], is_rate=measure == "rate")
        if measure == "rate":
            _draw_nominal_level(ax, sorted(set(of_row["nominal"])), key)

    rate_and_size = summaries.joint_set_notes(outcomes)[0]
    caption = f"{rate_and_size} Score is the parameters' mean interval score."
    return Plot(file_name("against", name), " ".join([caption, *notes]), figure, numbers)


def draw(
    points: pd.DataFrame,
    key: str,
    name: str,
    measures: dict[str, str],
    lines: dict[str, dict],
    heading: str,
    reference: tuple[str, dict],
    notes: list[str],
) -> tuple[Any, list[Panel]]:
    """Return a figure with a panel for each of the `measures` in each `row` of the points.

    `measures` holds each column's title, and `lines` the style of each `label` of the points.
    `reference` is the legend's entry for a line that the caller adds. `notes` go at the foot.
    """
    from matplotlib import ticker

    rows = list(dict.fromkeys(points["row"]))
    if len(rows) > MOST_ROWS:
        heading += f" (the first {MOST_ROWS} of {len(rows)} rows)"
    places = list(itertools.product(rows[:MOST_ROWS], measures))
    titles = [f"{row}: {measures[measure]}" for row, measure in places]
    legend = [*lines.items(), ("95% Monte Carlo interval", dodging.BAR_IN_LEGEND), reference]
    figure, axes = canvas.panels(
        titles, heading, (name, ""), legend, size=(3.0, 2.4), across=len(measures), notes=notes
    )

    points = points.sort_values(key, kind="stable")
    all_x = np.unique(points[key].dropna())
    panels = []
    for ax, (row, measure) in zip(axes, places, strict=True):
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        _scale_x(ax, all_x)
        dodging.draw(ax, points[points["row"] == row], key, measure, lines, all_x)
        panels.append((ax, row, measure))
    return figure, panels


def question(outcome: Outcome, key: str) -> str:
    """Return the cell's data and what is asked of it, apart from the key on the x axis."""
    return ", ".join([outcome.setup_title, *outcome.words("data", "question", without=key)])


def rows_and_labels(outcomes: list[Outcome], key: str) -> tuple[list[str], list[str]]:
    """Return the title of each cell's row of panels, and the label of its line.

    The variants of a method share a row, unless they would be too many lines.
    """
    variants = {(outcome.title, *outcome.words("method", without=key)) for outcome in outcomes}
    variants_by_method = Counter(variant[0] for variant in variants)
    row_for_each_variant = max(variants_by_method.values()) > MOST_VARIANTS

    rows = []
    labels = []
    for outcome in outcomes:
        row = [question(outcome, key)]
        label = [outcome.title]
        variant = outcome.words("method", without=key)
        if row_for_each_variant:
            row += variant
        else:
            label += variant
        rows.append(", ".join(row))
        labels.append(", ".join(label))
    return rows, labels


def measures_of(outcome: Outcome) -> dict[str, float]:
    """Return the cell's `MEASURES`, each with a 95% interval as `_low` and `_high`."""
    joint = frames.joint_row(outcome)
    measures = {key: joint[key] for key in ("reps", "rate", "rate_low", "rate_high", "size")}

    # The share of R values that lie under the true median has the standard error 1 / (2 √R).
    sizes = [rep.size for rep in outcome.done]
    half_width = Z / 2 / len(sizes) ** 0.5
    shares = np.clip([0.5 - half_width, 0.5 + half_width], 0, 1)
    measures["size_low"], measures["size_high"] = np.quantile(sizes, shares)

    scores = pd.Series([rep.scores.mean() for rep in outcome.done])
    mean = scores.mean()
    half_width = Z * scores.sem()
    measures["score"] = mean
    measures["score_low"] = max(mean - half_width, scores.min())
    measures["score_high"] = mean + half_width
    return measures


def _scale_x(ax: Any, all_x: np.ndarray) -> None:
    from matplotlib import ticker

    may_be_log = all_x[0] > 0 and len(all_x) > 2
    if may_be_log and _unevenness(np.log(all_x)) < _unevenness(all_x) / _LOG_X_GAIN:
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    if len(all_x) == 1:
        ax.set_xticks(all_x)
    elif len(all_x) <= _MOST_OWN_TICKS:
        places = ax.xaxis.get_transform().transform(all_x)
        if _unevenness(places) < _MOST_UNEVEN_TICKS:
            ax.set_xticks(all_x)
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))


def _unevenness(values: np.ndarray) -> float:
    """Return the widest gap between ascending values over the narrowest."""
    gaps = np.diff(values.ravel())
    return gaps.max() / gaps.min()


def _scale_y(ax: Any, values: pd.Series, is_rate: bool) -> None:
    from matplotlib import ticker

    if is_rate:
        ax.set_ylim(top=1 + 0.04 * np.ptp(ax.get_ylim()))  # with room for a marker at 1
    elif values.min() > 0 and values.max() > _LOG_Y_RANGE * values.min():
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        ax.set_ylim(bottom=0)


def _draw_nominal_level(ax: Any, levels: list[float], key: str) -> None:
    if key == "level":  # the panel is a calibration curve, so the level is its diagonal
        ax.plot(levels, levels, **canvas.LEVEL_LINE)
    else:
        ax.axhline(levels[0], **canvas.LEVEL_LINE)
