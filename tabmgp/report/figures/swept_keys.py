"""Coverage, size and score against each number that a sweep varies."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.report.figures import canvas
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.figures.coverage import LEVEL
from tabmgp.report.gather import MOST_VARIANTS, Outcome
from tabmgp.report.tables import frames, summaries

MEASURES = {"rate": "coverage", "size": "size", "score": "score"}
MOST_ROWS, Z = 32, 1.96


def plots(outcomes: list[Outcome]) -> Iterator[Plot]:
    """A figure for each such key, named by its last word."""
    scored = [o for o in outcomes if o.done and o.entry.truth]
    values: dict[str, set] = {}
    for key, value in (label for outcome in scored for label in outcome.entry.labels.items()):
        values.setdefault(key, set()).add(value)
    names: set[str] = set()
    for key, taken in values.items():
        if len(taken) > 1 and {type(value) for value in taken} <= {int, float}:
            word = key if key.rpartition(".")[2] in names else key.rpartition(".")[2]
            names.add(word)
            yield _against(key, word, scored)


def _against(key: str, word: str, outcomes: list[Outcome]) -> Plot:
    """A row of panels for each setup. A method that has no such key is a level line."""

    def words(outcome: Outcome, *varying: str) -> list[str]:
        return outcome.words(*varying, without=key)

    def question(outcome: Outcome) -> str:
        return ", ".join([outcome.setup_title, *words(outcome, "data", "question")])

    asked = {question(o) for o in outcomes if key in o.entry.labels}
    outcomes = [o for o in outcomes if question(o) in asked]
    variants = Counter(title for title, *_ in {(o.title, *words(o, "method")) for o in outcomes})
    apart = max(variants.values()) > MOST_VARIANTS  # so many lines need rows of their own
    rows = [", ".join([question(o), *words(o, "method") * apart]) for o in outcomes]
    labels = [", ".join([o.title, *words(o, "method") * (not apart)]) for o in outcomes]
    numbers = frames.arranged([o.ids | o.entry.labels | _measures(o) for o in outcomes], frames.IDS)
    drawn = numbers.assign(_row=rows, _label=labels).sort_values(key, kind="stable")

    shown, heading = list(dict.fromkeys(rows)), f"Coverage, size and score against {word}"
    if len(shown) > MOST_ROWS:
        heading += f" (the first {MOST_ROWS} of {len(shown)} rows)"
    lines = canvas.line_styles({k: o.colour for k, o in zip(labels, outcomes, strict=True)})
    band = "95% Monte Carlo band", {"color": "0.5", "alpha": 0.25, "lw": 8}
    legend = [*lines.items(), band, ("nominal level", LEVEL)]
    titles = [f"{row}: {what}" for row in shown[:MOST_ROWS] for what in MEASURES.values()]
    figure, axes = canvas.panels(titles, heading, (word, ""), legend, (3.0, 2.4), across=3)
    for i, ax in enumerate(axes):
        row, measure = shown[i // 3], list(MEASURES)[i % 3]
        _panel(ax, drawn[drawn["_row"] == row], key, measure, lines, drawn[key].dropna())
        levels = sorted({o.level for o, k in zip(outcomes, rows, strict=True) if k == row})
        if measure == "rate" and key == "level":  # a calibration curve
            ax.plot(levels, levels, **LEVEL)
        elif measure == "rate":
            ax.axhline(levels[0], **LEVEL)
    caption = " ".join(
        [*summaries.joint_set_notes(outcomes)[:1], "Score is the parameters' mean interval score."]
    )
    return Plot("against_" + re.sub(r"\W", "_", word), caption, figure, numbers)


def _measures(outcome: Outcome) -> dict[str, float]:
    """Each with a 95% interval: Wilson's, a median's from its ranks, and a mean's."""
    row, count = frames.joint_row(outcome), len(outcome.done)
    found = {key: row[key] for key in ("reps", "rate", "rate_low", "rate_high", "size")}
    shares = (0.5 + Z / 2 / count**0.5 * np.array([-1, 1])).clip(0, 1)
    found["size_low"], found["size_high"] = np.quantile([r.size for r in outcome.done], shares)
    scores = pd.Series([rep.scores.mean() for rep in outcome.done])
    mean, reach = scores.mean(), Z * scores.sem()
    return found | {
        "score": mean,
        "score_low": max(mean - reach, scores.min()),
        "score_high": mean + reach,
    }


def _panel(
    ax: Any, rows: pd.DataFrame, key: str, measure: str, lines: dict[str, dict], all_x: pd.Series
) -> None:
    from matplotlib import ticker

    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    ticks = np.unique(all_x)
    for label, part in rows.groupby("_label", sort=False):
        level = part[key].isna().all()
        part, line = part.iloc[[0, 0]] if level else part, lines[label]
        x = ticks[[0, -1]] if level else part[key]
        ax.plot(x, part[measure], marker="" if level else "o", ms=3, lw=1.3, **line)
        ends = part[f"{measure}_low"], part[f"{measure}_high"]
        ax.fill_between(x, *ends, color=line["color"], alpha=0.15, lw=0)
    if ticks[0] > 0 and len(ticks) > 2 and _unevenness(np.log(ticks)) < _unevenness(ticks) / 1.5:
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    if len(ticks) <= 6 and _unevenness(ax.xaxis.get_transform().transform(ticks)) < 2.5:
        ax.set_xticks(ticks)
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    if measure == "rate":
        ax.set_ylim(top=1.02)
    elif rows[measure].max() > 30 * rows[measure].min() > 0:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        ax.set_ylim(bottom=0)


def _unevenness(values: np.ndarray) -> float:
    gaps = np.diff(values.ravel())
    return gaps.max() / gaps.min()
