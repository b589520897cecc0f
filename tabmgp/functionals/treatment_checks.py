"""Whether the data can show a treatment effect at all, and what to say where they barely can.

An effect needs overlap, or positivity: every kind of row must have some chance of either treatment.
Shapes: n rows.
"""

import numpy as np

from tabmgp.data.dataset import Data, Sample
from tabmgp.data.tables import names
from tabmgp.errors import NotApplicable, TabMGPError

FEWEST = 5  # rows in each group, so that every fold's context has both
FEW_CLUSTERS = 5  # that have one of the two groups: with fewer, its variance is poorly known
POOR_OVERLAP = 0.05  # a chance of the other treatment under this leaves a row with few like it
POOR_SHARE = 0.02  # so many of the rows may have poor overlap without a notice
EXACT = 1e-6  # a residual or a coefficient under this is zero, as the columns are standardised


def check_table(sample: Sample, name: str, values: np.ndarray, is_treated: np.ndarray) -> None:
    """Refuse a table that has no effect of `name` to estimate. `values` are its distinct ones."""
    data = sample.data
    if sample.units.frequency is not None:
        raise NotApplicable(
            "a treatment effect needs each counted row by itself, and these are too many; use "
            "the contrasts of functional=linear or logistic"
        )
    if np.isnan(values).any():
        raise NotApplicable(f"the treatment {name!r} has gaps; remove those rows")
    if len(values) != 2:
        raise NotApplicable(
            f"the treatment {name!r} has {len(values)} values; make it a column with two, "
            "or keep the rows of two"
        )
    fewer = min(is_treated.sum(), (~is_treated).sum())
    if fewer < FEWEST:
        raise NotApplicable(
            f"one value of the treatment {name!r} has only {fewer} rows; it needs {FEWEST}"
        )
    if data.class_count > 2:
        raise NotApplicable(
            f"{data.target!r} has {data.class_count} classes, which have no mean; merge "
            "them into two"
        )
    if len(data.features) < 2:
        raise NotApplicable(
            f"there is no feature beside {name!r} to adjust for; add one, or take the plain "
            "difference from functional=linear"
        )


def check_clusters(name: str, label: str, clusters: int) -> None:
    """Refuse a group that lies in one cluster: without that cluster there is no effect."""
    if clusters == 1:
        raise NotApplicable(
            f"all rows with {name!r} being {label} are in a single cluster, so the effect "
            "cannot be told from what else is special to that one cluster; get data from more "
            "of them, or take the plain difference from functional=linear or logistic"
        )


def cluster_notices(name: str, label: str, clusters: int) -> list[str]:
    """Return a notice if the group with that label lies in few clusters."""
    if clusters >= FEW_CLUSTERS:
        return []
    return [
        f"Only {clusters} clusters have rows with {name!r} being {label}. The effect rests "
        "on those, so its interval may be too narrow."
    ]


def overlap_notices(name: str, chances: np.ndarray, floor: float) -> list[str]:
    """Return a notice if rows have next to no counterpart in the other group.

    `chances` [n] are those that the effect needs to be above zero, before they met the `floor`.
    """
    poor = int((chances < POOR_OVERLAP).sum())
    floored = int((chances < floor).sum())
    if not floored and poor <= POOR_SHARE * len(chances):
        return []
    raised = ""
    if floored:
        raised = f", and in {floored} it was raised to {floor:.2g}"
    return [
        f"Poor overlap: in {poor} of {len(chances)} rows one value of {name!r} has a "
        f"chance under {POOR_OVERLAP}{raised}. The effect there rests on extrapolation, so the "
        "interval may be too narrow. Keep to the kinds of rows that both groups have."
    ]


def check_not_determined(data: Data) -> None:
    """Refuse a treatment that the features give away. It is the target of `data`, as 0 and 1."""
    culprits = _separating_feature(data) or _collinear_features(data)
    if culprits:
        raise TabMGPError(
            f"the treatment {data.target!r} can be told from {names.listed(culprits)}, so no "
            "treated row has an untreated one like it; hide that with `ignore` and take it out of "
            "any formula or features, or give it as cluster= if whole groups were treated"
        )


def _separating_feature(data: Data) -> list[str]:
    """Return the first feature that tells the two groups apart by itself, if there is one."""
    is_treated = data.y == 1
    for name, column in zip(data.features, data.x.T, strict=True):
        column = np.nan_to_num(column, nan=np.inf)  # a gap tells as much as a value
        treated = np.unique(column[is_treated])
        untreated = np.unique(column[~is_treated])
        # Numbers that differ still leave an overlap if they interleave.
        interleave = (
            name not in data.levels
            and min(len(treated), len(untreated)) > 1
            and treated[-1] >= untreated[0]
            and untreated[-1] >= treated[0]
        )
        if not interleave and not np.isin(treated, untreated).any():
            return [name]
    return []


def _collinear_features(data: Data) -> list[str]:
    """Return the features of which the treatment is an exact linear function, if it is one."""
    blocks = [encoded(data, j) for j in range(len(data.features))]
    x = np.hstack(blocks)
    is_treated = data.y == 1
    y = is_treated - is_treated.mean()
    coefficients, _, rank, _ = np.linalg.lstsq(x, y)
    if rank >= data.n - 1:  # so many columns would fit anything
        return []
    if np.abs(y - x @ coefficients).max() > EXACT:
        return []
    feature_of_column = np.repeat(data.features, [block.shape[1] for block in blocks])
    used = feature_of_column[np.abs(coefficients) > EXACT]
    return list(dict.fromkeys(used.tolist()))


def encoded(data: Data, j: int) -> np.ndarray:
    """Return the standardised columns [n, ·] of feature j alone."""
    name = data.features[j]
    levels = {}
    if name in data.levels:
        levels[name] = data.levels[name]
    return Data(data.x[:, [j]], data.y, [name], levels, data.target, None).encoded()
