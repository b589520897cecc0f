"""A posterior, as it is stored and reported."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.engine.cache import Batch, RolloutCache
from tabmgp.engine.draws import Draws
from tabmgp.engine.laws import ClosedForm
from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.settings import Settings
from tabmgp.engine.shortcuts.first_pass import FirstPass
from tabmgp.evaluation import sets, verdict
from tabmgp.store import stored_laws


@dataclass(frozen=True, kw_only=True)
class Result(Draws):
    """A method's draws, with what they are of and where they came from."""

    parameters: list[str]
    estimate: np.ndarray  # [P]: θ(F_n)
    about: dict[str, Any]  # setup, method, title, joint_set, model, checkpoint, rep, config, …
    sample: Sample | None = None
    rollouts: Rollouts | None = None
    first_pass: FirstPass | None = None
    predates_first_pass: bool = False  # the release that made it stored none, so none is lost

    @property
    def full_rollouts(self) -> int:
        """How many the rule made itself, whether or not a clash then set them aside."""
        rollout = self.about["config"]["rollout"]
        most = (
            Settings(len(self.draws), guard=rollout["guard"]).model_draws if rollout["steps"] else 0
        )
        return self.checks.get("full", most)

    def cache(self) -> RolloutCache:
        """Its rollouts, for another fit that must not run the model."""
        steps, seconds = self.about["config"]["rollout"]["steps"], self.about["seconds"]
        draws = range(self.full_rollouts)
        made = [Batch(draws, steps, seconds, self.rollouts)] if self.rollouts else []
        return RolloutCache(made, self.first_pass, closed=True)

    def with_rollouts(self, cache: RolloutCache) -> "Result":
        """With all that a refit needs, if the stock has it."""
        draws, steps = range(self.full_rollouts), self.about["config"]["rollout"]["steps"]
        if not steps or cache.missing(draws, steps):
            return self
        rollouts = cache.get(draws, None if self.paths is None else steps)
        return replace(self, rollouts=rollouts, first_pass=cache.first_pass)

    @property
    def findings(self) -> list[str]:
        """Notices that only the draws, or the model's predictions, could give."""
        clashed = self.data_only is not None and self.checks.get("clash")
        clash = [verdict.clash(self.checks, self.parameters, guarded=True)] if clashed else []
        return [*self.checks.get("findings", []), *clash]

    @property
    def flagged(self) -> bool:
        """Whether a fit had no unique finite minimiser, or a chain mixed poorly."""
        fits = self.checks["flagged_estimate"] or self.checks.get("flagged_draws", 0)
        return bool(fits) or verdict.poor_mixing(self.checks)

    def covers(self, truth: np.ndarray, level: float) -> bool:
        """Whether the method's joint set holds the truth [P]."""
        if isinstance(self.law, ClosedForm):
            return self.law.covers(truth, level)
        return sets.covers(self.draws, truth, level, full=self.about["joint_set"] == "full")

    @property
    def whose(self) -> str:
        """How many draws there are, and under the guard where they come from."""
        count, alone = len(self.draws), 0 if self.data_only is None else self.data_only.sum()
        if alone == count:
            return f"{count} draws, all from the data alone"
        parts = f" ({count - alone} from the model, {alone} from the data alone)" if alone else ""
        full = f"; {self.full_rollouts} were full rollouts" if "full" in self.checks else ""
        return f"{count} draws{parts}{full}"

    def verdict(self, level: float, brief: bool = False) -> list[str]:
        """The checks in plain words: each one, or if `brief` only those that found a problem."""
        marginals = stored_laws.as_of_today(self.law).marginals(self.draws, level)
        alone = 0 if self.data_only is None else int(self.data_only.sum())
        extra = sum(len(draws) for draws in self.law.extra_draws())
        from_folds = self.about["config"]["functional"].get("treatment") is not None
        counts = verdict.Counts(len(self.draws), self.full_rollouts, alone, extra, from_folds)
        say = verdict.brief if brief else verdict.in_full
        lines = say(self.checks, marginals, counts, self.parameters)
        return list(dict.fromkeys(self.findings + lines))
