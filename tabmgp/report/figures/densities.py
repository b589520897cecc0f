"""Marginal posterior densities (paper, Appendix J)."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.engine.laws import ClosedForm, Sampled
from tabmgp.evaluation.sets import Marginals
from tabmgp.report import tails, wording
from tabmgp.report.figures import canvas
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.figures.grouping import by_dataset, by_setup
from tabmgp.report.outcome import Outcome
from tabmgp.store.result import Result

MOST_PANELS = 48
PLOTTED_DRAWS = 2000  # the most that a density is drawn from
FEW_SETUPS = 3  # up to this many are shown with all their parameters
_BLACK = {"color": "black", "linewidth": 0.9}
MARKS: dict[str, tuple[str, dict]] = {  # the vertical lines, with their entries in the legend
    "estimate": ("plain fit to the observed data", _BLACK | {"linestyle": "--"}),
    "truth": ("truth", _BLACK),
}
_GRID_POINTS = 120
_LONGEST_NAME = 80  # characters of a dataset's name that go into a file's name
# Silverman's rule of thumb for a bandwidth is 1.06 min(sd, IQR / 1.34) L^(-1/5), for L draws.
_SILVERMAN_FACTOR = 1.06
_NORMAL_IQR = 1.34  # in sds


@dataclass(frozen=True)
class Series:
    """One posterior in a figure."""

    label: str
    result: Result  # as `for_plotting` returns it
    marginals: Marginals
    ids: dict[str, Any]  # the first columns of its rows in the figure's CSV file
    colour: str
    truth: list[float] | None = None


Panel = tuple[str, str, list[Series]]  # its title, its parameter, and what is drawn in it


def for_plotting(result: Result) -> Result:
    """Return a small result with the draws, or the closed form, that its densities are drawn from.

    Where an interval rests on more than the posterior's own draws, a sample that agrees with it
    takes their place.
    """
    if result.law.extra_draws():
        draws = result.sampled(PLOTTED_DRAWS)
    else:
        stride = math.ceil(len(result.draws) / PLOTTED_DRAWS)
        draws = result.draws[::stride].copy()
    law = result.law
    if not isinstance(law, ClosedForm):  # any other describes the draws that were replaced
        law = Sampled()
    return replace(result, theta=draws[None], law=law, sample=None, data_alone=None)


def densities(outcomes: list[Outcome], in_full: list[Outcome]) -> Iterator[Plot]:
    """Yield a figure of every parameter for each of a few datasets.

    Many datasets share one figure of their first parameters instead. If the sweep names some cells
    `in_full`, those are the ones that get figures of their own.
    """
    groups = by_dataset(outcomes)
    are_many = len(groups) > FEW_SETUPS
    if are_many and len(outcomes) > len(in_full):
        heading = "Marginal posteriors of each setup's first parameter"
        panels = _panels_of_groups(groups, most=1)
        yield draw("density", heading, panels, _level(outcomes), notes=_tail_notes(groups))
    if in_full or are_many:
        groups = by_dataset(in_full)

    names_taken: set[str] = set()  # in lower case, which is all that some file systems tell apart
    for dataset, cells in groups.items():
        name = _file_name(dataset)
        while name.lower() in names_taken:
            name += "_"
        names_taken.add(name.lower())
        heading = f"{_title(cells)}: marginal posteriors"
        yield draw(name, heading, _panels(cells), _level(cells), notes=tails.notes(cells))


def concentration(outcomes: list[Outcome]) -> Iterator[Plot]:
    """Yield the figure of the posteriors of samples of several sizes."""
    groups = by_setup(outcomes)
    most = 1 if len(groups) > FEW_SETUPS else None
    panels = _panels_of_groups(groups, most)
    if panels:
        heading = "The posterior as n grows"
        notes = _tail_notes(groups)
        yield draw("concentration", heading, panels, _level(outcomes), estimates=False, notes=notes)


def _tail_notes(groups: dict[str, list[Outcome]]) -> list[str]:
    return tails.notes(list(itertools.chain(*groups.values())))


def _file_name(dataset: str) -> str:
    """Return `density_t3_n_40` for the dataset `t3, n = 40`."""
    joined = re.sub(", | = ", "_", dataset)
    return "density_" + re.sub(r"[^\w-]", "_", joined)[:_LONGEST_NAME]


def _level(outcomes: list[Outcome]) -> float | None:
    """Return the level of the cells that have a posterior, or None if they have several."""
    levels = {outcome.level for outcome in outcomes if outcome.first}
    if len(levels) > 1:
        return None
    return levels.pop()


def _have_same_samples(outcomes: list[Outcome]) -> bool:
    return len({outcome.dataset for outcome in outcomes}) == 1


def _title(outcomes: list[Outcome]) -> str:
    """Return the name of those cells' samples, or of their setup if their samples differ."""
    if _have_same_samples(outcomes):
        return outcomes[0].dataset
    return wording.listed([outcome.setup_title for outcome in outcomes], "tables")


def _panels_of_groups(groups: dict[str, list[Outcome]], most: int | None) -> list[Panel]:
    panels = []
    for cells in groups.values():
        panels += _panels(cells, f"{_title(cells)}: ", most)
    return panels


def _panels(outcomes: list[Outcome], prefix: str = "", most: int | None = None) -> list[Panel]:
    """Return a panel for each parameter that is among the first `most` of any of the cells."""
    same_samples = _have_same_samples(outcomes)
    series = []
    titles = {}
    for outcome in outcomes:
        assert outcome.first
        label = outcome.series if same_samples else outcome.label
        ids = outcome.ids | outcome.entry.labels
        rep = outcome.done[0]
        series.append(Series(label, outcome.first, rep.marginals, ids, outcome.colour, rep.truth))
        for name in outcome.parameters[:most]:
            title = outcome.parameter_titles[name]
            if outcome.answers and name in outcome.answers.terms:
                title = outcome.answers.terms[name].label
            titles[name] = prefix + title
    return [(title, name, series) for name, title in titles.items()]


def draw(
    name: str,
    heading: str,
    panels: list[Panel],
    level: float | None,
    new: Callable | None = None,
    estimates: bool = True,
    notes: Sequence[str] = (),
) -> Plot:
    """Return a figure of densities over their intervals.

    `level` is None where each label gives its own. `new` makes the figure, as for `canvas.panels`.
    `estimates` says whether to mark the plain fit. `notes` go at the foot, and into the caption.
    """
    if len(panels) > MOST_PANELS:
        heading += f" (the first {MOST_PANELS} of {len(panels)})"
        panels = panels[:MOST_PANELS]
    all_series = []
    for _, _, of_panel in panels:
        all_series += of_panel

    marks = []
    if estimates:
        marks.append("estimate")
    if any(series.truth for series in all_series):
        marks.append("truth")
    lines = canvas.line_styles({series.label: series.colour for series in all_series})
    legend = [*lines.items(), *(MARKS[mark] for mark in marks)]
    if level:
        x_label = f"Under each density, its {wording.percent(level)} interval and its median"
    else:
        x_label = "Under each density, its interval at its own level and its median"
    titles = [title for title, _, _ in panels]
    figure, axes = canvas.panels(
        titles, heading, (x_label, "density"), legend, new=new, notes=notes
    )

    numbers = []
    for ax, (_, parameter, of_panel) in zip(axes, panels, strict=True):
        having = [series for series in of_panel if parameter in series.result.parameters]
        numbers += _draw_panel(ax, parameter, having, lines, marks)
    caption = " ".join(["Each parameter's posterior, in the first repetition.", *notes])
    return Plot(name, caption, figure, pd.concat(numbers))


def _draw_panel(
    ax: Any, parameter: str, all_series: list[Series], lines: dict[str, dict], marks: list[str]
) -> list[pd.DataFrame]:
    """Draw one parameter's densities, and return the rows of each for the CSV file."""
    landmarks = [_landmarks(series, parameter) for series in all_series]
    grid = _grid_around(landmarks)
    curves = [_density(series.result, parameter, grid) for series in all_series]
    # The intervals lie one under another below zero, and take at most half of the peak's height.
    spacing = np.max(curves) * min(0.08, 0.5 / len(curves))

    numbers = []
    for k, (series, points, curve) in enumerate(zip(all_series, landmarks, curves, strict=True)):
        line = lines[series.label]
        ax.plot(grid, curve, lw=1.2, **line)
        interval = [points["lower"], points["median"], points["upper"]]
        height = -(k + 1) * spacing
        ax.plot(interval, [height] * 3, marker="o", markevery=[1], ms=3, lw=1.5, **line)
        density = {"parameter": parameter, "x": grid, "density": curve}
        numbers.append(pd.DataFrame(series.ids | density | points))
    for mark in marks:
        _, style = MARKS[mark]
        for value in {points[mark] for points in landmarks}:
            ax.axvline(value, **style)
    ax.set_xlim(grid[0], grid[-1])
    ax.yaxis.set_visible(False)
    ax.spines["left"].set_visible(False)
    return numbers


def _landmarks(series: Series, parameter: str) -> dict[str, float]:
    """Return the values of a parameter that its panel must reach."""
    j = series.result.parameters.index(parameter)
    return {
        "estimate": series.result.estimate[j],
        "truth": series.truth[j] if series.truth else np.nan,
        "lower": series.marginals.lower[j],
        "mean": series.marginals.mean[j],
        "upper": series.marginals.upper[j],
        "median": series.marginals.median[j],
    }


def _grid_around(landmarks: list[dict[str, float]]) -> np.ndarray:
    """Return points that span all the landmarks, and a quarter of their range to either side."""
    values = [list(points.values()) for points in landmarks]
    low = np.nanmin(values)
    high = np.nanmax(values)
    margin = 0.25 * (high - low) + 1e-9 * abs(high)  # the last term is for a constant parameter
    if margin == 0:
        margin = 1
    return np.linspace(low - margin, high + margin, _GRID_POINTS)


def _density(result: Result, parameter: str, grid: np.ndarray) -> np.ndarray:
    """Return the closed form on the grid, or else a Gaussian kernel estimate from the draws."""
    j = result.parameters.index(parameter)
    if isinstance(result.law, ClosedForm):  # a normal density is one kernel
        centres = result.law.centre[[j]]
        bandwidth = result.law.covariance[j, j] ** 0.5
    else:
        centres = result.draws[:, j]
        bandwidth = _silverman_bandwidth(centres)
    bandwidth = max(bandwidth, (grid[1] - grid[0]) / 2)  # a narrower peak would fall between points
    kernels = np.exp(-(((grid[:, None] - centres) / bandwidth) ** 2) / 2)  # [grid, centres]
    return kernels.mean(1) / bandwidth / (2 * np.pi) ** 0.5


def _silverman_bandwidth(draws: np.ndarray) -> float:
    upper_quartile, lower_quartile = np.quantile(draws, [0.75, 0.25])
    robust_sd = (upper_quartile - lower_quartile) / _NORMAL_IQR
    sd = draws.std()
    if robust_sd > 0:  # it is 0 where most draws are tied
        sd = min(sd, robust_sd)
    return _SILVERMAN_FACTOR * sd * len(draws) ** -0.2
