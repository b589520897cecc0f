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


class Model:
    """A network. A new one needs only `rule`."""

    limits = (10_000, 500, 10)  # the most rows, features and classes
    needs_gpu = True  # on a cluster, its jobs ask for one
    weights: str | Path | None = None  # a file whose hash is part of each result's address

    def rule(self, data: Data, device: str) -> Rule:
        """Its predictive rule for this data, on a device by torch's name."""
        raise NotImplementedError(f"{type(self).__name__} must define rule(data, device)")

    def serving(self, config: ModelConfig, tasks: set[str]) -> tuple["Model", list[str]]:
        """The model that will do those tasks, with its files at hand; and notices."""
        return self, []

    def predictor(self, config: ModelConfig, use: Use) -> "Predictor":
        """Set up for that use."""
        unused_keys.refuse_for_own_model(config)
        name = plugins.label(self) if config.name in choices.packaged("model") else config.name
        if name in checkpoints.TITLES:  # results must not call it by the name of one of ours
            name = f"own {name}"
        return Predictor(self, config, name, self.limits, Adjustment(), ())

    def notices(self, predictor: "Predictor", use: Use, own_table: bool) -> list[str]:
        """What its user should know."""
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
        """Of its weights."""
        return Path(self.model.weights).expanduser() if self.model.weights else None

    @functools.cached_property
    def sha256(self) -> str:
        """Return the hash that its weights had when the run was planned."""
        if self.path is None:
            return ""
        return checkpoints.sha256(self.path, own_weights.KEY)

    @property
    def identity(self) -> dict[str, Any]:
        """Its part of an address. It is worked out anew, so that a job notices an edit."""
        return choices.identity(self.config) | {"model": self.name, "checkpoint": self.sha256}

    @property
    def described(self) -> str:
        """For people."""
        title = checkpoints.TITLES.get(self.name, self.name)
        return f"{title} ({self.path.name}, SHA-256 {self.sha256[:12]})" if self.path else title

    def check_limits(self, use: Use) -> None:
        """Raise unless it takes that many rows, features and classes."""
        (rows, features, classes), data = self.limits, use.data
        if data.n + use.steps > rows:
            room = rows - data.n
            cure = f"set rollout.steps to at most {room}, or " * (room > 0)
            cure += "use method=jackknife, which needs no model"
            raise TabMGPError(
                f"n + T is {data.n} + {use.steps}, beyond the model's limit of {rows} rows; {cure}"
            )
        if len(data.features) > features:
            raise TabMGPError(f"the model takes at most {features} features; leave some out")
        if data.class_count > classes:
            raise TabMGPError(f"the model takes at most {classes} classes; merge some")

    def check_loads(self, data: Data) -> None:
        """Raise now, if its weights would fail later."""

    def is_slow_on(self, device: str) -> bool:
        """Whether this is a full-size network on a CPU."""
        return False

    def seconds_a_row(self, data: Data, device: str) -> Callable[[int], float] | None:
        """From a context's rows, to what a row of the pass costs on a CPU, if that is known."""
        return None

    def gaps(self, data: Data, device: str) -> list[tuple[str, str, float, float]]:
        """Each reference that it can be held to, the scale, its largest gap and what is allowed."""
        return []

    @contextlib.contextmanager
    def workers(self, data: Data, device: str) -> Iterator[Rules]:
        """Rules that may run side by side, a thread each."""
        from tabmgp.models import devices

        place = devices.choose(device)[0]
        build = functools.partial(self.model.rule, data, str(place))
        rules = Rules([own_weights.watched(build, self.path, self.sha256)])
        rules.device, rules.precision = devices.name_of(place), "unknown"
        yield rules
