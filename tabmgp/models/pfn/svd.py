"""The features that TabPFN v2 adds from a truncated SVD of the scaled, uncentred context.

Shapes: B contexts, n observed rows, W columns, k components.
"""

import numpy as np

# Within these, rounding decides which way a component points, or which of two comes first.
SIGN_TOLERANCE = 1e-9
ORDER_TOLERANCE = 1e-10  # as a share of the largest eigenvalue


def scores(table: np.ndarray, weights: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores [B, k, n] of `table` [B, W, n], whose rows have those weights [B, n].

    Any further rows of the table are new ones, which get scores and have no part in the fit.
    The second result [B] is true where rounding would decide what tabpfn finds.
    """
    observed = table[..., : weights.shape[1]]
    mean = observed @ weights[:, :, None]  # [B, W, 1]
    centred = observed - mean
    centred *= np.sqrt(weights)[:, None]
    covariance = centred @ centred.mT  # [B, W, W]
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))[:, :, None]
    second_moments = (covariance + mean * mean.mT) / (sd * sd.mT)

    values, vectors = np.linalg.eigh(second_moments)  # in ascending order
    values = values[:, ::-1][:, : k + 1]
    vectors = vectors[:, :, ::-1][:, :, :k]

    # scikit-learn makes the entry of largest size positive in each component.
    excess = vectors.max(1, keepdims=True) + vectors.min(1, keepdims=True)  # [B, 1, k]
    loadings = vectors * np.sign(excess) / sd
    sign_is_unsure = (np.abs(excess) < SIGN_TOLERANCE).any((1, 2))
    order_is_unsure = (-np.diff(values) < ORDER_TOLERANCE * values[:, :1]).any(1)
    return loadings.mT @ table, sign_is_unsure | order_is_unsure
