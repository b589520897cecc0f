"""Figures of how rollouts move: L1 paths and their means, and the a.c.i.d. sums."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tabmgp.report.figures import canvas
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.gather import Outcome, by_dataset

L1 = "mean absolute change in θ"
ROWS = "rows, observed and imagined"
ROLLOUTS, REPETITIONS = 100, 20  # the most that are drawn in a panel
DATASETS = 36  # the most panels


def _by_dataset(outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    """Those with paths, by dataset. The first is the one that its panel shows in full."""
    found = by_dataset([o for o in outcomes if o.first and o.first.l1 is not None])
    if len(found) > DATASETS:  # then the first of each setup
        firsts = {group[0].entry.setup: name for name, group in reversed(found.items())}
        found = {name: group for name, group in found.items() if name in firsts.values()}
    return {k: sorted(v, key=lambda o: o.entry.look.place) for k, v in found.items()}


def _path(outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    assert outcome.first and outcome.first.sizes is not None and outcome.first.l1 is not None
    return outcome.first.sizes, outcome.first.l1


def _numbers(
    outcome: Outcome, x: np.ndarray, lines: np.ndarray, names: list, *columns: str
) -> pd.DataFrame:
    line, value = columns
    table = {line: np.repeat(names, len(x)), "N": np.tile(x, len(lines)), value: np.ravel(lines)}
    return pd.DataFrame(outcome.ids | outcome.entry.labels | table)


def _titled(leads: list[Outcome]) -> tuple[str, list[str]]:
    """What all panels show, and each one's title."""
    labels = {outcome.series for outcome in leads}
    if len(labels) == 1:
        return f"{labels.pop()}: ", [outcome.dataset for outcome in leads]
    return "", [outcome.name for outcome in leads]


def l1_paths(outcomes: list[Outcome], name: str = "l1_paths") -> Iterator[Plot]:
    """How far each rollout's θ has moved: one cell of each setup in full, and the others' means."""
    if not (setups := _by_dataset(outcomes)):
        return
    shown, titles = _titled([group[0] for group in setups.values()])
    styles = canvas.line_styles({o.series: o.colour for group in setups.values() for o in group})
    legend = [(f"{shown}a rollout", {"color": "0.75"})]
    legend += [(f"mean of {label}", line) for label, line in styles.items()]
    which = " of long rollouts" if name == "long_rollouts" else ""
    heading = f"{shown}L1 paths{which}, or how far θ moves from the observed data's estimate"
    figure, axes = canvas.panels(titles, heading, (ROWS, L1), legend)
    numbers = []
    for ax, (lead, *rest) in zip(axes, setups.values(), strict=True):
        sizes, paths = _path(lead)
        grey = paths[:ROLLOUTS]
        gap = np.full((len(grey), 1), np.nan)  # one broken line draws faster than a hundred
        x, y = np.tile([*sizes, np.nan], len(grey)), np.hstack([grey, gap]).ravel()
        ax.plot(x, y, color="0.75", lw=0.4)
        ax.plot(sizes, paths.mean(0), lw=1.8, **styles[lead.series])
        lines = np.vstack([paths.mean(0), grey])
        numbers.append(_numbers(lead, sizes, lines, ["mean", *range(len(grey))], "rollout", "l1"))
        for other in rest:
            at, mean = _path(other)[0], _path(other)[1].mean(0, keepdims=True)
            ax.plot(at, mean[0], lw=1, **styles[other.series])
            numbers.append(_numbers(other, at, mean, ["mean"], "rollout", "l1"))
        # Another method's far longer rollouts would squeeze the ones that are shown in full.
        alike = [_path(o)[0] for o in (lead, *rest) if o.entry.method == lead.entry.method]
        ax.set(xlim=(min(at[0] for at in alike), max(at[-1] for at in alike)), ylim=(0, None))
    caption = "The first repetition's rollouts. The mean should level off."
    yield Plot(name, caption, figure, pd.concat(numbers))


def l1_means(outcomes: list[Outcome]) -> Iterator[Plot]:
    """The mean paths of all setups together, and those of each setup's repetitions."""
    leads = [group[0] for group in _by_dataset(outcomes).values()]
    if not leads:
        return
    shown, titles = _titled(leads)
    tasks = list(dict.fromkeys(outcome.entry.task for outcome in leads))
    size = (5.5, 4.6) if len(leads) > 4 else None
    lines = canvas.line_styles({outcome.series: outcome.colour for outcome in leads})
    legend = [(f"{label}: mean over rollouts", line) for label, line in lines.items()]
    heading = f"{shown}mean L1 path of each setup"
    figure, axes = canvas.panels(tasks, heading, ("imagined rows", L1), legend, size)
    numbers = []
    for ax, task in zip(axes, tasks, strict=True):
        ends = {}
        for title, outcome in zip(titles, leads, strict=True):
            if outcome.entry.task == task:
                sizes, mean = _path(outcome)[0], _path(outcome)[1].mean(0, keepdims=True)
                ax.plot(sizes - sizes[0], mean[0], lw=1, **lines[outcome.series])
                ends[title] = sizes[-1] - sizes[0], mean[0, -1]
                numbers.append(_numbers(outcome, sizes, mean, [outcome.done[0].rep], "rep", "l1"))
        canvas.label_ends(ax, ends)
    caption = "The mean over rollouts, in the first repetition."
    yield Plot("l1_means", caption, figure, pd.concat(numbers))

    if any(len(outcome.done) > 1 for outcome in leads):
        legend = [(f"{label}: a repetition's mean", line) for label, line in lines.items()]
        heading = f"{shown}mean L1 path of each repetition"
        figure, axes = canvas.panels(titles, heading, (ROWS, L1), legend)
        numbers = []
        for ax, outcome in zip(axes, leads, strict=True):
            done, sizes = outcome.done[:REPETITIONS], _path(outcome)[0]
            means = np.array([rep.mean_l1 for rep in done])
            ax.plot(sizes, means.T, lw=0.7, alpha=0.7, **lines[outcome.series])
            ax.set_ylim(bottom=0)
            numbers.append(_numbers(outcome, sizes, means, [rep.rep for rep in done], "rep", "l1"))
        caption = f"Up to {REPETITIONS} repetitions of the data."
        yield Plot("l1_repetitions", caption, figure, pd.concat(numbers))


def acid(outcomes: list[Outcome]) -> Iterator[Plot]:
    """The partial sums of the condition for being almost conditionally identically distributed."""
    if not (outcomes := [outcome for outcome in outcomes if outcome.acid]):
        return
    from scipy.integrate import cumulative_trapezoid  # which takes as long as a figure

    shown, titles = _titled(outcomes)
    lines = canvas.line_styles({outcome.series: outcome.colour for outcome in outcomes})
    legend = [(f"{label}: at one row's features", line) for label, line in lines.items()]
    heading = f"{shown}partial sums of the a.c.i.d. condition"
    labels = ROWS, "summed drift of the predictive"
    figure, axes = canvas.panels(titles, heading, labels, legend)
    numbers = []
    for ax, outcome in zip(axes, outcomes, strict=True):
        first = next(iter(outcome.acid.values()))
        sums = cumulative_trapezoid(first["terms"], first["sizes"], initial=0)
        ax.plot(first["sizes"], sums.T, lw=1, **lines[outcome.series])
        ax.set_ylim(0, max(1.05 * sums.max(), 0.01))  # so that rounding error looks like zero
        numbers.append(
            _numbers(outcome, first["sizes"], sums, list(range(len(sums))), "x_star", "sum")
        )
    caption = (
        "The sum, over steps and classes, of the absolute expected change in the predictive "
        "probability. It is zero for a martingale, and levels off for a rule that is almost "
        "conditionally identically distributed (a.c.i.d.)."
    )
    yield Plot("acid", caption, figure, pd.concat(numbers))
