"""All that it takes to compute one posterior, and the address that follows from that."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from tabmgp import choices, functionals, methods
from tabmgp.config import Config
from tabmgp.data import copies
from tabmgp.data.dataset import Data, Sample, digest_of_labels
from tabmgp.data.generated import Generator
from tabmgp.engine.adjustment import Adjustment
from tabmgp.engine.cache import RolloutCache
from tabmgp.engine.run import Covariates, Progress
from tabmgp.engine.settings import Settings
from tabmgp.errors import NotApplicable
from tabmgp.fingerprint.reading import Fingerprint
from tabmgp.functionals.base import Functional
from tabmgp.methods.base import Estimator, Method, MethodInputs
from tabmgp.models.base import Predictor
from tabmgp.store.address import Address
from tabmgp.store.store import Store
from tabmgp.streams import Streams
from tabmgp.study import covariates
from tabmgp.study.own_code import Named, Snapshot, named_in


@dataclass(frozen=True)
class PosteriorSpec:
    """One posterior to compute: a config with its defaults, a repetition's sample, and the models.

    A job on a cluster is sent these, and needs nothing else.
    """

    config: Config
    sample: Sample
    rep: int
    models: tuple[Predictor, ...] = ()  # one for each use that its method has
    code: Snapshot | None = None  # of the user's code in its sweep, from before any call

    @classmethod
    def with_defaults(cls, config: Config, sample: Sample) -> Config:
        """Fill in the defaults that depend on other choices. Raise if the method cannot serve."""
        method = methods.build(config.method)
        functional = functionals.build(config.functional, copies.typical(sample))
        rollout = replace(config.rollout, tail=method.wants_tail(config))
        rollout = covariates.settled(rollout, method, functional, sample)
        rollout = method.defaults(rollout, functional)
        rolls_out = method.choose_estimator(functional) is Estimator.ROLLOUTS
        if rolls_out and method.uses_model and not sample.seen.features:
            raise NotApplicable(
                f"method={config.method.name} needs a feature that varies; add one, or use bb"
            )
        return replace(config, rollout=rollout)

    @property
    def title(self) -> str:
        """The name of this work in a table of costs."""
        return self.config.method.name

    @property
    def streams(self) -> Streams:
        """The random streams from which all its randomness comes."""
        return Streams(self.config.seed, self.config.setup.name, self.rep)

    @cached_property
    def method(self) -> Method:
        """The method that the config names."""
        return methods.build(self.config.method)

    def functional(self) -> Functional:
        """Return a new instance of the functional that the config names, on one copy's rows."""
        return functionals.build(self.config.functional, self._one_copy)

    @cached_property
    def _one_copy(self) -> Sample:
        """The sample, or of an imputed table the one copy by which the work is planned."""
        return copies.typical(self.sample)

    @cached_property
    def settings(self) -> Settings:
        """The engine's settings, as the method derives them from the config."""
        return self.method.settings(self.config.rollout, self.sample)

    @property
    def model(self) -> Predictor | None:
        """The model that its result names, which is the first if the method uses several."""
        if not self.models:
            return None
        return self.models[0]

    @property
    def data(self) -> Data:
        """The data that its rule sees, which may include terms of the formula."""
        if self.settings.stored:
            return self._one_copy.seen
        return self._one_copy.data

    @property
    def covariates(self) -> Covariates | None:
        """What its rollouts need if a user's function generates their x."""
        source = self.config.rollout.covariates
        if source is None:
            return None
        generator = Generator(source, self.sample, self.config.setup)
        return Covariates(generator, partial(functionals.build, self.config.functional))

    @property
    def stores_rollouts(self) -> bool:
        """Whether it has rollouts that are worth keeping. Those of imputed copies are not kept."""
        return self.settings.stored and self.sample.units.imputation is None

    @property
    def context_steps(self) -> int:
        """The number of rows by which the model's context grows in a rollout."""
        if self.models and self.settings.in_blocks:
            return self.settings.steps
        return 0

    @cached_property
    def fingerprints(self) -> dict[Named, Fingerprint]:
        """The fingerprints of the user's objects that it runs. In a job, a changed one raises."""
        if not named_in(self.config):
            return {}
        built: dict[str, object] = {"method": self.method, "functional": self.functional()}
        if self.model:
            built["model"] = self.model.model
        snapshot = self.code or Snapshot.take([self.config])
        return snapshot.of(self.config, built)

    @cached_property
    def address(self) -> Address:
        """The address of its rollouts and of its result."""
        config = self.config
        settings = self.settings
        functional = self.functional()
        rule = choices.identity(config.method)
        components = self.method.components(functional, settings)
        if self.model:
            rule |= self.model.identity
            components = [*components, *self.model.components]

        # A user's functional moves only the result. A method or a model moves the rollouts too.
        own_rule = {named.group: code.digest for named, code in self.fingerprints.items()}
        own_functional = own_rule.pop("functional", None)
        if own_rule:  # a user's rule can read the names that a packaged one cannot
            own_rule["labels"] = digest_of_labels(self.data.labels)
        if self.covariates:
            # A generator sees the user's own features, and its first rows may depend on how many.
            shown = self.sample.data
            own_rule["generated"] = digest_of_labels([shown.digest, shown.labels, settings.steps])

        return Address(
            data=self.data.digest,
            streams=self.streams,
            method=config.method.name,
            rule=rule | self.method.address(self.data, settings),
            components=tuple(components),
            size=self.method.size(settings.draws),
            steps=settings.steps,
            tail=settings.tail,
            guard=settings.guard,
            sample=self.sample.digest,
            own_units=self.sample.own_units,
            functional=(functional.identity, *choices.identity(config.functional).values()),
            other_models=tuple(other.identity for other in self.models[1:]),
            own_rule=own_rule,
            own_functional=own_functional,
            labels=digest_of_labels([self.sample.digest_of_labels, config.setup.formula]),
        )

    @cached_property
    def key(self) -> str:
        """The key under which its result is stored."""
        return self.address.result

    def path_in(self, store: Store) -> Path:
        """Return the path of the result, whether or not it is there."""
        return store.posterior_path(self.key)

    def is_stored(self, store: Store) -> bool:
        """Return whether the result is in the store, and undamaged."""
        return bool(store.posterior(self.key, whole=True))

    def cache(self, store: Store | None) -> RolloutCache:
        """Return a cache of its rollouts so far. Without a store, that is empty."""
        if store and self.stores_rollouts:
            return store.cache(self.address.rollouts)
        return RolloutCache()

    def lacking(self, store: Store | None) -> list[int]:
        """Return the draws whose rollouts are still to be made."""
        if not self.settings.stored:
            return []
        return self.cache(store).missing(range(self.settings.model_draws), self.settings.steps)

    def inputs(
        self, cache: RolloutCache | None = None, progress: Progress = lambda share: None
    ) -> MethodInputs:
        """Return the inputs of its method. New rollouts are added to `cache`."""
        return MethodInputs(
            functional=self.functional(),
            streams=self.streams,
            settings=self.settings,
            cache=cache or RolloutCache(),
            adjustment=self.model.adjustment if self.model else Adjustment(),
            progress=progress,
            models=self.models,
            device=self.config.device,
            setup=self.config.setup,
            covariates=self.covariates,
        )
