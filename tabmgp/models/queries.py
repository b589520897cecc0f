"""A pass's queries repeat the n observed rows, and each row needs asking only once."""

import numpy as np

SHAPES_APART = 4  # in multiples


def distinct(queries: np.ndarray, n: int, multiple: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The different rows [B, U] to ask, and the place [B, m] of each query [B, m] among them.

    U is a multiple of `multiple`. A context that has fewer is filled up with other rows.
    """
    wanted = np.zeros((len(queries), n), bool)
    np.put_along_axis(wanted, queries, True, 1)
    most = int(wanted.sum(1).max())
    # A CPU compiles and keeps kernels for each shape, so a padded U takes only a few values.
    coarse = multiple * (1 if multiple == 1 or most <= multiple else SHAPES_APART)
    size = min(most + -most % coarse, n + -n % multiple)
    asked = np.argsort(~wanted, 1, kind="stable")[:, np.arange(size) % n]
    return asked, np.take_along_axis(wanted.cumsum(1) - 1, queries, 1)
