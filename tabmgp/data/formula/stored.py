"""A formula that comes from a stored file may only compute on columns.

All that it can name is data, or a function from data to data, so no chain of them leads elsewhere.
A function that takes a path, or text that names code, must never be listed here.
"""

import ast
import os
from collections.abc import Collection

import numpy as np

from tabmgp.errors import TabMGPError

TRUST = "TABMGP_TRUST_FORMULAS"
_SUMMARIES = "min max sum prod mean median std var quantile cumsum cumprod clip round diff isin"
_METHODS = {*_SUMMARIES.split(), "abs", "pow", "between", "astype", "rank", "shift", "fillna"}
_NUMPY = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)} | set(
    f"""{_SUMMARIES} pi e inf nan euler_gamma around fix sinc i0 unwrap angle real imag interp
    real_if_close nan_to_num gradient ediff1d convolve cross trapezoid amin amax ptp average
    percentile nanmin nanmax nansum nanprod nanmean nanmedian nanstd nanvar nanquantile
    nanpercentile nancumsum nancumprod cumulative_sum cumulative_prod where select digitize isclose
    polyval array asarray arange linspace column_stack ones_like zeros_like float64
    int64""".split()
)
_OF_MODULES = {
    **dict.fromkeys(["np", "numpy", "math"], _NUMPY),
    "pd": {"cut", "qcut"},
    "contr": {"treatment", "SAS", "sum", "helmert", "poly", "diff", "custom"},
}
_PLAIN = (
    *(ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop),
)


class Stored(str):
    """A formula's text, as store/formats.py hands it out."""


class StoredEarlier(Stored):
    """The same, from a file that was written while formulas were read as earlier.py describes."""


class Untrusted(TabMGPError):
    """A stored formula asks for more than is allowed."""


def check(code: str, shown: str, names: Collection[str]) -> None:
    """Raise unless a stored term is allowed. `names` are its columns and all functions."""
    if os.environ.get(TRUST) == "1":
        return
    if not _allowed(ast.parse(code, mode="eval").body, names):
        raise Untrusted(
            f"the stored formula's term {shown!r} is Python that may do more than compute on "
            f"columns, so it was not run; if you trust the file, set the environment variable "
            f"{TRUST}=1"
        )


def _allowed(node: ast.AST, names: Collection[str]) -> bool:
    """Return whether a node, and all beneath it, only computes on data."""
    match node:
        case ast.Name(name):
            return name in names and name not in _OF_MODULES
        case ast.Attribute(ast.Name(module), name):
            return name in _OF_MODULES.get(module, ())
        case ast.Call(ast.Attribute(owner, method)) if not _allowed(node.func, names):
            # A method of a value, such as x.mean(), and not a module's function.
            parts = [owner, *node.args, *node.keywords]
            return method in _METHODS and all(_allowed(part, names) for part in parts)
        case ast.Call(ast.Name() | ast.Attribute()):
            pass
        case ast.keyword(str(name)) if not name.startswith("_") and name not in ("out", "inplace"):
            pass
        case _ if not isinstance(node, _PLAIN):
            return False
    return all(_allowed(part, names) for part in ast.iter_child_nodes(node))
