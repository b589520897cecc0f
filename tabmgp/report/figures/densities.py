"""Marginal posterior densities."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.evaluation.sets import Marginals
from tabmgp.report import wording
from tabmgp.report.figures import canvas
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.gather import Outcome, by_dataset, by_setup
from tabmgp.store.result import Result

MOST_PANELS, FEW_SETUPS = 48, 3
_BLACK = {"color": "black", "linewidth": 0.9}
MARKS: dict[str, tuple[str, dict]] = {
    "estimate": ("plain fit to the observed data", _BLACK | {"linestyle": "--"}),
    "truth": ("truth", _BLACK),
}


@dataclass(frozen=True)
class Series:
    """One posterior in a figure. `ids` start its rows in the figure's CSV file."""

    label: str
    result: Result
    marginals: Marginals
    ids: dict[str, Any]
    colour: str
    truth: list[float] | None = None


Panel = tuple[str, str, list[Series]]  # its title, its parameter, and what is drawn in it


def _series(outcome: Outcome, label: str) -> Series:
    assert outcome.first
    ids, first = outcome.ids | outcome.entry.labels, outcome.done[0]
    return Series(label, outcome.first, first.marginals, ids, outcome.colour, first.truth)


def _density(result: Result, j: int, grid: np.ndarray) -> np.ndarray:
    """The closed form, or a Gaussian kernel estimate with Silverman's robust bandwidth."""
    if result.covariance is not None:
        centres, width = result.location[[j]], result.covariance[j, j] ** 0.5
    else:
        centres = result.draws[:, j]
        spread = np.subtract(*np.quantile(centres, [0.75, 0.25])) / 1.34
        width = 1.06 * min(centres.std(), spread or np.inf) * len(centres) ** -0.2
    width = max(width, (grid[1] - grid[0]) / 2)
    kernels = np.exp(-(((grid[:, None] - centres) / width) ** 2) / 2)
    return kernels.mean(1) / width / (2 * np.pi) ** 0.5


def draw(
    name: str,
    heading: str,
    panels: list[Panel],
    level: float | None,
    new: Callable | None = None,
    estimates: bool = True,
) -> Plot:
    """Densities over their intervals. `level` is None where each label gives its own."""
    if len(panels) > MOST_PANELS:
        heading += f" (the first {MOST_PANELS} of {len(panels)})"
        panels = panels[:MOST_PANELS]
    everything = [series for _, _, group in panels for series in group]
    lines = canvas.line_styles({series.label: series.colour for series in everything})
    marks = ["estimate"] if estimates else []
    if any(series.truth for series in everything):
        marks.append("truth")
    legend = [*lines.items(), *(MARKS[key] for key in marks)]
    interval = f"{wording.percent(level)} interval" if level else "interval at its own level"
    caption = f"Under each density, its {interval} and its median"
    titles = [title for title, _, _ in panels]
    figure, axes = canvas.panels(titles, heading, (caption, "density"), legend, new=new)

    numbers = []
    for ax, (_, parameter, group) in zip(axes, panels, strict=True):
        having = (series for series in group if parameter in series.result.parameters)
        placed = [(series, series.result.parameters.index(parameter)) for series in having]
        points = [
            {"estimate": s.result.estimate[j], "truth": s.truth[j] if s.truth else np.nan}
            | {key: getattr(s.marginals, key)[j] for key in ("lower", "mean", "upper", "median")}
            for s, j in placed
        ]
        low, high = (f([list(point.values()) for point in points]) for f in (np.nanmin, np.nanmax))
        margin = 0.25 * (high - low) + 1e-9 * abs(high) or 1
        grid = np.linspace(low - margin, high + margin, 120)
        curves = [_density(s.result, j, grid) for s, j in placed]
        step = np.max(curves) * min(0.08, 0.5 / len(curves))
        for k, ((series, _), point, curve) in enumerate(zip(placed, points, curves, strict=True)):
            line = lines[series.label]
            ax.plot(grid, curve, lw=1.2, **line)
            bar = [point["lower"], point["median"], point["upper"]]
            ax.plot(bar, [-(k + 1) * step] * 3, marker="o", markevery=[1], ms=3, lw=1.5, **line)
            drawn = {"parameter": parameter, "x": grid, "density": curve}
            numbers.append(pd.DataFrame(series.ids | drawn | point))
        for key in marks:
            for value in {point[key] for point in points}:
                ax.axvline(value, **MARKS[key][1])
        ax.set_xlim(grid[0], grid[-1])
        ax.yaxis.set_visible(False)
        ax.spines["left"].set_visible(False)
    return Plot(name, f"{caption}, in the first repetition.", figure, pd.concat(numbers))


def _level(outcomes: list[Outcome]) -> float | None:
    first, *others = {outcome.level for outcome in outcomes if outcome.first}
    return None if others else first


def _title(group: list[Outcome]) -> str:
    """Of the samples of those cells, or of their setup if they have several."""
    tables = wording.listed([outcome.setup_title for outcome in group], "tables")
    return group[0].dataset if len({outcome.dataset for outcome in group}) == 1 else tables


def _panels(group: list[Outcome], prefix: str = "", most: int | None = None) -> list[Panel]:
    """One for each parameter that is among the first `most` of any of the cells."""
    alike = len({outcome.dataset for outcome in group}) == 1
    series = [_series(o, o.series if alike else o.label) for o in group]
    titles = {name: o.parameter_titles[name] for o in group for name in o.parameters[:most]}
    return [(prefix + title, name, series) for name, title in titles.items()]


def _across(groups: dict[str, list[Outcome]], most: int | None) -> list[Panel]:
    return [panel for g in groups.values() for panel in _panels(g, f"{_title(g)}: ", most)]


def densities(outcomes: list[Outcome], in_full: list[Outcome]) -> Iterator[Plot]:
    """Every parameter of a few datasets; the first parameter of each of many."""
    groups, names = by_dataset(outcomes), set[str]()
    many = len(groups) > FEW_SETUPS
    if many and len(outcomes) > len(in_full):
        heading = "Marginal posteriors of each setup's first parameter"
        yield draw("density", heading, _across(groups, 1), _level(outcomes))
    for dataset, group in (by_dataset(in_full) if in_full or many else groups).items():
        name = "density_" + re.sub(r"[^\w-]", "_", re.sub(", | = ", "_", dataset))[:80]
        while name.lower() in names:
            name += "_"
        names.add(name.lower())
        yield draw(name, f"{_title(group)}: marginal posteriors", _panels(group), _level(group))


def concentration(outcomes: list[Outcome]) -> Iterator[Plot]:
    """The posteriors of samples of several sizes."""
    groups = by_setup(outcomes)
    if panels := _across(groups, 1 if len(groups) > FEW_SETUPS else None):
        heading = "The posterior as n grows"
        yield draw("concentration", heading, panels, _level(outcomes), estimates=False)
