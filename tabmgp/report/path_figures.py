"""Figures of how rollouts move: L1 paths and their means, and the a.c.i.d. sums."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tabmgp.report import canvas
from tabmgp.report.canvas import Plot
from tabmgp.report.gather import Outcome

L1 = "(1/p) ‖θ(F_n) − θ(F_N)‖₁"
ROLLOUTS, REPETITIONS = 100, 20  # the most that are drawn in a panel


def _by_setup(outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    """Those with paths. A setup's first is the one that its panel shows in full."""
    found: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        if outcome.first and outcome.first.l1 is not None:
            found.setdefault(outcome.entry.setup, []).append(outcome)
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
    labels = {outcome.label for outcome in leads}
    if len(labels) == 1:
        return f"{labels.pop()}: ", [outcome.entry.setup for outcome in leads]
    return "", [outcome.name for outcome in leads]


def l1_paths(outcomes: list[Outcome], name: str = "l1_paths") -> Iterator[Plot]:
    if not (setups := _by_setup(outcomes)):
        return
    shown, titles = _titled([group[0] for group in setups.values()])
    others = canvas.line_styles({o.label: o.colour for g in setups.values() for o in g[1:]})
    legend = {"a rollout": {"color": "0.75"}, "their mean": {"color": "black"}}
    legend |= {f"mean of {label}": line for label, line in others.items()}
    heading = f"{shown}distance of θ(F_N) from θ(F_n)"
    figure, axes = canvas.panels(titles, heading, ("N", L1), legend)
    numbers = []
    for ax, (lead, *rest) in zip(axes, setups.values(), strict=True):
        sizes, paths = _path(lead)
        grey = paths[:ROLLOUTS]
        gap = np.full((len(grey), 1), np.nan)  # one broken line draws faster than a hundred
        ax.plot(
            np.tile([*sizes, np.nan], len(grey)),
            np.hstack([grey, gap]).ravel(),
            color="0.75",
            lw=0.4,
        )
        ax.plot(sizes, paths.mean(0), color="black", lw=1.8)
        lines = np.vstack([paths.mean(0), grey])
        numbers.append(_numbers(lead, sizes, lines, ["mean", *range(len(grey))], "rollout", "l1"))
        for other in rest:
            at, mean = _path(other)[0], _path(other)[1].mean(0, keepdims=True)
            ax.plot(at, mean[0], **others[other.label])
            numbers.append(_numbers(other, at, mean, ["mean"], "rollout", "l1"))
        ax.set(xlim=(sizes[0], sizes[-1]), ylim=(0, None))
    caption = "The first repetition's rollouts. The mean should level off."
    yield Plot(name, caption, figure, pd.concat(numbers))


def l1_means(outcomes: list[Outcome]) -> Iterator[Plot]:
    leads = [group[0] for group in _by_setup(outcomes).values()]
    if not leads:
        return
    shown, titles = _titled(leads)
    tasks = list(dict.fromkeys(outcome.entry.task for outcome in leads))
    size = (5.5, 4.6) if len(leads) > 4 else None
    figure, axes = canvas.panels(
        tasks, f"{shown}mean L1 path of each setup", ("steps, N − n", L1), size=size
    )
    numbers = []
    for ax, task in zip(axes, tasks, strict=True):
        ends = {}
        for title, outcome in zip(titles, leads, strict=True):
            if outcome.entry.task == task:
                sizes, mean = _path(outcome)[0], _path(outcome)[1].mean(0, keepdims=True)
                ax.plot(sizes - sizes[0], mean[0], color=outcome.colour, lw=1)
                ends[title] = sizes[-1] - sizes[0], mean[0, -1]
                numbers.append(_numbers(outcome, sizes, mean, [outcome.done[0].rep], "rep", "l1"))
        canvas.label_ends(ax, ends)
    yield Plot(
        "l1_means", "The mean over rollouts, in the first repetition.", figure, pd.concat(numbers)
    )

    if any(len(outcome.done) > 1 for outcome in leads):
        figure, axes = canvas.panels(titles, f"{shown}mean L1 path of each repetition", ("N", L1))
        numbers = []
        for ax, outcome in zip(axes, leads, strict=True):
            done, sizes = outcome.done[:REPETITIONS], _path(outcome)[0]
            means = np.array([rep.mean_l1 for rep in done])
            ax.plot(sizes, means.T, color=outcome.colour, lw=0.7, alpha=0.7)
            ax.set_ylim(bottom=0)
            numbers.append(_numbers(outcome, sizes, means, [rep.rep for rep in done], "rep", "l1"))
        yield Plot(
            "l1_repetitions",
            f"Up to {REPETITIONS} repetitions of the data.",
            figure,
            pd.concat(numbers),
        )


def acid(outcomes: list[Outcome]) -> Iterator[Plot]:
    from scipy.integrate import cumulative_trapezoid

    if not (outcomes := [outcome for outcome in outcomes if outcome.acid]):
        return
    shown, titles = _titled(outcomes)
    labels = "N", "Σᵢ Σ_y |E pᵢ₊₁(y | x*) − pᵢ(y | x*)|"
    figure, axes = canvas.panels(titles, f"{shown}partial sums of the a.c.i.d. condition", labels)
    numbers = []
    for ax, outcome in zip(axes, outcomes, strict=True):
        first = next(iter(outcome.acid.values()))
        sums = cumulative_trapezoid(first["terms"], first["sizes"], initial=0)
        ax.plot(first["sizes"], sums.T, color=outcome.colour, lw=1)
        ax.set_ylim(0, max(1.05 * sums.max(), 0.01))  # so that rounding error looks like zero
        numbers.append(
            _numbers(outcome, first["sizes"], sums, list(range(len(sums))), "x_star", "sum")
        )
    caption = "A line for each x*. The sum is zero for a martingale, and levels off under a.c.i.d."
    yield Plot("acid", caption, figure, pd.concat(numbers))
