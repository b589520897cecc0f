"""The functions that a formula may call: formulaic's, and those that R users expect.

One that learns from the observed rows keeps what it learned in `_state`, as formulaic's do.
"""

import copy
from functools import cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.data.formula.formulaic_insides import learns, unwrapped
from tabmgp.data.formula.operators import numbers
from tabmgp.data.tables import labels as spelling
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


class EmptyCell(TabMGPError):
    """New `rows` [m] fall into a category that no observed row is in."""

    rows: np.ndarray


@cache
def namespace() -> dict[str, Any]:
    """Each name that is no column, with its meaning."""
    from formulaic.transforms import TRANSFORMS
    from scipy import special

    return {
        **TRANSFORMS,
        **{name: getattr(np, name) for name in _NUMPY},
        **{"numpy": np, "math": np, "pd": pd, "int": int, "float": float, "str": str, "bool": bool},
        **{"TRUE": True, "T": True, "FALSE": False, "F": False, "Inf": np.inf},
        **dict.fromkeys(["factor", "as.factor", "as.character"], _factor),
        **dict.fromkeys(["as.numeric", "as.double", "offset"], numbers),
        "as.integer": lambda x: np.trunc(numbers(x)),
        "as.logical": lambda x: numbers(x) != 0,
        "C": categories,
        "relevel": _relevel,
        **dict.fromkeys(["ordered", "as.ordered"], _ordered),
        "interaction": _interaction,
        "cut": _cut,
        "poly": _poly,
        "bs": _bs,
        "ns": _ns,
        "c": lambda *values: [v for value in values for v in np.ravel(value).tolist()],
        "seq": lambda first, last, by=1: np.arange(first, last + by * 1e-9, by).round(12).tolist(),
        "ifelse": lambda test, yes, no: np.where(numbers(test) != 0, yes, no),
        "round": lambda x, digits=0, decimals=0: np.round(numbers(x), digits or decimals),
        "quantile": lambda x, q=None, probs=(0, 0.25, 0.5, 0.75, 1), **more: np.quantile(
            numbers(x), probs if q is None else q, **more
        ),
        "log": lambda x, base=None: np.log(numbers(x)) / (1 if base is None else np.log(base)),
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


@learns
def categories(
    values: Any, contrasts: Any = None, *, levels: Any = None, _state: dict, **options: Any
) -> Any:
    """C(): the values as categories. Each value needs a level, and a baseline must be one."""
    column = pd.Series(unwrapped(values))
    if gaps := int(column.isna().sum()):
        raise TabMGPError(
            f"the formula gives {gaps} rows of {column.name!r} no level; make its breaks or "
            "levels cover all values"
        )
    present = column.astype("category").cat.remove_unused_categories().cat.categories.tolist()
    if "levels" not in _state:
        _state["levels"] = present if levels is None else _listed(levels, present, column.name)
    known = _state["levels"]
    if unseen := [value for value in present if value not in known]:
        error = EmptyCell(str(spelling.unseen(unseen[0], known, column.name)))
        error.rows = column.isin(unseen).to_numpy()
        raise error
    column = column.astype(object).astype(pd.CategoricalDtype(known))
    if contrasts is None and not options:
        return column

    from formulaic.transforms import C

    if isinstance(contrasts, str | int | float):
        contrasts = namespace()["Treatment"](contrasts)
    if isinstance(getattr(contrasts, "base", None), str | int | float):
        contrasts = copy.copy(contrasts)
        contrasts.base = spelling.find(contrasts.base, known, column.name)
    return C(column, contrasts, **options)


def _listed(levels: Any, present: list, name: object) -> list:
    """The levels in the user's order. One that no row has is left out, as R's lm does."""
    found = [spelling.match(level, present) for level in levels]
    if lacking := [level for level in present if level not in found]:
        strays = [level for level, match in zip(levels, found, strict=True) if match is None]
        raise TabMGPError(
            f"the formula's levels of {name!r} lack {lacking[0]!r}"
            + (f", and no row has {strays[0]!r}" if strays else "")
            + f"; list all of {', '.join(map(str, present[:20]))}"
        )
    return list(dict.fromkeys(level for level in found if level is not None))


@learns
def _factor(
    values: Any, levels: Any = None, labels: Any = None, ordered: bool = False, *, _state: dict
) -> Any:
    column = categories(values, levels=levels, _state=_state)
    if labels is not None:
        column = column.cat.rename_categories(list(labels))
    if not ordered:
        return column
    return categories(column, namespace()["Poly"], _state={"levels": _all(column)})


@learns
def _ordered(values: Any, levels: Any = None, labels: Any = None, *, _state: dict) -> Any:
    return _factor(values, levels, labels, ordered=True, _state=_state)


def _all(column: pd.Series) -> list:
    return column.cat.categories.tolist()


@learns
def _relevel(values: Any, ref: Any, *, _state: dict) -> pd.Series:
    column = categories(values, _state=_state)
    first = spelling.find(ref, _all(column), column.name)
    return column.cat.reorder_categories([first, *(v for v in _all(column) if v != first)])


@learns
def _interaction(*columns: Any, drop: bool = True, _state: dict) -> pd.Series:
    """One level for each combination that occurs; the first column varies fastest, as in R."""
    parts = [categories(c, _state=_state.setdefault(i, {})) for i, c in enumerate(columns)]
    joined = reduce(lambda a, b: a + "." + b, (part.astype(str) for part in parts))
    order = joined.iloc[np.lexsort([part.cat.codes for part in parts])].unique()
    return categories(joined.rename("interaction"), levels=order, _state=_state)


@learns
def _cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    right: bool = True,
    include_lowest: bool = False,
    *,
    _state: dict,
) -> pd.Series:
    x = pd.Series(numbers(x))
    if "breaks" not in _state:
        if np.isscalar(breaks):
            margin = (x.max() - x.min()) / 1000
            breaks = np.linspace(x.min(), x.max(), int(breaks) + 1)  # type: ignore[arg-type]
            breaks[[0, -1]] += -margin, margin
        _state["breaks"] = np.sort(np.asarray(breaks, float))
    edges = _state["breaks"]
    codes = np.searchsorted(edges, x, "left" if right else "right") - 1
    if include_lowest:
        codes[x == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if labels is False:  # the bins' numbers
        return pd.Series(codes + 1.0, name=x.name).where((codes >= 0) & (codes < len(edges) - 1))
    if labels is None:
        form = "({:g},{:g}]" if right else "[{:g},{:g})"
        labels = list(map(form.format, edges, edges[1:]))
    codes[codes == len(edges) - 1] = -1
    return pd.Series(pd.Categorical.from_codes(codes, labels), name=x.name)


@learns
def _poly(x: Any, degree: int = 1, raw: bool = False, *, _state: dict) -> Any:
    from formulaic.transforms import poly

    x = numbers(x)
    if np.ndim(degree):
        raise TabMGPError("poly takes one column; write poly(a, 2) * poly(b, 2)")
    if not raw and not _state and (distinct := len(np.unique(x))) <= degree:
        raise TabMGPError(
            f"a polynomial of degree {degree} needs more than {distinct} distinct values; lower it"
        )
    return poly(x, degree, raw, _state=_state)


@learns
def _bs(x: Any, *arguments: Any, _state: dict, **options: Any) -> Any:
    from formulaic.transforms import basis_spline

    if "Boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = options.pop("Boundary_knots")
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
        low, high = (x.min(), x.max()) if Boundary_knots is None else Boundary_knots
        if knots is None:
            knots = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, df + 1)[1:-1])
        _state["knots"] = np.r_[[low] * 4, np.sort(np.ravel(knots)), [high] * 4]
    knots = _state["knots"]
    splines = BSpline(knots, np.eye(len(knots) - 4)[:, 1:], 3)
    inside = np.clip(x, knots[0], knots[-1])
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, 1)
    flat = np.linalg.qr(splines(knots[[0, -1]], 2).T, "complete")[0][:, 2:]
    return dict(enumerate((basis @ flat).T, 1))
