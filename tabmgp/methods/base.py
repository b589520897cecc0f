"""What every method is. Shapes: L draws, P parameters."""

import enum
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from tabmgp.config import Config, RolloutConfig, SetupConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.engine.draws import Draws
from tabmgp.engine.guard import jackknife
from tabmgp.engine.run import Run
from tabmgp.engine.settings import Settings
from tabmgp.engine.shortcuts.schedule import PASSES, Schedule
from tabmgp.errors import NotApplicable, TabMGPError
from tabmgp.functionals.base import Functional
from tabmgp.functionals.predictive import Predictive
from tabmgp.functionals.treatment import TreatmentEffect
from tabmgp.methods.defaults import defaults_for, wants_tail
from tabmgp.models.base import Predictor, Use
from tabmgp.streams import Streams

_DESIGNS_IN_WORDS = {
    "cluster": "clusters",
    "weight": "sampling weights",
    "frequency": "so many counted rows",
}
ALL_UNITS = tuple(_DESIGNS_IN_WORDS)  # all that a sampling design can have


class Estimator(enum.Enum):
    """What runs for one functional and sample. `Method.choose_estimator` alone decides it."""

    ROLLOUTS = enum.auto()  # Algorithm 1: see engine/martingale.py
    ONE_STEP = enum.auto()  # a treatment effect from the model's predictions: see parts/one_step.py
    DATA_ONLY = enum.auto()  # draws that need no model: see engine/guard/data_only.py
    DIRECT = enum.auto()  # the method's own `draw` or `posterior`, such as a closed form or NUTS


@dataclass(frozen=True)
class MethodInputs(Run):
    """A run of the engine, with the models that its method asked for."""

    models: tuple[Predictor, ...] = ()  # one for each of the method's `uses`
    device: str = "auto"
    # The device and precision of a model that leaves no rollouts. The method fills this in.
    ran_on: dict[str, str] = field(default_factory=dict)
    setup: SetupConfig = field(default_factory=SetupConfig)  # whose formula new rows go through


class Method:
    """A way from a sample to a posterior. Subclass it and define `draw` to add one.

    Attributes
    ----------
    title : str
        Its name in tables and figures. By default that is the class's name.
    colour : str or None
        Its colour in figures. By default it gets one that no other method of the sweep has.
    joint_set : {"diagonal", "full"}
        The covariance of the draws that shapes its joint credible set.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import tabmgp
    >>> class PairsBootstrap(tabmgp.Method):
    ...     def draw(self, functional, draws, rng):
    ...         data = functional.sample.data
    ...         rows = rng.integers(data.n, size=(draws, data.n))
    ...         return functional.fit(rows, data.y[rows]).theta
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 50))
    >>> frame = pd.DataFrame({"x": x, "y": 2 * x + noise})
    >>> tabmgp.posterior(frame, "y", method=PairsBootstrap(), draws=40).draws.shape
    (40, 2)
    """

    joint_set = "diagonal"
    uses_model = False
    steps: int | None = None  # the default T, of a method with rollouts
    honours: tuple[str, ...] = ()  # those of ALL_UNITS that it allows for; it refuses the others
    takes_treatment = False  # it can estimate a treatment effect
    answers_new_x = False  # it has `rules_on`, which opens a rule on a table with new rows
    takes_guard = False  # its draws may be mixed with data-only ones
    guarded = False  # under an analyst's defaults they are, and it stops adaptively
    classical = False  # other methods' interval scores are set against its own

    # How reports show it.
    colour: str | None = None
    place = 100  # among the columns of a table
    tables: ClassVar[tuple[str, ...]] = ("main",)  # the paper's layouts: main, alternatives

    @property
    def title(self) -> str:
        """The method's name in tables and figures."""
        return type(self).__name__

    # What a user's method defines.

    def check(self, functional: Functional) -> None:
        """Refuse a functional or a sample that the method cannot serve. By default it takes all.

        Parameters
        ----------
        functional : tabmgp.Functional
            What is to be estimated. Its sample is `functional.sample`.

        Raises
        ------
        tabmgp.NotApplicable
            With the reason. A sweep then skips the cell, and says so.

        Examples
        --------
        >>> class ForLargeSamples(PairsBootstrap):
        ...     def check(self, functional):
        ...         if functional.sample.data.n < 100:
        ...             raise tabmgp.NotApplicable("this needs 100 rows; use bb")
        >>> try:
        ...     tabmgp.posterior(frame, "y", method=ForLargeSamples())
        ... except tabmgp.TabMGPError as error:
        ...     print("needs 100 rows" in str(error))
        True
        """

    def draw(self, functional: Functional, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Return draws from the posterior of θ.

        Parameters
        ----------
        functional : tabmgp.Functional
            What is to be estimated. It has the `sample`, the `observed` fit, and `fit` for
            datasets that repeat the sample's rows.
        draws : int
            How many draws to make.
        rng : numpy.random.Generator
            The source of all randomness, so that the result follows from the seed.

        Returns
        -------
        numpy.ndarray
            Finite numbers, as [draws, parameters], in the order of `functional.parameters`.

        Examples
        --------
        >>> class RandomWeights(tabmgp.Method):
        ...     def draw(self, functional, draws, rng):
        ...         data = functional.sample.data
        ...         rows = np.tile(np.arange(data.n), (draws, 1))
        ...         weights = rng.exponential(size=rows.shape)
        ...         return functional.fit(rows, data.y[rows], weights).theta
        >>> tabmgp.posterior(frame, "y", method=RandomWeights(), draws=40).draws.shape
        (40, 2)
        """
        raise NotImplementedError(f"{type(self).__name__} must define draw(functional, draws, rng)")

    # Planning: what will run, with which settings and models.

    def choose_estimator(self, functional: Functional) -> Estimator:
        """Return what runs for this functional and its sample. All else follows from that."""
        return Estimator.DIRECT

    def wants_tail(self, config: Config) -> bool:
        """Return whether the config, or else its setup, asks for a tail. `defaults` may deny it."""
        return wants_tail(config)

    def defaults(self, rollout: RolloutConfig, functional: Functional) -> RolloutConfig:
        """Return the config with all that it leaves open decided, for a run without rollouts.

        Raise NotApplicable if the method cannot serve the functional or its sample.
        """
        self._refuse_what_it_cannot_allow_for(functional)
        self.check(functional)

        wants_guard = rollout.guard
        if wants_guard is None:
            wants_guard = self.guarded and defaults_for(functional.sample).guard
        guard = bool(self.takes_guard and wants_guard)
        passes = None
        if rollout.refresh is None:  # which would take the place of the passes
            passes = int(rollout.passes or PASSES)
        return replace(rollout, passes=passes, guard=guard, steps=None, tail=False)

    def _refuse_what_it_cannot_allow_for(self, functional: Functional) -> None:
        """Raise for a kind of functional or a sampling design that the method does not declare."""
        if isinstance(functional, TreatmentEffect) and not self.takes_treatment:
            raise NotApplicable(
                f"functional={functional.parameters[0]} needs predictions of the outcome and the "
                f"propensity, which {self.title} does not make; use method=tabmgp or jackknife, "
                "or for an adjusted difference the effects of functional=linear or logistic"
            )
        if isinstance(functional, Predictive) and not self.answers_new_x:
            raise NotApplicable(
                f"{self.title} has no rule that can be asked about new rows, as "
                "functional=predictive needs, and the data alone give no answer to it; use "
                "method=tabmgp, clt or a rule of your own"
            )
        for feature in functional.sample.units.features:
            if feature not in self.honours:
                raise NotApplicable(
                    f"{self.title} cannot allow for {_DESIGNS_IN_WORDS[feature]}; use "
                    "method=tabmgp, jackknife or bb"
                )

    def learns_across_rows(self, data: Data) -> bool:
        """Return whether what its rule learns at one row of the table carries over to others."""
        return True

    def settings(self, rollout: RolloutConfig, sample: Sample) -> Settings:
        """Return the engine's settings, from a config that has been through `defaults`."""
        return Settings(
            draws=rollout.draws,
            steps=rollout.steps or 0,
            schedule=_schedule(rollout),
            tail=bool(rollout.tail),
            guard=bool(rollout.guard),
            variance_reduction=defaults_for(sample).variance_reduction,
            batch=rollout.batch,
        )

    def uses(self, functional: Functional, settings: Settings) -> list[Use]:
        """Return what the method asks of a model: an entry for each table that it must predict."""
        return []

    def notices(self, functional: Functional) -> list[str]:
        """Return what the user should know of how the method treats this sample."""
        if functional.sample.units.cluster is None or not jackknife.lone_directions(functional):
            return []
        return [
            "Some coefficients rest on a single cluster, as with a term for each cluster. Their "
            "intervals allow only for the noise within it, and may be far too narrow."
        ]

    # Running.

    def run(self, inputs: MethodInputs) -> Draws:
        """Return the posterior. This is the method's whole way from a sample to draws."""
        return self.posterior(inputs.functional, inputs.settings.draws, inputs.streams)

    def posterior(self, functional: Functional, draws: int, streams: Streams) -> Draws:
        """Return what `draw` gives, once it is checked. Override this to give a law or checks."""
        theta = np.asarray(self.draw(functional, draws, streams.rng("method")), float)
        shape = (draws, len(functional.parameters))
        if theta.shape != shape:
            raise TabMGPError(
                f"{self.title} gave an array of shape {theta.shape}; draw() must return "
                f"[draws, parameters] = {shape}"
            )
        if not np.isfinite(theta).all():
            raise TabMGPError(f"{self.title} gave draws that are not finite; correct draw()")
        return Draws(theta[None])

    def fill(self, inputs: Any, draws: range) -> None:
        """Make those draws' rollouts, if the method has any that are stored."""

    def acid(self, inputs: MethodInputs) -> tuple[np.ndarray, np.ndarray]:
        """Return the sizes and terms of the a.c.i.d. sum, for a method with a predictive rule."""
        raise NotImplementedError

    # What the store knows its results by: see store/address.py.

    def size(self, draws: int) -> Any:
        """Return what says how many draws the method makes, when it is asked for `draws`."""
        return draws

    def address(self, data: Data, settings: Settings) -> dict[str, Any]:
        """Return what determines its rollouts, beside the data, the streams and the model."""
        return {}

    def components(self, functional: Functional, settings: Settings) -> list[str]:
        """Return the parts of the code, among those with a revision, that its results go through.

        Their names are hashed, so they must not be reworded.
        """
        return []

    def model_name(self) -> str:
        """Return what its results give as their model, if it uses no checkpoint."""
        return "none"


def _schedule(rollout: RolloutConfig) -> Schedule:
    """Return geometric blocks if the config has a `refresh`, and else a few passes."""
    if rollout.refresh is None:
        return Schedule(restore=rollout.restore, passes=rollout.passes or PASSES)
    has_blocks = rollout.refresh > 0  # with one step to a pass there is nothing to restore
    return Schedule(refresh=float(rollout.refresh), restore=rollout.restore and has_blocks)
