"""The completed copies of an imputed table, and which of them each draw belongs to.

A sample with imputations holds all its copies, one after another, so that they share their levels
and their design's columns. No method sees that stack: each is given one copy at a time. In every
array of draws, the copies then take turns, so that of m copies draw i belongs to copy i mod m.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tabmgp.data.dataset import Sample
from tabmgp.data.sampling_design import SamplingDesign
from tabmgp.streams import Streams


def rows_of(sample: Sample, copy: int) -> np.ndarray:
    """Return the positions of that copy's rows in the stack."""
    return np.flatnonzero(sample.units.imputation == copy)


def take(sample: Sample, copy: int) -> Sample:
    """Return that copy as a sample of its own, with its own clusters, weights and counts."""
    rows = rows_of(sample, copy)
    arrays = {name: values[rows] for name, values in sample.units.arrays.items()}
    del arrays["imputation"]
    if "cluster" in arrays:
        arrays["cluster"], _ = pd.factorize(arrays["cluster"])
    if "weight" in arrays:
        arrays["weight"] /= np.average(arrays["weight"], weights=arrays.get("frequency"))
    return replace(sample.take(rows), units=SamplingDesign(**arrays, names=sample.units.names))


def typical(sample: Sample) -> Sample:
    """Return the one copy by which a run is planned and described: the first of the smallest.

    A sample without imputations is returned as it is.
    """
    if sample.units.imputation is None:
        return sample
    return take(sample, int(np.bincount(sample.units.imputation).argmin()))


def streams_of(streams: Streams, copy: int) -> Streams:
    """Return the random streams of that copy's draws. Their words must never change."""
    return replace(streams, setup=f"{streams.setup}, copy {copy}")


def share(draws: int, copy: int, copies: int) -> int:
    """Return how many of the first `draws` belong to that copy."""
    return len(range(copy, draws, copies))


def in_turn(parts: Sequence[np.ndarray], draws: int) -> np.ndarray:
    """Return that many draws from the copies' own, which take turns along the first axis.

    Each part needs at least its `share`. The parts of the last copies may be absent if that is 0.
    """
    merged = np.empty((draws, *parts[0].shape[1:]), parts[0].dtype)
    for copy, part in enumerate(parts):
        merged[copy :: len(parts)] = part[: share(draws, copy, len(parts))]
    return merged
