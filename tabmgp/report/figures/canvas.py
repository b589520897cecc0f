"""What all figures share: their style, a grid of panels, legends, and the bytes of their files.

Lengths are in inches. matplotlib is imported inside functions, so that a report whose figures have
not changed does not wait for it.
"""

import contextlib
import io
import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tabmgp.report.figures.mathematics import wrap

Legend = list[tuple[str, dict]]  # each entry's text, and the style of its line
DASHES = ["-", "--", ":", "-."]  # for several variants of one method
LEVEL_LINE = {"color": "black", "linestyle": ":", "linewidth": 0.9}  # the nominal coverage
NARROWEST_PRINT = 2.0  # a narrower figure has no room for a panel beside its words

_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}
_DOTS_AN_INCH = 110
_CROP_MARGIN = 3  # pixels under a heading, so that none of it shows after a browser has rounded
_FOOTNOTE = "footnote"  # the id of that text in a figure
_PRINTED_WIDTH: ContextVar[float | None] = ContextVar("printed_width", default=None)

# The grid of panels. These were set by eye, for the font above.
_NARROWEST_FIGURE = 7.0
_LINE_HEIGHT = 0.2  # of a line of text
_NOTE_LINE_HEIGHT = 0.15
_MOST_TITLE_LINES = 4  # a panel has room for two, and grows for more
_HEADING_CHARACTERS_AN_INCH = 12
_NOTE_CHARACTERS_AN_INCH = 14
_LEGEND_CHARACTERS_AN_INCH = 11
_LEGEND_HANDLE_WIDTH = 0.72  # an entry's line, with the gaps round it
_CHARACTER_WIDTH = 0.07
_NAME_HEIGHT = 0.135  # of a name at a line's end
_HEADING_ROOM = 0.4  # above the panels, for a heading of one line
_X_LABEL_ROOM = 0.3  # between the panels and the legend
_Y_LABEL_ROOM = 0.5  # left of the panels
_Y_TICKS_ROOM = 0.35  # between that and the first axes
_AXES_GAP_ACROSS = 0.55  # for tick labels
_AXES_GAP_DOWN = 0.65  # for tick labels and a title
_X_TICKS_ROOM = 0.3  # the part of that gap which lies below the axes
_NARROWEST_COLUMN = 1.6  # of panels in print
_LOWEST_PANEL = 1.7  # in print
_BARE_LEFT_ROOM = 0.3  # left of the panels in print, where y has no label


class Frame(NamedTuple):
    """How the page crops a png, since it has the heading and the footnote as text of its own."""

    width: int  # in pixels
    top: float  # the height of the heading, as a share of the width
    bottom: float  # that of the footnote


@dataclass
class Plot:
    """A figure, with the numbers that it shows."""

    name: str  # of its files
    caption: str
    figure: Any
    numbers: pd.DataFrame

    def looks(self) -> list[str]:
        """Return the figure's words and lines, since its numbers do not say all of them."""
        from matplotlib.lines import Line2D
        from matplotlib.text import Text

        words = [text.get_text() for text in self.figure.findobj(Text)]
        lines = []
        for line in self.figure.findobj(Line2D):
            look = (line.get_color(), line.get_linestyle(), line.get_marker())
            lines.append((line.get_xydata().tolist(), look))
        return [*words, repr(lines)]

    def frame(self) -> Frame:
        """Return the part of the png that the page shows. Call it just after the png is made."""
        figure = self.figure
        width, height = figure.bbox.size
        top = 0.0
        bottom = 0.0
        for text in figure.texts:
            if text.get_text() and text.get_text() == figure.get_suptitle():
                top = height - text.get_window_extent().y0 + _CROP_MARGIN
            if text.get_gid() == _FOOTNOTE:
                bottom = text.get_window_extent().y1
        pixels = round(figure.get_figwidth() * _DOTS_AN_INCH)
        return Frame(pixels, float(top / width), float(bottom / width))

    def as_bytes(self, file_type: str) -> bytes:
        """Return a `png` file, or a `pdf` file, which has no heading since a paper captions it."""
        figure = self.figure
        for text in figure.texts:
            if text.get_text() == figure.get_suptitle():
                text.set_visible(file_type != "pdf")
        crop = None
        if file_type == "pdf" and figure.get_layout_engine() is None:  # an engine closes the gap
            crop = _below_heading(figure)
        content = io.BytesIO()
        figure.savefig(content, format=file_type, dpi=_DOTS_AN_INCH, bbox_inches=crop)
        return content.getvalue()


def _below_heading(figure: Any) -> Any:
    """Return the box of a figure of `panels` without the strip that holds its heading."""
    from matplotlib.transforms import Bbox

    width, height = figure.get_size_inches()
    first_line = 0.25  # with the margin above it
    further_lines = _LINE_HEIGHT * figure.get_suptitle().count("\n")
    return Bbox.from_bounds(0, 0, width, height - further_lines - first_line)


@contextlib.contextmanager
def style(width: float | None = None) -> Iterator[None]:
    """Make and save figures within this block, which also keeps names from being read as TeX.

    With a `width`, they are laid out to be printed that wide, and have no heading.
    """
    import matplotlib

    former_width = _PRINTED_WIDTH.set(width)
    try:
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield
    finally:
        _PRINTED_WIDTH.reset(former_width)


def printed_width() -> float | None:
    """Return the width that the enclosing `style` asks for, if any."""
    return _PRINTED_WIDTH.get()


def new_figure(new: Callable | None = None, **options: Any) -> Any:
    """Return an empty figure. `new` is `pyplot.figure`, for one that pyplot is to show."""
    from tabmgp.report.figures.figure import TrueTypeFigure

    if new:
        return new(FigureClass=TrueTypeFigure, **options)
    return TrueTypeFigure(**options)


def legend_entry(text: str, width: float) -> str:
    """Return a legend's entry in lines that fit a figure of that width."""
    beside_handle = (width - _LEGEND_HANDLE_WIDTH) / _CHARACTER_WIDTH
    return wrap(text, int(min(width * _LEGEND_CHARACTERS_AN_INCH, beside_handle)))


@dataclass(frozen=True)
class _Grid:
    """The room that a figure gives its panels."""

    width: float  # of the figure
    left_room: float
    across: int
    panel_height: float

    @property
    def column_width(self) -> float:
        return (self.width - self.left_room) / self.across


def panels(
    titles: list[str],
    heading: str,
    labels: tuple[str, str],
    legend: Legend | None = None,
    size: tuple[float, float] | None = None,
    new: Callable | None = None,
    across: int | None = None,
    notes: Sequence[str] = (),
) -> tuple[Any, list[Any]]:
    """Return a figure and its axes, with a panel for each title.

    `labels` are those of x and y, which all panels share. `size` is a panel's width and height, and
    `across` the number of panels in a row; both default to what suits the number of titles. `new`
    makes the figure, as `pyplot.figure` does for one that a user is to see. `notes` stand at the
    foot, for what must be said even where the caption is left behind.

    Everything is placed by hand, since automatic layout takes seconds for thirty panels.
    """
    x_label, y_label = labels
    printed = printed_width()
    if printed:
        grid = _grid_in_print(len(titles), size, across, printed, bool(y_label))
    else:
        grid = _grid_on_page(len(titles), size, across)
    width = grid.width
    down = math.ceil(len(titles) / grid.across)

    legend = legend or []
    line_length = int(width * _HEADING_CHARACTERS_AN_INCH)
    wrapped_heading = wrap(heading, line_length)
    x_label = wrap(x_label, line_length)
    title_length = int(grid.column_width * _HEADING_CHARACTERS_AN_INCH)
    titles = [wrap(title, title_length, _MOST_TITLE_LINES) for title in titles]
    further_title_lines = max(0, *(title.count("\n") - 1 for title in titles))
    row_height = grid.panel_height + _LINE_HEIGHT * further_title_lines
    footnote = wrap(" ".join(notes), int(width * _NOTE_CHARACTERS_AN_INCH))
    entries = [legend_entry(text, width) for text, _ in legend]
    legend_columns, legend_lines = _legend_shape(entries, width)

    top_margin = _LINE_HEIGHT * wrapped_heading.count("\n") + _HEADING_ROOM
    if printed:
        top_margin = _LINE_HEIGHT / 4
    footnote_height = _NOTE_LINE_HEIGHT * len(footnote.splitlines())
    legend_top = footnote_height + _LINE_HEIGHT * legend_lines
    bottom_margin = legend_top + _X_LABEL_ROOM + _LINE_HEIGHT * x_label.count("\n")
    height = down * row_height + top_margin + bottom_margin

    figure = new_figure(new, figsize=(width, height))
    figure.set_label(heading)
    axes = []
    axes_width = grid.column_width - _AXES_GAP_ACROSS
    axes_height = grid.panel_height - _AXES_GAP_DOWN
    for i, title in enumerate(titles):
        row, column = divmod(i, grid.across)
        left = grid.left_room + _Y_TICKS_ROOM + column * grid.column_width
        bottom = height - top_margin - (row + 1) * row_height + _X_TICKS_ROOM
        box = (left / width, bottom / height, axes_width / width, axes_height / height)
        ax = figure.add_axes(box)
        ax.set_title(title, y=1)
        _limit_ticks(ax, is_small=len(titles) > 2 or bool(printed))
        axes.append(ax)

    if not printed:
        figure.suptitle(wrapped_heading, y=1 - 0.1 / height, size=10)
    figure.text(0.5, (legend_top + _X_LABEL_ROOM / 2) / height, x_label, ha="center")
    middle = bottom_margin + down * row_height / 2
    figure.text(0.08 / width, middle / height, y_label, rotation=90, va="center")
    if legend:
        lines = [line for _, line in legend]
        _legend_below(figure, lines, entries, legend_columns, footnote_height / height)
    if footnote:
        figure.text(0.5, 0, footnote, ha="center", va="bottom", size=8, color="0.25", gid=_FOOTNOTE)
    return figure, axes


def _grid_on_page(count: int, size: tuple[float, float] | None, across: int | None) -> _Grid:
    """Return a grid that is as wide as its panels ask."""
    across = across or _panels_across(count)
    panel_width, panel_height = size or _panel_size(count)
    width = max(across * panel_width + _Y_LABEL_ROOM, _NARROWEST_FIGURE)
    return _Grid(width, _Y_LABEL_ROOM, across, panel_height)


def _grid_in_print(
    count: int,
    size: tuple[float, float] | None,
    across: int | None,
    width: float,
    has_y_label: bool,
) -> _Grid:
    """Return a grid of that width. A row of the page's that does not fit is split evenly."""
    left_room = _Y_LABEL_ROOM if has_y_label else _BARE_LEFT_ROOM
    fitting = max(1, int((width - left_room) / _NARROWEST_COLUMN))
    if across is None:
        across = min(_panels_across(count), fitting)
    else:
        across = max(part for part in range(1, fitting + 1) if across % part == 0)

    panel_width, panel_height = size or _panel_size(count)
    shrunk = panel_height * min(1, (width - left_room) / across / panel_width)
    if across == 1 and count > 2:  # so that a column of panels fits a page
        shrunk = _LOWEST_PANEL
    lowest = _LOWEST_PANEL
    if count == 1:  # which must be as high as the label of y
        lowest += _AXES_GAP_DOWN
    return _Grid(width, left_room, across, max(shrunk, lowest))


def _panels_across(count: int) -> int:
    """Return the number of panels in a row that leaves the grid compact."""
    if count in (5, 6, 9):
        return 3
    if count <= 12:
        return min(count, 4)
    return 6


def _panel_size(count: int) -> tuple[float, float]:
    if count == 1:
        return 7.0, 3.6
    if count == 2:
        return 4.2, 3.0
    return 2.6, 2.0


def _limit_ticks(ax: Any, is_small: bool) -> None:
    from matplotlib.ticker import MaxNLocator

    if is_small:
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.yaxis.set_major_locator(MaxNLocator(4))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(7))
        ax.yaxis.set_major_locator(MaxNLocator(6))


def _legend_shape(entries: list[str], width: float) -> tuple[int, int]:
    """Return how many columns of entries fit that width, and how many lines they then take."""
    longest_line = max(len(line) for line in "\n".join(entries).split("\n"))
    entry_width = _LEGEND_HANDLE_WIDTH + _CHARACTER_WIDTH * longest_line
    columns = max(1, int(width / entry_width))
    line_breaks = sum(entry.count("\n") for entry in entries)
    return columns, math.ceil(len(entries) / columns) + line_breaks


def _legend_below(
    figure: Any, lines: list[dict], entries: list[str], columns: int, bottom: float
) -> None:
    """Add the legend. `bottom` is its lower edge, as a share of the figure's height."""
    from matplotlib.lines import Line2D

    add_legend(
        figure,
        [Line2D([], [], **line) for line in lines],
        entries,
        ncols=columns,
        loc="lower center",
        bbox_to_anchor=(0.5, bottom),
        borderaxespad=0,
        borderpad=0.1,
        handlelength=3,  # long enough to show a dash
    )


def add_legend(owner: Any, handles: list, entries: list[str], **options: Any) -> None:
    """Give a figure or a panel a legend.

    The entries' texts are set afterwards, since matplotlib may hide one that starts with `_`.
    """
    legend = owner.legend(handles, ["entry"] * len(entries), **options)
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        text.set_text(entry)


def line_styles(colours: dict[str, str]) -> dict[str, dict]:
    """Return each series' line by its label. Each further series of a colour has another dash."""
    uses: Counter[str] = Counter()
    styles = {}
    for label, colour in colours.items():
        styles[label] = {"color": colour, "linestyle": _dash(uses[colour])}
        uses[colour] += 1
    return styles


def _dash(index: int) -> str | tuple:
    if index < len(DASHES):
        return DASHES[index]
    # After those comes a long dash with ever more dots. Each pair is a stroke and a gap, in points.
    long_dash = (6, 1.5)
    dot = (1, 1.5)
    return 0, long_dash + dot * (index - 2)


def label_ends(ax: Any, ends: list[tuple[str, float, float]]) -> None:
    """Name each line at its right end, given (name, x, y). Names that would overlap move apart."""
    ax.set_ylim(bottom=0)
    top = ax.get_ylim()[1]
    ends = sorted(ends, key=lambda end: end[2])
    axes_height = ax.get_position().height * ax.figure.get_figheight()
    heights = _spread_out([y for _, _, y in ends], top, _NAME_HEIGHT / axes_height)

    right = max(x for _, x, _ in ends)
    room = 1.3  # for the names, with no ticks under them
    if printed_width():
        axes_width = ax.get_position().width * ax.figure.get_figwidth()
        names_width = _CHARACTER_WIDTH * max(len(name) for name, _, _ in ends)
        room = max(room, 1.06 / max(1 - names_width / axes_width, 1 / 3))
    ax.set_xlim(right=right * room)
    left = ax.get_xlim()[0]
    ax.set_xticks([tick for tick in ax.get_xticks() if left <= tick <= right])
    pointer = {"arrowstyle": "-", "color": "0.7", "linewidth": 0.5, "relpos": (0, 0.5)}
    for (name, x, y), height in zip(ends, heights, strict=True):
        place = (right * 1.06, height)
        ax.annotate(name, (x, y), place, va="center", size=8, arrowprops=pointer)


def _spread_out(heights: list[float], top: float, line: float) -> np.ndarray:
    """Return ascending heights, moved so that they are a line of text apart and under `top`.

    `line` is the height of a line of text, as a share of the panel's.
    """
    offsets = top * min(line, 1 / len(heights)) * np.arange(len(heights))
    # Less their offsets, heights that are far enough apart never fall.
    reduced = np.maximum.accumulate(heights - offsets)
    return np.minimum(reduced, top - offsets[-1]) + offsets
