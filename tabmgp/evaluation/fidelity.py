"""How far one set of draws is from another that shares its random streams.

Shapes: L draws, P parameters, Q = repetitions × P quantities.
"""

from typing import NamedTuple

import numpy as np

RESAMPLES = 400  # of the bootstrap, which then knows a standard error to about 4%
LEVEL = 0.95  # of the intervals whose widths are compared


class _Differences(NamedTuple):
    """How draws differ from the reference."""

    sd_ratio: float
    width_ratio: float
    shifts: np.ndarray  # [Q]: of the means, in reference sds


def compare(draws: np.ndarray, reference: np.ndarray) -> dict[str, float]:
    """Return how the draws differ from the reference, both [repetitions, L, P].

    The ratios of sds and of the intervals' widths are geometric means over parameters and
    repetitions. The shift of the means is their root mean square in reference sds, less what Monte
    Carlo error alone would give. A parameter that is constant in the reference is left out.
    The errors are standard errors, from a bootstrap of pairs of draws.
    """
    count = draws.shape[1]
    both = np.stack([draws, reference]).swapaxes(2, 3).reshape(2, -1, count)  # [2, Q, L]
    observed = _differences(both)

    resampled = _bootstrap(both)
    if count > 2:
        sd_ratio_error = np.ma.masked_invalid([each.sd_ratio for each in resampled]).std()
        width_ratio_error = np.ma.masked_invalid([each.width_ratio for each in resampled]).std()
        shift_variance = np.ma.masked_invalid([each.shifts for each in resampled]).var(0).mean()
    else:  # two draws resample to themselves
        sd_ratio_error = width_ratio_error = shift_variance = np.nan

    mean_squared_shift = (np.ma.masked_invalid(observed.shifts) ** 2).mean()
    measures = {
        "sd_ratio": observed.sd_ratio,
        "sd_ratio_error": sd_ratio_error,
        "mean_shift": np.maximum(mean_squared_shift - shift_variance, 0) ** 0.5,
        "mean_shift_error": shift_variance**0.5,
        "width_ratio": observed.width_ratio,
        "width_ratio_error": width_ratio_error,
    }
    return {name: float(np.ma.filled(value, np.nan)) for name, value in measures.items()}


def _bootstrap(both: np.ndarray) -> list[_Differences]:
    """Return the differences in each resample of the pairs of draws [2, Q, L]."""
    count = both.shape[2]
    resampled = []
    for chosen in np.random.default_rng(0).integers(count, size=(RESAMPLES, count)):
        if np.ptp(chosen) > 0:  # one draw over and over has no spread to compare
            resampled.append(_differences(both.take(chosen, 2)))
    return resampled


def _differences(both: np.ndarray) -> _Differences:
    """Compare the draws with the reference, which are stacked in that order as [2, Q, L]."""
    ordered = np.sort(both)
    varies = ordered[..., -1] > ordered[..., 0]
    sd, reference_sd = np.where(varies, ordered.std(2), 0)  # rounding error is no spread
    mean, reference_mean = ordered.mean(2)
    width, reference_width = _interval_widths(ordered)
    return _Differences(
        sd_ratio=_geometric_mean_ratio(sd, reference_sd),
        width_ratio=_geometric_mean_ratio(width, reference_width),
        shifts=(mean - reference_mean) / np.where(reference_sd > 0, reference_sd, np.nan),
    )


def _interval_widths(ordered: np.ndarray) -> np.ndarray:
    """Return the widths [2, Q] of the equal-tailed intervals of sorted draws [2, Q, L]."""
    positions = np.array([1 - LEVEL, 1 + LEVEL]) / 2 * (ordered.shape[2] - 1)
    index = positions.astype(int)
    below = ordered[..., index]
    above = ordered[..., index + 1]
    ends = below + (positions - index) * (above - below)
    return ends[..., 1] - ends[..., 0]


def _geometric_mean_ratio(values: np.ndarray, reference: np.ndarray) -> float:
    """Return the geometric mean of values / reference [Q], where the reference is positive."""
    positive = reference > 0
    if not positive.any():
        return np.nan
    ratios = values[positive] / reference[positive]
    if not ratios.all():
        return 0.0
    return float(np.exp(np.log(ratios).mean()))
