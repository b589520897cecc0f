"""The Pólya urn on rows: each step copies one of the rows so far."""

import numpy as np


def urn(n: int, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each step [B, T]: the observed row that it repeats, and the place that it copied."""
    batch, steps = uniforms.shape
    copied = (uniforms * np.arange(n, n + steps)).astype(np.intp)
    offsets = (n + steps) * np.arange(batch)[:, None]
    source = np.empty((batch, n + steps), np.intp)
    source[:, :n] = np.arange(n)
    source[:, n:] = copied
    source += offsets
    # Follow the copies back, in stretches short enough for few to copy from their own.
    flat, start = source.ravel(), n
    while start < n + steps:
        stop = start + max(32, start // 2)
        stretch = source[:, start:stop]
        stretch[:] = flat.take(stretch)
        waiting = np.nonzero(stretch >= offsets + n)
        while len(waiting[0]):
            stretch[waiting] = found = flat.take(stretch[waiting])
            still = found >= offsets[waiting[0], 0] + n
            waiting = waiting[0][still], waiting[1][still]
        start = stop
    return source[:, n:] - offsets, copied
