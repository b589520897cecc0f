"""How the observed rows' design moves with one feature.

Shapes: n rows, P columns of all terms, p of them kept, g identities between them.
"""

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tabmgp.data.dataset import Sample
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.errors import TabMGPError

STEPS = 10.0 ** -np.arange(5, 20, 2)  # of a difference, in the feature's sds: each is tried in turn
SMOOTH = 1e-3  # what doubling the step may change of a slope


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
        """The rows [n] in which the data do not say what it does to x·θ."""
        return ~(abs(self.gaps).sum(1) <= 1)

    @property
    def moves(self) -> np.ndarray:
        """The rows [n] in which it is not zero."""
        return (abs(self.design).sum(1) > 0) | (self.offset != 0) | self.undetermined


class Changes:
    """Each is found by putting other values through the fitted formula."""

    def __init__(self, sample: Sample, design: FittedDesign) -> None:
        self._design, self._frame = design, sample.data.frame()
        self._observed = design.evaluate(self._frame)

    def slope(self, feature: str) -> Change | None:
        """The derivative in a numeric feature. None if a term jumps, or is infinitely steep.

        A term may bend on any scale, as log(x + 1) does at 0 however wide x ranges. So the step
        shrinks wherever the difference still depends on it.
        """
        x = self._frame[feature].to_numpy()
        slopes = np.full(self._observed.shape, np.nan)
        floor = SMOOTH * self._observed.std(0) / x.std()  # for a slope that is next to zero
        for share in STEPS:
            if not len(rows := np.flatnonzero(np.isnan(slopes).any(1))):
                break
            step = (1e-10 * np.abs(x[rows])).clip(share * x.std(), np.ptp(x) / 4)
            # Within the observed range, since a spline or a root may end there.
            down = step * (x[rows] - 2 * step >= x.min())
            up = step * (x[rows] + 2 * step <= x.max())
            with contextlib.suppress(TabMGPError):  # log(a - b) allows only a small step
                near, far = (self._difference(feature, rows, k * down, k * up) for k in (1, 2))
                # Without the error that is linear in the step, or for two sides quadratic.
                found = near + (near - far) / np.where(down == up, 3, 1)[:, None]
                settled = np.abs(far - near) <= SMOOTH * (np.abs(near) + floor)
                slopes[rows] = np.where(settled & np.isnan(slopes[rows]), found, slopes[rows])
        # A step is flat at every row, but for those that stand on its edge.
        own, is_flat = self._design.using(feature), ~slopes[:, :-1].any(0)
        only_steps = is_flat.all() and self._observed[:, :-1][:, own].any()
        if only_steps or (own & is_flat)[self._design.kept].any() or np.isnan(slopes).any():
            return None
        return self._change(slopes, x.std())

    def _difference(
        self, feature: str, rows: np.ndarray, down: np.ndarray, up: np.ndarray
    ) -> np.ndarray:
        frame = self._frame.iloc[rows]
        low, high = frame[feature].to_numpy() - down, frame[feature].to_numpy() + up
        before, after = (self._design.evaluate(frame.assign(**{feature: x})) for x in (low, high))
        return (after - before) / (high - low)[:, None]

    def levels(self, feature: str, levels: list) -> dict[object, Change]:
        """What setting all rows to each level changes. The formula's baseline comes first."""
        changes, baselines, own = {}, [], self._design.using(feature)
        for level in levels:
            values = self._set(feature, level)
            changes[level] = self._change(values - self._observed)
            if not values[:, :-1][:, own].any():
                baselines.append(level)
        return {level: changes[level] for level in [*baselines[:1], *changes]}

    def setting(self, feature: str, value: object) -> Change:
        """What giving all rows that value changes."""
        return self._change(self._set(feature, value) - self._observed)

    def _set(self, feature: str, value: object) -> np.ndarray:
        """[n, P + 1], with that value in every row."""
        frame, column = self._frame.copy(deep=False), self._frame[feature].copy()
        column[:] = value
        frame[feature] = column
        return self._design.evaluate(frame)

    def _change(self, values: np.ndarray, over: float = 1.0) -> Change:
        """From [n, P + 1]. A derivative is tested as the difference `over` that distance."""
        gaps = self._design.gaps(values) * over
        gaps[np.abs(gaps) <= 1] = 0
        design, offset = np.nan_to_num(values[:, self._design.kept]), np.nan_to_num(values[:, -1])
        return Change(sparse.csr_array(design), offset, sparse.csr_array(gaps))
