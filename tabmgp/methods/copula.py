"""The martingale posterior of Fong, Holmes and Walker (2023), from bivariate copula updates.

Its rule is in parts/copula_updates.py.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from tabmgp.data.dataset import Data
from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.rule import Rule
from tabmgp.engine.run import Run
from tabmgp.engine.settings import Settings
from tabmgp.errors import NotApplicable
from tabmgp.functionals.base import Functional
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.models.base import Use
from tabmgp.streams import Streams

MOST_ROWS = 2000  # its start costs n² updates for each ordering


class Copula(PredictiveResampling):
    """The copula's posterior, started from a standard normal or from a fair coin."""

    title = "Copula"
    colour = "#009E73"
    place = 3
    tables: ClassVar[tuple[str, ...]] = ("main", "alternatives")
    steps = 2000  # as in the paper
    in_blocks = False  # it updates its state at every step
    answers_new_x = False  # that state is kept at the observed rows alone

    def check(self, functional: Functional) -> None:
        data = functional.sample.data
        if data.class_count > 2:
            raise NotApplicable(
                "the copula is not defined for more than two classes; use tabmgp or bb"
            )
        if data.n > MOST_ROWS:
            raise NotApplicable(f"the copula takes at most {MOST_ROWS} rows; use bb")

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        from tabmgp.methods.parts.copula_updates import CopulaRule  # here, since JAX is slow

        return CopulaRule(data, streams, model)

    def has_paths(self, data: Data) -> bool:
        return bool(data.classes)  # for regression it draws no y on the way

    def roll_out(
        self,
        rule: Any,
        run: Run,
        draws: Sequence[int],
        known: Rollouts | None,
        progress: Callable[[int], None],
    ) -> Rollouts:
        """Make those draws' rollouts from their first step, since the state is not stored."""
        steps = run.settings.steps
        schedule = run.settings.schedule
        rollouts = rule.roll_out(draws, steps, nodes=not schedule.exact)
        progress(len(draws) * schedule.rows(run.data.n, steps))
        return rollouts

    def address(self, data: Data, settings: Settings) -> dict[str, Any]:
        if data.classes:
            return {}
        # A regression's y are drawn from the last predictive, so a shorter rollout is not the
        # start of a longer one. The fast schedule carries that predictive at fewer points.
        return {"steps": settings.steps, "nodes": not settings.schedule.exact}

    def components(self, functional: Functional, settings: Settings) -> list[str]:
        if functional.sample.seen.levels:
            return ["copula's categories"]
        return []


class CopulaFromModel(Copula):
    """The copula's posterior, started from the model's predictive on the observed data."""

    title = "Copula, model start"
    colour = "#56B4E9"
    place = 4
    tables = ("alternatives",)
    uses_model = True

    def uses(self, functional: Functional, settings: Settings) -> list[Use]:
        return [Use(functional.sample.seen, 0, settings.schedule.exact)]
