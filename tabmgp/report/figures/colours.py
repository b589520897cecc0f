"""A colour of its own for each method and each line, however many there are."""

import colorsys
import re
from collections.abc import Sequence

import numpy as np

_SPARE = ("#CC3311", "#44AA99", "#AA4499", "#999933", "#663300", "#117733", "#EE7799", "#8866EE")
_RESERVED = ("black", "0.75")  # of reference lines and rollouts
_APART = 0.25  # the distance in RGB at which two colours are easily told apart
# The colour wheel that is searched once the spare colours are used up.
_EXTRA_HUES = 12  # beyond the number of colours that are taken
_SATURATION = 0.8
_BRIGHTNESSES = (0.5, 0.7, 0.9)


def is_colour(name: str) -> bool:
    """Return whether matplotlib knows a colour by that name."""
    try:
        _hex(name)
    except (TypeError, ValueError):
        return False
    return True


def _hex(colour: str) -> str:
    if re.fullmatch("#[0-9a-fA-F]{6}", str(colour)):  # so that a rerun needs no matplotlib
        return colour.lower()
    from matplotlib.colors import to_hex

    return to_hex(colour)


def distinct(wanted: Sequence[str | None]) -> list[str]:
    """Return the colours that are wanted, with a new one in place of each repeat and each None."""
    asked = [None if colour is None else _hex(colour) for colour in wanted]
    taken = [*_RESERVED, *(colour for colour in asked if colour)]
    given: list[str] = []
    for colour in asked:
        if colour is None or colour in given:
            colour = _unlike(taken)
            taken.append(colour)
        given.append(colour)
    return given


def _unlike(taken: list[str]) -> str:
    """Return the first spare colour that is far from those taken, or the farthest of many hues."""
    from matplotlib.colors import to_hex, to_rgba_array

    wheel = []
    for hue in np.arange(0, 1, 1 / (len(taken) + _EXTRA_HUES)):
        for brightness in _BRIGHTNESSES:
            wheel.append(colorsys.hsv_to_rgb(hue, _SATURATION, brightness))
    candidates = np.vstack([to_rgba_array(_SPARE)[:, :3], wheel])  # [candidates, 3]
    taken_rgb = to_rgba_array(taken)[:, :3]  # [taken, 3]
    nearest = np.linalg.norm(candidates[:, None] - taken_rgb, axis=2).min(1)
    # All that are far enough tie, and the first of those wins.
    best = np.minimum(nearest, _APART).argmax()
    return to_hex(candidates[best])
