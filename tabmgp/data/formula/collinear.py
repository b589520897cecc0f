"""Which columns of a design say nothing that the others do not.

An "identity" is a linear relation that holds between columns in every row, such as a + b = total.
"""

import numpy as np

# Each is a least singular value, relative to the greatest.
EXACT = 1e-10  # of centred and scaled columns: all that arithmetic leaves of an identity
ROUNDED = 10**-4.5  # of the same: what is left of an identity between columns that were rounded
SOLVABLE = 1e-11  # of scaled columns with the intercept: the least that a functional can fit

CONSTANT = 1e-12  # a column's spread, relative to its length, up to which it is a constant
LEAST_LOADING = 1e-3  # of a column that takes part in an identity


def redundant(design: np.ndarray, intercept: int | None, stored: list[int]) -> list[int]:
    """Return the columns of a design [n, p] to leave out. Each loads most on some identity.

    The `stored` columns came from the table, where a total or another unit may have been rounded.
    The others were computed, so only an exact identity counts: a cubic in the year is kept.
    """
    centred = design
    if intercept is not None:
        centred = design - design.mean(0)
    lengths = np.linalg.norm(design, axis=0)
    spreads = np.linalg.norm(centred, axis=0)
    slopes = [j for j in range(design.shape[1]) if j != intercept]
    left_out = [j for j in slopes if spreads[j] <= CONSTANT * lengths[j]]

    def remaining(columns: list[int]) -> list[int]:
        return [j for j in columns if j not in left_out]

    # First the exact identities, between any columns.
    standardised = _triangle(centred, spreads)
    while True:
        involved = _in_identity(standardised, remaining(slopes), EXACT)
        if not involved:
            break
        left_out.append(involved[0])

    # Then those that hold up to rounding, between the table's own columns.
    candidates = remaining(stored)
    while True:
        involved = _in_identity(standardised, candidates, ROUNDED)
        if not involved:
            break
        candidates.remove(involved[0])
        if not _are_powers(design[:, involved]):
            left_out.append(involved[0])

    # Last, whatever no functional could tell from the intercept and the rest.
    if intercept is not None:
        scaled = _triangle(design, lengths)
        while True:
            involved = _in_identity(scaled, [intercept, *remaining(slopes)], SOLVABLE)
            if not involved:
                break
            left_out.append(max(j for j in involved if j != intercept))
    return left_out


class Identities:
    """What the p `kept` columns of a design [n, P] say of the g others, which are `gone`.

    The data determine x·θ only where x obeys these identities too. Anywhere else it would change
    with the choice of which columns are left out, and so with the order of terms and levels.
    """

    def __init__(self, design: np.ndarray, kept: list[int]) -> None:
        finite = np.flatnonzero(np.isfinite(design).all(0))
        others = np.setdiff1d(finite, kept)
        x = design[:, kept]
        targets = design[:, others]
        coefficients = _regression(x, targets)

        error = np.abs(targets - x @ coefficients).max(0)
        size = np.abs(targets).max(0)
        spread = targets.std(0)
        # A column that the kept ones do not predict was left out for another reason.
        holds = error <= 0.05 * spread + 1e-9 * size
        # A new row may miss an identity by five times what the observed ones do, and by rounding.
        slack = 5 * error + 1e-5 * spread + 1e-12 * size + 1e-100

        self.kept = kept
        self.gone = others[holds]
        self._coefficients = coefficients[:, holds]  # [p, g]
        self._slack = slack[holds]  # [g]
        scales = np.where(np.ptp(x, axis=0), x.std(0), np.abs(x[0]))  # a constant's is its value
        # [p]: the kept columns whose coefficients stand for a left-out one too.
        self.mixed = (np.abs(self._coefficients) * scales[:, None] > self._slack).any(1)

    def gaps(self, rows: np.ndarray) -> np.ndarray:
        """Return how far rows [m, P] are from each identity, as [m, g]. Up to 1 is rounding."""
        return (rows[:, self.gone] - rows[:, self.kept] @ self._coefficients) / self._slack


def _regression(x: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the least-squares coefficients [p, g] of targets [n, g] on x [n, p]."""
    coefficients = np.zeros((x.shape[1], targets.shape[1]))
    if not targets.shape[1]:
        return coefficients
    lengths = np.linalg.norm(x, axis=0).clip(1e-300)
    for _ in range(2):  # the second round undoes the first's rounding error
        residuals = targets - x @ coefficients
        coefficients += np.linalg.lstsq(x / lengths, residuals, rcond=1e-13)[0] / lengths[:, None]
    return coefficients


def _triangle(matrix: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return a small matrix [p, p] whose columns have the same angles, and unit length."""
    scaled = matrix / np.where(lengths > 0, lengths, 1)
    return np.asarray(np.linalg.qr(scaled, "r"))


def _in_identity(matrix: np.ndarray, columns: list[int], tolerance: float) -> list[int]:
    """Return those of the columns that are in an identity, by falling loading.

    Of columns with equal loadings, the last comes first.
    """
    if not columns:
        return []
    _, singular_values, directions = np.linalg.svd(matrix[:, columns], full_matrices=False)
    null_space = directions[singular_values <= tolerance * singular_values[0]]
    loadings = np.linalg.norm(null_space, axis=0).round(6)  # so that rounding error breaks no tie
    falling = np.argsort(loadings, kind="stable")[::-1]
    return [columns[j] for j in falling if loadings[j] > LEAST_LOADING]


def _are_powers(columns: np.ndarray) -> bool:
    """Return whether three or more columns rise and fall as one, as year, year² and year³ do."""
    if columns.shape[1] < 3:
        return False
    by_first_column = columns[np.argsort(columns[:, 0])]
    directions = np.sign(np.diff(by_first_column, axis=0))
    return bool((directions == directions[:, :1]).all())
