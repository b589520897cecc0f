"""The Pólya urn on rows: each step copies one of the rows so far."""

import numpy as np


def urn(n: int, uniforms: np.ndarray) -> np.ndarray:
    """For each step [B, T], the observed row that it repeats."""
    batch, steps = uniforms.shape
    copied = (uniforms * np.arange(n, n + steps)).astype(np.intp)
    # Flat and step by step, so that a stretch of steps is one slice. An entry points at another.
    source = np.empty((n + steps, batch), np.intp)
    source[:n] = np.arange(n * batch).reshape(n, batch)
    np.multiply(copied.T, batch, out=source[n:])
    source[n:] += np.arange(batch)
    flat, observed = source.ravel(), n * batch
    start = observed
    # Follow the copies back, in stretches short enough for few to copy from their own.
    while start < len(flat):
        stretch = flat[start : start + start // 6 + batch]
        stretch[:] = flat.take(stretch)
        waiting = np.flatnonzero(stretch >= observed)
        while len(waiting):
            stretch[waiting] = found = flat.take(stretch[waiting])
            waiting = waiting[found >= observed]
        start += len(stretch)
    return np.ascontiguousarray((source[n:] // batch).T)
