"""The Pólya urn on rows: each step copies one of the rows so far (Algorithm 1, line 4).

Shapes: B rollouts, n observed rows, T steps.
"""

import numpy as np

# A stretch adds one row for every so many before it, so few of its rows copy one of its own.
ROWS_BEFORE_EACH = 6


def urn(n: int, uniforms: np.ndarray) -> np.ndarray:
    """Return the observed row [B, T] that each step repeats, from uniform numbers [B, T].

    A step may copy a row that is itself a copy. A loop over the steps would follow them back too
    slowly, so a whole stretch of steps is followed back at once.
    """
    batch, steps = uniforms.shape
    copied = (uniforms * np.arange(n, n + steps)).astype(np.intp)  # among all the rows before it

    # The table goes row by row, so that a stretch of steps is one slice of its flat form. Each
    # entry is the flat position of the entry that it copies. An observed row points at itself.
    table = np.empty((n + steps, batch), np.intp)
    table[:n] = np.arange(n * batch).reshape(n, batch)
    np.multiply(copied.T, batch, out=table[n:])
    table[n:] += np.arange(batch)

    pointers = table.ravel()
    first_imagined = n * batch
    start = first_imagined
    while start < len(pointers):
        stretch = pointers[start : start + start // ROWS_BEFORE_EACH + batch]
        stretch[:] = pointers.take(stretch)  # this settles all that copy a row before the stretch
        unsettled = np.flatnonzero(stretch >= first_imagined)
        while len(unsettled):
            targets = pointers.take(stretch[unsettled])
            stretch[unsettled] = targets
            unsettled = unsettled[targets >= first_imagined]
        start += len(stretch)
    return np.ascontiguousarray((table[n:] // batch).T)
