"""Every setting of one cell of a study, typed. docs/configuration.md explains each."""

import math
import numbers
import re
from dataclasses import dataclass, field
from typing import Any

from tabmgp.errors import TabMGPError, unknown


@dataclass
class SetupConfig:
    """A population, and how samples are drawn from it."""

    name: str = "csv"
    kind: str | None = None  # short for a `_target_`: synthetic, real, semi or csv
    n: int | None = None
    target: str | None = None
    features: Any = None  # column names: a list, or text with commas
    categorical: Any = None
    # csv
    path: str | None = None
    formula: str | None = None
    ignore: Any = None
    numeric: Any = None
    task: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    # synthetic
    response: str | None = None
    shape: list[float] = field(default_factory=list)  # the parameters of that response
    dimension: int = 10
    standardise: bool = True
    # real and semi
    dataset: str | None = None
    source: str | None = None  # openml/ID or uci/ID
    rows: int | None = None
    drop: list[str] = field(default_factory=list)  # from the functional only
    bins: int = 1
    few: int | None = None
    min_class_share: float = 0.0
    _target_: Any = None
    options: dict[str, Any] = field(default_factory=dict)  # the keys of a user's own kind
    predict: str | None = None  # csv: a file of new rows, for tables/predictions.csv
    cluster: str | None = None  # csv: each of these three names a column
    weights: str | None = None
    frequency: str | None = None


@dataclass
class MethodConfig:
    """How a sample becomes a posterior."""

    name: str = "tabmgp"
    rule: Any = None  # custom: a callable or its import path
    chains: int = 4
    warmup: int = 1000
    kept: int = 2000
    _target_: Any = None  # by default, that of the package's method of this name
    options: dict[str, Any] = field(default_factory=dict)  # the keys of a user's own method


@dataclass
class ModelConfig:
    """The network behind the methods that use one."""

    name: str = "auto"
    path: str | None = None
    members: int | None = None  # 8 for regression, 4 for classification
    temperature: float = 1.0
    correct_drift: bool | None = None  # for mini alone
    drift_penalty: float = 15.0
    blind: bool = False
    precision: str = "auto"
    preprocessing: str = "auto"
    calibrate: bool | None = None  # for mini's rollouts alone, with the drift correction
    level_scale: float | None = None  # of a calibrated classifier's prior
    fingerprint: str | None = None  # fresh, for a network that has one
    inputs: str | None = None  # paper for v2, and installed for a file
    _target_: Any = None  # by default, that of the package's model of this name
    options: dict[str, Any] = field(default_factory=dict)  # the keys of a user's own model


@dataclass
class RolloutConfig:
    """How many rollouts, how long, and with how many passes of the rule."""

    draws: int = 100
    steps: int | None = None  # the method's
    refresh: float | None = None  # geometric blocks in place of `passes`; 0 is exact
    restore: bool = True
    tail: bool | None = None  # for a user's table alone
    batch: int | None = None
    passes: int | None = None  # 6
    guard: bool | None = None  # for tabmgp on a user's table alone
    full: bool | None = None  # every rollout runs the model; false for tabmgp on a user's table


@dataclass
class FunctionalConfig:
    """The parameter: what is fitted to each imagined dataset."""

    name: str = "auto"
    q: float = 0.5
    loss: Any = None  # custom: a callable or its import path
    parameters: list[str] | None = None  # custom: one for each column of the design
    _target_: Any = None  # by default, that of the package's functional of this name
    options: dict[str, Any] = field(default_factory=dict)  # the keys of a user's own functional
    treatment: str | None = None  # ate and att: a column of two values
    statistic: Any = None  # statistic: a callable or its import path


@dataclass
class ClusterConfig:
    """Where a sweep's jobs run. docs/cluster.md explains each key."""

    name: str = "none"
    workers: int | None = None
    partition: str | None = None
    gpu_partition: str | None = None
    account: str | None = None
    gpus: int | None = None  # for jobs that run a model: 1, but none for mini
    cpus: int | None = None  # 2 for each GPU, or else 1
    mem_gb: int | None = None
    timeout_min: int = 240
    max_array: int = 1000
    extra: dict[str, Any] = field(default_factory=dict)  # options of sbatch
    gpu_type: str | None = None
    gpu_extra: dict[str, Any] = field(default_factory=dict)  # for jobs with a GPU alone


@dataclass
class Config:
    """One cell of a sweep."""

    setup: SetupConfig = field(default_factory=SetupConfig)
    method: MethodConfig = field(default_factory=MethodConfig)
    model: ModelConfig = field(default_factory=ModelConfig)
    rollout: RolloutConfig = field(default_factory=RolloutConfig)
    functional: FunctionalConfig = field(default_factory=FunctionalConfig)
    cluster: ClusterConfig = field(default_factory=ClusterConfig)
    reps: int = 1
    seed: int = 0
    level: float = 0.95
    device: str = "auto"
    shards: int = 1
    out: str = "outputs"
    name: str | None = None
    against: str | None = None  # the method from which the others' differences are taken

    def get(self, key: str) -> Any:
        """The value of a key such as `rollout.draws`."""
        group, _, name = key.rpartition(".")
        part: Any = getattr(self, group) if group else self
        return getattr(part, name) if hasattr(part, name) else part.options[name]


def from_plain(record: dict[str, Any]) -> Config:
    """From the JSON form that results carry."""
    kinds = {name: type(part) for name, part in vars(Config()).items()}
    return Config(**{k: kinds[k](**v) if isinstance(v, dict) else v for k, v in record.items()})


_AT_LEAST = {
    "reps": 1, "seed": 0, "shards": 1, "setup.n": 2, "setup.bins": 1, "setup.dimension": 1,
    "rollout.draws": 2, "rollout.steps": 1, "rollout.batch": 1, "rollout.passes": 1,
    "model.members": 1,
    "method.chains": 1, "method.warmup": 20, "method.kept": 4, "cluster.workers": 1,
    "cluster.gpus": 0, "cluster.cpus": 1, "cluster.mem_gb": 1, "cluster.timeout_min": 1,
    "cluster.max_array": 1,
}  # fmt: skip
_CHOICES = {
    "model.precision": ["auto", "float32", "float16", "bfloat16"],
    "model.preprocessing": ["auto", "batched", "tabpfn"],
    "model.fingerprint": ["fresh", "shared", "none"],
    "model.inputs": ["paper", "installed"],
    "setup.task": ["regression", "classification"],
    "setup.decimal": [".", ","],
}


def validate(config: Config) -> None:
    """Raises at the first value that is out of range."""

    def require(holds: bool, key: str, wanted: str) -> None:
        if not holds:
            raise TabMGPError(f"{key} is {config.get(key)!r}; it must be {wanted}")

    for key, least in _AT_LEAST.items():
        if (value := config.get(key)) is not None:
            whole = hasattr(value, "__index__") and not isinstance(value, bool)
            require(whole and value >= least, key, f"a whole number of at least {least}")
    for key, choices in _CHOICES.items():
        if config.get(key) not in [None, *choices]:
            raise unknown(key, str(config.get(key)), choices)
    if not isinstance(config.functional.q, numbers.Real):
        raise TabMGPError(
            f"q={config.functional.q!r} is not one number, and a fit is of one quantile; give "
            "one, as in q=0.9, and get each other with post.refit(q=...)"
        )
    for key in ("level", "functional.q"):
        require(0 < config.get(key) < 1, key, "between 0 and 1")
    for key in ("model.temperature", "model.drift_penalty", "model.level_scale"):
        if (value := config.get(key)) is not None:
            require(0 < value < math.inf, key, "positive")
    for key in ("rollout.guard", "rollout.full"):
        require(config.get(key) in (None, True, False), key, "true or false")
    if config.model.calibrate and config.model.correct_drift is False:
        raise TabMGPError(
            "model.calibrate builds on the drift correction; remove it or model.correct_drift=false"
        )
    require(0 <= (config.rollout.refresh or 0) <= 1, "rollout.refresh", "from 0 to 1")
    known = re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", config.device)
    require(bool(known), "device", "auto, cpu, mps, cuda or cuda:N")
