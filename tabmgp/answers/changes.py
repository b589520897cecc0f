"""How the observed rows' design moves with one feature.

An array of "values" is what `FittedDesign.evaluate` gives: all P columns, and then the offset.
Shapes: n rows, P columns of all terms, p of them kept, g identities between them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from tabmgp.data.dataset import Sample
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.errors import TabMGPError

STEPS = 10.0 ** -np.arange(5, 20, 2)  # of a difference, in the feature's sds: each is tried in turn
LEAST_RELATIVE_STEP = 1e-10  # of x itself, so that the step is not lost in the rounding of x
SMOOTH = 1e-3  # the share of a slope that doubling the step may change


@dataclass(frozen=True)
class Change:
    """A derivative of the design and the offset, or a difference from the observed ones."""

    design: sparse.csr_array  # [n, p]
    offset: np.ndarray  # [n]
    gaps: sparse.csr_array  # [n, g + 1]: see FittedDesign.gaps

    def __sub__(self, other: "Change") -> "Change":
        return Change(
            self.design - other.design, self.offset - other.offset, self.gaps - other.gaps
        )

    @property
    def undetermined(self) -> np.ndarray:
        """Whether in each row [n] the data leave open what the change does to x·θ."""
        is_determined = abs(self.gaps).sum(1) <= 1  # and false for NaN
        return ~is_determined

    @property
    def moves(self) -> np.ndarray:
        """Whether in each row [n] the change is other than zero."""
        return (abs(self.design).sum(1) > 0) | (self.offset != 0) | self.undetermined


class Changes:
    """Finds a sample's changes, by putting other values of a feature through the fitted formula.

    Every row first gets the values in `at`. That change is `start`, and each difference has it.
    """

    def __init__(
        self, sample: Sample, design: FittedDesign, at: Mapping[str, object] | None = None
    ) -> None:
        self._design = design
        self._observed_frame = sample.data.frame()
        self._observed = design.evaluate(self._observed_frame)  # [n, P + 1]
        self._frame = self._observed_frame
        at_start = self._observed
        if at:
            self._frame = _with_values(self._observed_frame, at)
            at_start = design.evaluate(self._frame)
        self.start = self._change(at_start - self._observed)
        self._is_in_empty_cell = np.isnan(at_start[:, -1])  # [n]

    def slope(self, feature: str) -> Change | None:
        """Return the derivative in a number, or None if a term jumps or is infinitely steep."""
        # Only the observed rows show a step, since a smooth term too may be flat at a fixed value.
        slopes = self._derivatives(feature, self._observed_frame)
        if np.isnan(slopes).any() or self._has_step(feature, slopes):
            return None
        if self._frame is not self._observed_frame:
            slopes = self._derivatives(feature, self._frame)
            if np.isnan(slopes[~self._is_in_empty_cell]).any():
                return None
        return self._change(slopes, distance=self._observed_frame[feature].to_numpy().std())

    def levels(self, feature: str, levels: list) -> dict[object, Change]:
        """Return what setting all rows to each level changes, with the formula's baseline first."""
        uses_feature = self._design.using(feature)
        changes = {}
        baselines = []
        for level in levels:
            values = self._values_at(feature, level)
            changes[level] = self._change(values - self._observed)
            if not values[:, :-1][:, uses_feature].any():
                baselines.append(level)
        return {level: changes[level] for level in [*baselines[:1], *changes]}

    def setting(self, feature: str, value: object) -> Change:
        """Return what giving all rows that value changes."""
        return self._change(self._values_at(feature, value) - self._observed)

    def _derivatives(self, feature: str, frame: pd.DataFrame) -> np.ndarray:
        """Return the derivatives [n, P + 1] by finite differences, or NaN where none settles.

        A term may bend on any scale, as log(x + 1) does at 0 however wide x ranges. So the step
        shrinks wherever the difference still depends on it.
        """
        x = frame[feature].to_numpy()
        observed = self._observed_frame[feature].to_numpy()
        sd = observed.std()
        slopes = np.full(self._observed.shape, np.nan)
        negligible = SMOOTH * self._observed.std(0) / sd  # for a slope that is next to zero
        for share in STEPS:
            rows = np.flatnonzero(np.isnan(slopes).any(1))
            if not len(rows):
                break
            step = (LEAST_RELATIVE_STEP * np.abs(x[rows])).clip(share * sd, np.ptp(observed) / 4)
            # Stay within the observed range, since a spline or a root may end there.
            down = np.where(x[rows] - 2 * step >= observed.min(), step, 0.0)
            up = np.where(x[rows] + 2 * step <= observed.max(), step, 0.0)
            try:
                near = self._difference_quotient(feature, frame.iloc[rows], down, up)
                far = self._difference_quotient(feature, frame.iloc[rows], 2 * down, 2 * up)
            except TabMGPError:  # log(a - b) allows only a small step
                continue
            # Richardson extrapolation. The error is linear in the step on one side, and quadratic
            # on two, so doubling the step adds the error once, or three times.
            errors_added = np.where(down == up, 3, 1)[:, None]
            extrapolated = near + (near - far) / errors_added
            is_settled = np.abs(far - near) <= SMOOTH * (np.abs(near) + negligible)
            slopes[rows] = np.where(is_settled & np.isnan(slopes[rows]), extrapolated, slopes[rows])
        return slopes

    def _difference_quotient(
        self, feature: str, frame: pd.DataFrame, down: np.ndarray, up: np.ndarray
    ) -> np.ndarray:
        """Return the slopes [m, P + 1] of the frame's rows, between x - down and x + up."""
        low = frame[feature].to_numpy() - down
        high = frame[feature].to_numpy() + up
        at_low = self._design.evaluate(frame.assign(**{feature: low}))
        at_high = self._design.evaluate(frame.assign(**{feature: high}))
        return (at_high - at_low) / (high - low)[:, None]

    def _has_step(self, feature: str, slopes: np.ndarray) -> bool:
        """Return whether a term is a step function of the feature.

        A step is flat at every row, but for those that stand on its edge.
        """
        uses_feature = self._design.using(feature)  # [P]
        is_flat = ~slopes[:, :-1].any(0)  # [P]
        if (uses_feature & is_flat)[self._design.kept].any():
            return True
        # The steps may all be in columns that were left out as collinear.
        return bool(is_flat.all() and self._observed[:, :-1][:, uses_feature].any())

    def _values_at(self, feature: str, value: object) -> np.ndarray:
        """Return the values [n, P + 1] when every row has that value of the feature."""
        return self._design.evaluate(_with_values(self._frame, {feature: value}))

    def _change(self, values: np.ndarray, distance: float = 1.0) -> Change:
        """Return a difference or a derivative [n, P + 1] as a change.

        Whether a derivative is determined is tested on the difference that it makes over
        `distance`.
        """
        gaps = self._design.gaps(values) * distance
        gaps[np.abs(gaps) <= 1] = 0  # only rounding error
        design = np.nan_to_num(values[:, self._design.kept])
        offset = np.nan_to_num(values[:, -1])
        return Change(sparse.csr_array(design), offset, sparse.csr_array(gaps))


def _with_values(frame: pd.DataFrame, values: Mapping[str, object]) -> pd.DataFrame:
    """Return the frame with those values in every row."""
    changed = frame.copy(deep=False)
    for feature, value in values.items():
        column = frame[feature].copy()
        column[:] = value  # in place, so that a category keeps its levels
        changed[feature] = column
    return changed
