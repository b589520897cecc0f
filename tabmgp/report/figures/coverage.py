"""Figures of coverage: against the length of the rollout, and of marginal intervals."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tabmgp.report import wording
from tabmgp.report.figures import canvas
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.gather import Outcome
from tabmgp.report.tables import frames, summaries

LEVEL = {"color": "black", "linestyle": ":", "linewidth": 0.9}


def sensitivity(outcomes: list[Outcome]) -> Iterator[Plot]:
    """The joint set's coverage and size against the number of steps."""
    outcomes = [o for o in outcomes if o.done and o.entry.config["rollout"]["steps"]]
    if not outcomes:
        return
    labels = [", ".join([o.title, *o.variant(without="rollout.steps")]) for o in outcomes]
    numbers = frames.joint(outcomes).assign(
        label=labels,
        series=[", ".join([o.title, *o.overrides(without="rollout.steps")]) for o in outcomes],
        steps=[o.entry.config["rollout"]["steps"] for o in outcomes],
    )
    numbers = numbers.sort_values("steps", kind="stable")
    lines = canvas.line_styles({k: o.colour for k, o in zip(labels, outcomes, strict=True)})
    setups = {o.entry.setup: o.setup_title for o in outcomes}
    titles = [f"{setup}: {what}" for setup in setups.values() for what in ("coverage", "size")]
    heading = "The joint set against the length of the rollout"
    band = "95% Wilson interval of the coverage", {"color": "0.5", "alpha": 0.25, "lw": 8}
    legend = [*lines.items(), band, _level_entry(outcomes)]
    figure, axes = canvas.panels(titles, heading, ("steps of a rollout", ""), legend)
    for setup, left, right in zip(setups, axes[::2], axes[1::2], strict=True):
        for label, rows in numbers[numbers.setup == setup].groupby("label"):
            line = lines[label]
            left.plot(rows.steps, rows.rate, marker="o", ms=3, **line)
            left.fill_between(
                rows.steps, rows.rate_low, rows.rate_high, color=line["color"], alpha=0.15, lw=0
            )
            right.plot(rows.steps, rows["size"], marker="o", ms=3, **line)
        for level in {o.level for o in outcomes if o.entry.setup == setup}:
            left.axhline(level, **LEVEL)
        left.set_ylim(0, 1.03)
        right.set_ylim(0, 1.1 * right.get_ylim()[1])
    caption = "Prefixes of one set of rollouts, with Wilson bands. Both should level off."
    caption = " ".join([caption, *summaries.joint_set_notes(outcomes)[:1]])
    kept = [*frames.IDS, "series", "steps", "reps", "rate", "rate_low", "rate_high", "size"]
    yield Plot("sensitivity", caption, figure, numbers[[*kept, "joint_set"]])


def marginal_coverage(outcomes: list[Outcome]) -> Iterator[Plot]:
    """A box of the parameters' coverages for each method and kind of setup."""

    def kind(outcome: Outcome) -> str:
        if outcome.entry.look.synthetic:
            return "synthetic"
        whose = "real" if outcome.entry.is_packaged else "your own"
        return f"{whose}, {'linear' if outcome.entry.task == 'regression' else 'logistic'}"

    outcomes = [o for o in outcomes if o.done and o.entry.truth]
    if not outcomes:
        return
    numbers = pd.concat(
        frames.marginal([o]).assign(
            group=kind(o), series=", ".join([o.title, *o.overrides()]), label=o.label
        )
        for o in outcomes
    )
    lines = canvas.line_styles({o.label: o.colour for o in outcomes})
    levels = {o.label: o.level for o in outcomes}
    legend = [
        (f"{i}: {label}", {"color": line["color"], "lw": 6})
        for i, (label, line) in enumerate(lines.items(), 1)
    ]
    groups = list(dict.fromkeys(numbers.group))
    heading = "Coverage of marginal intervals: a point for each parameter of each setup"
    figure, axes = canvas.panels(
        groups, heading, ("", "coverage"), [*legend, _level_entry(outcomes)], (3.6, 3.4)
    )
    for ax, group in zip(axes, groups, strict=True):
        for i, (label, line) in enumerate(lines.items(), 1):
            rates = numbers.rate[(numbers.group == group) & (numbers.label == label)]
            box = {"facecolor": line["color"], "alpha": 0.7}
            ax.boxplot(rates, positions=[i], widths=0.6, patch_artist=True, boxprops=box,
                       medianprops={"color": "black"}, showfliers=False)  # fmt: skip
            ax.plot(
                i + np.linspace(-0.2, 0.2, len(rates)), rates, ".", ms=2, color="0.25", zorder=3
            )
            ax.plot([i - 0.5, i + 0.5], [levels[label]] * 2, **LEVEL)
        ax.set_ylim(min(0.5, numbers.rate.min() - 0.03, min(levels.values()) - 0.03), 1.02)
    yield Plot("marginal_coverage", "A box for each method.", figure, numbers.drop(columns="label"))


def _level_entry(outcomes: list[Outcome]) -> tuple[str, dict]:
    levels = [wording.percent(level) for level in sorted({o.level for o in outcomes})]
    return f"nominal level: {', '.join(levels)}", LEVEL
