"""Whose defaults a posterior takes: the paper's, or an analyst's.

The paper's setups are run as the paper ran them, so that its tables can be reproduced. An analyst's
own table gets all that we have added to make one interval trustworthy and quick. A config may
override the tail, the guard and adaptive stopping. docs/method.md describes each of them.
"""

from dataclasses import dataclass

from tabmgp.data.dataset import Sample


@dataclass(frozen=True)
class Defaults:
    """Which of our additions to Algorithm 1 are on, for the methods that have them."""

    tail: bool  # random weights stand in for the steps beyond N
    guard: bool  # one draw in three comes from the data alone
    variance_reduction: bool  # surrogate draws keep the intervals' ends from moving with the seed
    adaptive_stopping: bool  # the model makes only as many rollouts as change the answer


PAPER = Defaults(tail=False, guard=False, variance_reduction=False, adaptive_stopping=False)
ANALYST = Defaults(tail=True, guard=True, variance_reduction=True, adaptive_stopping=True)


def defaults_for(sample: Sample) -> Defaults:
    """Return an analyst's defaults for a user's table, and the paper's for any other sample."""
    if sample.own_units:
        return ANALYST
    return PAPER
