"""Whether an interval excludes zero, and what unseen thing may have decided that.

Readers take an interval that excludes zero for a finding. Two things can decide that beside the
data: the seed, if an end lies within Monte Carlo error of zero, and the model, which shrinks.
Shapes: P parameters.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from tabmgp.evaluation import sets
from tabmgp.evaluation.sets import Marginals
from tabmgp.notices import Kind, Notice

MARGIN = 2  # Monte Carlo standard errors, within which an end counts as too close to zero
MULTIPLES = (5, 10, 20, 50, 100)  # of the present number of draws, which are suggested in turn


class Effort(NamedTuple):
    """How many draws an interval rests on, and how a user asks for more."""

    setting: str  # the name that sets their number, such as "draws"
    value: int  # that it has now
    pooled: int = 0  # those draws and the extra ones that need no model, if there are any such
    pooled_per_draw: int = 0  # how many join that pool with each further draw


def excludes_zero(marginals: Marginals) -> np.ndarray:
    """Return whether each interval [P] lies on one side of zero."""
    return (marginals.lower > 0) | (marginals.upper < 0)


def is_close(marginals: Marginals) -> np.ndarray:
    """Return whether each interval [P] has an end within Monte Carlo error of zero."""
    return _distance(marginals) < MARGIN * marginals.mc_error


def _distance(marginals: Marginals) -> np.ndarray:
    """Return how far [P] each interval's nearer end is from zero."""
    return np.minimum(np.abs(marginals.lower), np.abs(marginals.upper))


def disagreements(
    ours: Marginals, data_only: Marginals, parameters: Sequence[str], is_effect: np.ndarray
) -> list[str]:
    """Return a notice if the model decides whether some effect's interval excludes zero."""
    is_beyond_error = is_effect & ~is_close(ours) & ~is_close(data_only)
    lost = is_beyond_error & excludes_zero(data_only) & ~excludes_zero(ours)
    gained = is_beyond_error & excludes_zero(ours) & ~excludes_zero(data_only)
    clauses = []
    if lost.any():
        clauses.append(f"only the data alone exclude zero for {_listed(parameters, lost)}")
    if gained.any():
        clauses.append(f"zero is excluded only with the model for {_listed(parameters, gained)}")
    if not clauses:
        return []
    text = f"The model and the data alone disagree: {'; '.join(clauses)}. Report both intervals."
    return [Notice(Kind.MODEL_DECIDES, text)]


def close_calls(
    marginals: Marginals,
    level: float,
    parameters: Sequence[str],
    is_effect: np.ndarray,
    effort: Effort,
) -> list[str]:
    """Return a notice if the seed decides whether some effect's interval excludes zero."""
    close = is_effect & is_close(marginals)
    if not close.any():
        return []
    needed = np.zeros(len(parameters), int)  # the setting that settles each one, or 0 if none does
    for multiple in reversed(MULTIPLES):
        error = _error_with_more_draws(marginals, level, effort, multiple)
        needed[close & (_distance(marginals) >= MARGIN * error)] = multiple * effort.value
    settled = needed > 0
    unsettled = close & ~settled

    enough = f"{effort.setting}={needed.max()}"
    most = f"{effort.setting}={MULTIPLES[-1] * effort.value}"
    if not unsettled.any():
        cure = f"{enough} should settle that"
    elif not settled.any():
        cure = f"even {most} may not settle that"
    else:
        cure = (
            f"{enough} should settle that, but for {_listed(parameters, unsettled)} even {most} "
            "may not"
        )
    text = f"The seed decides whether zero is excluded for {_listed(parameters, close)}: {cure}."
    return [Notice(Kind.SEED_DECIDES, text)]


def _error_with_more_draws(
    marginals: Marginals, level: float, effort: Effort, multiple: int
) -> np.ndarray:
    """Return the ends' Monte Carlo error [P] if there were that many times the draws.

    A squared error falls as one over the number of draws. But the pool of extra draws grows more
    slowly than the draws do, so the part of the error that is due to the pool is taken apart.
    """
    squared_error = marginals.mc_error**2
    if not effort.pooled:
        return np.sqrt(squared_error / multiple)
    sd = (marginals.upper - marginals.lower) / 2 / sets.z_value(level)
    error_of_pool = sd * sets.normal_quantile_error(level, effort.pooled)
    from_pool = np.minimum(error_of_pool**2, squared_error)
    larger_pool = effort.pooled + effort.pooled_per_draw * (multiple - 1) * effort.value
    from_draws = squared_error - from_pool
    return np.sqrt(from_pool * effort.pooled / larger_pool + from_draws / multiple)


def _listed(parameters: Sequence[str], chosen: np.ndarray) -> str:
    return ", ".join(repr(name) for name in compress(parameters, chosen))
