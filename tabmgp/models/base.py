"""What every model is. Nothing here imports torch."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from tabmgp import choices, plugins, unused_keys
from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.engine.adjustment import Adjustment
from tabmgp.engine.rule import Rule
from tabmgp.engine.threads import Rules
from tabmgp.errors import TabMGPError
from tabmgp.models import checkpoints, own_weights


class Use(NamedTuple):
    """What a method asks of a model."""

    data: Data
    steps: int  # by which its context grows
    exact: bool  # no rounding shortcuts
    held_out: bool = False  # it is asked about rows whose y it must not have seen
    is_estimand: bool = False  # its own prediction is what the posterior is of
    is_differenced: bool = False  # the change that one row makes to its prediction must be precise


class Model:
    """A network that gives the predictive rule of `method=tabmgp`.

    A subclass needs only `rule`. Name it as the `_target_` of a YAML file, whose other keys go to
    its constructor, or give an instance to `tabmgp.posterior` as `model=`.

    Attributes
    ----------
    limits : tuple of int
        The most rows, features and classes that it takes. The rows include the imagined ones.
    weights : str or Path, optional
        The file that it loads, if any. The file's hash is then part of each result's address.

    Examples
    --------
    This model ignores the features, and predicts from the mean and the sd of its context.

    >>> import numpy as np
    >>> import pandas as pd
    >>> from scipy import stats
    >>> import tabmgp
    >>> class Featureless(tabmgp.Model):
    ...     def rule(self, data, device):
    ...         def predict(context, queries):
    ...             mean = context.y.mean(axis=1, keepdims=True)
    ...             sd = context.y.std(axis=1, keepdims=True)
    ...             return stats.norm(np.broadcast_to(mean, queries.shape), sd)
    ...
    ...         return predict
    >>> x, y = np.random.default_rng(0).normal(size=(2, 40))
    >>> table = pd.DataFrame({"x": x, "y": y})
    >>> post = tabmgp.posterior(table, "y", model=Featureless(), draws=20, device="cpu")
    >>> post.draws.shape
    (20, 2)
    """

    limits = (10_000, 500, 10)  # those of TabPFN v2
    needs_gpu = True  # on a cluster, its jobs ask for one
    is_bundled = False  # its weights come with the package, so no user need check their hash
    weights: str | Path | None = None
    takes_long_tables = False  # a row of the table costs it nothing unless it is asked about

    def rule(self, data: Data, device: str) -> Rule:
        """Return the model's predictive rule for this data.

        Parameters
        ----------
        data : Data
            The table in its own units: `x` [n, d], `n`, `features` and `classes`. Its first
            `n_observed` rows are the observed ones, whose responses are `y`. Any others are new
            rows. `data.encoded()` gives the features as standardised numbers.
        device : str
            Where to compute, by torch's name, such as "cpu" or "cuda:0".

        Returns
        -------
        callable
            `rule(context, queries)` predicts y at the table's rows `queries` [B, m], from B
            contexts whose `context.rows` and `context.y` are [B, N]. It returns class probabilities
            [B, m, K], or anything with a `ppf`. It must draw no random numbers of its own.

        Examples
        --------
        The rule of the class's example gives a median for each of three queries.

        >>> from types import SimpleNamespace
        >>> rule = Featureless().rule(data=None, device="cpu")
        >>> context = SimpleNamespace(rows=np.array([[0, 1]]), y=np.array([[1.0, 3.0]]))
        >>> rule(context, queries=np.array([[0, 1, 0]])).ppf(0.5).tolist()
        [[2.0, 2.0, 2.0]]
        """
        raise NotImplementedError(f"{type(self).__name__} must define rule(data, device)")

    def serving(self, config: ModelConfig, tasks: set[str]) -> tuple["Model", list[str]]:
        """Return the model that will do those tasks, with its files at hand, and any notices."""
        return self, []

    def predictor(self, config: ModelConfig, use: Use) -> "Predictor":
        """Return the model as it is set up for that use."""
        unused_keys.refuse_for_own_model(config)
        name = config.name
        if name in choices.packaged("model"):  # it has no file of its own to be named after
            name = plugins.label(self)
        if name in checkpoints.TITLES:  # results must not call it by the name of one of ours
            name = f"own {name}"
        return Predictor(self, config, name, self.limits, Adjustment(), ())

    def notices(self, predictor: "Predictor", use: Use, own_table: bool) -> list[str]:
        """Return what a user of this model should know."""
        titles = checkpoints.TITLES | {"file": "this checkpoint"}
        name = titles.get(predictor.name, predictor.name)
        return [
            f"We have not measured how often intervals from {name} cover; the coverage in the docs "
            "is that of the bundled model, mini."
        ]


@dataclass(frozen=True, eq=False)
class Predictor:
    """A model for one task, with every setting that changes what it predicts."""

    model: Any
    config: ModelConfig  # with its defaults filled in
    name: str  # as results give it
    limits: tuple[int, int, int]
    adjustment: Adjustment
    components: tuple[str, ...]  # the parts of the code, among those with a revision

    @property
    def path(self) -> Path | None:
        """The file of the model's weights, if it has one."""
        if not self.model.weights:
            return None
        return Path(self.model.weights).expanduser()

    @functools.cached_property
    def sha256(self) -> str:
        """The hash that the weights had when the run was planned."""
        if self.path is None:
            return ""
        return checkpoints.sha256(self.path, own_weights.KEY)

    @property
    def identity(self) -> dict[str, Any]:
        """The model's part of an address. It is worked out anew, so that a job notices an edit."""
        return choices.identity(self.config) | {"model": self.name, "checkpoint": self.sha256}

    @property
    def described(self) -> str:
        """The model's title for people, with its file and the start of that file's hash."""
        title = checkpoints.TITLES.get(self.name, self.name)
        if not self.path:
            return title
        return f"{title} ({self.path.name}, SHA-256 {self.sha256[:12]})"

    def check_limits(self, use: Use) -> None:
        """Raise unless the model takes that many rows, features and classes."""
        rows, features, classes = self.limits
        data = use.data
        if data.n + use.steps > rows:
            cure = "use method=jackknife, which needs no model"
            if data.n < rows:
                cure = f"set rollout.steps to at most {rows - data.n}, or {cure}"
            raise TabMGPError(
                f"n + T is {data.n} + {use.steps}, beyond the model's limit of {rows} rows; {cure}"
            )
        if len(data.features) > features:
            raise TabMGPError(f"the model takes at most {features} features; leave some out")
        if data.class_count > classes:
            raise TabMGPError(f"the model takes at most {classes} classes; merge some")

    def for_copies_of(self, digest: str) -> "Predictor":
        """Return the predictor for the copies of an imputed table, which is checked only once."""
        return self

    def check_loads(self, data: Data) -> None:
        """Raise now if the weights would fail to load later."""

    def is_slow_on(self, device: str) -> bool:
        """Return whether this is a full-size network on a CPU."""
        return False

    def seconds_a_row(self, data: Data, device: str) -> Callable[[int], float] | None:
        """Return what a row of a pass costs on a CPU, by the context's rows, if that is known."""
        return None

    def gaps(self, data: Data, device: str) -> list[tuple[str, str, float, float]]:
        """Return how far the model's predictive is from each reference that it can be held to.

        Each entry has the reference's name, the scale, the largest gap and the gap that is allowed.
        """
        return []

    @contextlib.contextmanager
    def workers(self, data: Data, device: str) -> Iterator[Rules]:
        """Yield rules that may run side by side, a thread each."""
        from tabmgp.models import devices

        place = devices.choose(device)[0]
        build = functools.partial(self.model.rule, data, str(place))
        rules = Rules([own_weights.watched(build, self.path, self.sha256)])
        rules.device = devices.name_of(place)
        rules.precision = "unknown"
        yield rules
