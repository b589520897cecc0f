"""A colour of its own for each method and each line, however many there are."""

import colorsys
import re
from collections.abc import Sequence

import numpy as np

_SPARE = ("#CC3311", "#44AA99", "#AA4499", "#999933", "#663300", "#117733", "#EE7799", "#8866EE")
_RESERVED = ("black", "0.75")  # of reference lines and rollouts
_APART = 0.25  # in RGB, at which two colours are easily told apart


def is_one(colour: str) -> bool:
    """Whether matplotlib knows it."""
    try:
        return bool(_hex(colour))
    except (TypeError, ValueError):
        return False


def _hex(colour: str) -> str:
    if re.fullmatch("#[0-9a-fA-F]{6}", str(colour)):  # so that a rerun needs no matplotlib
        return colour.lower()
    from matplotlib.colors import to_hex

    return to_hex(colour)


def distinct(wanted: Sequence[str | None]) -> list[str]:
    """Each colour that is asked for first, and a new one in place of a repeat or of None."""
    asked = [None if colour is None else _hex(colour) for colour in wanted]
    taken, found = [*_RESERVED, *filter(None, asked)], list[str]()
    for colour in asked:
        if colour is None or colour in found:
            taken.append(colour := _unlike(taken))
        found.append(colour)
    return found


def _unlike(taken: list[str]) -> str:
    """The first spare colour that is far from those taken, or else the farthest of many hues."""
    from matplotlib.colors import to_hex, to_rgba_array

    hues = np.arange(0, 1, 1 / (len(taken) + 12))
    wheel = [colorsys.hsv_to_rgb(hue, 0.8, value) for hue in hues for value in (0.5, 0.7, 0.9)]
    choices = np.vstack([to_rgba_array(_SPARE)[:, :3], wheel])
    gaps = np.linalg.norm(choices[:, None] - to_rgba_array(taken)[:, :3], axis=2).min(1)
    return to_hex(choices[np.minimum(gaps, _APART).argmax()])
