"""Coverage against size, which opens the report of a study that sweeps no number."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from tabmgp.report import tails
from tabmgp.report.figures import canvas, dodging, swept_keys
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import frames

NAME = "coverage_size"
MOST_PANELS = 48
_MARKER_POINTS = 6.0
_LOG_RANGE = 10  # the largest size over the smallest, beyond which the axis is logarithmic
_CAPTION = (
    "A method should reach the dotted line. Among those that do, further left is better. "
    "Size is the posterior's total variance. The bars are 95% Monte Carlo intervals."
)


def plots(outcomes: list[Outcome]) -> Iterator[Plot]:
    """Yield a panel for each question with a point for each method, unless a number is swept."""
    scored = [outcome for outcome in outcomes if outcome.is_scored]
    is_repeated = any(len(outcome.entry.keys) > 1 for outcome in scored)
    if not is_repeated or swept_keys.names(scored):
        return
    questions, labels = swept_keys.rows_and_labels(scored, key="")
    records = [cell.ids | cell.entry.labels | swept_keys.measures_of(cell) for cell in scored]
    numbers = frames.arranged(records, frames.IDS)
    levels = [outcome.level for outcome in scored]
    points = numbers.assign(question=questions, label=labels, nominal=levels)

    titles = list(dict.fromkeys(questions))
    heading = "Coverage against size"
    if len(titles) > MOST_PANELS:
        heading += f" (the first {MOST_PANELS} of {len(titles)} panels)"
        titles = titles[:MOST_PANELS]
    styles = dodging.styles(dict(zip(labels, scored, strict=True)))
    for style in styles.values():
        style.update(linestyle="", markersize=_MARKER_POINTS)
    legend = [*styles.items(), ("nominal level", canvas.LEVEL_LINE)]
    notes = tails.notes(scored)
    figure, axes = canvas.panels(titles, heading, ("size", "coverage"), legend, notes=notes)

    lowest = min(points["rate_low"].min(), *levels)
    margin = 0.06 * (1 - lowest)  # room for a marker at either end
    for ax, title in zip(axes, titles, strict=True):
        _draw(ax, points[points["question"] == title], styles)
        ax.set_ylim(lowest - margin, 1 + margin)
    yield Plot(NAME, " ".join([_CAPTION, *notes]), figure, numbers)


def _draw(ax: Any, points: pd.DataFrame, styles: dict[str, dict]) -> None:
    """Draw each method's point with a bar in both directions, over the nominal level."""
    from matplotlib import ticker

    ax.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))  # so one is at 1
    ax.axhline(points["nominal"].iloc[0], **canvas.LEVEL_LINE)
    for point in points.to_dict("records"):
        style = styles[point["label"]]
        bar = {"color": style["color"], "linewidth": 0.9}
        ax.plot([point["size"]] * 2, [point["rate_low"], point["rate_high"]], **bar)
        ax.plot([point["size_low"], point["size_high"]], [point["rate"]] * 2, **bar)
        ax.plot(point["size"], point["rate"], zorder=3, **style)

    sizes = points["size"]
    if sizes.min() > 0 and sizes.max() > _LOG_RANGE * sizes.min():
        ax.set_xscale("log")
        spans_many_powers = sizes.max() > _LOG_RANGE**2 * sizes.min()
        multiples = (1,) if spans_many_powers else (1, 3)  # of a power of ten, that get a tick
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=multiples, numticks=6))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    else:
        ax.set_xlim(left=0)
