"""The paper's figures, for the cells that ask the paper's question."""

import csv
import functools
from pathlib import Path

from tabmgp.study.manifest import Entry

_NONE = (float("nan"), float("nan"))


@functools.cache
def _table(name: str) -> dict[tuple, tuple[float, float]]:
    with (Path(__file__).parent / "paper" / f"{name}.csv").open() as file:
        _, *rows = csv.reader(file)
    # The paper spells class 1 of the synthetic setups `1.0`.
    return {
        tuple(k.removesuffix(".0") for k in row[:-2]): (float(row[-2]), float(row[-1]))
        for row in rows
    }


def joint(entry: Entry) -> tuple[float, float]:
    """Rate and size. The paper's TabMGP is TabPFN's, whichever model stands beside it."""
    return _table("joint").get((entry.setup, entry.method), _NONE) if entry.as_published else _NONE


def marginal(entry: Entry, parameter: str) -> tuple[float, float]:
    """Rate and width."""
    key = entry.setup, parameter, entry.method
    return _table("marginal").get(key, _NONE) if entry.as_published else _NONE
