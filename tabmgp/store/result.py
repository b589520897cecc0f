"""A posterior, as it is stored and reported. Shapes: P parameters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tabmgp.data.dataset import Sample
from tabmgp.engine import sampling
from tabmgp.engine.cache import Batch, RolloutCache
from tabmgp.engine.draws import Draws
from tabmgp.engine.laws import ClosedForm
from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.settings import Settings
from tabmgp.engine.shortcuts import surrogates
from tabmgp.engine.shortcuts.first_pass import FirstPass
from tabmgp.evaluation import conclusions, joint_sets, sets, verdict
from tabmgp.store import stored_laws
from tabmgp.streams import Streams


@dataclass(frozen=True, kw_only=True)
class Result(Draws):
    """A method's draws, with their parameters' names, their sample and how they were made."""

    parameters: list[str]
    estimate: np.ndarray  # [P]: the plain fit to the observed rows, θ(F_n)
    about: dict[str, Any]  # setup, method, title, joint_set, model, checkpoint, rep, config, …
    sample: Sample | None = None
    rollouts: Rollouts | None = None
    covariates: np.ndarray | None = None  # [rollout, step, feature]: their x, if it was generated
    first_pass: FirstPass | None = None
    predates_first_pass: bool = False  # the release that made it stored none, so none is lost

    @property
    def full_rollouts(self) -> int:
        """The number of rollouts that the rule itself made, even if a clash set them aside."""
        if "full" in self.checks:  # adaptive stopping records its count
            return self.checks["full"]
        if not self._steps:
            return 0
        guard = self.about["config"]["rollout"]["guard"]
        return Settings(len(self.draws), guard=guard).model_draws

    @property
    def _steps(self) -> int:
        """The length of each rollout, or 0 for a method that has none."""
        return self.about["config"]["rollout"]["steps"] or 0

    @property
    def _data_only_count(self) -> int:
        if self.data_only is None:
            return 0
        return int(self.data_only.sum())

    def cache(self) -> RolloutCache:
        """Return a closed cache of its rollouts, for another fit that must not run the model."""
        batches = []
        if self.rollouts:
            draws = range(self.full_rollouts)
            batch = Batch(draws, self._steps, self.about["seconds"], self.rollouts)
            batches.append(batch._replace(covariates=self.covariates))
        return RolloutCache(batches, self.first_pass, closed=True)

    def with_rollouts(self, cache: RolloutCache) -> "Result":
        """Return the result with all that a refit needs, if the cache has that."""
        draws = range(self.full_rollouts)
        if not self._steps or cache.missing(draws, self._steps):
            return self
        if self.paths is None:  # such a rollout is not a row for each step, and cannot be cut
            rollouts = cache.get(draws, None)
        else:
            rollouts = cache.get(draws, self._steps)
        covariates = cache.covariates(draws, self._steps)
        return replace(self, rollouts=rollouts, covariates=covariates, first_pass=cache.first_pass)

    @property
    def findings(self) -> list[str]:
        """The notices that only the draws, or the model's predictions, could give."""
        findings = list(self.checks.get("findings", []))
        if self.data_only is not None and self.checks.get("clash"):
            findings.append(verdict.clash(self.checks, self.parameters, guarded=True))
        return findings

    @property
    def flagged(self) -> bool:
        """Whether a fit had no unique finite minimiser, or a chain mixed poorly."""
        if self.checks["flagged_estimate"] or self.checks.get("flagged_draws", 0):
            return True
        return verdict.poor_mixing(self.checks)

    def covers(self, truth: np.ndarray, level: float) -> bool:
        """Return whether the method's joint credible set holds the truth [P]."""
        law = self.law
        if isinstance(law, ClosedForm) and self.about["joint_set"] == "diagonal":
            return joint_sets.normal_covers(law.centre, law.covariance, truth, level, "diagonal")
        if isinstance(law, ClosedForm):
            return law.covers(truth, level)
        return sets.covers(self.draws, truth, level, full=self.about["joint_set"] == "full")

    @property
    def whose(self) -> str:
        """A phrase for how many draws there are, and under the guard where they come from."""
        count = len(self.draws)
        from_data = self._data_only_count
        if from_data == count:
            return f"{count} draws, all from the data alone"
        phrase = f"{count} draws"
        if from_data:
            phrase += f" ({count - from_data} from the model, {from_data} from the data alone)"
        if "full" in self.checks:
            phrase += f"; the model ran in full for {self.full_rollouts} draws"
        return phrase

    def sampled(self, count: int) -> np.ndarray:
        """Return that many seeded draws [count, P], whose quantiles are those of the intervals."""
        streams = Streams(self.about["config"]["seed"], self.about["setup"], self.about["rep"])
        return sampling.sample(self.draws, self.law, count, streams.rng("posterior sample"))

    def has_too_few_draws(self, level: float) -> bool:
        """Return whether the intervals are quantiles of draws that are too few to give them."""
        if len(self.draws) >= verdict.draws_needed(level):
            return False
        # A closed form, or many surrogate draws, may have given the ends instead.
        from_draws = sets.marginals(self.draws, level, self.checks.get("tail", False))
        return bool((from_draws.lower == self.marginals(level).lower).any())

    def verdict(self, level: float, brief: bool = False) -> list[str]:
        """Return the checks in plain words: all, or if `brief` only those that found a problem."""
        marginals = stored_laws.as_of_today(self.law).marginals(self.draws, level)
        extra = sum(len(draws) for draws in self.law.extra_draws())
        # An earlier release made one split, and so did not measure what others would change.
        is_treatment = self.about["config"]["functional"].get("treatment") is not None
        from_folds = is_treatment and "split_error" not in self.checks
        counts = verdict.Counts(
            len(self.draws), self.full_rollouts, self._data_only_count, extra, from_folds
        )
        if brief:
            lines = verdict.brief(self.checks, marginals, counts, self.parameters)
        else:
            lines = verdict.in_full(self.checks, marginals, counts, self.parameters)
        about_conclusions = self._about_conclusions(marginals, level)
        if brief:
            lines += about_conclusions
        else:  # the size of the Monte Carlo error ends the full verdict
            lines = [*lines[:-1], *about_conclusions, *lines[-1:]]
        return list(dict.fromkeys(self.findings + lines))

    def _about_conclusions(self, marginals: sets.Marginals, level: float) -> list[str]:
        """Return notices of effects in a user's table on which the model or the seed decides."""
        if self.sample is None or not self.sample.own_units:
            return []
        is_effect = self._is_effect(self.sample)
        notices = []
        data_only = self.data_only_marginals(level)
        if data_only is not None:
            notices += conclusions.disagreements(marginals, data_only, self.parameters, is_effect)
        effort = self._effort()
        return notices + conclusions.close_calls(
            marginals, level, self.parameters, is_effect, effort
        )

    def _is_effect(self, sample: Sample) -> np.ndarray:
        """Return whether zero means no effect for each parameter [P].

        It does not for an ordinal fit's cuts, nor for an intercept that stands beside other terms.
        """
        if self.about["config"]["functional"]["name"] == "ordinal":
            return np.isin(self.parameters, sample.columns)
        intercepts = []
        if len(sample.columns) > 1:
            intercepts = ["intercept", *(f"intercept_{k}" for k in sample.data.classes or [])]
        return ~np.isin(self.parameters, intercepts)

    def _effort(self) -> conclusions.Effort:
        """Return how many draws the intervals rest on, and the setting that adds more."""
        if "r_hat" in self.checks:
            return conclusions.Effort("method.kept", self.about["config"]["method"]["kept"])
        count = len(self.draws)
        extra = [len(draws) for draws in self.law.extra_draws()]
        if not extra:
            return conclusions.Effort("draws", count)
        return conclusions.Effort("draws", count, count + min(extra), 1 + surrogates.BEYOND_USUAL)
