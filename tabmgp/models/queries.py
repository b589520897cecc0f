"""A pass's queries repeat the n observed rows, and each row needs asking only once."""

import math

import numpy as np

# A CPU compiles and keeps kernels for each shape, so a padded number of queries takes only a few
# values. They are so many multiples apart.
SHAPES_APART = 4


def distinct(queries: np.ndarray, n: int, multiple: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return the different rows [B, U] to ask, and the place [B, m] of each query among them.

    U is a multiple of `multiple`. A context that has fewer is filled up with other rows.
    """
    wanted = np.zeros((len(queries), n), bool)
    np.put_along_axis(wanted, queries, True, 1)
    most = int(wanted.sum(1).max())
    step = multiple
    if multiple > 1 and most > multiple:
        step = multiple * SHAPES_APART
    size = min(_rounded_up(most, step), _rounded_up(n, multiple))
    wanted_first = np.argsort(~wanted, 1, kind="stable")
    asked = wanted_first[:, np.arange(size) % n]
    return asked, np.take_along_axis(wanted.cumsum(1) - 1, queries, 1)


def _rounded_up(count: int, multiple: int) -> int:
    return math.ceil(count / multiple) * multiple
