"""What a predictive rule sees (Data), and what a functional sees of it (Sample).

Shapes: n rows, d features, p columns of the design.
"""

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
    """The data are the features and the response, as a predictive rule sees them.

    `x` is a table whose first rows are the observed ones, and only those have a `y`. Any others are
    new rows: ones to predict at, or generated covariates. A sample's data have no new rows.
    """

    x: np.ndarray  # [n, d]; a categorical column holds the numbers of its levels; NaN is missing
    y: np.ndarray  # [n_observed]; the numbers of the classes, if there are classes
    features: list[str]
    levels: dict[str, list]  # of each categorical feature
    target: str
    classes: list | None
    ordered: bool = False  # the classes are in an order that the table or the user stated

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, target: str) -> "Data":
        """Return the data in a frame, whose columns are numbers unless they are categoricals."""
        levels = {}
        columns = {}
        for name, column in frame.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                levels[name] = column.cat.categories.tolist()
                column = column.cat.codes.where(column.notna())
            columns[name] = column.to_numpy(float)

        y = columns.pop(target)
        classes = levels.pop(target, None)
        ordered = False
        if classes is not None:
            y = y.astype(int)
            ordered = bool(frame[target].cat.ordered)
        x = np.empty((len(y), 0))
        if columns:
            x = np.stack(list(columns.values()), axis=1)
        return cls(x, y, list(columns), levels, target, classes, ordered)

    def take(self, rows: np.ndarray) -> "Data":
        """Return the data of these observed rows."""
        return replace(self, x=self.x[: self.n_observed][rows], y=self.y[rows])

    def with_rows(self, x: np.ndarray) -> "Data":
        """Return the table with the new rows x [m, d] at its end."""
        return replace(self, x=np.vstack([self.x, x]))

    def observed(self) -> "Data":
        """Return the data without any new rows."""
        if self.n == self.n_observed:
            return self
        return replace(self, x=self.x[: self.n_observed])

    def frame(self) -> pd.DataFrame:
        """Return the features as a frame, with each level under its name."""
        frame = pd.DataFrame(self.x, columns=self.features)
        for name, levels in self.levels.items():
            codes = frame[name].fillna(-1).astype(int)  # -1 is pandas' code for missing
            frame[name] = pd.Categorical.from_codes(codes, levels)
        return frame

    @property
    def n(self) -> int:
        """Return the number of rows in the table of x, with any new ones."""
        return len(self.x)

    @property
    def n_observed(self) -> int:
        """Return the number of observed rows, which come first."""
        return len(self.y)

    @property
    def class_count(self) -> int:
        """Return the number of classes, which is 0 for a continuous target."""
        return len(self.classes or [])

    @cached_property
    def digest(self) -> str:
        """Return a hash of what a packaged rule can see: the values and types, but no name."""
        are_categorical = [name in self.levels for name in self.features]
        return digest(self.x, self.y, about=(are_categorical, self.class_count))

    @property
    def labels(self) -> dict[str, Any]:
        """Return what a user's rule can read beside the values.

        The keys are hashed, so never reword them.
        """
        return {
            "column names": [*self.features, self.target],
            "levels": [self.levels.get(name) for name in self.features],
            "classes": self.classes,
        }

    def encoded(self) -> np.ndarray:
        """Return the features that vary as a matrix of n rows, one-hot and standardised.

        Each categorical feature loses its first level, and a missing cell is at its column's mean.
        The levels, means and scales are those of the observed rows, so new rows move none of those.
        """
        blocks = [np.empty((self.n, 0))]
        columns = self.x.T[:, :, None]  # [d, n, 1]
        for name, column in zip(self.features, columns, strict=True):
            observed = column[: self.n_observed]
            values = np.unique(observed[~np.isnan(observed)])
            if len(values) < 2:
                continue
            if name in self.levels:
                blocks.append(column == values[1:])
            else:
                blocks.append(column)
        matrix = np.hstack(blocks)
        observed = matrix[: self.n_observed]
        standardised = (matrix - np.nanmean(observed, axis=0)) / np.nanstd(observed, axis=0)
        return np.nan_to_num(standardised)


@dataclass(frozen=True)
class Sample:
    """A sample is data together with the design on which a functional is fitted."""

    data: Data
    design: np.ndarray  # [n, p], in the units in which coefficients are reported
    columns: list[str]  # the names of the design's columns
    centre: float = 0.0  # the functional's response is (y - centre) / scale
    scale: float = 1.0
    own_units: bool = False  # a user's table: it is not standardised, and takes other defaults
    offset: np.ndarray | None = None  # [n], added to the linear predictor
    index: pd.Index | None = None  # [n], the rows' labels in a user's table
    with_terms: Data | None = None  # `data` with a formula's computed terms and its categories
    # The sampling units (clusters, weights and counts), and not units of measurement.
    units: SamplingDesign = field(default_factory=SamplingDesign)
    # These two are known when a user's table is read, and are not stored.
    baselines: dict[str, object] = field(default_factory=dict)  # see FittedFormula.baselines
    left_out: dict[str, str] = field(default_factory=dict)  # the reason for each unused column

    @property
    def seen(self) -> Data:
        """Return what a predictive rule sees: the data, with any computed terms."""
        return self.with_terms or self.data

    def seeing_at_most(self, features: int) -> "Sample":
        """Return the sample less the computed terms that take a rule past so many features."""
        seen = self.seen
        most = max(features, len(self.data.features))
        if len(seen.features) <= most:
            return self
        fewer = replace(seen, x=seen.x[:, :most], features=seen.features[:most])
        return replace(self, with_terms=fewer)

    def response(self, y: np.ndarray) -> np.ndarray:
        """Convert y of any shape from the data's units to the functional's."""
        if self.data.classes:
            return y
        return (y - self.centre) / self.scale

    def less_offset(self) -> np.ndarray:
        """Return the continuous response [n] that is left for x·θ to explain."""
        offset = 0 if self.offset is None else self.offset
        return self.response(self.data.y) - offset

    def take(self, rows: np.ndarray) -> "Sample":
        """Return the sample of these rows. Its sampling design is left as it is."""
        taken: dict[str, Any] = {"data": self.data.take(rows), "design": self.design[rows]}
        if self.offset is not None:
            taken["offset"] = self.offset[rows]
        if self.index is not None:
            taken["index"] = self.index[rows]
        if self.with_terms is not None:
            taken["with_terms"] = self.with_terms.take(rows)
        return replace(self, **taken)

    @cached_property
    def digest(self) -> str:
        """Return a hash of the data and of all that a functional sees."""
        arrays = [self.design]
        about = [self.data.digest, self.columns, self.data.classes, self.centre, self.scale]
        if self.offset is not None:
            arrays.append(self.offset)
        for name in self.units.features:
            arrays.append(self.units.arrays[name])
            about.append(name)
        return digest(*arrays, about=tuple(about))

    @property
    def labels(self) -> dict[str, Any]:
        """Return what a stored result holds of the sample that `digest` leaves out.

        The keys are hashed, so never reword them.
        """
        row_labels = None
        if self.index is not None:
            row_labels = self.index.tolist()
        computed_terms = None
        if self.with_terms is not None:
            computed_terms = [self.with_terms.digest, self.with_terms.labels]
        counts = None
        if self.units.copy_of is not None:
            counts = self.units.copy_of.tolist()
        return self.data.labels | {
            "row labels": row_labels,
            "computed terms": computed_terms,
            "columns of clusters, weights or counts": self.units.names,
            "counts": counts,
        }

    @cached_property
    def digest_of_labels(self) -> str:
        """Return a hash of the sample's `labels`."""
        return digest_of_labels(self.labels)


def digest_of_labels(labels: Any) -> str:
    """Return the SHA-256 of names and labels, which is the same after they have been stored."""
    text = json.dumps(labels, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()


def digest(*arrays: np.ndarray, about: object) -> str:
    """Return the SHA-256 of the arrays' shapes and values and of `repr(about)`.

    It is the same on any machine, since values are hashed as little-endian doubles.
    """
    shapes = [array.shape for array in arrays]
    summary = hashlib.sha256(repr((about, shapes)).encode())
    for array in arrays:
        without_nan = np.where(np.isnan(array), np.inf, array)  # NaN has many patterns of bits
        summary.update(np.ascontiguousarray(without_nan, "<f8").data)
    return summary.hexdigest()


def design_of(data: Data, features: list[str], standardise: bool) -> Sample:
    """Return the sample whose design has an intercept and these features.

    A categorical feature has an indicator for each level but its first. With `standardise`, the
    continuous features and a continuous response have mean 0 and standard deviation 1.
    """
    names = ["intercept"]
    columns = [np.ones(data.n)]
    for name in features:
        column = data.x[:, data.features.index(name)]
        if name in data.levels:
            for code, level in enumerate(data.levels[name][1:], start=1):
                names.append(f"{name}_{level}")
                columns.append(column == code)
        else:
            if standardise:
                column = (column - column.mean()) / column.std()
            names.append(name)
            columns.append(column)

    sample = Sample(data, np.stack(columns, axis=1), names)
    if standardise and not data.classes:
        return replace(sample, centre=float(data.y.mean()), scale=float(data.y.std()))
    return sample
