"""Figures of how rollouts move: L1 paths and their means, and the a.c.i.d. sums.

A rollout's L1 path is ‖θ(F_n) - θ(F_N)‖₁ / p against the number of rows N (paper, Appendix F).
Shapes: L rollouts, G values of N.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from tabmgp import choices
from tabmgp.report.figures import canvas
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.figures.grouping import by_dataset
from tabmgp.report.outcome import Outcome

L1_LABEL = "mean absolute change in θ"
ROWS_LABEL = "rows, observed and imagined"
MOST_ROLLOUTS = 100  # in a panel
MOST_REPETITIONS = 20  # in a panel
MOST_DATASETS = 36  # with more, a setup gets a panel for its first dataset alone
_ROLLOUT_GREY = "0.75"


def l1_paths(outcomes: list[Outcome], name: str = "l1_paths") -> Iterator[Plot]:
    """Yield a panel for each dataset's leading cells, with their rollouts and every mean."""
    groups = _groups(outcomes)
    if not groups:
        return
    prefix, titles = _prefix_and_titles([cells[0] for cells in groups])
    lines = _lines(itertools.chain(*groups))
    legend = [(f"{prefix}a rollout", {"color": _ROLLOUT_GREY})]
    legend += [(f"mean of {label}", line) for label, line in lines.items()]
    subject = "L1 paths of long rollouts" if name == "long_rollouts" else "L1 paths"
    heading = f"{prefix}{subject}, or how far θ moves from the observed data's estimate"
    figure, axes = canvas.panels(titles, heading, (ROWS_LABEL, L1_LABEL), legend)

    numbers = []
    for ax, cells in zip(axes, groups, strict=True):
        lead, *others = cells
        numbers.append(_draw_rollouts(ax, lead, lines[lead.series]))
        for other in others:
            mean = _paths(other).mean(0)
            ax.plot(_sizes(other), mean, lw=1, **lines[other.series])
            numbers.append(_long_form(other, _sizes(other), {"mean": mean}, "rollout", "l1"))
        # Another method's far longer rollouts would squeeze the ones that are shown in full.
        alike = [_sizes(cell) for cell in cells if cell.entry.method == lead.entry.method]
        ax.set_xlim(min(sizes[0] for sizes in alike), max(sizes[-1] for sizes in alike))
        ax.set_ylim(bottom=0)
    caption = "The first repetition's rollouts. The mean should level off."
    yield Plot(name, caption, figure, pd.concat(numbers))


def _draw_rollouts(ax: Any, outcome: Outcome, line: dict) -> pd.DataFrame:
    """Draw a cell's rollouts in grey under their mean, and return their rows for the CSV file."""
    sizes = _sizes(outcome)
    shown = _paths(outcome)[:MOST_ROLLOUTS]
    mean = _paths(outcome).mean(0)
    # One line that is broken by NaNs draws faster than a hundred lines.
    breaks = np.full((len(shown), 1), np.nan)
    x = np.tile([*sizes, np.nan], len(shown))
    y = np.hstack([shown, breaks]).ravel()
    ax.plot(x, y, color=_ROLLOUT_GREY, lw=0.4)
    ax.plot(sizes, mean, lw=1.8, **line)
    return _long_form(outcome, sizes, {"mean": mean, **dict(enumerate(shown))}, "rollout", "l1")


def l1_means(outcomes: list[Outcome]) -> Iterator[Plot]:
    """Yield the mean paths of all setups together, and those of each setup's repetitions."""
    leads = [cells[0] for cells in _groups(outcomes)]
    if leads:
        yield _means_of_setups(leads)
    if any(len(outcome.done) > 1 for outcome in leads):
        yield _means_of_repetitions(leads)


def _means_of_setups(outcomes: list[Outcome]) -> Plot:
    """Return a panel for regression and one for classification, with a line for each cell."""
    prefix, titles = _prefix_and_titles(outcomes)
    tasks = list(dict.fromkeys(outcome.entry.task for outcome in outcomes))
    if not prefix:  # the legend tells the methods apart
        titles = [outcome.dataset for outcome in outcomes]
    lines = _lines(outcomes)
    legend = [(f"{label}: mean over rollouts", line) for label, line in lines.items()]
    heading = f"{prefix}L1 path of each setup, as a mean over rollouts"
    size = None
    if len(outcomes) > 4:  # their names need room
        size = (5.5, 4.6)
    figure, axes = canvas.panels(tasks, heading, ("imagined rows", L1_LABEL), legend, size)

    numbers = []
    for ax, task in zip(axes, tasks, strict=True):
        ends = []
        for title, outcome in zip(titles, outcomes, strict=True):
            if outcome.entry.task != task:
                continue
            sizes = _sizes(outcome)
            imagined = sizes - sizes[0]
            mean = _paths(outcome).mean(0)
            ax.plot(imagined, mean, lw=1, **lines[outcome.series])
            ends.append((title, imagined[-1], mean[-1]))
            numbers.append(_long_form(outcome, sizes, {outcome.done[0].rep: mean}, "rep", "l1"))
        canvas.label_ends(ax, ends)
    caption = "The mean over rollouts, in the first repetition."
    return Plot("l1_means", caption, figure, pd.concat(numbers))


def _means_of_repetitions(outcomes: list[Outcome]) -> Plot:
    """Return a panel for each cell, with a line for each repetition."""
    prefix, titles = _prefix_and_titles(outcomes)
    lines = _lines(outcomes)
    legend = [(f"{label}: a repetition's mean", line) for label, line in lines.items()]
    heading = f"{prefix}L1 path of each repetition, as a mean over rollouts"
    figure, axes = canvas.panels(titles, heading, (ROWS_LABEL, L1_LABEL), legend)

    numbers = []
    for ax, outcome in zip(axes, outcomes, strict=True):
        sizes = _sizes(outcome)
        means = {rep.rep: rep.mean_l1 for rep in outcome.done[:MOST_REPETITIONS]}
        columns = np.array(list(means.values())).T  # [G, repetitions]
        ax.plot(sizes, columns, lw=0.7, alpha=0.7, **lines[outcome.series])
        ax.set_ylim(bottom=0)
        numbers.append(_long_form(outcome, sizes, means, "rep", "l1"))
    caption = f"Up to {MOST_REPETITIONS} repetitions of the data."
    return Plot("l1_repetitions", caption, figure, pd.concat(numbers))


def acid(outcomes: list[Outcome]) -> Iterator[Plot]:
    """Yield the partial sums of the condition for being almost c.i.d., with a line for each x*.

    As in the paper's Appendix C, the terms are known on a sparse grid of N, and the trapezoidal
    rule stands in for their sum.
    """
    outcomes = [outcome for outcome in outcomes if outcome.acid]
    if not outcomes:
        return
    from scipy.integrate import cumulative_trapezoid  # which takes as long as a figure

    prefix, titles = _prefix_and_titles(outcomes)
    lines = _lines(outcomes)
    legend = [(f"{label}: at one row's features", line) for label, line in lines.items()]
    heading = f"{prefix}partial sums of the a.c.i.d. condition"
    labels = (ROWS_LABEL, "summed drift of the predictive")
    figure, axes = canvas.panels(titles, heading, labels, legend)

    numbers = []
    for ax, outcome in zip(axes, outcomes, strict=True):
        first_rep = next(iter(outcome.acid.values()))
        sizes = first_rep["sizes"]
        sums = cumulative_trapezoid(first_rep["terms"], sizes, initial=0)  # [values of x*, G]
        ax.plot(sizes, sums.T, lw=1, **lines[outcome.series])
        ax.set_ylim(0, max(1.05 * sums.max(), 0.01))  # so that rounding error looks like zero
        numbers.append(_long_form(outcome, sizes, dict(enumerate(sums)), "x_star", "sum"))
    caption = (
        "The sum, over steps and classes, of the absolute expected change in the predictive "
        "probability. It is zero for a martingale, and levels off for a rule that is almost "
        "conditionally identically distributed (a.c.i.d.)."
    )
    yield Plot("acid", caption, figure, pd.concat(numbers))


def _has_paths(outcome: Outcome) -> bool:
    """Return whether it has paths to draw. A line between a path's two ends would mislead."""
    first = outcome.first
    return bool(first and first.paths and not first.checks.get("ends_only"))


def _groups(outcomes: list[Outcome]) -> list[list[Outcome]]:
    """Return the cells with paths, a list for each panel. The first of a list is its lead.

    A dataset has a panel for its foremost method, and one more for each rule of a user's.
    """
    with_paths = [outcome for outcome in outcomes if _has_paths(outcome)]
    groups = list(by_dataset(with_paths).values())
    if len(groups) > MOST_DATASETS:
        first_by_setup: dict[str, list[Outcome]] = {}
        for cells in groups:
            first_by_setup.setdefault(cells[0].entry.setup, cells)
        groups = list(first_by_setup.values())

    panels = []
    for group in groups:
        cells = sorted(group, key=lambda outcome: outcome.entry.look.place)
        leads = {_rule(cells[0]): cells[0]}
        for cell in cells:
            if _is_users(cell):
                leads.setdefault(_rule(cell), cell)
        for lead in leads.values():
            panels.append([lead, *(cell for cell in cells if cell is not lead)])
    return panels


def _rule(outcome: Outcome) -> tuple[str, str]:
    """Return the cell's method, with the rule that `method=custom` runs."""
    return outcome.entry.method, str(outcome.entry.config["method"].get("rule") or "")


def _is_users(outcome: Outcome) -> bool:
    method, rule = _rule(outcome)
    return bool(rule) or method not in choices.packaged("method")


def _sizes(outcome: Outcome) -> np.ndarray:
    """Return the numbers of rows [G] at which the cell's paths were taken."""
    assert outcome.first and outcome.first.paths
    return outcome.first.paths.sizes


def _paths(outcome: Outcome) -> np.ndarray:
    """Return the L1 paths [L, G] of the cell's first repetition."""
    assert outcome.first and outcome.first.paths
    return outcome.first.paths.l1


def _lines(outcomes: Iterable[Outcome]) -> dict[str, dict]:
    return canvas.line_styles({outcome.series: outcome.colour for outcome in outcomes})


def _prefix_and_titles(outcomes: list[Outcome]) -> tuple[str, list[str]]:
    """Return the method that all the cells share, to begin a heading, and each cell's title."""
    methods = {outcome.series for outcome in outcomes}
    if len(methods) == 1:
        return f"{methods.pop()}: ", [outcome.dataset for outcome in outcomes]
    return "", [outcome.name for outcome in outcomes]


def _long_form(
    outcome: Outcome, sizes: np.ndarray, lines: dict, name_column: str, value_column: str
) -> pd.DataFrame:
    """Return a row of the CSV file for each point of `lines`, which holds each [G] by its name."""
    columns = {
        name_column: np.repeat(list(lines), len(sizes)),
        "N": np.tile(sizes, len(lines)),
        value_column: np.ravel(list(lines.values())),
    }
    return pd.DataFrame(outcome.ids | outcome.entry.labels | columns)
