"""Every use of what formulaic does not document. tests/data/formula/test_formulas.py holds it."""

from collections.abc import Callable
from typing import Any


def learns(function: Callable) -> Callable:
    """Mark a function that keeps what it learns in `_state`, as formulaic's transforms do."""
    function.__is_stateful_transform__ = True  # type: ignore[attr-defined]
    return function


def is_learner(function: Any) -> bool:
    """Return whether a function has the mark that `learns` gives."""
    return getattr(function, "__is_stateful_transform__", False)


def transform(name: str) -> Any:
    """Return one of the functions that formulaic offers to formulas, such as Treatment."""
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS[name]


def unwrapped(value: Any) -> Any:
    """Return the values alone, where formulaic has wrapped them with their contrasts."""
    return getattr(value, "__wrapped__", value)


def factors_of_columns(spec: Any) -> list[list[str]]:
    """Return the factors behind each column of a fitted `ModelSpec`."""
    factors = []
    for encoded_term in spec.structure:
        for _ in encoded_term.columns:
            factors.append([factor.expr for factor in encoded_term.term.factors])
    return factors


def first_level(spec: Any, factor: str) -> Any:
    """Return a factor's baseline, or under another coding its first level. A number has None."""
    state = _encoder_state(spec, factor)
    if "categories" not in state:
        return None
    contrasts = state["contrasts"].contrasts
    levels = state["categories"]
    if hasattr(contrasts, "base"):
        return contrasts.get_drop_field(levels, False)
    return levels[0]


def coding(spec: Any, factor: str) -> str | None:
    """Return in words what a factor's coefficients are measured against. A number has None."""
    state = _encoder_state(spec, factor)
    if "categories" not in state:
        return None
    contrasts = state["contrasts"].contrasts
    if len(state["categories"]) < 2:
        return "one level"
    if not _has_level_dropped(spec, factor):
        return "no baseline"
    if not hasattr(contrasts, "base"):
        return type(contrasts).__name__.replace("Contrasts", " contrasts").lower()
    baseline = first_level(spec, factor)
    if isinstance(baseline, float):
        return f"baseline {baseline:.15g}"
    return f"baseline {baseline}"


def _encoder_state(spec: Any, factor: str) -> dict[str, Any]:
    _, state = spec.encoder_state.get(factor, (None, {}))
    return state


def _has_level_dropped(spec: Any, factor: str) -> bool:
    """Return whether some term codes the factor with one column fewer than it has levels."""
    for encoded_term in spec.structure:
        for term in encoded_term.scoped_terms:
            if any(use.reduced and use.factor.expr == factor for use in term.factors):
                return True
    return False
