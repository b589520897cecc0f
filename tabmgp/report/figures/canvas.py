"""What all figures share: line styles, a grid of panels, and the files."""

import contextlib
import io
import textwrap
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

Legend = list[tuple[str, dict]]  # each entry's text, and the style of its line
DASHES = ["-", "--", ":", "-."]  # for several variants of one method
_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


@dataclass
class Plot:
    """A figure, with the numbers in it. `name` is that of its files."""

    name: str
    caption: str
    figure: Any
    numbers: pd.DataFrame

    def looks(self) -> list[str]:
        """Its words and its lines, of which the numbers do not say all."""
        from matplotlib.lines import Line2D
        from matplotlib.text import Text

        lines = [
            (line.get_xydata().tolist(), line.get_color(), line.get_linestyle())  # type: ignore[union-attr]
            for line in self.figure.findobj(Line2D)
        ]
        return [*(text.get_text() for text in self.figure.findobj(Text)), repr(lines)]

    def as_bytes(self, kind: str) -> bytes:
        """A png file, or a pdf file, which has no title since a paper gives it a caption."""
        from matplotlib.transforms import Bbox

        content, figure, kept = io.BytesIO(), self.figure, None
        titles = [text for text in figure.texts if text.get_text() == figure.get_suptitle()]
        for title in titles:
            title.set_visible(kind != "pdf")
        if kind == "pdf" and figure.get_layout_engine() is None:  # else that closes the gap
            width, height = figure.get_size_inches()
            kept = Bbox.from_bounds(
                0, 0, width, height - 0.2 * figure.get_suptitle().count("\n") - 0.25
            )
        figure.savefig(content, format=kind, dpi=110, bbox_inches=kept)
        return content.getvalue()


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Make and save figures within this, which also keeps names from being read as TeX."""
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(
    titles: list[str],
    heading: str,
    labels: tuple[str, str],
    legend: Legend | None = None,
    size: tuple[float, float] | None = None,
    new: Callable | None = None,
    across: int | None = None,
) -> tuple[Any, list[Any]]:
    """A figure with a panel for each title. `labels` are those of x and y."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator

    count = len(titles)
    across = across or min(count, 3 if count in (5, 6, 9) else 4 if count <= 12 else 6)
    down = -(-count // across)
    width, height = size or {1: (7.0, 3.6), 2: (4.2, 3.0)}.get(count, (2.6, 2.0))
    total = max(across * width + 0.5, 7.0)
    wrapped = textwrap.fill(heading, int(total * 12))
    entries = [textwrap.fill(text, int(total * 11)) for text, _ in legend or []]
    longest = max((len(line) for text in entries for line in text.split("\n")), default=0)
    per_row = max(1, int(total / (0.72 + 0.07 * longest)))
    top = 0.2 * wrapped.count("\n") + 0.4
    bottom = 0.3 + 0.2 * (-(-len(entries) // per_row) + "".join(entries).count("\n"))
    tall = down * height + top + bottom
    # Placed by hand: automatic layout takes seconds for thirty panels.
    figure = (new or Figure)(figsize=(total, tall))
    figure.set_label(heading)
    cell, axes = (total - 0.5) / across, []
    for i, title in enumerate(titles):
        left, low = 0.85 + i % across * cell, tall - top - (i // across + 1) * height + 0.3
        ax = figure.add_axes(
            (left / total, low / tall, (cell - 0.55) / total, (height - 0.65) / tall)
        )
        ax.set_title("\n".join(textwrap.wrap(title, int(cell * 12), max_lines=2)), y=1)
        ax.xaxis.set_major_locator(MaxNLocator(4 if count > 2 else 7))
        ax.yaxis.set_major_locator(MaxNLocator(4 if count > 2 else 6))
        axes.append(ax)
    figure.suptitle(wrapped, y=1 - 0.1 / tall, size=10)
    figure.text(0.5, (bottom - 0.15) / tall, labels[0], ha="center")
    middle = (bottom + down * height / 2) / tall
    figure.text(0.08 / total, middle, labels[1], rotation=90, va="center")
    if legend:
        handles = [Line2D([], [], **line) for _, line in legend]
        place: dict[str, Any] = {"loc": "lower center", "borderaxespad": 0, "borderpad": 0.1}
        place["handlelength"] = 3  # long enough to show a dash
        shown = figure.legend(handles, ["entry"] * len(entries), ncols=per_row, **place)
        for text, entry in zip(shown.get_texts(), entries, strict=True):
            text.set_text(entry)  # matplotlib may hide one that starts with an underscore
    return figure, axes


def line_styles(series: dict[str, str]) -> dict[str, dict]:
    """From each series' method's colour, its line. Each further variant has another dash."""
    asked, found = list(series.values()), {}
    for i, (label, colour) in enumerate(series.items()):
        k = asked[:i].count(colour)
        dash = DASHES[k] if k < len(DASHES) else (0, (6, 1.5, *(1, 1.5) * (k - 2)))
        found[label] = {"color": colour, "linestyle": dash}
    return found


def label_ends(ax: Any, ends: dict[str, tuple[float, float]]) -> None:
    """Name each line at its right end, moving names apart where they would overlap."""
    ax.set_ylim(bottom=0)
    top, right = ax.get_ylim()[1], max(x for x, _ in ends.values())
    ordered = sorted(ends, key=lambda name: ends[name][1])
    gaps = top * min(0.045, 1 / len(ends)) * np.arange(len(ends))
    heights = np.maximum.accumulate([ends[name][1] for name in ordered] - gaps)
    heights = np.minimum(heights, top - gaps[-1]) + gaps
    ax.set_xlim(right=right * 1.3)
    ax.set_xticks([tick for tick in ax.get_xticks() if ax.get_xlim()[0] <= tick <= right])
    pointer = {"arrowstyle": "-", "color": "0.7", "linewidth": 0.5, "relpos": (0, 0.5)}
    for name, height in zip(ordered, heights, strict=True):
        ax.annotate(
            name, ends[name], (right * 1.06, height), va="center", size=8, arrowprops=pointer
        )
