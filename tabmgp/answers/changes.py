"""How the observed rows' design moves with one feature. Shapes: n rows, p columns."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tabmgp.data.dataset import Sample
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.errors import TabMGPError

STEP = 1e-5  # of a central difference, in the feature's sds


@dataclass(frozen=True)
class Change:
    """A derivative of the design and the offset, or a difference from the observed ones."""

    design: sparse.csr_array  # [n, p]
    offset: np.ndarray  # [n]

    def __sub__(self, other: "Change") -> "Change":
        return Change(self.design - other.design, self.offset - other.offset)


class Changes:
    """Each is found by putting other values through the fitted formula."""

    def __init__(self, sample: Sample, design: FittedDesign) -> None:
        self._design, self._frame = design, sample.data.frame()
        self._observed = self._evaluate({})

    def moved_by(self, feature: str) -> np.ndarray:
        """Which columns [p] depend on the feature. None does if it is only in the offset."""
        column = self._frame[feature].sort_values()
        try:
            ends = [self._evaluate({feature: self._all(feature, column.iloc[k])}) for k in (0, -1)]
        except TabMGPError:  # a term such as log(a - b), which allows only a small move
            if feature in self._design.levels:
                raise
            ends = [self._evaluate({feature: self._frame[feature] + STEP * column.std()})]
        return np.any([(end != self._observed).any(0) for end in ends], 0)[:-1]

    def slope(self, feature: str, moved: np.ndarray) -> Change | None:
        """The derivative in a numeric feature. None if a term jumps, or is infinitely steep."""
        x = self._frame[feature].to_numpy()
        # A positive feature may be under a logarithm, which bends sharply near zero.
        step = STEP * (x.clip(1e-4 * x.std(), x.std()) if x.min() > 0 else x.std())

        def difference(reach: np.ndarray) -> np.ndarray:
            # Within the observed range, since a spline or a root may end there.
            low, high = (x - reach).clip(x.min()), (x + reach).clip(None, x.max())
            rise = self._evaluate({feature: high}) - self._evaluate({feature: low})
            return rise / (high - low)[:, None]

        near, far = difference(step), difference(2 * step)
        size = np.abs(near).sum(0)
        if (np.abs(far - near).sum(0) > 0.01 * size).any() or not size[:-1][moved].all():
            return None
        return _change(2 * near - far)  # without the error of a one-sided difference

    def levels(self, feature: str, moved: np.ndarray) -> dict[object, Change]:
        """What setting all rows to each level changes. The formula's baseline comes first."""
        changes, baselines = {}, []
        for level in self._design.levels[feature]:
            changes[level] = change = self.setting(feature, level)
            if not (change.design[:, moved] + self._observed[:, :-1][:, moved]).any():
                baselines.append(level)
        return {level: changes[level] for level in [*baselines[:1], *changes]}

    def setting(self, feature: str, value: object) -> Change:
        """What giving all rows that value changes."""
        return _change(self._evaluate({feature: self._all(feature, value)}) - self._observed)

    def _all(self, feature: str, value: object) -> object:
        """The feature's column, of the same type, with that value in every row."""
        column = self._frame[feature].copy()
        column[:] = value
        return column

    def _evaluate(self, instead: dict[str, object]) -> np.ndarray:
        """The design with the offset as a last column: [n, p + 1]."""
        frame = self._frame.copy(deep=False)
        for name, column in instead.items():
            frame[name] = column
        design, offset = self._design.evaluate(frame)
        return np.column_stack([design, np.zeros(len(frame)) if offset is None else offset])


def _change(values: np.ndarray) -> Change:
    return Change(sparse.csr_array(values[:, :-1]), values[:, -1].copy())
