"""Checking the paths θ(F_n) … θ(F_N) of the rollouts for convergence.

A martingale's variance grows like 1/n - 1/N, and so does the pull of a prior on its mean. That
curve, fitted to the early steps, says what the late ones should add. With few passes the late
steps start at a pass, since only a new pass can show what the rule has become.
See "The checks" in docs/method.md. Shapes: L rollouts, G sizes from n to N, P parameters.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

SEGMENTS = 14  # of a path, each of which costs a fit for every rollout
FEW_DRAWS = 10  # under this the Monte Carlo error is itself unknown
GROWTH = 2.0  # the late growth of the variance that is allowed, as a multiple of the curve's
DRIFT = 0.05  # late movement beyond the curve's that is too small to matter, in posterior sds
GAP = 0.2  # from the control variates, in sds: few passes then miss about 0.1 sd of drift
SPIKE = 10.0  # robust sds from the median, beyond which a rollout is unstable
FALSE_ALARMS = 0.025  # the chance that Monte Carlo error alone raises one, over all parameters
ROUNDING = 1e-10  # a parameter whose sd is under this share of its size does not vary
SD_PER_MAD = 1.4826  # 1 / Φ⁻¹(3/4): a normal's sd over its median absolute deviation
LEAST_ROBUST_SD = 0.1  # in plain sds, since the MAD is zero when most draws are tied


def sizes(n: int, steps: int, passes: Sequence[int] | None = None) -> tuple[np.ndarray, int]:
    """Return the sizes [G] at which paths are evaluated, and the size where the late steps start.

    The sizes are closer together early on, where a path moves most. `passes` are the steps at which
    the rule is asked, where those are few.
    """
    evaluated = np.round(steps * np.linspace(0, 1, SEGMENTS + 1) ** 2).astype(int)
    candidates: Sequence[int]
    if passes is None:
        candidates = evaluated[evaluated > 0].tolist()
    elif len(passes) > 1:
        candidates = passes[1:]
    else:
        candidates = [steps]
    late = min(candidates, key=lambda step: abs(step - steps / 2))
    return n + np.union1d(evaluated, [late]), n + int(late)


def l1(path: np.ndarray) -> np.ndarray:
    """Return the paper's diagnostic (1/p)·‖θ(F_n) - θ(F_N)‖₁ [L, G], from the paths [L, G, P]."""
    return np.abs(path - path[:, :1]).mean(2)


def check(path: np.ndarray, flagged: np.ndarray, at: np.ndarray, late_from: int) -> dict[str, Any]:
    """Return the checks of the paths [L, G, P], which were evaluated at the sizes `at` [G].

    `flagged` [L] marks the rollouts with a flagged fit. Settling and drift are left out where there
    are too few rollouts, no late steps, or no parameter that varies.
    """
    median = np.median(path[:, -1], 0)
    varies = path[:, -1].std(0) > ROUNDING * np.abs(median)  # [P]
    spiked = _spikes(path, median)[..., varies].any((1, 2))
    checks: dict[str, Any] = {"unstable": int((flagged | spiked).sum())}

    half = np.searchsorted(at, late_from)
    varies &= path[:, half].std(0) > ROUNDING * np.abs(median)
    if len(path) < FEW_DRAWS or half == len(at) - 1 or not varies.any():
        return checks
    start = path[:, 0, varies]
    middle = path[:, half, varies]
    end = path[:, -1, varies]
    # What the curve 1/n - 1/N adds in the late steps, for each unit that it adds in the early ones.
    late_per_early = (1 / at[half] - 1 / at[-1]) / (1 / at[0] - 1 / at[half])
    checks |= _settling(middle, end, late_per_early)
    checks |= _drift(start, middle, end, late_per_early)
    return checks


def _spikes(path: np.ndarray, median: np.ndarray) -> np.ndarray:
    """Return where [L, G, P] the paths stray far from the median [P] of their ends."""
    end = path[:, -1]
    mad = np.median(np.abs(end - median), 0)
    robust_sd = np.maximum(SD_PER_MAD * mad, LEAST_ROBUST_SD * end.std(0))
    from_start = np.abs(path[0, 0] - median)  # every path has to come this far
    return np.abs(path - median) > SPIKE * robust_sd + from_start


def _settling(middle: np.ndarray, end: np.ndarray, late_per_early: float) -> dict[str, Any]:
    """Compare the variance that the late steps add with the curve's, from θ [L, P] at two sizes."""
    added = (end - end.mean(0)) ** 2 - (middle - middle.mean(0)) ** 2
    growth = added / middle.var(0) / late_per_early  # its mean is 1 for a martingale
    growth = np.column_stack([growth, growth.mean(1)])  # each parameter, and all together
    return {
        "growth": float(growth[:, -1].mean()),
        "unsettled": bool(_exceeds(growth, GROWTH).any()),
    }


def _drift(
    start: np.ndarray, middle: np.ndarray, end: np.ndarray, late_per_early: float
) -> dict[str, Any]:
    """Compare the late movement of the mean with the curve's, from θ [L, P] at three sizes."""
    sd = end.std(0)
    late_move = (end - middle) / sd
    beyond_curve = late_move - late_per_early * (middle - start) / sd
    direction = np.sign(late_move.mean(0))
    drifting = _exceeds(late_move * direction, DRIFT) & _exceeds(beyond_curve * direction, DRIFT)
    return {
        "drift": float(np.abs(late_move.mean(0)).max()),
        "drifting": bool(drifting.any()),
    }


def with_control_variates(
    checks: dict[str, Any], draws: np.ndarray, controls: np.ndarray | None
) -> dict[str, Any]:
    """Return the checks, with the largest mean gap in sds between draws and control variates.

    Both are [L, P]. The control variates cannot drift, so a gap shows that the draws have.
    """
    if controls is None or "drifting" not in checks:
        return checks
    varies = draws.std(0) > ROUNDING * np.abs(draws.mean(0))
    gaps = (draws - controls)[:, varies] / draws[:, varies].std(0)
    mean_gap = gaps.mean(0)
    standard_error = gaps.std(0, ddof=1) / len(gaps) ** 0.5

    checks = dict(checks)
    checks["gap"] = float(np.abs(mean_gap).max())
    checks["drift_in_doubt"] = bool((np.abs(mean_gap) + standard_error > GAP).any())
    if _exceeds(gaps * np.sign(mean_gap), GAP).any():
        checks["drifting"] = True
        checks["drift"] = max(checks["drift"], checks["gap"])
    return checks


def _exceeds(values: np.ndarray, bound: float) -> np.ndarray:
    """Return which columns of values [L, ·] have a mean over the bound, beyond Monte Carlo error.

    Each has a one-sided z test, with Bonferroni's correction for the number of columns.
    """
    count, columns = values.shape
    z = NormalDist().inv_cdf(1 - FALSE_ALARMS / columns)
    margin = z * values.std(0, ddof=1) / count**0.5
    return values.mean(0) - margin > bound
