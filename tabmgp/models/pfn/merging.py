"""A classifier's contexts, with equal rows merged into one that carries their count.

Without a fingerprint, rows with the same x and class are the same tokens. So however long a
context grows, the network sees at most n × K rows of it.

Shapes: B contexts, G of them in a group, R merged rows, m queries, n observed rows, K classes.
"""

import numpy as np

from tabmgp.engine.rule import Context
from tabmgp.models.pfn.features import Group
from tabmgp.models.pfn.network import Tokens

PADDING = 8  # merged contexts grow in steps of this, so that they share calls


def merged(
    context: Context, queries: np.ndarray, tables: Group, labels: np.ndarray, one_size: bool
) -> list[Tokens]:
    """Return the tokens of some contexts, whose features at the n observed rows are `tables`.

    `labels` [B, K] is the label that each context's member gives each class. With `one_size`, all
    are padded to the longest. That spares a GPU calls; a CPU would only do more work.
    """
    classes = labels.shape[1]
    counts = context.class_counts().reshape(len(labels), -1)[tables.contexts]  # [G, n K]
    occupied_first = np.argsort(counts == 0, axis=1, kind="stable")
    occupied = np.count_nonzero(counts, axis=1)
    sizes = occupied + -occupied % PADDING
    if one_size:
        sizes[:] = sizes.max()

    groups = []
    for size in np.unique(sizes).tolist():
        chosen = np.flatnonzero(sizes == size)[:, None]
        contexts = tables.contexts[chosen]
        is_padding = np.arange(size) >= occupied[chosen]
        # Padding repeats the first row, with a count of 0.
        cells = occupied_first[chosen, np.where(is_padding, 0, np.arange(size))]  # [G, R]
        rows = np.hstack([cells // classes, queries[contexts[:, 0]]])
        tokens = Tokens(
            contexts=contexts[:, 0],
            x=tables.x[chosen, rows],
            y=labels[contexts, cells % classes],
            counts=np.where(is_padding, 0, counts[chosen, cells]),
        )
        groups.append(tokens)
    return groups
