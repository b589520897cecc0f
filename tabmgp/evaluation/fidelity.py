"""How far one set of draws is from another that shares its random streams."""

import numpy as np

RESAMPLES = 400
LEVEL = 0.95  # of the intervals whose widths are compared


def compare(draws: np.ndarray, reference: np.ndarray) -> dict[str, float]:
    """Both are [repetitions, L, P]. Errors are standard errors, from resampling pairs of draws.

    The ratios of sds and of the intervals' widths are geometric means over parameters and
    repetitions. The shift of the means is their root mean square in reference sds, less what Monte
    Carlo error alone would give. A parameter that is constant in the reference is left out.
    """
    count, rng = draws.shape[1], np.random.default_rng(0)
    both = np.stack([draws, reference]).swapaxes(2, 3).reshape(2, -1, count)

    sd_ratio, width_ratio, shifts = _measures(both)
    resamples = rng.integers(count, size=(RESAMPLES, count))
    # One draw over and over has no spread to compare.
    resampled = [_measures(both.take(chosen, 2)) for chosen in resamples if np.ptp(chosen)]
    sd_ratios, width_ratios, all_shifts = map(np.ma.masked_invalid, zip(*resampled, strict=True))
    noise = all_shifts.var(0).mean() if count > 2 else np.nan  # two draws resample to themselves
    found = {
        "sd_ratio": sd_ratio,
        "sd_ratio_error": sd_ratios.std() if count > 2 else np.nan,
        "mean_shift": np.maximum((np.ma.masked_invalid(shifts) ** 2).mean() - noise, 0) ** 0.5,
        "mean_shift_error": noise**0.5,
        "width_ratio": width_ratio,
        "width_ratio_error": width_ratios.std() if count > 2 else np.nan,
    }
    return {name: float(np.ma.filled(value, np.nan)) for name, value in found.items()}


def _measures(both: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The two ratios and each quantity's shift [Q], from the draws and the reference [2, Q, L]."""
    ordered, count = np.sort(both), both.shape[2]
    places = np.array([1 - LEVEL, 1 + LEVEL]) / 2 * (count - 1)
    below = places.astype(int)
    ends = ordered[..., below] + (places - below) * (ordered[..., below + 1] - ordered[..., below])
    sd = np.where(ordered[..., -1] > ordered[..., 0], ordered.std(2), 0)  # not rounding error
    mean = ordered.mean(2)
    shifts = (mean[0] - mean[1]) / np.where(sd[1] > 0, sd[1], np.nan)
    return _ratio(*sd), _ratio(*(ends[..., 1] - ends[..., 0])), shifts


def _ratio(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The geometric mean."""
    ratios = ours[theirs > 0] / theirs[theirs > 0]
    if not len(ratios):
        return np.nan
    return float(np.exp(np.log(ratios).mean())) if ratios.all() else 0.0
