"""All that the engine is told, beside the rule and the data."""

from dataclasses import dataclass, field

from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.evaluation.paths import FEW_DRAWS

GUARD_PERIOD = 3  # under the guard, the last of every so many draws comes from the data alone
FIRST_FULL = 12  # the rollouts that adaptive stopping starts with, for each 100 draws


@dataclass(frozen=True)
class Settings:
    """The settings of one posterior. By default none of our additions to Algorithm 1 is on."""

    draws: int  # the paper's L
    steps: int = 0  # T = N - n, or 0 for a posterior without rollouts
    schedule: Schedule = field(default_factory=Schedule)
    tail: bool = False  # random weights stand in for the steps beyond N
    guard: bool = False  # the model's draws are mixed with data-only ones
    variance_reduction: bool = False  # of the intervals' ends; the paper takes plain quantiles
    in_blocks: bool = False  # the schedule applies, so there are a first pass and control variates
    stored: bool = False  # the rollouts are worth keeping
    batch: int | None = None  # the rollouts that advance together, if the user has chosen
    full: bool = True  # the model makes every rollout, so there is no adaptive stopping
    copies: int = 1  # of an imputed table, among which the data-only draws are shared

    @property
    def model_draws(self) -> int:
        """How many draws are not left to the guard, and so the most rollouts that there are."""
        if self.guard:
            return self.draws - self.draws // GUARD_PERIOD
        return self.draws

    @property
    def first_full(self) -> int:
        """The number of full rollouts from which the control variates are first judged."""
        return FIRST_FULL * max(self.draws, 100) // 100

    @property
    def few_passes(self) -> bool:
        """Whether the rollouts take a few passes of the rule, of which they share the first."""
        return self.in_blocks and self.schedule.passes is not None

    @property
    def has_control_variates(self) -> bool:
        """Whether each rollout is paired with one of a rule that needs no model.

        Those measure the drift that few passes hide, and serve the variance reduction.
        """
        are_wanted = self.few_passes or (self.in_blocks and self.variance_reduction)
        return are_wanted and self.model_draws >= FEW_DRAWS
