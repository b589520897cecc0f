"""The functions that a formula may call: formulaic's, and those that R users expect.

One that learns from the observed rows keeps what it learned in `_state`, as formulaic's do.
"""

import math
from functools import cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.data.formula import factors, operators
from tabmgp.data.formula.formulaic_insides import learns
from tabmgp.data.formula.operators import Vector, numbers
from tabmgp.errors import TabMGPError

MODULES = {"np", "numpy", "math", "pd", "contr"}
VALUES = {  # the names that mean something without being called
    "TRUE", "FALSE", "T", "F", "Inf", "pi", "int", "float", "str", "bool",
    "Treatment", "Sum", "Helmert", "Diff", "Poly",
}  # fmt: skip
_NUMPY = (
    "sqrt", "abs", "sign", "floor", "ceil", "trunc", "log1p", "expm1", "sin", "cos", "tan",
    "sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh", "acosh", "atanh", "mean", "median",
    "sum", "pi",
)  # fmt: skip
_DECIMALS = 12  # of a sequence, so that 0.3 in a table is among seq(0, 1, 0.1)
_CUBIC_ORDER = 4  # the degree plus one, and so how often a boundary knot is repeated


@cache
def namespace() -> dict[str, Any]:
    """Return each name that is no column, with its meaning."""
    from formulaic.transforms import TRANSFORMS
    from scipy import special

    return {
        **TRANSFORMS,
        **{name: getattr(np, name) for name in _NUMPY},
        **{"numpy": np, "math": np, "pd": pd, "int": int, "float": float, "str": str, "bool": bool},
        **{"TRUE": True, "T": True, "FALSE": False, "F": False, "Inf": np.inf},
        "as.numeric": factors.as_numeric,
        "as.double": factors.as_numeric,
        "as.integer": lambda x: np.trunc(factors.as_numeric(x)),
        "as.logical": operators.truth,
        "as.character": factors.as_character,
        "offset": numbers,
        "C": factors.categories,
        "factor": factors.factor,
        "as.factor": factors.as_factor,
        **dict.fromkeys(["ordered", "as.ordered"], factors.ordered),
        "relevel": factors.relevel,
        "interaction": factors.interaction,
        "cut": factors.cut,
        "poly": _poly,
        "bs": _bs,
        "ns": _ns,
        "c": combined,
        "seq": _sequence,
        "ifelse": _if_else,
        "round": _round,
        "quantile": _quantile,
        "log": _log,
        "exp10": lambda x: 10.0 ** numbers(x),
        "logit": special.logit,
        "qlogis": special.logit,
        "plogis": special.expit,
        "ceiling": np.ceil,
        "qnorm": special.ndtri,
        "pnorm": special.ndtr,
        "pmin": lambda *values: reduce(np.minimum, map(numbers, values)),
        "pmax": lambda *values: reduce(np.maximum, map(numbers, values)),
        "min": lambda x: np.min(x),
        "max": lambda x: np.max(x),
        "sd": lambda x: np.std(x, ddof=1),
        "var": lambda x: np.var(x, ddof=1),
    }


def combined(*values: Any) -> Vector | pd.Series:
    """R's c() joins values and vectors into one vector. A factor alone stays a factor."""
    if len(values) == 1 and factors.has_scores(values[0]):
        return values[0]
    return Vector(item for value in values for item in np.ravel(value).tolist())


def _round(x: Any, digits: int = 0, decimals: int = 0) -> Any:
    """R's round() calls its argument `digits`, and NumPy's `decimals`."""
    return np.round(numbers(x), digits or decimals)


def _quantile(x: Any, q: Any = None, probs: Any = (0, 0.25, 0.5, 0.75, 1), **options: Any) -> Any:
    """R's quantile() calls its argument `probs`, and NumPy's `q`."""
    if q is None:
        q = probs
    return np.quantile(numbers(x), q, **options)


def _log(x: Any, base: Any = None) -> Any:
    if base is None:
        return np.log(numbers(x))
    return np.log(numbers(x)) / np.log(base)


def _sequence(from_: Any, to: Any, by: Any = None, length_out: int | None = None) -> Vector:
    """R's seq(), which a range such as 1:3 calls too. It runs downwards if `to` is the smaller."""
    if np.size(from_) != 1 or np.size(to) != 1:
        raise TabMGPError(
            "inside a call, a:b is the range from one number to another; cross columns outside "
            "the call, or write interaction(a, b)"
        )
    first = float(np.ravel(from_)[0])
    last = float(np.ravel(to)[0])
    if length_out is not None:
        if by is not None:
            raise TabMGPError("seq takes by or length.out, and not both; remove one")
        return Vector(np.linspace(first, last, math.ceil(length_out)).round(_DECIMALS).tolist())
    if by is None:
        by = math.copysign(1, last - first)
    if (last - first) * by < 0:
        raise TabMGPError(f"seq cannot go from {first:g} to {last:g} by {by:g}; change its sign")
    end = last + by * 1e-9  # just past the last value, whatever its rounding error
    return Vector(np.arange(first, end, by).round(_DECIMALS).tolist())


def _if_else(test: Any, yes: Any, no: Any) -> np.ndarray:
    """R's ifelse(), which has no value where its test has none."""
    if factors.has_scores(yes) or factors.has_scores(no):
        raise TabMGPError(
            "R's ifelse() gives a factor's scores 1, 2, 3, and not its levels; put as.character() "
            "round the factor for its levels, or as.numeric() for its scores"
        )
    test = operators.truth(test)
    chosen = np.where(test != 0, yes, no)
    if not np.any(pd.isna(test)):
        return chosen
    return pd.Series(chosen).mask(np.asarray(pd.isna(test))).to_numpy()


@learns
def _poly(x: Any, degree: int = 1, raw: bool = False, *, _state: dict) -> Any:
    """R's poly() gives orthogonal polynomials, or with `raw` the plain powers."""
    from formulaic.transforms import poly

    x = numbers(x)
    if np.ndim(degree):
        raise TabMGPError("poly takes one column; write poly(a, 2) * poly(b, 2)")
    if not raw and not _state:
        distinct = len(np.unique(x))
        if distinct <= degree:
            raise TabMGPError(
                f"a polynomial of degree {degree} needs more than {distinct} distinct values; "
                "lower it"
            )
    return poly(x, degree, raw, _state=_state)


@learns
def _bs(x: Any, *arguments: Any, _state: dict, **options: Any) -> Any:
    """R's bs() gives B-splines. Its arguments may have R's names or formulaic's."""
    from formulaic.transforms import basis_spline

    if "Boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = options.pop("Boundary_knots")
    if "intercept" in options:
        options["include_intercept"] = options.pop("intercept")
    if options.get("knots") is not None:
        options["knots"] = np.ravel(options["knots"]).tolist()  # R's may be one number
    if _state:  # new rows may lie beyond the observed ones
        options.setdefault("extrapolation", "extend")
    return basis_spline(numbers(x), *arguments, **options, _state=_state)


@learns
def _ns(
    x: Any, df: int = 1, knots: Any = None, Boundary_knots: Any = None, *, _state: dict
) -> dict[int, np.ndarray]:
    """R's natural cubic spline: B-splines with no curvature at the boundary, and linear beyond."""
    from scipy.interpolate import BSpline

    x = np.asarray(numbers(x), float)
    if not _state:
        _state["knots"] = _all_knots(x, df, knots, Boundary_knots)
    knots = _state["knots"]
    coefficients = np.eye(len(knots) - _CUBIC_ORDER)[:, 1:]  # the first spline is the intercept's
    splines = BSpline(knots, coefficients, _CUBIC_ORDER - 1)
    inside = np.clip(x, knots[0], knots[-1])
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)
    # Keep the combinations of splines that are orthogonal to the curvature at both ends.
    curvature_at_ends = splines(knots[[0, -1]], nu=2)
    rotation, _ = np.linalg.qr(curvature_at_ends.T, "complete")
    natural = basis @ rotation[:, 2:]
    return dict(enumerate(natural.T, 1))


def _all_knots(x: np.ndarray, df: int, interior: Any, boundary: Any) -> np.ndarray:
    """Return a cubic spline's knots. By default the interior ones are at quantiles of x."""
    if boundary is None:
        boundary = [x.min(), x.max()]
    low, high = boundary
    if interior is None:
        within = x[(x >= low) & (x <= high)]
        interior = np.quantile(within, np.linspace(0, 1, df + 1)[1:-1])
    return np.r_[[low] * _CUBIC_ORDER, np.sort(np.ravel(interior)), [high] * _CUBIC_ORDER]
