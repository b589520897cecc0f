"""Predictions along a feature, with the data behind them.

A curve may be split `by` a second feature. Each value of that one is called a group here.
"""

import math
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.answers.curves import Curve
from tabmgp.report import wording
from tabmgp.report.figures import canvas
from tabmgp.report.publication.labels import Labels

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#777777")
_MOST_ACROSS = 3  # panels
_DODGE = 0.6  # the width that a category's intervals share, where categories are 1 apart
_JITTER = 0.2  # how far its dots of data stray to either side
_UPRIGHT_CHARACTERS = 36  # if the categories' names are longer in all, they are slanted


def alone(
    curve: Curve, response: str, source: str, level: float, labels: Labels, new: Callable
) -> Any:
    """Return a figure of one posterior's curve, with a panel for each class.

    `source` has sentences that name the method and the model, and `new` makes the figure.
    """
    classes = classes_of(curve)
    across = min(len(classes), _MOST_ACROSS)
    down = math.ceil(len(classes) / across)
    size = (2.4 + 3.8 * across, 0.9 + 3.2 * down)
    figure = canvas.new_figure(new, figsize=size, layout="constrained")
    axes = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    line = {"color": COLOURS[0], "linestyle": "-"}
    for ax, of_class in zip(axes, classes, strict=False):
        draw(ax, [(curve, line)], of_class, labels)
    for unused in axes[len(classes) :]:
        unused.remove()
    axes[0].set_ylabel(textwrap.fill(response, 45))
    footnote = f"{caption([curve], level, labels)} {source}"
    figure.supxlabel(textwrap.fill(footnote, 45 + 55 * across), size=7.5, color="0.35")
    return figure


def classes_of(curve: Curve) -> list:
    """Return the classes that need a panel each, or `[None]` if the curve is of one response."""
    if "class" in curve.table:
        return list(curve.table["class"].unique())
    return [None]


def caption(curves: list[Curve], level: float, labels: Labels | None = None) -> str:
    """Return what the panels of those curves show."""
    labels = labels or Labels()
    sentences = [
        f"Posterior medians with pointwise {wording.percent(level)} intervals.",
        "Faint dots are the data.",
    ]
    if any(curve.table["median"].isna().any() for curve in curves):
        sentences.append("Nothing is drawn where a prediction is not estimable.")
    held = {}
    for curve in curves:
        held.update(curve.held)
    if held:
        pairs = []
        for name, value in held.items():
            pairs.append(f"{labels.of(name)} = {_short(name, value, labels)}")
        listed = ", ".join(pairs)
        sentences.append(f"Other features are at their median or commonest level: {listed}.")
    return " ".join(sentences)


def draw(
    ax: Any, series: list[tuple[Curve, dict]], of_class: object, labels: Labels | None = None
) -> None:
    """Draw several posteriors' curves of one feature, each with its style of line.

    If there are groups, colours tell those apart, and dashes tell the posteriors apart.
    """
    labels = labels or Labels()
    first, _ = series[0]
    groups = list(first.table["by_value"].unique())
    # For a category, the intervals stand side by side in slots: group by group, then by posterior.
    slots = len(groups) * len(series)
    group_handles = []
    for g, group in enumerate(groups):
        colour = COLOURS[g] if first.by else "0.4"
        dots = _rows_of(first.observed, group, of_class)
        middle_slot = (g + 0.5) * len(series) - 0.5
        x = _positions(first, dots, middle_slot, slots)
        if first.is_discrete:
            x = x + np.random.default_rng(0).uniform(-_JITTER, _JITTER, len(x)) / len(groups)
        areas = 9 * dots["size"].clip(0.3, 8)  # by the rows' weights, within what stays legible
        ax.scatter(x, dots["y"], areas, color=colour, alpha=0.3, linewidth=0)

        for k, (curve, line) in enumerate(series):
            if first.by:
                line = {"color": colour, "linestyle": canvas.DASHES[k % len(canvas.DASHES)]}
            rows = _rows_of(curve.table, group, of_class)
            x = _positions(first, rows, g * len(series) + k, slots)
            if first.is_discrete or len(rows) == 1:  # a group may have one value of x
                handle = _draw_intervals(ax, x, rows, line)
            else:
                handle = _draw_band(ax, x, rows, line, slots)
            if k == 0:
                group_handles.append(handle)

    if first.is_discrete:
        _name_categories(ax, [labels.of_level(first.feature, value) for value in _values(first)])
    ax.set_xlabel(textwrap.fill(labels.of(first.feature), 36, max_lines=2))
    if of_class is not None:
        ax.set_title(textwrap.fill(f"class {labels.of_level(first.target, of_class)}", 36), y=1)
    if first.by:
        entries = [_short(first.by, group, labels) for group in groups]
        title = labels.of(first.by)
        canvas.add_legend(ax, group_handles, entries, title=title, fontsize=8, title_fontsize=8)


def _values(curve: Curve) -> list:
    return list(curve.table["value"].unique())


def _rows_of(table: pd.DataFrame, group: object, of_class: object) -> pd.DataFrame:
    if of_class is not None:
        table = table[table["class"] == of_class]
    return table[table["by_value"] == group]


def _positions(curve: Curve, rows: pd.DataFrame, slot: float, slots: int) -> np.ndarray:
    """Return the rows' x: the feature's value, or the number of its category moved to that slot."""
    if not curve.is_discrete:
        return rows["value"].to_numpy(float)
    categories = _values(curve)
    numbers = np.array([categories.index(value) for value in rows["value"]])
    return numbers + (slot - (slots - 1) / 2) * _DODGE / slots


def _draw_intervals(ax: Any, x: np.ndarray, rows: pd.DataFrame, line: dict) -> Any:
    """Draw a median and an interval at each category, and return the handle for a legend."""
    ax.vlines(x, rows["lower"], rows["upper"], linewidth=1.8, **line)
    (handle,) = ax.plot(x, rows["median"], "o", color=line["color"], markersize=5)
    return handle


def _draw_band(ax: Any, x: np.ndarray, rows: pd.DataFrame, line: dict, bands: int) -> Any:
    """Draw the medians in their band, and return the handle for a legend."""
    alpha = 0.2 / bands**0.5  # the more bands overlap, the fainter each is
    ax.fill_between(x, rows["lower"], rows["upper"], color=line["color"], alpha=alpha, linewidth=0)
    (handle,) = ax.plot(x, rows["median"], **line)
    return handle


def _name_categories(ax: Any, categories: list[str]) -> None:
    names = [textwrap.fill(name, 14, max_lines=2) for name in categories]
    if sum(len(name) for name in names) > _UPRIGHT_CHARACTERS:
        ax.set_xticks(range(len(names)), names, rotation=45, ha="right")
    else:
        ax.set_xticks(range(len(names)), names)
    ax.set_xlim(-0.5, len(names) - 0.5)


def _short(feature: str, value: object, labels: Labels) -> str:
    if isinstance(value, float):
        return labels.of_level(feature, value, default=f"{value:g}")
    return labels.of_level(feature, value)
