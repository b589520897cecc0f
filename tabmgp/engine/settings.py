"""All that the engine is told, beside the rule and the data."""

from dataclasses import dataclass, field

from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.evaluation.paths import FEW_DRAWS


@dataclass(frozen=True)
class Settings:
    """Of one posterior."""

    draws: int
    steps: int = 0  # T, or 0 without rollouts
    schedule: Schedule = field(default_factory=Schedule)
    tail: bool = False
    guard: bool = False
    variance_reduction: bool = False  # of the intervals; the paper takes plain quantiles
    in_blocks: bool = False  # the schedule applies, so there are a first pass and twins
    stored: bool = False  # its rollouts are worth keeping
    batch: int | None = None
    full: bool = True  # the model makes every rollout, whether or not the twins would do

    @property
    def model_draws(self) -> int:
        """How many draws are not left to the guard, and so the most rollouts there are."""
        return self.draws - self.draws // 3 if self.guard else self.draws

    @property
    def first_full(self) -> int:
        """The rollouts from which the twins are first judged."""
        return 12 * max(self.draws, 100) // 100

    @property
    def few_passes(self) -> bool:
        """Whether the rollouts take a few passes, of which they share the first."""
        return self.in_blocks and self.schedule.passes is not None

    @property
    def has_control_variates(self) -> bool:
        """Twins measure the drift that few passes hide, and steady the ends."""
        wanted = self.few_passes or (self.in_blocks and self.variance_reduction)
        return wanted and self.model_draws >= FEW_DRAWS
