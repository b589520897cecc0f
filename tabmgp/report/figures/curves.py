"""Predictions along a feature, with the data behind them."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.answers.curves import Curve
from tabmgp.answers.effects import label
from tabmgp.report import wording

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#777777")


def alone(curve: Curve, response: str, source: str, level: float, new: Callable) -> Any:
    """A figure of one posterior's curve, with a panel for each class."""
    classes = classes_of(curve)
    across = min(len(classes), 3)
    down = -(-len(classes) // across)
    figure = new(figsize=(2.4 + 3.8 * across, 0.9 + 3.2 * down), layout="constrained")
    axes = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for ax, name in zip(axes, classes, strict=False):
        draw(ax, [(curve, {"color": COLOURS[0], "linestyle": "-"})], name)
    for ax in axes[len(classes) :]:
        ax.remove()
    axes[0].set_ylabel(textwrap.fill(response, 45))
    said = f"{caption([curve], level)} By {source}."
    figure.supxlabel(textwrap.fill(said, 45 + 55 * across), size=7.5, color="0.35")
    return figure


def classes_of(curve: Curve) -> list:
    """Those that need a panel each."""
    return list(curve.table["class"].unique()) if "class" in curve.table else [None]


def caption(curves: list[Curve], level: float) -> str:
    """What their panels show."""
    said = f"Posterior medians with pointwise {wording.percent(level)} intervals."
    said += " Faint dots are the data."
    if any(curve.table["median"].isna().any() for curve in curves):
        said += " Nothing is drawn where a prediction is not estimable."
    held = {name: value for curve in curves for name, value in curve.held.items()}
    listed = ", ".join(f"{name} = {_short(value)}" for name, value in held.items())
    return said + (
        f" Other features are at their median or commonest level: {listed}." if held else ""
    )


def draw(ax: Any, series: list[tuple[Curve, dict]], of_class: object) -> None:
    """Several posteriors' curves of one feature. With `by`, colour tells its levels apart."""
    first = series[0][0]
    lines, values = (list(first.table[key].unique()) for key in ("by_value", "value"))
    count, handles = len(lines) * len(series), []

    def chosen(rows: pd.DataFrame, line: object) -> pd.DataFrame:
        rows = rows if of_class is None else rows[rows["class"] == of_class]
        return rows[rows["by_value"] == line]

    def across(rows: pd.DataFrame, turn: float) -> np.ndarray:
        if not first.is_discrete:
            return rows["value"].to_numpy(float)
        return (
            np.array([values.index(v) for v in rows["value"]])
            + (turn - (count - 1) / 2) * 0.6 / count
        )

    for j, line in enumerate(lines):
        dots = chosen(first.observed, line)
        x = across(dots, (j + 0.5) * len(series) - 0.5)
        if first.is_discrete:
            x = x + np.random.default_rng(0).uniform(-0.2, 0.2, len(x)) / len(lines)
        colour = COLOURS[j] if first.by else "0.4"
        ax.scatter(
            x, dots["y"], 9 * dots["size"].clip(0.3, 8), color=colour, alpha=0.3, linewidth=0
        )
        for k, (curve, style) in enumerate(series):
            rows = chosen(curve.table, line)
            if first.by:
                style = {"color": colour, "linestyle": ("-", "--", ":", "-.")[k % 4]}
            x = across(rows, j * len(series) + k)
            if first.is_discrete:
                ax.vlines(x, rows["lower"], rows["upper"], linewidth=1.8, **style)
                (handle,) = ax.plot(x, rows["median"], "o", color=style["color"], markersize=5)
            else:
                band = {"color": style["color"], "alpha": 0.2 / count**0.5, "linewidth": 0}
                ax.fill_between(x, rows["lower"], rows["upper"], **band)
                (handle,) = ax.plot(x, rows["median"], **style)
            handles += [handle] * (not k)
    if first.is_discrete:
        names = [textwrap.fill(label(value), 14, max_lines=2) for value in values]
        slant = {"rotation": 45, "ha": "right"} if sum(map(len, names)) > 36 else {}
        ax.set_xticks(range(len(values)), names, **slant)
        ax.set_xlim(-0.5, len(values) - 0.5)
    ax.set_xlabel(textwrap.fill(first.feature, 36, max_lines=2))
    if of_class is not None:
        ax.set_title(textwrap.fill(f"class {of_class}", 36), y=1)
    if first.by:
        legend = ax.legend(
            handles, ["entry"] * len(lines), title=first.by, fontsize=8, title_fontsize=8
        )
        for text, line in zip(legend.get_texts(), lines, strict=True):
            text.set_text(_short(line))  # matplotlib may hide one that starts with _


def _short(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
