"""Several series along one number, side by side with error bars, so that none hides another."""

import itertools
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.report.figures import canvas
from tabmgp.report.outcome import Outcome

_MARKERS = "os^DvPX*<>ph"
_FEWEST_RAYS = 6  # of the stars that follow those markers
_FILLS = ("full", "none", "left", "bottom")  # for several variants of one method
_MARKER_POINTS = 4.0  # a marker's width
_STEP_POINTS = 6.0  # between neighbouring series, where there is room
_MOST_OF_GAP = 0.6  # the share of the gap between two values that the series may take
_POINTS_AN_INCH = 72
BAR_IN_LEGEND = {"color": "0.3", "linestyle": "", "marker": "|", "markersize": 9}


def markers(count: int) -> list[str | tuple]:
    """Return that many distinct markers."""
    stars = ((rays, 1, 0) for rays in itertools.count(_FEWEST_RAYS))
    return list(itertools.islice(itertools.chain(_MARKERS, stars), count))


def styles(cells: dict[str, Outcome]) -> dict[str, dict]:
    """Return each series' line and marker by its label, given a cell of each.

    A method has its own colour and marker, and its variants differ in dash and fill.
    """
    lines = canvas.line_styles({label: cell.colour for label, cell in cells.items()})
    variants: Counter[str] = Counter()
    for label, cell in cells.items():
        lines[label]["marker"] = cell.marker
        lines[label]["markersize"] = _MARKER_POINTS
        lines[label]["fillstyle"] = _FILLS[variants[cell.colour] % len(_FILLS)]
        lines[label]["linewidth"] = 1.1
        variants[cell.colour] += 1
    return lines


def draw(
    ax: Any, points: pd.DataFrame, x: str, y: str, lines: dict[str, dict], all_x: np.ndarray
) -> None:
    """Draw the columns `x` and `y` of the points, with a series for each value of `label`.

    The bars reach from `{y}_low` to `{y}_high`. `all_x` holds the figure's values of x in ascending
    order, and the x axis must have its scale already. A series that has no x is a flat line.
    """
    labels = [label for label in lines if label in set(points["label"])]
    scale = ax.xaxis.get_transform()
    step = _step(ax, scale.transform(all_x), len(labels))
    for slot, label in enumerate(labels):
        series = points[points["label"] == label]
        values = series[x].to_numpy(float)
        marked = len(series)
        if np.isnan(values).all():  # its one result is marked once, and drawn from end to end
            series = series.iloc[[0, 0]]
            values = all_x[[0, -1]]
            marked = 1
        shift = (slot - (len(labels) - 1) / 2) * step
        moved = scale.inverted().transform(scale.transform(values) + shift)
        line = lines[label]
        ax.plot(moved, series[y], markevery=slice(marked), **line)
        if f"{y}_low" in series:
            low = series[f"{y}_low"].iloc[:marked]
            high = series[f"{y}_high"].iloc[:marked]
            ax.vlines(moved[:marked], low, high, color=line["color"], linewidth=0.9)


def _step(ax: Any, places: np.ndarray, count: int) -> float:
    """Return the distance between `count` neighbouring series, in the units of the `places`."""
    if len(places) == 1:
        return 0.01 * max(abs(places[0]), 1)  # the axis then spans the series, whatever this is
    width_points = ax.get_position().width * ax.figure.get_figwidth() * _POINTS_AN_INCH
    between_ends = max(width_points - count * _STEP_POINTS, width_points / 2)
    wanted = _STEP_POINTS / between_ends * np.ptp(places)
    return min(wanted, _MOST_OF_GAP * np.diff(places).min() / count)
