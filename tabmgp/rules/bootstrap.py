"""The Bayesian bootstrap: the urn repeats whole rows, so a row's y is the observed one."""

from dataclasses import dataclass

import numpy as np

from tabmgp.rules.protocol import Context


@dataclass(frozen=True)
class Point:
    y: np.ndarray

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        return self.y


def bootstrap(context: Context, queries: np.ndarray) -> Point:
    """The rule that gives each row its observed y."""
    return Point(context.data.y[queries])
