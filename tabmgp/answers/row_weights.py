"""The weight that each draw puts on each observed x. It is not stored: the seed gives it again.

Each function yields weights [B, n] for one run of draws after another.
"""

from collections.abc import Iterator

import numpy as np

from tabmgp.config import RolloutConfig
from tabmgp.engine import cheap
from tabmgp.engine.martingale import tail_weights
from tabmgp.engine.urn import urn
from tabmgp.functionals.base import totals
from tabmgp.streams import Streams


def of_draws(n: int, count: int, rollout: RolloutConfig, streams: Streams) -> Iterator[np.ndarray]:
    """The urn's rows under the tail's weights. A method without rollouts gets Dirichlet's."""
    steps = rollout.steps or 0
    for draws in cheap.chunks(count, n + steps):
        if not steps:
            yield tail_weights(streams, draws, n)
            continue
        imagined = urn(n, streams.uniform("x", draws, steps))
        rows = np.hstack([np.tile(np.arange(n), (len(draws), 1)), imagined])
        yield totals(rows, n, tail_weights(streams, draws, n + steps) if rollout.tail else None)
