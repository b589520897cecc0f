"""Reading the paths θ(F_n) … θ(F_N). Shapes: L rollouts, G sizes from n to N, P parameters.

A martingale's variance grows like 1/n - 1/N, and so does the pull of a prior on its mean. That
curve, fitted to the early steps, says what the late ones should add. With few passes the late
steps start at a pass, since only a new pass can show what the rule has become.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

SEGMENTS = 14
FEW_DRAWS = 10  # under this the Monte Carlo error is itself unknown
GROWTH = 2.0  # the late growth of the variance that is allowed, as a multiple of the curve's
DRIFT = 0.05  # late movement beyond the curve's that is too small to matter, in posterior sds
GAP = 0.2  # from the twins, in sds: few passes then miss about 0.1 sd of drift
SPIKE = 10.0  # robust sds


def sizes(n: int, steps: int, passes: Sequence[int] | None = None) -> tuple[np.ndarray, int]:
    """Where paths are evaluated, closer together early on; and the size where late steps start.

    `passes` are the steps at which the rule is asked, where those are few.
    """
    at = np.round(steps * np.linspace(0, 1, SEGMENTS + 1) ** 2).astype(int)
    starts = at[at > 0] if passes is None else passes[1:] or [steps]
    late = min(starts, key=lambda t: abs(t - steps / 2))
    return n + np.union1d(at, [late]), n + int(late)


def l1(path: np.ndarray) -> np.ndarray:
    """(1/p)·‖θ(F_n) - θ(F_N)‖₁ as [L, G]."""
    return np.abs(path - path[:, :1]).mean(2)


def check(path: np.ndarray, flagged: np.ndarray, at: np.ndarray, late_from: int) -> dict[str, Any]:
    """From the paths [L, G, P] at sizes `at` [G], and the rollouts [L] with a flagged fit."""
    count, end = len(path), path[:, -1]
    centre = np.median(end, 0)
    moving = end.std(0) > 1e-10 * np.abs(centre)
    robust = np.maximum(1.4826 * np.median(np.abs(end - centre), 0), 0.1 * end.std(0))
    beyond = np.abs(path - centre) > SPIKE * robust + np.abs(path[0, 0] - centre)
    checks: dict[str, Any] = {"unstable": int((flagged | beyond[..., moving].any((1, 2))).sum())}

    half = np.searchsorted(at, late_from)
    moving &= path[:, half].std(0) > 1e-10 * np.abs(centre)
    if count < FEW_DRAWS or half == len(at) - 1 or not moving.any():
        return checks
    start, middle, end = (path[:, g, moving] for g in (0, half, -1))
    curve = (1 / at[half] - 1 / at[-1]) / (1 / at[0] - 1 / at[half])

    gained = ((end - end.mean(0)) ** 2 - (middle - middle.mean(0)) ** 2) / middle.var(0) / curve
    gained = np.column_stack([gained, gained.mean(1)])  # each parameter, and all together
    late = (end - middle) / end.std(0)
    excess = late - curve * (middle - start) / end.std(0)
    direction = np.sign(late.mean(0))
    drifting = _exceeds(late * direction, DRIFT) & _exceeds(excess * direction, DRIFT)
    return checks | {
        "growth": float(gained[:, -1].mean()),
        "unsettled": bool(_exceeds(gained, GROWTH).any()),
        "drift": float(np.abs(late.mean(0)).max()),
        "drifting": bool(drifting.any()),
    }


def with_control_variates(
    checks: dict[str, Any], draws: np.ndarray, twins: np.ndarray | None
) -> dict[str, Any]:
    """The checks, with the largest mean gap in sds from the twins [L, P], which cannot drift."""
    if twins is None or "drifting" not in checks:
        return checks
    moving = draws.std(0) > 1e-10 * np.abs(draws.mean(0))
    gaps = (draws - twins)[:, moving] / draws[:, moving].std(0)
    checks = checks | {"gap": float(np.abs(gaps.mean(0)).max())}
    reach = np.abs(gaps.mean(0)) + gaps.std(0, ddof=1) / len(gaps) ** 0.5
    checks["drift_in_doubt"] = bool((reach > GAP).any())
    if _exceeds(gaps * np.sign(gaps.mean(0)), GAP).any():
        checks |= {"drifting": True, "drift": max(checks["drift"], checks["gap"])}
    return checks


def _exceeds(values: np.ndarray, bound: float) -> np.ndarray:
    """Which columns' means exceed the bound beyond Monte Carlo error, at 2.5% for all together."""
    z = NormalDist().inv_cdf(1 - 0.025 / values.shape[1])
    return values.mean(0) - z * values.std(0, ddof=1) / len(values) ** 0.5 > bound
