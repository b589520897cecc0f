"""Figures of coverage: against the length of the rollout, and of marginal intervals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.report import tails, wording
from tabmgp.report.figures import canvas, dodging
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import frames, summaries

_STEPS = "rollout.steps"
_SENSITIVITY_COLUMNS = [
    *frames.IDS, "series", "steps", "reps", "rate", "rate_low", "rate_high", "size", "joint_set",
]  # fmt: skip


def sensitivity(outcomes: list[Outcome]) -> Iterator[Plot]:
    """Yield the joint set's coverage and size against the number of steps (paper, Appendix I)."""
    outcomes = [outcome for outcome in outcomes if outcome.done and _steps(outcome)]
    if not outcomes:
        return
    labels = []  # for people
    series = []  # the same as it is typed, for the CSV file
    for outcome in outcomes:
        label = ", ".join([outcome.title, *outcome.variant(without=_STEPS)])
        labels.append(label)
        series.append(", ".join([outcome.title, *outcome.overrides(without=_STEPS)]))
    steps = np.array([_steps(outcome) for outcome in outcomes])
    numbers = frames.joint(outcomes).assign(label=labels, series=series, steps=steps)
    numbers = numbers.sort_values("steps", kind="stable")

    setups = {outcome.entry.setup: outcome.setup_title for outcome in outcomes}
    titles = []
    for title in setups.values():
        titles += [f"{title}: coverage", f"{title}: size"]
    lines = dodging.styles(dict(zip(labels, outcomes, strict=True)))
    legend = [
        *lines.items(),
        ("95% Wilson interval of the coverage", dodging.BAR_IN_LEGEND),
        _level_entry(outcomes),
    ]
    heading = "The joint set against the length of the rollout"
    tail_notes = tails.notes(outcomes)
    figure, axes = canvas.panels(
        titles, heading, ("steps of a rollout", ""), legend, notes=tail_notes
    )
    all_steps = np.unique(steps)
    for setup, rate_ax, size_ax in zip(setups, axes[::2], axes[1::2], strict=True):
        of_setup = numbers[numbers["setup"] == setup]
        dodging.draw(rate_ax, of_setup, "steps", "rate", lines, all_steps)
        dodging.draw(size_ax, of_setup, "steps", "size", lines, all_steps)
        for level in {outcome.level for outcome in outcomes if outcome.entry.setup == setup}:
            rate_ax.axhline(level, **canvas.LEVEL_LINE)
        rate_ax.set_ylim(-0.03, 1.03)
        size_ax.set_ylim(0, 1.1 * size_ax.get_ylim()[1])

    caption = "Prefixes of one set of rollouts, with Wilson intervals. Both should level off."
    caption = " ".join([caption, *summaries.joint_set_notes(outcomes)[:1], *tail_notes])
    yield Plot("sensitivity", caption, figure, numbers[_SENSITIVITY_COLUMNS])


def _steps(outcome: Outcome) -> int | None:
    return outcome.entry.config["rollout"]["steps"]


def marginal_coverage(outcomes: list[Outcome]) -> Iterator[Plot]:
    """Yield a box of the parameters' coverages for each method, with a panel by kind of setup."""
    outcomes = [outcome for outcome in outcomes if outcome.is_scored]
    if not outcomes:
        return
    of_cells = []
    for outcome in outcomes:
        series = ", ".join([outcome.title, *outcome.overrides()])
        rows = frames.marginal([outcome])
        of_cells.append(rows.assign(group=_group(outcome), series=series, label=outcome.label))
    numbers = pd.concat(of_cells)

    # A box stands at its method's number in the legend, since the names are too long for ticks.
    colours = {outcome.label: outcome.colour for outcome in outcomes}
    levels = {outcome.label: outcome.level for outcome in outcomes}
    legend = []
    for position, (label, colour) in enumerate(colours.items(), 1):
        legend.append((f"{position}: {label}", {"color": colour, "lw": 6}))
    legend.append(_level_entry(outcomes))

    groups = list(dict.fromkeys(numbers["group"]))
    heading = "Coverage of marginal intervals: a point for each parameter of each setup"
    notes = tails.notes(outcomes)
    figure, axes = canvas.panels(
        groups, heading, ("", "coverage"), legend, size=(3.6, 3.4), notes=notes
    )
    bottom = min(0.5, numbers["rate"].min() - 0.03, min(levels.values()) - 0.03)
    for ax, group in zip(axes, groups, strict=True):
        of_group = numbers[numbers["group"] == group]
        for position, (label, colour) in enumerate(colours.items(), 1):
            rates = of_group["rate"][of_group["label"] == label]
            _draw_box(ax, position, rates, colour, levels[label])
        ax.set_ylim(bottom, 1.02)
    caption = " ".join(["A box for each method.", *notes])
    yield Plot("marginal_coverage", caption, figure, numbers.drop(columns="label"))


def _group(outcome: Outcome) -> str:
    """Return the kind of the cell's setup, such as `real, linear`."""
    entry = outcome.entry
    if entry.look.synthetic:
        return "synthetic"
    origin = "real" if entry.is_packaged else "your own"
    model = "linear" if entry.task == "regression" else "logistic"
    return f"{origin}, {model}"


def _draw_box(ax: Any, position: int, rates: pd.Series, colour: str, level: float) -> None:
    """Draw the box of those rates, a dot for each, and the nominal level behind them."""
    ax.boxplot(
        rates,
        positions=[position],
        widths=0.6,
        patch_artist=True,
        boxprops={"facecolor": colour, "alpha": 0.7},
        medianprops={"color": "black"},
        showfliers=False,
    )
    side_by_side = position + np.linspace(-0.2, 0.2, len(rates))
    ax.plot(side_by_side, rates, ".", ms=2, color="0.25", zorder=3)
    ax.plot([position - 0.5, position + 0.5], [level, level], **canvas.LEVEL_LINE)


def _level_entry(outcomes: list[Outcome]) -> tuple[str, dict]:
    """Return the legend's entry for the nominal level."""
    levels = sorted({outcome.level for outcome in outcomes})
    return f"nominal level: {', '.join(map(wording.percent, levels))}", canvas.LEVEL_LINE
