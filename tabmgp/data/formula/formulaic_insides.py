"""Every use of what formulaic does not document. tests/data/formula/test_formulas.py holds it."""

from collections.abc import Callable
from typing import Any


def learns(function: Callable) -> Callable:
    """Marks a function that keeps what it learns in `_state`, as formulaic's transforms do."""
    function.__is_stateful_transform__ = True  # type: ignore[attr-defined]
    return function


def is_learner(function: Any) -> bool:
    """Whether it has that mark."""
    return getattr(function, "__is_stateful_transform__", False)


def transform(name: str) -> Any:
    """Return one of the functions that formulaic offers to formulas, such as Treatment."""
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS[name]


def unwrapped(value: Any) -> Any:
    """The values alone, where formulaic has wrapped them with their contrasts."""
    return getattr(value, "__wrapped__", value)


def factors_of_columns(spec: Any) -> list[list[str]]:
    """The factors behind each column of a fitted `ModelSpec`."""
    return [[f.expr for f in part.term.factors] for part in spec.structure for _ in part.columns]


def first_level(spec: Any, factor: str) -> Any:
    """A categorical factor's baseline, or under another coding its first level. Else None."""
    state = spec.encoder_state.get(factor, (None, {}))[1]
    if "categories" not in state:
        return None
    contrasts, levels = state["contrasts"].contrasts, state["categories"]
    return contrasts.get_drop_field(levels, False) if hasattr(contrasts, "base") else levels[0]


def coding(spec: Any, factor: str) -> str | None:
    """What a categorical factor's coefficients are measured against, in words."""
    state = spec.encoder_state.get(factor, (None, {}))[1]
    if "categories" not in state:
        return None
    contrasts, levels = state["contrasts"].contrasts, state["categories"]
    uses = (use for part in spec.structure for term in part.scoped_terms for use in term.factors)
    if len(levels) < 2:
        return "one level"
    if not any(use.reduced and use.factor.expr == factor for use in uses):
        return "no baseline"
    if not hasattr(contrasts, "base"):
        return type(contrasts).__name__.replace("Contrasts", " contrasts").lower()
    base = first_level(spec, factor)
    return f"baseline {base:.15g}" if isinstance(base, float) else f"baseline {base}"
