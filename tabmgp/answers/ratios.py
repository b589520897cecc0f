"""Odds ratios, rate ratios and ratios of means: the coefficients, as people report them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tabmgp.answers.logged import logged
from tabmgp.evaluation.sets import Marginals
from tabmgp.functionals.base import Functional
from tabmgp.functionals.links import Identity
from tabmgp.functionals.quantile import Quantile

FEWEST_DIGITS = 3
MOST_DIGITS = 12


class Scale(NamedTuple):
    """A coefficient stands for the ratio exp(log_base · coefficient), which has this name."""

    name: str
    log_base: float = 1.0


def scale_of(functional: Functional | None, formula: str | None) -> Scale | None:
    """Return the ratio that the coefficients stand for, by the link or by a logged response."""
    if functional is None:
        return None
    if functional.ratio is not None:
        return Scale(functional.ratio)
    if not isinstance(functional.link, Identity):
        return None
    response = logged(functional.sample.data.target, formula)
    if response is None:
        return None
    if isinstance(functional, Quantile):
        return Scale("quantile ratio", response.log_base)
    return Scale("geometric mean ratio", response.log_base)


def ratios(
    functional: Functional | None, marginals: Marginals, formula: str | None = None
) -> pd.DataFrame:
    """Return each slope's median and ends as ratios, or an empty frame if they stand for none."""
    scale = scale_of(functional, formula)
    if functional is None or scale is None:
        return pd.DataFrame()
    coefficients = pd.DataFrame(
        {scale.name: marginals.median, "lower": marginals.lower, "upper": marginals.upper},
        functional.parameters,
    )
    is_slope = np.array([name != "intercept" for name in functional.sample.columns])
    slopes = coefficients[is_slope[functional.column_of_parameter]]
    with np.errstate(over="ignore"):  # a flagged fit may have huge coefficients
        return np.exp(scale.log_base * slopes)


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
