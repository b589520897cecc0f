"""What the martingale posteriors share: a predictive rule, and Algorithm 1 to roll it out."""

from collections.abc import Callable, Sequence
from typing import Any

from tabmgp.config import RolloutConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.functionals.base import Functional
from tabmgp.methods import twins
from tabmgp.methods.base import Method
from tabmgp.methods.cheap import Datasets, finished
from tabmgp.methods.martingale import Rollouts, roll_out
from tabmgp.methods.schedule import Schedule
from tabmgp.rules.protocol import Rule
from tabmgp.streams import Streams


class PredictiveResampling(Method):
    """A method with rollouts. A new one needs only `predictive_rule`."""

    steps: int | None = 500
    stores_rollouts = takes_guard = True
    in_blocks = True  # the schedule applies, so it has a first pass and twins
    model_sees_steps = False  # the model's context grows with the rollout

    def predictive_rule(self, data: Data, streams: Streams, model: Rule | None) -> Rule:
        """`model` is the network's own rule, for a method that uses one."""
        raise NotImplementedError(f"{type(self).__name__} must define predictive_rule")

    def has_paths(self, data: Data) -> bool:
        """Whether a rollout is a sequence of rows, which a path, a tail and a verdict need."""
        return True

    def roll_out(
        self,
        rule: Rule,
        data: Data,
        streams: Streams,
        draws: Sequence[int],
        steps: int,
        schedule: Schedule,
        known: Rollouts | None = None,
        progress: Callable[[int], None] = lambda rows: None,
    ) -> Rollouts:
        """Those draws' rollouts. In all, `progress` hears `schedule.rows` for each."""
        return roll_out(rule, data, streams, draws, steps, schedule, known, progress=progress)

    def cheap_datasets(
        self,
        functional: Functional,
        twin: Rule | None,
        streams: Streams,
        draws: range,
        rollout: RolloutConfig,
    ) -> Datasets | None:
        """Datasets that need no model, if it has any: those draws under the twins' rule."""
        if twin is None:
            return None
        data, schedule = functional.sample.data, twins.schedule(Schedule.of(rollout))
        rollouts = roll_out(twin, data, streams, draws, rollout.steps or 0, schedule)
        return finished(rollouts, data, streams, draws, bool(rollout.tail))

    def revision(self, sample: Sample) -> list[str]:
        return ["steady ends"] if sample.own_units else []

    def address(self, data: Data, steps: int, schedule: Schedule) -> dict[str, Any]:
        """What determines its rollouts, beside the data, the streams and the model."""
        blocks = {"passes": schedule.passes} if schedule.passes else {"refresh": schedule.refresh}
        coupling = {"coupling": "dirichlet"} if data.classes and schedule.restore else {}
        return blocks | coupling | {"restore": schedule.restore}
