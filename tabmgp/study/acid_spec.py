"""The other kind of work in a sweep: the terms of a rule's a.c.i.d. sum, and no posterior."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from tabmgp.config import Config
from tabmgp.data.dataset import Data, Sample
from tabmgp.errors import NotApplicable
from tabmgp.store.store import Store
from tabmgp.study.spec import PosteriorSpec


@dataclass(frozen=True)
class AcidSpec(PosteriorSpec):
    """The a.c.i.d. terms of the rule that a posterior with the same config would use.

    The terms measure how far the rule is from a martingale; `engine/acid.py` defines them.
    """

    @property
    def title(self) -> str:
        return "a.c.i.d. terms"

    @property
    def data(self) -> Data:
        return self.sample.seen

    @property
    def stores_rollouts(self) -> bool:
        return False

    @cached_property
    def key(self) -> str:
        schedule = self.settings.schedule
        if schedule.passes:
            return self.address.acid_terms({"passes": schedule.passes})
        return self.address.acid_terms(schedule.refresh)

    def path_in(self, store: Store) -> Path:
        return store.acid_path(self.key)

    def is_stored(self, store: Store) -> bool:
        return bool(store.acid(self.key))

    @classmethod
    def with_defaults(cls, config: Config, sample: Sample) -> Config:
        if config.rollout.covariates is not None:
            raise NotApplicable("the a.c.i.d. sum repeats one x; remove rollout.covariates")
        config = super().with_defaults(config, sample)
        if not (config.rollout.steps and sample.data.classes):
            raise NotApplicable(
                "the a.c.i.d. sum needs classes and a predictive rule; choose those"
            )
        # There are no draws to guard.
        return replace(config, rollout=replace(config.rollout, guard=False))
