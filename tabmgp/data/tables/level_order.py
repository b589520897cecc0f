"""The order in which a predictive rule sees the levels of a feature.

A rule gets each level as a number, and a network's answer moves a little with the numbering. The
order of an unordered categorical only chooses the baseline and the order of the coefficients, so
the rule sees such levels sorted, as it does those of a column of text.

Shapes: n rows, p columns of the design.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from tabmgp.data.dataset import Data, Sample
from tabmgp.data.formula import design
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import labels, names
from tabmgp.errors import TabMGPError

TOLERANCE = 1e-7  # of a column's length: what may be left of it by another design of the same model


def sorted_for_the_rule(sample: Sample, table: pd.DataFrame, formula: Formula | None) -> Sample:
    """Return the sample whose rule sees the `table`'s unordered categoricals sorted."""
    orders = {}
    for name, levels in sample.data.levels.items():
        dtype = names.column(table, name).dtype
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            usual = labels.in_usual_order(levels)
            if usual != levels:
                orders[name] = usual
    if not orders:
        return sample

    seen = renumbered(sample.seen, orders)
    if formula and sample.with_terms:
        # The rule also sees computed terms such as x:g, whose columns depend on the baseline.
        recoded = _same_model(sample, renumbered(sample.data, orders), formula)
        if recoded is not None:
            seen = recoded.seen
    return replace(sample, with_terms=seen)


def renumbered(data: Data, orders: dict[str, list]) -> Data:
    """Return the same data with the levels of some features in other orders."""
    x = data.x.copy()
    for name, order in orders.items():
        column = x[:, data.features.index(name)]
        present = ~np.isnan(column)
        new_numbers = pd.Index(order).get_indexer(pd.Index(data.levels[name]))
        column[present] = new_numbers[column[present].astype(int)]
    return replace(data, x=x, levels=data.levels | orders)


def _same_model(sample: Sample, data: Data, formula: Formula) -> Sample | None:
    """Return the formula's sample on the renumbered `data`, unless that is another model.

    It is another where a term uses the order itself, as as.numeric(g) does.
    """
    try:
        other = design.build(data, formula, notices=[])
    except TabMGPError:
        return None
    if other.design.shape != sample.design.shape:
        return None
    if sample.offset is not None and (sample.offset != other.offset).any():
        return None
    basis, _ = np.linalg.qr(other.design)  # [n, p]
    left_over = sample.design - basis @ (basis.T @ sample.design)
    lengths = np.linalg.norm(sample.design, axis=0)
    if (np.linalg.norm(left_over, axis=0) > TOLERANCE * lengths).any():
        return None
    return other
