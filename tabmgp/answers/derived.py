"""A user's own functions of the parameters."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.answers.quantities import COLUMNS, Quantities, Values
from tabmgp.errors import TabMGPError, one_line, unknown
from tabmgp.store.result import Result

EXAMPLE = 'derive(ratio=lambda t: t["a"] / t["b"])'


def derive(result: Result, functions: Mapping[str, Any], level: float) -> pd.DataFrame:
    """Return a row of summaries for each function, which is given a frame of draws."""
    if not functions:
        raise TabMGPError(f"there is nothing to derive; name a function, as in {EXAMPLE}")
    quantities = Quantities(result)
    rows = []
    for name, function in functions.items():
        if not callable(function):
            raise TabMGPError(f"{name}= is not a function; give one, as in {EXAMPLE}")
        values = quantities.theta.map(partial(_evaluate, name, function, result.parameters))
        _check_finite(name, values)
        rows.append(quantities.summary(values, level)[0])
    return pd.DataFrame(rows, pd.Index(list(functions), name="quantity"), COLUMNS)


def _evaluate(
    name: str, function: Callable, parameters: list[str], theta: np.ndarray
) -> np.ndarray:
    """Return the function's value [L, 1] in each draw of θ [L, P]."""
    draws = pd.DataFrame(theta.copy(), columns=parameters)  # a copy, which the function may change
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(draws), float)
    except Exception as error:  # the user's own code
        if isinstance(error, KeyError) and error.args and isinstance(error.args[0], str):
            no_such_parameter = unknown("parameter", error.args[0], parameters)
            raise TabMGPError(f"{name}: {no_such_parameter}") from error
        raise TabMGPError(
            f"{name} failed ({one_line(error)}); write it for a frame of draws, as in {EXAMPLE}"
        ) from error
    if values.shape not in ((len(theta),), (len(theta), 1)):
        raise TabMGPError(f"{name} must give one number for each draw, as in {EXAMPLE}")
    return values.reshape(-1, 1)


def _check_finite(name: str, values: Values) -> None:
    all_draws = np.vstack(values.arrays())
    not_finite = int((~np.isfinite(all_draws)).sum())
    if not_finite:
        raise TabMGPError(
            f"{name} is not finite in {not_finite} of {len(all_draws)} draws, so it has no "
            "interval; choose a function that is defined wherever the parameters may be"
        )
