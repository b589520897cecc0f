"""How far one set of draws is from another that shares its random streams."""

import numpy as np

RESAMPLES = 400


def compare(draws: np.ndarray, reference: np.ndarray) -> dict[str, float]:
    """Both are [repetitions, L, P]. Errors are standard errors, from resampling pairs of draws.

    The sd ratio is the geometric mean over parameters and repetitions. The shift of the means is
    their root mean square in reference sds, less what Monte Carlo error alone would give.
    """
    count, rng = draws.shape[1], np.random.default_rng(0)

    def measures(chosen: np.ndarray) -> tuple[float, np.ndarray]:
        ours, theirs = draws[:, chosen], reference[:, chosen]
        sd = theirs.std(1).clip(1e-300)
        return np.exp(np.log(ours.std(1) / sd).mean()), (ours.mean(1) - theirs.mean(1)) / sd

    ratio, shift = measures(np.arange(count))
    resampled = [measures(chosen) for chosen in rng.integers(count, size=(RESAMPLES, count))]
    noise = np.var([shifts for _, shifts in resampled], 0).mean()
    return {
        "sd_ratio": ratio,
        "sd_ratio_error": float(np.std([ratios for ratios, _ in resampled])),
        "mean_shift": float(np.sqrt(max((shift**2).mean() - noise, 0))),
        "mean_shift_error": float(np.sqrt(noise)),
    }
