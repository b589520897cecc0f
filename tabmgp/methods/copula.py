"""The martingale posterior of Fong, Holmes and Walker (2023). copula_updates.py has its rule."""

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
    """Started from a standard normal, or a fair coin."""

    title, colour, place = "Copula", "#009E73", 3
    tables: ClassVar[tuple[str, ...]] = ("main", "alternatives")
    steps = 2000
    in_blocks = False

    def check(self, functional: Functional) -> None:
        data = functional.sample.data
        if data.class_count > 2:
            raise NotApplicable(
                "the copula is not defined for more than two classes; use tabmgp or bb"
            )
        if data.n > MOST_ROWS:
            raise NotApplicable(f"the copula takes at most {MOST_ROWS} rows; use bb")

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        from tabmgp.methods.parts.copula_updates import CopulaRule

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
        steps, schedule = run.settings.steps, run.settings.schedule
        rollouts = rule.roll_out(draws, steps, nodes=not schedule.exact)  # its state is not stored
        progress(len(draws) * schedule.rows(run.data.n, steps))
        return rollouts

    def address(self, data: Data, settings: Settings) -> dict[str, Any]:
        nodes = not settings.schedule.exact
        return {} if data.classes else {"steps": settings.steps, "nodes": nodes}

    def components(self, functional: Functional, settings: Settings) -> list[str]:
        return ["copula's categories"] if functional.sample.seen.levels else []


class CopulaFromModel(Copula):
    """Started from the model's predictive on the observed data."""

    title, colour, place = "Copula, model start", "#56B4E9", 4
    tables = ("alternatives",)
    uses_model = True

    def uses(self, functional: Functional, settings: Settings) -> list[Use]:
        return [Use(functional.sample.seen, 0, settings.schedule.exact)]
