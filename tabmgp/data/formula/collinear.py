"""Which columns of a design say nothing that the others do not."""

import numpy as np

# Each is a least singular value, relative to the greatest.
EXACT = 1e-10  # of centred and scaled columns: all that arithmetic leaves of an identity
ROUNDED = 10**-4.5  # of the same: what is left of an identity between columns that were rounded
SOLVABLE = 1e-11  # of scaled columns with the intercept: the least that a functional can fit


def redundant(design: np.ndarray, intercept: int | None, stored: list[int]) -> list[int]:
    """The columns of a design [n, p] to leave out, each the one that loads most on an identity.

    The `stored` columns came from the table, where a total or another unit may have been rounded.
    The others were computed, so only an exact identity counts: a cubic in the year is kept.
    """
    centred = design if intercept is None else design - design.mean(0)
    lengths, spreads = np.linalg.norm(design, axis=0), np.linalg.norm(centred, axis=0)
    others = [j for j in range(design.shape[1]) if j != intercept]
    gone = [j for j in others if spreads[j] <= 1e-12 * lengths[j]]
    unit = _triangle(centred, spreads)

    def rest(columns: list[int]) -> list[int]:
        return [j for j in columns if j not in gone]

    while found := _identity(unit, rest(others), EXACT):
        gone.append(found[0])
    pool = rest(stored)
    while found := _identity(unit, pool, ROUNDED):
        pool.remove(found[0])
        if not _are_powers(design[:, found]):
            gone.append(found[0])
    if intercept is not None:
        scaled = _triangle(design, lengths)
        while found := _identity(scaled, [intercept, *rest(others)], SOLVABLE):
            gone.append(max(j for j in found if j != intercept))
    return gone


class Identities:
    """What the `kept` columns of a design [n, P] say of the g others.

    The data determine x·θ only where x obeys these identities too. Anywhere else it would change
    with the choice of which columns are left out, and so with the order of terms and levels.
    """

    def __init__(self, design: np.ndarray, kept: list[int]) -> None:
        gone = np.setdiff1d(np.flatnonzero(np.isfinite(design).all(0)), kept)
        x, rest = design[:, kept], design[:, gone]
        weights = np.zeros((len(kept), len(gone)))
        lengths = np.linalg.norm(x, axis=0).clip(1e-300)
        for _ in range(2 * bool(len(gone))):  # the second undoes the first's rounding error
            weights += np.linalg.lstsq(x / lengths, rest - x @ weights, 1e-13)[0] / lengths[:, None]
        off, size = np.abs(rest - x @ weights).max(0), np.abs(rest).max(0)
        holds = off <= 0.05 * rest.std(0) + 1e-9 * size  # else it was left out for another reason
        self.kept, self.gone, self._weights = kept, gone[holds], weights[:, holds]
        self._slack = (5 * off + 1e-5 * rest.std(0) + 1e-12 * size + 1e-100)[holds]
        sizes = np.where(np.ptp(x, axis=0), x.std(0), np.abs(x[0]))
        # [p]: the kept columns whose coefficients stand for a left-out one too
        self.mixed = (np.abs(self._weights) * sizes[:, None] > self._slack).any(1)

    def gaps(self, rows: np.ndarray) -> np.ndarray:
        """How far rows [m, P] are from each identity, [m, g]. Up to 1 is rounding."""
        return (rows[:, self.gone] - rows[:, self.kept] @ self._weights) / self._slack


def _triangle(matrix: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """A matrix [p, p] whose columns have the same angles, and unit length."""
    return np.asarray(np.linalg.qr(matrix / np.where(lengths > 0, lengths, 1), "r"))


def _identity(matrix: np.ndarray, columns: list[int], tolerance: float) -> list[int]:
    """The columns that are in a linear identity, by falling weight; of equals, the last."""
    if not columns:
        return []
    _, singular, components = np.linalg.svd(matrix[:, columns], full_matrices=False)
    weights = np.linalg.norm(components[singular <= tolerance * singular[0]], axis=0).round(6)
    return [columns[j] for j in np.argsort(weights, kind="stable")[::-1] if weights[j] > 1e-3]


def _are_powers(columns: np.ndarray) -> bool:
    """Whether three or more columns rise and fall as one, as a stored year, year² and year³ do."""
    steps = np.sign(np.diff(columns[np.argsort(columns[:, 0])], axis=0))
    return columns.shape[1] > 2 and bool((steps == steps[:, :1]).all())
