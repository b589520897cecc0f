"""One posterior's paths: how each parameter moves as its rollouts grow.

Shapes: R rollouts, G numbers of rows, P parameters.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from tabmgp.report.figures import canvas
from tabmgp.report.figures.paths import MOST_ROLLOUTS, ROWS_LABEL

_GREY = "0.7"
_BLUE = "#0072B2"
TAIL_ROOM = 0.12  # from the last step to the tail's end, as a share of the steps


def draw(
    sizes: np.ndarray, theta: np.ndarray, titles: list[str], heading: str, new: Callable
) -> Any:
    """Return a figure with a panel for each parameter, from the paths theta [R, G, P].

    The last of the `sizes` [G] is infinite if there is a tail.
    """
    has_tail = bool(np.isinf(sizes[-1]))
    steps = np.isfinite(sizes)
    first = sizes[0]
    last = sizes[steps][-1]
    places = np.where(steps, sizes, last + TAIL_ROOM * max(last - first, 1))

    rollout_line = {"color": _GREY, "lw": 0.5}
    mean_line = {"color": _BLUE, "lw": 1.8}
    tail_line = rollout_line | {"linestyle": ":", "lw": 0.7}
    legend = [("a rollout", rollout_line), (f"the mean of {len(theta)} rollouts", mean_line)]
    if has_tail:
        legend.append(("the tail, which stands in for all later rows", tail_line))
    figure, axes = canvas.panels(titles, heading, (ROWS_LABEL, ""), legend, new=new)

    for ax, paths in zip(axes, theta.transpose(2, 0, 1), strict=True):
        shown = paths[:MOST_ROLLOUTS].T  # [G, R]
        ax.plot(places[steps], shown[steps], **rollout_line)
        ax.plot(places, paths.mean(0), zorder=3, **mean_line)
        if has_tail:
            ax.plot(places[-2:], shown[-2:], **tail_line)
            ticks = np.unique(np.linspace(first, last, 3).round())
            ax.set_xticks([*ticks, places[-1]], [*(f"{tick:.0f}" for tick in ticks), "∞"])
        ax.set_xlim(first, places[-1])
    return figure
