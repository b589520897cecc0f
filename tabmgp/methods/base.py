"""What every method is. Shapes: L draws, P parameters."""

import enum
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from tabmgp.config import RolloutConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.engine.draws import Draws
from tabmgp.engine.guard import jackknife
from tabmgp.engine.run import Run
from tabmgp.engine.settings import Settings
from tabmgp.engine.shortcuts.schedule import PASSES, Schedule
from tabmgp.errors import NotApplicable, TabMGPError
from tabmgp.functionals.base import Functional
from tabmgp.functionals.treatment import TreatmentEffect
from tabmgp.methods.defaults import defaults_for
from tabmgp.models.base import Predictor, Use
from tabmgp.streams import Streams

_IN_WORDS = {
    "cluster": "clusters",
    "weight": "sampling weights",
    "frequency": "so many counted rows",
}
ALL_UNITS = tuple(_IN_WORDS)


class Estimator(enum.Enum):
    """What runs for one functional and sample. `Method.choose_estimator` alone decides it."""

    ROLLOUTS = enum.auto()  # Algorithm 1: see engine/martingale.py
    ONE_STEP = enum.auto()  # a treatment effect from the model's predictions: see parts/one_step.py
    DATA_ONLY = enum.auto()  # draws that need no model: see engine/guard/data_only.py
    DIRECT = enum.auto()  # the method's own `draw` or `posterior`, such as a closed form or NUTS


@dataclass(frozen=True)
class MethodInputs(Run):
    """A run, with the models that its method asked for."""

    models: tuple[Predictor, ...] = ()  # one for each of its `uses`
    device: str = "auto"
    ran_on: dict[str, str] = field(default_factory=dict)  # of a model that leaves no rollouts


class Method:
    """A way from a sample to a posterior. A new one needs only `draw`."""

    joint_set = "diagonal"  # or "full": the covariance that shapes the set, at the draws' cutoff
    uses_model = False
    steps: int | None = None  # the default T, of a method with rollouts
    honours: tuple[str, ...] = ()  # of ALL_UNITS; it refuses the others
    takes_treatment = False  # it can estimate a treatment effect
    takes_guard = False  # its draws may be mixed with data-only ones
    guarded = False  # and are by default, on a user's table
    classical = False  # other methods' interval scores are set against its own
    # How reports show it.
    colour: str | None = None  # by default, one that no other method of the sweep has
    place = 100  # among the columns of a table
    tables: ClassVar[tuple[str, ...]] = ("main",)  # the paper's layouts: main, alternatives

    @property
    def title(self) -> str:
        """Its name in tables and figures."""
        return type(self).__name__

    def check(self, functional: Functional) -> None:
        """Raise NotApplicable if it cannot serve this functional on `functional.sample`."""

    def draw(self, functional: Functional, draws: int, rng: np.random.Generator) -> np.ndarray:
        """That many draws of θ, as [L, P]."""
        raise NotImplementedError(f"{type(self).__name__} must define draw(functional, draws, rng)")

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        """The draws, with whatever else the method knows of them."""
        theta = np.asarray(self.draw(functional, draws, streams.rng("method")), float)
        if theta.shape != (shape := (draws, len(functional.parameters))):
            raise TabMGPError(
                f"{self.title} gave an array of shape {theta.shape}; draw() must return "
                f"[draws, parameters] = {shape}"
            )
        if not np.isfinite(theta).all():
            raise TabMGPError(f"{self.title} gave draws that are not finite; correct draw()")
        return Draws(theta[None])

    def choose_estimator(self, functional: Functional) -> Estimator:
        """Return what runs for this functional and its sample. All else follows from that."""
        return Estimator.DIRECT

    def run(self, job: MethodInputs) -> Draws:
        """Its whole way from a sample to draws."""
        return self.posterior(job.functional, job.settings.draws, job.streams)

    def fill(self, job: Any, draws: range) -> None:
        """Make those draws' rollouts, if it has any that are stored."""

    def acid(self, job: MethodInputs) -> tuple[np.ndarray, np.ndarray]:
        """The sizes and terms of the a.c.i.d. sum, of a method with a predictive rule."""
        raise NotImplementedError

    def defaults(self, rollout: RolloutConfig, functional: Functional) -> RolloutConfig:
        """With what the config leaves open decided. Raises if the method does not apply."""
        if isinstance(functional, TreatmentEffect) and not self.takes_treatment:
            raise NotApplicable(
                f"functional={functional.parameters[0]} needs predictions of the outcome and the "
                f"propensity, which {self.title} does not make; use method=tabmgp or jackknife, "
                "or for an adjusted difference the effects of functional=linear or logistic"
            )
        for feature in (f for f in functional.sample.units.features if f not in self.honours):
            raise NotApplicable(
                f"{self.title} cannot allow for {_IN_WORDS[feature]}; use method=tabmgp, jackknife "
                "or bb"
            )
        self.check(functional)
        by_default = defaults_for(functional.sample).guard and self.guarded
        guard = self.takes_guard and (by_default if rollout.guard is None else rollout.guard)
        passes = int(rollout.passes or PASSES) if rollout.refresh is None else None
        return replace(rollout, passes=passes, guard=bool(guard), steps=None, tail=False)

    def settings(self, rollout: RolloutConfig, sample: Sample) -> Settings:
        """The engine's, from a config with its defaults."""
        schedule = Schedule(restore=rollout.restore, passes=rollout.passes or PASSES)
        if rollout.refresh is not None:  # which takes the place of the passes
            schedule = Schedule(float(rollout.refresh), rollout.restore and rollout.refresh > 0)
        tail, guard, steps = bool(rollout.tail), bool(rollout.guard), rollout.steps or 0
        variance_reduction = defaults_for(sample).variance_reduction
        return Settings(
            rollout.draws, steps, schedule, tail, guard, variance_reduction, batch=rollout.batch
        )

    def notices(self, functional: Functional) -> list[str]:
        """What the user should know of how it treats this sample."""
        if functional.sample.units.cluster is None or not jackknife.lone_directions(functional):
            return []
        return [
            "Some coefficients rest on a single cluster, as with a term for each cluster. Their "
            "intervals allow only for the noise within it, and may be far too narrow."
        ]

    def uses(self, functional: Functional, settings: Settings) -> list[Use]:
        """What it asks of a model."""
        return []

    def size(self, draws: int) -> Any:
        """What says how many draws it makes, for the posterior's address."""
        return draws

    def address(self, data: Data, settings: Settings) -> dict[str, Any]:
        """What determines its rollouts, beside the data, the streams and the model."""
        return {}

    def components(self, functional: Functional, settings: Settings) -> list[str]:
        """The parts of the code, among those with a revision, that its results go through."""
        return []

    def model_name(self) -> str:
        """What its results give as their model, if it uses no checkpoint."""
        return "none"
