"""What a predictive rule sees (Data), and what a functional sees of it (Sample)."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.data.sampling_design import SamplingDesign


@dataclass(frozen=True)
class Data:
    """Features and a response, as a predictive rule sees them."""

    x: np.ndarray  # [n, d]; a categorical column holds the numbers of its levels; NaN is missing
    y: np.ndarray  # [n]; the numbers of the classes, if there are classes
    features: list[str]
    levels: dict[str, list]  # of each categorical feature
    target: str
    classes: list | None

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, target: str) -> "Data":
        """Columns of pandas' categorical type are categorical; all others are numbers."""
        levels, columns = {}, {}
        for name, column in frame.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                levels[name] = column.cat.categories.tolist()
                column = column.cat.codes.where(column.notna())
            columns[name] = column.to_numpy(float)
        y, classes = columns.pop(target), levels.pop(target, None)
        x = np.stack(list(columns.values()), 1) if columns else np.empty((len(y), 0))
        y = y if classes is None else y.astype(int)
        return cls(x, y, list(columns), levels, target, classes)

    def take(self, rows: np.ndarray) -> "Data":
        """These rows."""
        return replace(self, x=self.x[rows], y=self.y[rows])

    def frame(self) -> pd.DataFrame:
        """The features, with their levels' names."""
        frame = pd.DataFrame(self.x, columns=self.features)
        for name, levels in self.levels.items():
            frame[name] = pd.Categorical.from_codes(frame[name].fillna(-1).astype(int), levels)
        return frame

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.y)

    @property
    def class_count(self) -> int:
        """K, or 0 for a continuous target."""
        return len(self.classes or [])

    @cached_property
    def digest(self) -> str:
        """A hash of what a packaged rule can see: the values and their types, but no name."""
        kinds = [name in self.levels for name in self.features], self.class_count
        return digest(self.x, self.y, about=kinds)

    @property
    def labels(self) -> dict[str, Any]:
        """What a user's rule can read beside the values. The keys are hashed: never reword them."""
        return {
            "column names": [*self.features, self.target],
            "levels": [self.levels.get(name) for name in self.features],
            "classes": self.classes,
        }

    def encoded(self) -> np.ndarray:
        """All features that vary, one-hot and standardised, a missing cell at the mean: [n, p]."""
        columns = [np.empty((self.n, 0))]
        for name, column in zip(self.features, self.x.T[:, :, None], strict=True):
            seen = np.unique(column[~np.isnan(column)])
            if len(seen) > 1:
                columns.append(column == seen[1:] if name in self.levels else column)
        matrix = np.hstack(columns)
        return np.nan_to_num((matrix - np.nanmean(matrix, 0)) / np.nanstd(matrix, 0))


@dataclass(frozen=True)
class Sample:
    """Data with the design on which a functional is fitted."""

    data: Data
    design: np.ndarray  # [n, p], in the units in which coefficients are reported
    columns: list[str]
    centre: float = 0.0  # the functional's response is (y - centre) / scale
    scale: float = 1.0
    own_units: bool = False  # a user's table: it is not standardised, and takes other defaults
    offset: np.ndarray | None = None  # [n], added to the linear predictor
    index: pd.Index | None = None  # [n], the rows' labels in a user's table
    with_terms: Data | None = None  # `data` with a formula's computed terms and its categories
    units: SamplingDesign = field(default_factory=SamplingDesign)
    # Of a user's table as it is read, and not stored:
    baselines: dict[str, object] = field(default_factory=dict)  # see FittedFormula.baselines
    left_out: dict[str, str] = field(default_factory=dict)  # the reason for each column

    @property
    def seen(self) -> Data:
        """What a predictive rule sees."""
        return self.with_terms or self.data

    def seeing_at_most(self, features: int) -> "Sample":
        """Without the computed terms that would take the rule past that many features."""
        seen, most = self.seen, max(features, len(self.data.features))
        if len(seen.features) <= most:
            return self
        fewer = replace(seen, x=seen.x[:, :most], features=seen.features[:most])
        return replace(self, with_terms=fewer)

    def response(self, y: np.ndarray) -> np.ndarray:
        """y of any shape, from the data's units to the functional's."""
        return y if self.data.classes else (y - self.centre) / self.scale

    def less_offset(self) -> np.ndarray:
        """The continuous response [n] that is left for x·θ to explain."""
        return self.response(self.data.y) - (0 if self.offset is None else self.offset)

    def take(self, rows: np.ndarray) -> "Sample":
        """The sample of these rows."""
        return replace(
            self,
            data=self.data.take(rows),
            design=self.design[rows],
            offset=None if self.offset is None else self.offset[rows],
            index=None if self.index is None else self.index[rows],
            with_terms=self.with_terms and self.with_terms.take(rows),
        )

    @cached_property
    def digest(self) -> str:
        """A hash of the data and of all that a functional sees."""
        about = self.data.digest, self.columns, self.data.classes, self.centre, self.scale
        offsets = [] if self.offset is None else [self.offset]
        units = [self.units.arrays[name] for name in self.units.features]
        return digest(self.design, *offsets, *units, about=(*about, *self.units.features))

    @property
    def labels(self) -> dict[str, Any]:
        """What a stored result holds of it that `digest` leaves out. Never reword the keys."""
        copy_of = self.units.copy_of
        return self.data.labels | {
            "row labels": None if self.index is None else self.index.tolist(),
            "computed terms": [self.seen.digest, self.seen.labels] if self.with_terms else None,
            "columns of clusters, weights or counts": self.units.names,
            "counts": None if copy_of is None else copy_of.tolist(),
        }

    @cached_property
    def digest_of_labels(self) -> str:
        """A hash of its `labels`."""
        return digest_of_labels(self.labels)


def digest_of_labels(labels: Any) -> str:
    """Return the SHA-256 of names and labels, which is the same after they have been stored."""
    return hashlib.sha256(json.dumps(labels, sort_keys=True, default=repr).encode()).hexdigest()


def digest(*arrays: np.ndarray, about: object) -> str:
    """SHA-256 of the arrays' shapes and values and of `repr(about)`, the same on any machine."""
    summary = hashlib.sha256(repr((about, [a.shape for a in arrays])).encode())
    for array in arrays:
        summary.update(np.ascontiguousarray(np.where(np.isnan(array), np.inf, array), "<f8").data)
    return summary.hexdigest()


def design_of(data: Data, features: list[str], standardise: bool) -> Sample:
    """An intercept, the continuous features, and each categorical one without its first level."""
    names, columns = ["intercept"], [np.ones(data.n)]
    for name in features:
        column = data.x[:, data.features.index(name)]
        if name in data.levels:
            for code, level in list(enumerate(data.levels[name]))[1:]:
                names.append(f"{name}_{level}")
                columns.append(column == code)
        else:
            names.append(name)
            columns.append((column - column.mean()) / column.std() if standardise else column)
    sample = Sample(data, np.stack(columns, 1), names)
    if standardise and not data.classes:
        return replace(sample, centre=float(data.y.mean()), scale=float(data.y.std()))
    return sample
