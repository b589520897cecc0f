"""The argument `at`, which gives every row the same value of some features."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.answers.regression import Regression
from tabmgp.data.tables import labels
from tabmgp.errors import TabMGPError
from tabmgp.notices import Kind, Notice


@dataclass(frozen=True)
class Fixed:
    """The values by their features' own names, and what the user should know of them."""

    values: dict[str, Any] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


NOTHING = Fixed()


def read(regression: Regression, at: object, *varying: str | None) -> Fixed:
    """Return the user's `at`, checked. It may not fix a feature that is compared or split by."""
    if at is None:
        return NOTHING
    if isinstance(at, pd.Series):  # as from table.mean()
        at = at.to_dict()
    if not isinstance(at, Mapping):
        raise TabMGPError(f"at is a {type(at).__name__}; give a dict such as {{'age': 40}}")

    values: dict[str, Any] = {}
    notices = []
    for name, value in at.items():
        feature = regression.feature(str(name))
        regression.check_in_terms(feature)
        if feature in varying:
            raise TabMGPError(
                f"at fixes {feature!r}, whose levels are asked for; leave it out of at"
            )
        if feature in values:
            raise TabMGPError(f"at names {feature!r} twice; keep one")
        if np.ndim(value) or isinstance(value, set | Mapping):
            raise TabMGPError(f"at has several values of {feature!r}; ask for one at a time")
        if feature in regression.design.levels:
            values[feature] = labels.find(value, regression.design.levels[feature], feature)
        else:
            values[feature] = _number(feature, value)
            notices += _extrapolation(regression, feature, values[feature])
    return Fixed(values, notices)


def _number(feature: str, value: Any) -> float:
    if not isinstance(value, numbers.Real | np.bool_) or not math.isfinite(value):
        raise TabMGPError(f"at gives {feature!r} the value {value!r}; give a finite number")
    return float(value)


def _extrapolation(regression: Regression, feature: str, value: float) -> list[str]:
    """Return a notice if the value is outside the observed range, unless only an offset uses it."""
    low = regression.column(feature).min()
    high = regression.column(feature).max()
    if low <= value <= high or not regression.design.using(feature).any():
        return []
    text = (
        f"{feature!r} is fixed at {value:g}, outside its observed range ({low:g} to {high:g}): the "
        "answers extrapolate the formula."
    )
    return [Notice(Kind.EXTRAPOLATION, text)]
