"""The last numerical steps of preprocessing: outliers are clipped, and columns standardised.

The network standardises its input too, but in float32, where a column's units would move the
result. Standardising first, in float64, changes nothing else.

Shapes: B contexts, n observed rows, W columns, P columns that have an outlier.
"""

import numpy as np

LEAST_SD = 1e-100  # a column with less is left unscaled


def standardised_alone(columns: np.ndarray, n: int) -> np.ndarray:
    """Return `columns` in float32, standardised on their first n rows. Missing cells stay so."""
    centred = columns - np.nanmean(columns[:, :n], axis=1, keepdims=True)
    sd = np.nanstd(centred[:, :n], axis=1, keepdims=True)
    return (centred / np.where(sd > LEAST_SD, sd, 1)).astype(np.float32)


def standardised(
    table: np.ndarray, row_counts: np.ndarray, clip_at: float | None, may_clip: np.ndarray
) -> np.ndarray:
    """Return `table` [B, W, n] in float32, standardised on contexts with those counts [B, n].

    In the columns that `may_clip` [B, W], values beyond `clip_at` sds are clipped softly first.
    Any further rows of the table are new ones, which no context holds.
    """
    row_counts = np.pad(row_counts, ((0, 0), (0, table.shape[2] - row_counts.shape[1])))
    weights = row_counts / row_counts[0].sum()
    mean = table @ weights[:, :, None]  # [B, W, 1]
    centred = table - mean
    squares = np.square(centred)
    variance = squares @ weights[:, :, None]

    if clip_at:
        # This variance is a little under the clip's own, so no outlier is missed.
        has_outlier = may_clip & (squares.max(2) > clip_at**2 * variance[..., 0])
        contexts = np.nonzero(has_outlier)[0]
        clipped = soft_clip(table[has_outlier], row_counts[contexts], clip_at)
        centred[has_outlier] = clipped - mean[has_outlier]

    sd = np.sqrt(variance)
    scale = 1 / np.where(sd > LEAST_SD, sd, 1)
    return np.multiply(centred, scale, out=np.empty(centred.shape, np.float32))


def soft_clip(columns: np.ndarray, counts: np.ndarray, sds: float) -> np.ndarray:
    """Return `columns` [P, n], growing only logarithmically beyond that many sds.

    As in tabpfn, the mean and the sd are taken twice, the second time without the outliers.
    """
    inside = np.ones(columns.shape, bool)
    for _ in range(2):
        kept = counts * inside
        total = kept.sum(1, keepdims=True)
        mean = (kept * columns).sum(1, keepdims=True) / total
        variance = (kept * (columns - mean) ** 2).sum(1, keepdims=True) / (total - 1)
        reach = sds * np.sqrt(variance)
        inside = np.abs(columns - mean) <= reach
    columns = np.maximum(mean - reach - np.log1p(np.abs(columns)), columns)
    return np.minimum(mean + reach + np.log1p(np.abs(columns)), columns)
