"""Sampling weights: their scale, and whether so few units hold them that the fit rests on those.

Shapes: n rows, p columns of the design.
"""

import numpy as np
import pandas as pd

from tabmgp.data.sampling_design import SamplingDesign
from tabmgp.data.tables import columns
from tabmgp.errors import TabMGPError

KEPT_BITS = 32  # of a scaled weight, so that the scale on which it was given moves no result
# A fit gets a notice if Kish's effective number of units is under both of these.
FEW_UNITS = 40
SMALL_SHARE = 0.25  # of the real number
# Leaving out a row takes 1 less its leverage, and under 1e-9 that is taken for rounding error.
NEGLIGIBLE = 1e-8


def scaled(weights: np.ndarray, counts: np.ndarray | None) -> np.ndarray:
    """Return the weights [n] with a mean of 1, over rows that stand for `counts` [n] each."""
    _, largest_power = np.frexp(weights.max())
    weights = np.ldexp(weights, -largest_power)  # exact, and the sum cannot overflow
    fraction, power = np.frexp(weights / np.average(weights, weights=counts))
    return np.ldexp(np.round(fraction * 2**KEPT_BITS), power - KEPT_BITS)


def check_range(sampling_design: SamplingDesign, design: np.ndarray, rows: pd.Index) -> None:
    """Refuse weights under which the rows that the design [n, p] needs drown in rounding error."""
    weight = sampling_design.weight
    if weight is None or weight.min() > NEGLIGIBLE * weight.max():
        return
    basis, _ = np.linalg.qr(design)
    information = np.linalg.eigvalsh((basis.T * weight) @ basis)  # rising
    # One row more than there are columns leaves a residual, from which to learn the noise.
    last_needed = np.sort(weight)[-design.shape[1] - 1]
    has_fit = information[0] > NEGLIGIBLE * information[-1]
    has_residual = last_needed > NEGLIGIBLE * weight.max()
    if not (has_fit and has_residual):
        raise TabMGPError(
            f"the weight {sampling_design.names['weights']!r} in {_heaviest(weight, rows)} is so "
            "much larger than others that their rows count for nothing, and the fit needs them; "
            "correct or trim the weights"
        )


def uneven(sampling_design: SamplingDesign, rows: pd.Index) -> list[str]:
    """Return a notice if a few rows or clusters hold nearly all the weight."""
    if sampling_design.weight is None and sampling_design.cluster is None:
        return []
    row_weights = sampling_design.row_weights(len(rows))
    group, copies = sampling_design.groups(len(rows))
    shares = np.bincount(group, row_weights) / row_weights.sum()
    effective = 1 / (shares**2 / copies).sum()  # Kish (1965)
    if effective >= min(FEW_UNITS, SMALL_SHARE * copies.sum()):
        return []

    names = sampling_design.names
    place = _heaviest(shares[group], rows)
    if sampling_design.cluster is None:
        return [
            f"The weights {names['weights']!r} are so uneven that the {copies.sum():,.0f} "
            f"rows count as about {effective:.0f}: {place} has {shares.max():.0%} of all the "
            "weight. The fit rests on few rows, and its intervals may not hold. Check the largest "
            "weights, or trim them."
        ]
    held = "rows"
    if sampling_design.weight is not None:
        held = "weight"
    return [
        f"The {len(shares)} clusters of {names['cluster']!r} are so uneven that they count "
        f"as about {effective:.0f}: that of {place} has {shares.max():.0%} of all the {held}. The "
        "fit rests on few clusters, and its intervals may not hold. Compare it with a fit without "
        "that one."
    ]


def _heaviest(weights: np.ndarray, rows: pd.Index) -> str:
    """Name the first row or line that has the largest of the weights [n]."""
    column = pd.Series(weights, rows)
    return columns.where(column, column == column.max())
