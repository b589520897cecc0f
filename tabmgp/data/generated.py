"""Generated covariates: the future x that a user's function makes, in place of the urn's.

Shapes: n observed rows, T steps, d columns that the rule sees.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tabmgp import plugins
from tabmgp.config import SetupConfig
from tabmgp.data import new_x
from tabmgp.data.dataset import Sample
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.data.tables import names
from tabmgp.errors import TabMGPError
from tabmgp.streams import Streams

KEY = "rollout.covariates"


class Generator:
    """A user's `f(x, steps, rng)` on one sample. It is imported only when it is first called."""

    def __init__(self, source: Any, sample: Sample, config: SetupConfig) -> None:
        self._source = source
        self._sample = sample
        self._config = config

    def x(self, streams: Streams, draw: int, steps: int) -> np.ndarray:
        """Return one rollout's x [T, d] as the rule sees it. Raise if it is not valid."""
        frame = self._called(streams.rng("covariates", draw), steps)
        try:
            x = self._reader.read(frame).x
            self.sample_with(x)  # which fails where the formula is not defined
        except TabMGPError as error:
            cause = str(error).replace("the new data", "the generated rows")
            raise TabMGPError(f"{KEY}: {cause}") from error
        return x

    def check(self, streams: Streams, steps: int) -> None:
        """Raise unless the first rollout's x is valid, and follows from the seed."""
        first = self.x(streams, 0, steps)
        if not np.array_equal(first, self.x(streams, 0, steps), equal_nan=True):
            raise TabMGPError(
                f"{KEY} gave other rows when it was called again with the same rng; take all its "
                "randomness from rng, as in x.sample(steps, replace=True, random_state=rng)"
            )

    def sample_with(self, x: np.ndarray) -> Sample:
        """Return the sample whose tables and design go on with those new rows x [T, d]."""
        sample = self._sample
        frame = features_of(sample, x)
        rows = self._design.rows(frame)
        if np.isnan(rows.design).any():
            raise TabMGPError(
                "some rows have a combination of values that the observed rows cannot tell from "
                "others; keep to the observed combinations, or simplify the formula"
            )
        longer = replace(
            sample,
            data=sample.data.with_rows(_coded(frame)),
            design=np.vstack([sample.design, rows.design]),
            index=None,
        )
        if sample.offset is not None:
            assert rows.offset is not None
            longer = replace(longer, offset=np.concatenate([sample.offset, rows.offset]))
        if sample.with_terms is not None:
            longer = replace(longer, with_terms=sample.with_terms.with_rows(x))
        return longer

    def _called(self, rng: np.random.Generator, steps: int) -> pd.DataFrame:
        """Return the function's frame, once it has the right number of rows and no stray column."""
        function = plugins.resolve(self._source, KEY)
        features = self._sample.data.features
        try:
            frame = function(self._sample.data.frame().copy(), steps, rng)
        except Exception as error:  # the user's own code
            raise TabMGPError(
                f"{KEY} failed ({plugins.describe(error)}); write it as f(x, steps, rng)"
            ) from error

        if not hasattr(frame, "columns"):
            raise TabMGPError(
                f"{KEY} gave a {type(frame).__name__}; return a frame with the columns "
                f"{names.listed(features)}"
            )
        if len(frame) != steps:
            raise TabMGPError(f"{KEY} gave {len(frame)} rows; return `steps` rows, here {steps}")
        stray = [str(name) for name in frame.columns if str(name) not in features]
        if stray:
            raise TabMGPError(
                f"{KEY} gave the column {stray[0]!r}, which is no feature; return just "
                f"{names.listed(features)}"
            )
        return frame

    @cached_property
    def _reader(self) -> new_x.Reader:
        return new_x.Reader(self._sample, self._config)

    @cached_property
    def _design(self) -> FittedDesign:
        return FittedDesign(self._sample, self._config.formula)


def features_of(sample: Sample, x: np.ndarray) -> pd.DataFrame:
    """Return the features of rows x [T, d] of `sample.seen`, typed like `sample.data.frame()`."""
    data = sample.data
    frame = replace(sample.seen, x=x).frame()[data.features]
    for name in data.features:
        if name in data.levels:  # the rule may have the levels in another order
            frame[name] = frame[name].cat.reorder_categories(data.levels[name])
        else:  # and takes a number in C() for a level
            frame[name] = frame[name].astype(float)
    return frame


def _coded(frame: pd.DataFrame) -> np.ndarray:
    """Return a frame of features as numbers, with each level as its code."""
    x = np.empty(frame.shape)
    for j, (_, column) in enumerate(frame.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.codes.where(column.notna())
        x[:, j] = column.to_numpy(float)
    return x
