"""A user's own functions of the parameters."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.answers.quantities import COLUMNS, Quantities
from tabmgp.errors import TabMGPError, one_line, unknown
from tabmgp.store.result import Result

EXAMPLE = 'derive(ratio=lambda t: t["a"] / t["b"])'


def derive(result: Result, functions: Mapping[str, Any], level: float) -> pd.DataFrame:
    """A row for each function. It is given a frame with a row for each draw."""
    if not functions:
        raise TabMGPError(f"there is nothing to derive; name a function, as in {EXAMPLE}")
    quantities, rows = Quantities(result), []
    for name, function in functions.items():
        if not callable(function):
            raise TabMGPError(f"{name}= is not a function; give one, as in {EXAMPLE}")
        values = quantities.theta.map(partial(_evaluate, name, function, result.parameters))
        every = np.vstack(values.arrays())
        if bad := int((~np.isfinite(every)).sum()):
            raise TabMGPError(
                f"{name} is not finite in {bad} of {len(every)} draws, so it has no interval; "
                "choose a function that is defined wherever the parameters may be"
            )
        rows.append(quantities.summary(values, level)[0])
    return pd.DataFrame(rows, pd.Index(list(functions), name="quantity"), COLUMNS)


def _evaluate(
    name: str, function: Callable, parameters: list[str], theta: np.ndarray
) -> np.ndarray:
    """[L, 1], from θ [L, P]."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(pd.DataFrame(theta.copy(), columns=parameters)), float)
    except Exception as error:  # the user's own code
        key = error.args[0] if isinstance(error, KeyError) and error.args else None
        if isinstance(key, str):
            raise TabMGPError(f"{name}: {unknown('parameter', key, parameters)}") from error
        raise TabMGPError(
            f"{name} failed ({one_line(error)}); write it for a frame of draws, as in {EXAMPLE}"
        ) from error
    if values.shape not in ((len(theta),), (len(theta), 1)):
        raise TabMGPError(f"{name} must give one number for each draw, as in {EXAMPLE}")
    return values.reshape(-1, 1)
