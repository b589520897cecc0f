"""The figures that open the report on a user's table: coefficients, effects and curves."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.answers.curves import Curve
from tabmgp.answers.quantities import COLUMNS
from tabmgp.answers.ratios import as_text
from tabmgp.report import wording
from tabmgp.report.answers import Answers
from tabmgp.report.figures import canvas
from tabmgp.report.figures import curves as curve_figures
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.gather import Outcome
from tabmgp.report.tables import summaries
from tabmgp.report.tables.effects import term_title

KINDS = ("coefficients", "effects", "curves")
MOST_FITS, MOST_SERIES, MOST_ROWS, MOST_PANELS = 3, 6, 60, 48


def plots(outcomes: list[Outcome]) -> Iterator[Plot]:
    """A set for each of a few tables, formulas and functionals, with the methods side by side."""
    fits: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        question = [outcome.entry.config[key] for key in ("setup", "functional", "level")]
        fits.setdefault(json.dumps(question), []).append(outcome)
    for number, group in enumerate(list(fits.values())[:MOST_FITS], 1):
        suffix, shown = f"_{number}" if len(fits) > 1 else "", group[:MOST_SERIES]
        shared = [words for words in group[0].variant() if all(words in o.variant() for o in group)]
        heading = ", ".join([group[0].setup_title, *shared])
        if len(shown) < len(group):
            heading += f" ({len(shown)} of {len(group)} cells)"
        yield _coefficients(f"coefficients{suffix}", heading, shown)
        if len(_answers(shown[0]).effects):
            yield _effects(f"effects{suffix}", heading, shown)
        if _answers(shown[0]).curves:
            yield _curves(f"curves{suffix}", heading, shown)


def _answers(outcome: Outcome) -> Answers:
    assert outcome.answers
    return outcome.answers


def _styles(group: list[Outcome]) -> tuple[canvas.Legend, list[dict]]:
    """The legend, and each cell's line."""
    lines = canvas.line_styles({outcome.label: outcome.colour for outcome in group})
    return list(lines.items()), [lines[outcome.label] for outcome in group]


def _coefficients(name: str, heading: str, group: list[Outcome]) -> Plot:
    first, tables = group[0], []
    for outcome in group:
        found = vars(outcome.done[0].marginals) | {"estimate": outcome.done[0].estimate}
        tables.append(pd.DataFrame(found, pd.Index(outcome.parameters, name="parameter"))[COLUMNS])
        tables[-1].loc[_answers(outcome).mixed] = np.nan
    titles = first.parameter_titles
    slopes = {k: title for k, title in titles.items() if title.split(" (class")[0] != "intercept"}
    axis = "coefficient" if _answers(first).response else "parameter"
    if len(ratios := _answers(first).ratios):
        axis = ratios.columns[0]
    plural = axis.replace("ratio of", "ratios of") if " of " in axis else f"{axis}s"
    return _forest(
        name, f"{heading}: {plural}", axis, group, tables, slopes or titles, bool(len(ratios))
    )


def _effects(name: str, heading: str, group: list[Outcome]) -> Plot:
    tables = [_answers(outcome).effects for outcome in group]
    titles = {key: term_title(key) for key in tables[0].index}
    axis = f"average change in {_answers(group[0]).response}"
    return _forest(name, f"{heading}: average marginal effects", axis, group, tables, titles)


def _forest(
    name: str,
    heading: str,
    axis: str,
    group: list[Outcome],
    tables: list[pd.DataFrame],
    titles: dict[Any, str],
    as_ratios: bool = False,
) -> Plot:
    """A row for each of `titles`, and in it a median and an interval from each table."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    keys = list(titles)[:MOST_ROWS]
    if len(keys) < len(titles):
        heading += f" (the first {len(keys)} of {len(titles)})"
    steps = _answers(group[0]).steps
    per = np.array([steps.get(key[0] if isinstance(key, tuple) else key, 1.0) for key in keys])
    labels = [
        textwrap.fill(titles[key], 36, max_lines=2) + ("" if step == 1 else f", per {step:,.10g}")
        for key, step in zip(keys, per, strict=True)
    ]
    legend, styles = _styles(group)
    height = 1.3 + len(keys) * (0.16 + 0.16 * len(group)) + 0.2 * len(legend)
    figure = Figure(figsize=(7.5, height), layout="constrained")
    figure.set_label(heading)
    figure.suptitle(textwrap.fill(heading, 90), size=10)
    ax, numbers = figure.add_subplot(), []
    ax.axvline(int(as_ratios), color="0.6", linewidth=0.8)
    for k, (outcome, table, style) in enumerate(zip(group, tables, styles, strict=True)):
        rows, colour = table.loc[keys], style["color"]
        scaled = {
            column: rows[column].to_numpy() * per for column in ("median", "lower", "upper", "sd")
        }
        texts = [
            row[1:4] for row in summaries.summary_rows(labels, scaled | {"sd": 10 * scaled["sd"]})
        ]
        if as_ratios:  # far enough out for any finite fit, and short of overflow for a flagged one
            scaled = {column: np.exp(values.clip(-60, 60)) for column, values in scaled.items()}
            texts = as_text(pd.DataFrame(scaled).drop(columns="sd"), digits=2).to_numpy().tolist()
        heights = np.arange(len(keys)) + (k - (len(group) - 1) / 2) / (len(group) + 1)
        ax.hlines(heights, scaled["lower"], scaled["upper"], linewidth=1.6, **style)
        ax.plot(scaled["median"], heights, "o", color=colour, markersize=4)
        for y, (median, lower, upper) in zip(heights, texts, strict=True):
            words = "not estimable" if median == "nan" else f"{median} ({lower} to {upper})"
            ax.text(1.02, y, words, transform=ax.get_yaxis_transform(), va="center", size=8)
        numbers.append(rows.reset_index().assign(per=per, **outcome.ids, **outcome.entry.labels))
    if as_ratios:
        _ratio_axis(ax)
    ax.set_yticks(range(len(keys)), labels)
    ax.set(ylim=(len(keys) - 0.5, -0.5), xlabel=textwrap.fill(axis, 70))
    ax.spines["left"].set_visible(False)
    ax.tick_params(left=False)
    handles = [Line2D([], [], marker="o", markersize=4, **line) for _, line in legend]
    shown = figure.legend(handles, ["entry"] * len(legend), loc="outside lower center")
    for text, (entry, _) in zip(shown.get_texts(), legend, strict=True):
        text.set_text(textwrap.fill(entry, 90))  # matplotlib may hide one that starts with _
    caption = f"Posterior medians with {wording.percent(group[0].level)} intervals."
    if (per != 1).any():
        caption += " A row that says “per” is for that many units; the tables are for one."
    return Plot(name, caption, figure, pd.concat(numbers, ignore_index=True))


def _ratio_axis(ax: Any) -> None:
    from matplotlib import ticker

    ax.set_xscale("log")
    decades = np.ptp(np.log10(ax.get_xlim()))
    steps = (1,) if decades > 2.5 else (1, 2, 5)
    ax.xaxis.set_major_locator(
        ticker.LogLocator(subs=steps) if decades > 0.8 else ticker.MaxNLocator(6)
    )
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _with_numbers(curve: Curve) -> pd.DataFrame:
    """`value` holds numbers alone, and `label` a category's level."""
    if pd.api.types.is_numeric_dtype(values := curve.table["value"]) and values.dtype != bool:
        return curve.table.assign(label=None)
    return curve.table.assign(value=np.nan, label=values)


def _curves(name: str, heading: str, group: list[Outcome]) -> Plot:
    first = _answers(group[0])
    curves = list(first.curves.values())
    panels = [(c.feature, label) for c in curves for label in curve_figures.classes_of(c)][
        :MOST_PANELS
    ]
    legend, styles = _styles(group)
    if any(curve.by for curve in curves):  # colour is then taken, so dashes tell the cells apart
        styles = [style | {"linestyle": canvas.DASHES[k % 4]} for k, style in enumerate(styles)]
        legend = [(outcome.label, style) for outcome, style in zip(group, styles, strict=True)]
    labels = "", textwrap.fill(first.response, 40, max_lines=2)
    size = None if len(panels) <= 2 else (3.2, 2.7)
    figure, axes = canvas.panels(
        [""] * len(panels), f"{heading}: predictions", labels, legend, size
    )
    for ax, (feature, label) in zip(axes, panels, strict=True):
        each = [_answers(outcome).curves[feature] for outcome in group]
        curve_figures.draw(ax, list(zip(each, styles, strict=True)), label)
    low, high = np.min([ax.get_ylim()[0] for ax in axes]), np.max([ax.get_ylim()[1] for ax in axes])
    for ax in axes:
        ax.set_ylim(low, high)
    numbers = pd.concat(
        _with_numbers(curve).assign(
            feature=feature, **outcome.ids, **outcome.entry.labels, by=curve.by
        )
        for outcome in group
        for feature, curve in _answers(outcome).curves.items()
    )
    last = ["median", "by", "by_value", "label"]
    numbers = numbers[[*numbers.columns.drop(last), *last]].reset_index(drop=True)
    return Plot(name, curve_figures.caption(curves, group[0].level), figure, numbers)
