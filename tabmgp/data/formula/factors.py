"""The functions of a formula that make categories, and as.numeric(), which numbers them.

Each keeps the levels or breaks that it learned from the observed rows in `_state`.
"""

import copy
import math
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.data.formula import formulaic_insides
from tabmgp.data.formula.formulaic_insides import learns, unwrapped
from tabmgp.data.formula.operators import has_levels, is_true_or_false, numbers
from tabmgp.data.tables import labels as spelling
from tabmgp.errors import TabMGPError

# Two keys of `Series.attrs`. A level's score is its place among the levels that R would have.
# R keeps a level that no row has, and we do not, so the scores may have gaps.
_SCORES = "tabmgp scores"
_IS_TEXT = "tabmgp text"  # marks what as.character() gives


class EmptyCell(TabMGPError):
    """New `rows` [m] fall into a category that no observed row is in."""

    rows: np.ndarray


@learns
def categories(
    values: Any, contrasts: Any = None, *, levels: Any = None, _state: dict, **options: Any
) -> Any:
    """C() gives the values as categories. Each value needs a level, and a baseline must be one."""
    column = pd.Series(unwrapped(values))
    gaps = int(column.isna().sum())
    if gaps:
        raise TabMGPError(
            f"the formula gives {gaps} rows of {column.name!r} no level; make its breaks or "
            "levels cover all values"
        )
    present = _levels(column.astype("category").cat.remove_unused_categories())
    if "levels" not in _state:
        _state["levels"] = _in_order(present, levels, column.name)
    known = _state["levels"]
    unseen = [value for value in present if value not in known]
    if unseen:
        error = EmptyCell(str(spelling.unseen(unseen[0], known, column.name)))
        error.rows = column.isin(unseen).to_numpy()
        raise error
    column = column.astype(object).astype(pd.CategoricalDtype(known))
    column.attrs = {_SCORES: _places(known, levels)}
    if contrasts is None and not options:
        return column
    return _with_contrasts(column, contrasts, **options)


def _with_contrasts(column: pd.Series, contrasts: Any, **options: Any) -> Any:
    from formulaic.transforms import C

    if isinstance(contrasts, str | int | float):
        contrasts = formulaic_insides.transform("Treatment")(contrasts)
    if isinstance(getattr(contrasts, "base", None), str | int | float):
        contrasts = copy.copy(contrasts)
        contrasts.base = spelling.find(contrasts.base, _levels(column), column.name)
    return C(column, contrasts, **options)


def _levels(column: pd.Series) -> list:
    return column.cat.categories.tolist()


def _in_order(present: list, listed: Any, name: object) -> list:
    """Return the levels in the order `listed`. One that no row has is left out, as R's lm does."""
    if listed is None:
        return present
    found = [spelling.match(level, present) for level in listed]
    lacking = [level for level in present if level not in found]
    if lacking:
        fault = f"the formula's levels of {name!r} lack {lacking[0]!r}"
        strays = [level for level, match in zip(listed, found, strict=True) if match is None]
        if strays:
            fault += f", and no row has {strays[0]!r}"
        raise TabMGPError(f"{fault}; list all of {', '.join(map(str, present[:20]))}")
    return list(dict.fromkeys(level for level in found if level is not None))


def _places(levels: list, listed: Any) -> list[int]:
    """Return each level's place, from 1, among those that the user `listed` if there are any."""
    if listed is None:
        return list(range(1, len(levels) + 1))
    found = [spelling.match(level, levels) for level in listed]
    return [found.index(level) + 1 for level in levels]


@learns
def factor(
    values: Any, levels: Any = None, labels: Any = None, ordered: bool = False, *, _state: dict
) -> Any:
    """R's factor() gives categories. Ordered ones have polynomial contrasts."""
    column = categories(values, levels=levels, _state=_state)
    scores = column.attrs[_SCORES]
    if labels is not None:
        if levels is not None and len(labels) == len(levels):
            labels = [labels[score - 1] for score in scores]
        column = column.cat.rename_categories(list(labels))
        column.attrs = {_SCORES: scores}
    if ordered:
        return _with_contrasts(column, formulaic_insides.transform("Poly"))
    return column


@learns
def as_factor(values: Any, *arguments: Any, _state: dict, **options: Any) -> Any:
    """R's as.factor() is factor(), but leaves a factor as it is."""
    if has_scores(values) and not arguments and not options:
        return values
    return factor(values, *arguments, **options, _state=_state)


@learns
def ordered(values: Any, levels: Any = None, labels: Any = None, *, _state: dict) -> Any:
    """R's ordered() is factor(ordered=TRUE)."""
    return factor(values, levels, labels, ordered=True, _state=_state)


@learns
def as_character(values: Any, *, _state: dict) -> pd.Series:
    """R's as.character() gives categories too, but as.numeric() then reads their values."""
    column = categories(values, _state=_state)
    column.attrs = {_IS_TEXT: True}
    return column


@learns
def relevel(values: Any, ref: Any, *, _state: dict) -> pd.Series:
    """R's relevel() makes the level `ref` the first, and so the baseline."""
    given = unwrapped(values)
    column = categories(given, _state=_state)
    levels = _levels(column)
    first = spelling.find(ref, levels, column.name)
    scores = dict(zip(levels, column.attrs[_SCORES], strict=True))
    if has_scores(given):
        scores = dict(zip(_levels(given), given.attrs[_SCORES], strict=True))
        _check_reference(ref, first, scores)

    others = [level for level in levels if level != first]
    column = column.cat.reorder_categories([first, *others])
    moved = [scores[level] + (scores[level] < scores[first]) for level in others]
    column.attrs = {_SCORES: [1, *moved]}
    return column


def _check_reference(ref: Any, named: Any, scores: dict[Any, int]) -> None:
    """Refuse a number that is one level's value and another's place, since R takes the place."""
    if isinstance(ref, str | bool):
        return
    if ref != scores[named] and ref in range(1, max(scores.values()) + 1):
        raise TabMGPError(
            f"in R, ref={ref:g} is the level in place {ref:g}, which is not the level {ref:g}; "
            f"put the level that you mean in quotes, as in ref='{ref:g}'"
        )


@learns
def interaction(*columns: Any, drop: bool = False, _state: dict) -> pd.Series:
    """R's interaction() has a level for each combination. The first column varies fastest."""
    parts = [categories(c, _state=_state.setdefault(i, {})) for i, c in enumerate(columns)]
    joined = reduce(lambda a, b: a + "." + b, (part.astype(str) for part in parts))
    joined = joined.rename("interaction")
    sizes = [len(_levels(part)) for part in parts]
    places = 1.0  # becomes [n]: each row's place among all combinations
    for i, part in enumerate(parts):
        places += part.cat.codes.to_numpy(float) * math.prod(sizes[:i])
    if "levels" not in _state:
        _state["levels"] = joined.iloc[np.argsort(places)].unique().tolist()
    column = categories(joined, _state=_state)
    if not drop:
        place_of = dict(zip(joined, np.ravel(places).tolist(), strict=True))
        # New rows may lack a level, whose score is then never read.
        column.attrs = {_SCORES: [place_of.get(level, 0) for level in _levels(column)]}
    return column


@learns
def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    *,
    _state: dict,
) -> pd.Series:
    """R's cut() gives each value's bin, from the `breaks` themselves or from a count of bins."""
    x = pd.Series(numbers(x))
    if "breaks" not in _state:
        _state["breaks"] = _edges(x, breaks)
    edges = _state["breaks"]
    bins = len(edges) - 1
    if right:
        codes = np.searchsorted(edges, x, "left") - 1
        codes[(x == edges[0]) & bool(include_lowest)] = 0
    else:
        codes = np.searchsorted(edges, x, "right") - 1
        codes[(x == edges[-1]) & bool(include_lowest)] = bins - 1
    codes[codes == bins] = -1  # beyond the last break
    if labels is False:  # the bins' numbers
        return pd.Series(codes + 1.0, name=x.name).where(codes >= 0)
    if labels is None:
        form = "({:g},{:g}]" if right else "[{:g},{:g})"
        labels = list(map(form.format, edges, edges[1:]))
    column = pd.Series(pd.Categorical.from_codes(codes, labels), name=x.name)
    column.attrs = {_SCORES: list(range(1, len(labels) + 1))}
    return column


def _edges(x: pd.Series, breaks: Any) -> np.ndarray:
    if np.ndim(breaks):
        return np.sort(np.asarray(breaks, float))
    edges = np.linspace(x.min(), x.max(), int(breaks) + 1)
    margin = (x.max() - x.min()) / 1000  # R's, so that the outer bins hold the extremes
    edges[0] -= margin
    edges[-1] += margin
    return edges


def as_numeric(values: Any) -> Any:
    """R's as.numeric() gives a factor's scores 1, 2, 3, and not the values of its levels."""
    column = unwrapped(values)
    if not has_levels(column):
        return numbers(values)
    if has_scores(column):
        scores = np.array([*column.attrs[_SCORES], np.nan])  # the code of a gap is -1
        return pd.Series(scores[column.cat.codes], column.index, name=column.name)
    if _IS_TEXT not in column.attrs and not is_true_or_false(column):
        _check_scores_are_values(column)
    return numbers(column)


def has_scores(column: Any) -> bool:
    """Return whether it is a factor that the formula made, and not a column of the table."""
    return has_levels(column) and _SCORES in column.attrs


def _check_scores_are_values(column: pd.Series) -> None:
    """A table's categorical column may stand for a factor of R's, or for plain values."""
    levels = _levels(column)
    if levels == list(range(1, len(levels) + 1)):
        return
    name = column.name
    cure = f"write as.numeric(factor({name})) for the scores 1, 2, 3 of its levels"
    if not any(isinstance(level, str) for level in levels):
        cure += f", or as.numeric(as.character({name})) for their values"
    raise TabMGPError(f"column {name!r} is categorical, so as.numeric() of it is unclear; {cure}")
