"""Each method's paired differences from one other, along each swept number, as in `paired_n`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tabmgp.report import tails
from tabmgp.report.figures import canvas, dodging, swept_keys
from tabmgp.report.figures.canvas import Plot
from tabmgp.report.outcome import Outcome
from tabmgp.report.tables import frames, paired

_NO_DIFFERENCE = ("no difference", canvas.LEVEL_LINE)  # in the legend
_UPPER_END = 0.975  # the quantile at which a 95% interval ends

Pair = tuple[Outcome, Outcome, pd.DataFrame]  # a cell, its peer, and their differences


def plots(outcomes: list[Outcome], against: str | None, methods: list[str]) -> Iterator[Plot]:
    """Yield a figure of those methods' differences for each key that takes several numbers."""
    if against is None:
        return
    pairs: list[Pair] = []
    cells: list[Outcome] = []
    for outcome, peers in paired.with_peers(outcomes, against):
        for peer, differences in peers:
            cells += [outcome, peer]
            if outcome.entry.method in methods:
                pairs.append((outcome, peer, differences))

    for key, name in swept_keys.names(cells).items():
        asked = {swept_keys.question(pair[0], key) for pair in pairs if key in _labels(pair)}
        along_key = [pair for pair in pairs if swept_keys.question(pair[0], key) in asked]
        if along_key:
            yield _along(key, name, along_key, against)


def _labels(pair: Pair) -> dict:
    """Return the swept keys of either cell. Those that both have are equal."""
    outcome, peer, _ = pair
    return peer.entry.labels | outcome.entry.labels


def _along(key: str, name: str, pairs: list[Pair], against: str) -> Plot:
    """Return a row of panels for each setup, and for each variant of the peer."""
    outcomes = [outcome for outcome, _, _ in pairs]
    rows, labels = swept_keys.rows_and_labels(outcomes, key)
    records = []
    for i, (outcome, peer, differences) in enumerate(pairs):
        own_words = outcome.words("method", without=key)
        peer_words = [word for word in peer.words("method", without=key) if word not in own_words]
        rows[i] = ", ".join([rows[i], f"against {peer.title}", *peer_words])
        ids = paired.pair_ids(outcome, peer, against)
        ids[key] = _labels(pairs[i]).get(key)
        records.append(ids | _measures(differences))
    numbers = frames.arranged(records, frames.IDS)

    points = numbers.assign(row=rows, label=labels)
    lines = dodging.styles(dict(zip(labels, outcomes, strict=True)))
    heading = f"Paired differences against {name}"
    notes = tails.notes(outcomes + [peer for _, peer, _ in pairs])
    figure, panels = swept_keys.draw(
        points, key, name, paired.METRICS, lines, heading, _NO_DIFFERENCE, notes
    )
    for ax, _, _ in panels:
        ax.axhline(0, **canvas.LEVEL_LINE)
    caption = (
        "The mean over repetitions of the method's figure less the other's on the same sample, "
        "with Student's 95% interval. Score is the parameters' mean interval score: lower is "
        "better."
    )
    if (numbers.filter(like="_low").to_numpy() == numbers.filter(like="_high").to_numpy()).any():
        caption += f" {paired.NO_SPREAD}"
    return Plot(swept_keys.file_name("paired", name), " ".join([caption, *notes]), figure, numbers)


def _measures(differences: pd.DataFrame) -> dict[str, float]:
    """Return each metric's mean difference, with a 95% interval as `_low` and `_high`."""
    from scipy.special import stdtrit

    reps = len(differences)
    measures: dict[str, float] = {"reps": reps}
    for metric in paired.METRICS:
        with np.errstate(all="ignore"):  # the logarithm of a size may be infinite
            mean = differences[metric].mean()
            half_width = stdtrit(reps - 1, _UPPER_END) * differences[metric].sem()
        measures[metric] = mean
        measures[f"{metric}_low"] = mean - half_width
        measures[f"{metric}_high"] = mean + half_width
    return measures
