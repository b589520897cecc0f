"""Odds ratios, rate ratios and ratios of means: the coefficients, as people report them."""

import numpy as np
import pandas as pd

from tabmgp.evaluation.sets import Marginals
from tabmgp.functionals.base import Functional


def ratios(functional: Functional | None, found: Marginals) -> pd.DataFrame:
    """exp of each slope's median and of its ends. Empty where that is no ratio."""
    if functional is None or functional.ratio is None:
        return pd.DataFrame()
    columns = {functional.ratio: found.median, "lower": found.lower, "upper": found.upper}
    slopes = np.resize([name != "intercept" for name in functional.sample.columns], len(found.sd))
    with np.errstate(over="ignore"):  # of a flagged fit
        return np.exp(pd.DataFrame(columns, functional.parameters)[slopes])


def as_text(table: pd.DataFrame, digits: int = 3) -> pd.DataFrame:
    """Each row with about that many digits of the distance between its ends."""
    with np.errstate(all="ignore"):
        width = np.log10(np.log(table["upper"] / table["lower"]))
    counts = (
        (digits - np.floor(width.replace([np.inf, -np.inf], 0).fillna(0))).clip(3, 12).astype(int)
    )
    rows = [
        [f"{value:#.{count}g}".rstrip(".") for value in row]
        for row, count in zip(table.to_numpy(), counts, strict=True)
    ]
    return pd.DataFrame(rows, table.index, table.columns)
