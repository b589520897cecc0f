"""Odds ratios, rate ratios and ratios of means: the coefficients, as people report them."""

import numpy as np
import pandas as pd

from tabmgp.evaluation.sets import Marginals
from tabmgp.functionals.base import Functional

FEWEST_DIGITS = 3
MOST_DIGITS = 12


def ratios(functional: Functional | None, marginals: Marginals) -> pd.DataFrame:
    """Return exp of each slope's median and of its ends, or an empty frame if that is no ratio."""
    if functional is None or functional.ratio is None:
        return pd.DataFrame()
    coefficients = pd.DataFrame(
        {functional.ratio: marginals.median, "lower": marginals.lower, "upper": marginals.upper},
        functional.parameters,
    )
    is_slope = [name != "intercept" for name in functional.sample.columns]
    is_slope_of_each_class = np.resize(is_slope, len(coefficients))
    with np.errstate(over="ignore"):  # a flagged fit may have huge coefficients
        return np.exp(coefficients[is_slope_of_each_class])


def as_text(table: pd.DataFrame, digits: int = 3) -> pd.DataFrame:
    """Return ratios as text, each row with about that many digits of its interval's width."""
    with np.errstate(all="ignore"):
        relative_width = np.log(table["upper"] / table["lower"])
        magnitude = np.log10(relative_width)
    magnitude = magnitude.replace([np.inf, -np.inf], 0).fillna(0)
    digits_of_rows = (digits - np.floor(magnitude)).clip(FEWEST_DIGITS, MOST_DIGITS).astype(int)

    rows = []
    for row, shown_digits in zip(table.to_numpy(), digits_of_rows, strict=True):
        rows.append([f"{value:#.{shown_digits}g}".rstrip(".") for value in row])
    return pd.DataFrame(rows, table.index, table.columns)
