"""One posterior's worth of work, as the engine takes it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from tabmgp.data.dataset import Data, Sample
from tabmgp.engine.adjustment import Adjustment
from tabmgp.engine.cache import RolloutCache
from tabmgp.engine.settings import Settings
from tabmgp.functionals.base import Fit, Functional
from tabmgp.streams import Streams

Progress = Callable[[float], None]  # hears each share of the work as it is done


class Generator(Protocol):
    """A source of future x for one sample. data/generated.py has the one that calls a user's."""

    def x(self, streams: Streams, draw: int, steps: int) -> np.ndarray:
        """Return one rollout's x [T, d] as the rule sees it."""

    def check(self, streams: Streams, steps: int) -> None:
        """Raise unless the first rollout's x is valid."""

    def sample_with(self, x: np.ndarray) -> Sample:
        """Return the sample whose tables and design go on with those rows."""


@dataclass(frozen=True)
class Covariates:
    """What rollouts at generated x need: see generated.py."""

    generator: Generator
    functional_on: Callable[[Sample], Functional]  # the run's functional, on a longer table


@dataclass(frozen=True)
class Run:
    """All that the engine needs for one posterior, but for the rule."""

    functional: Functional  # the loss, with the sample that it is fitted to
    streams: Streams
    settings: Settings
    cache: RolloutCache = field(default_factory=RolloutCache)
    adjustment: Adjustment = field(default_factory=Adjustment)
    progress: Progress = lambda share: None
    covariates: Covariates | None = field(default=None, kw_only=True)  # else the urn gives each x

    @property
    def data(self) -> Data:
        """The observed rows as the rule sees them, with a formula's computed terms."""
        return self.functional.sample.seen

    @cached_property
    def final_fit(self) -> Callable[..., Fit]:
        """The function that fits finished rollouts, from their rows, y and weights."""
        if not self.settings.tail:
            return self.functional.fit
        return self.adjustment.final_fit(self.cache.first_pass, self.functional)
