"""Every setting of one cell of a study, typed.

docs/configuration.md explains the keys, and docs/extending.md those of a setup's file.

To add a key, add a field to its group below, and describe it in the docs. A key with a range, a
list of choices or its own way of being typed says so through `key(...)`; see keys.py. The checks
and the command line read it from there. A key that changes a result must also be put into its
address, which does not happen by itself: docs/code.md says where, under "Adding something".

Put a new field last in its class, since fields may be given by position.
"""

import dataclasses
import numbers
from dataclasses import dataclass, field
from typing import Any

from tabmgp.errors import TabMGPError, unknown
from tabmgp.keys import (
    DEVICE,
    POSITIVE,
    PROBABILITY,
    PROBABILITY_OR_UNSET,
    SHARE,
    SWITCH,
    Key,
    Scope,
    Syntax,
    at_least,
    key,
)

_A_TABPFN_NETWORK = "model=mini, v2 or file"
_FOR_A_RULE = "is for a predictive rule, such as method=tabmgp; remove it"


@dataclass
class SetupConfig:
    """A population, and how samples are drawn from it."""

    name: str = "csv"
    kind: str | None = None  # short for a `_target_`: synthetic, real, semi or csv
    n: int | None = key(None, at_least(2))
    target: str | None = key(None, syntax=Syntax.TEXT, own_table=True)
    # Keys that name several columns take a list, or text with commas.
    features: Any = key(None, syntax=Syntax.TEXT, own_table=True)
    categorical: Any = key(None, syntax=Syntax.TEXT, own_table=True)

    # For a user's table:
    path: str | None = key(None, syntax=Syntax.FILE, own_table=True)
    formula: str | None = key(None, syntax=Syntax.TEXT, own_table=True)
    ignore: Any = key(None, syntax=Syntax.TEXT, own_table=True)
    numeric: Any = key(None, syntax=Syntax.TEXT, own_table=True)
    task: str | None = key(None, one_of=("regression", "classification", "ordinal"))
    decimal: str | None = key(None, one_of=(".", ","), syntax=Syntax.TEXT, own_table=True)
    encoding: str | None = key(None, syntax=Syntax.TEXT, own_table=True)
    sheet: str | None = key(None, syntax=Syntax.TEXT, own_table=True)

    # For a synthetic setup:
    response: str | None = None
    shape: list[float] = field(default_factory=list)  # the parameters of that response
    dimension: int = key(10, at_least(1))
    standardise: bool = True

    # For a real or semi-synthetic setup:
    dataset: str | None = None
    source: str | None = None  # openml/ID or uci/ID
    rows: int | None = None  # that the dataset must have
    drop: list[str] = field(default_factory=list)  # from the functional only
    bins: int = key(1, at_least(1))  # quantile bins of a numeric column, to stratify samples by
    few: int | None = None  # a column with at most so many values is stratified by value instead
    min_class_share: float = 0.0  # the rows of rarer classes are dropped

    _target_: Any = None
    options: dict[str, Any] = field(default_factory=dict)  # the keys of a user's own kind

    # For a user's table: a file of new rows, for tables/predictions.csv; then three of its columns.
    predict: str | None = key(None, syntax=Syntax.FILE, own_table=True, needs="setup=csv")
    cluster: str | None = key(None, syntax=Syntax.TEXT, own_table=True, needs="setup=csv")
    weights: str | None = key(None, syntax=Syntax.TEXT, own_table=True, needs="setup=csv")
    frequency: str | None = key(None, syntax=Syntax.TEXT, own_table=True, needs="setup=csv")
    # The column that numbers the completed copies of an imputed table.
    imputation: str | None = key(None, syntax=Syntax.TEXT, own_table=True, needs="setup=csv")


@dataclass
class MethodConfig:
    """How a sample becomes a posterior."""

    name: str = "tabmgp"
    rule: Any = key(None, syntax=Syntax.CODE, needs="method=custom")  # a callable or its path
    chains: int = key(4, at_least(1), tolerated=True)
    warmup: int = key(1000, at_least(20), tolerated=True)
    kept: int = key(2000, at_least(4), tolerated=True)
    _target_: Any = None  # by default, that of the package's method of this name
    options: dict[str, Any] = field(default_factory=dict)  # the keys of a user's own method


@dataclass
class ModelConfig:
    """The network behind the methods that use one."""

    name: str = "auto"
    path: str | None = key(None, syntax=Syntax.FILE, needs="model=file")
    members: int | None = key(None, at_least(1))  # by default 8 for regression, 4 for classes
    temperature: float = key(1.0, POSITIVE)
    correct_drift: bool | None = None  # for mini alone
    drift_penalty: float = key(15.0, POSITIVE)
    blind: bool = key(False, needs=_A_TABPFN_NETWORK)
    precision: str = key("auto", one_of=("auto", "float32", "float16", "bfloat16"))
    preprocessing: str = key("auto", one_of=("auto", "batched", "tabpfn"), needs=_A_TABPFN_NETWORK)
    calibrate: bool | None = None  # for mini's rollouts alone, with the drift correction
    level_scale: float | None = key(None, POSITIVE)  # of a calibrated classifier's prior
    # TabPFN's extra column with a hash of each row. By default it is `fresh`, for a network that
    # has one: each imagined row gets a new hash. This is unrelated to tabmgp.fingerprint.
    fingerprint: str | None = key(None, one_of=("fresh", "shared", "none"))
    # Whose preprocessing and seeds are followed: those of the `paper` (the default for v2), or
    # those of the `installed` tabpfn (the default for a file).
    inputs: str | None = key(None, one_of=("paper", "installed"))
    _target_: Any = None  # by default, that of the package's model of this name
    options: dict[str, Any] = field(default_factory=dict)  # the keys of a user's own model


@dataclass
class RolloutConfig:
    """How many rollouts, how long, and with how many passes of the rule."""

    draws: int = key(100, at_least(2))
    steps: int | None = key(None, at_least(1))  # by default, the method's
    refresh: float | None = key(None, SHARE)  # geometric blocks in place of `passes`; 0 is exact
    restore: bool = True  # the coupling among the steps of one pass
    # Random weights stand in for all later steps. By default, wherever the paper is not rerun.
    tail: bool | None = None
    batch: int | None = key(None, at_least(1), scope=Scope.WORK)
    passes: int | None = key(  # by default 6
        None, at_least(1), if_unused="has no effect where a refresh is set; add rollout=fast"
    )
    # Data-only draws are mixed with the model's. By default, for tabmgp on a user's table alone.
    guard: bool | None = key(None, SWITCH, if_unused=_FOR_A_RULE)
    # Whether every rollout runs the model. By default it is false for tabmgp on a user's table.
    full: bool | None = key(None, SWITCH, if_unused=_FOR_A_RULE)
    # A function f(x, steps, rng) or its path, which makes the future x in place of the urn.
    covariates: Any = key(None, syntax=Syntax.CODE)


@dataclass
class FunctionalConfig:
    """The parameter: what is fitted to each imagined dataset."""

    name: str = "auto"
    # For `predictive` it is None by default, which stands for the mean.
    q: float | None = key(0.5, PROBABILITY_OR_UNSET, needs="functional=quantile")
    loss: Any = key(None, syntax=Syntax.CODE, needs="functional=custom")  # a callable or its path
    # By default a loss has one parameter for each column of the design.
    parameters: list[str] | None = key(None, needs="functional=custom")
    _target_: Any = None  # by default, that of the package's functional of this name
    options: dict[str, Any] = field(default_factory=dict)  # the keys of a user's own functional
    # For ate and att: a column of two values.
    treatment: str | None = key(None, syntax=Syntax.TEXT, needs="functional=ate")
    statistic: Any = key(None, syntax=Syntax.CODE, needs="functional=statistic")  # as `loss`
    # The rows to predict at: a file, a dict of columns or a list of rows. A plan makes it columns.
    at: Any = key(None, needs="functional=predictive")


@dataclass
class ClusterConfig:
    """Where a sweep's jobs run. docs/cluster.md explains each key."""

    name: str = "none"
    workers: int | None = key(None, at_least(1))
    partition: str | None = key(None, syntax=Syntax.TEXT)
    gpu_partition: str | None = key(None, syntax=Syntax.TEXT)
    account: str | None = key(None, syntax=Syntax.TEXT)
    gpus: int | None = key(None, at_least(0))  # for jobs that run a model: 1, but none for mini
    cpus: int | None = key(None, at_least(1))  # by default 2 for each GPU, or else 1
    mem_gb: int | None = key(None, at_least(1))
    timeout_min: int = key(240, at_least(1))
    max_array: int = key(1000, at_least(1))
    extra: dict[str, Any] = field(default_factory=dict)  # options of sbatch
    gpu_type: str | None = key(None, syntax=Syntax.TEXT)
    gpu_extra: dict[str, Any] = field(default_factory=dict)  # for jobs with a GPU alone


@dataclass
class Config:
    """One cell of a sweep."""

    setup: SetupConfig = field(default_factory=SetupConfig)
    method: MethodConfig = field(default_factory=MethodConfig)
    model: ModelConfig = field(default_factory=ModelConfig)
    rollout: RolloutConfig = field(default_factory=RolloutConfig)
    functional: FunctionalConfig = field(default_factory=FunctionalConfig)
    cluster: ClusterConfig = field(
        default_factory=ClusterConfig, metadata={"key": Key(scope=Scope.SWEEP)}
    )
    reps: int = key(1, at_least(1))
    seed: int = key(0, at_least(0))
    level: float = key(0.95, PROBABILITY)
    device: str = key("auto", DEVICE, scope=Scope.WORK)
    shards: int = key(1, at_least(1), scope=Scope.SWEEP)
    out: str = key("outputs", syntax=Syntax.TEXT, scope=Scope.SWEEP)
    name: str | None = key(None, syntax=Syntax.TEXT, scope=Scope.SWEEP)
    # The method from which the others' differences are taken.
    against: str | None = key(None, scope=Scope.SWEEP)
    hours: float | None = key(None, POSITIVE, scope=Scope.SWEEP)  # a limit on the wall time

    def get(self, key: str) -> Any:
        """Return the value of a key such as `rollout.draws`, or of a user's own key."""
        group, _, name = key.rpartition(".")
        section: Any = self
        if group:
            section = getattr(self, group)
        if hasattr(section, name):
            return getattr(section, name)
        return section.options[name]


def _declared_in(section: Any, prefix: str = "") -> dict[str, Key]:
    """Return the declaration of each of a dataclass's fields, by its prefixed name."""
    declared = {}
    for each in dataclasses.fields(section):
        declaration = each.metadata.get("key", Key())
        declared[prefix + each.name] = dataclasses.replace(declaration, annotation=each.type)
    return declared


# The class of each group of keys, by the group's name.
GROUPS: dict[str, Any] = {
    each.name: each.type
    for each in dataclasses.fields(Config)
    if dataclasses.is_dataclass(each.type)
}
# In these groups a file names an object, and may have keys of its own for it.
OPEN_GROUPS = ("setup", "method", "model", "functional")
# Every key by its dotted name: the groups and the keys at the top, and then those in the groups.
KEYS = _declared_in(Config)
for _group, _section in GROUPS.items():
    KEYS.update(_declared_in(_section, f"{_group}."))
_UNDECLARED = Key()


def declaration_of(name: str) -> Key:
    """Return what is declared of a key. Nothing is declared of a user's own."""
    return KEYS.get(name, _UNDECLARED)


def moves_results(name: str) -> bool:
    """Return whether the key can change a result, and not just where or how the work is done."""
    group = name.partition(".")[0]
    return all(declaration_of(each).scope is Scope.RESULT for each in (name, group))


def from_plain(record: dict[str, Any]) -> Config:
    """Return the config of a record in the JSON form that results carry."""
    values = dict(record)
    for group, section in GROUPS.items():
        if isinstance(record.get(group), dict):
            values[group] = section(**record[group])
    return Config(**values)


def validate(config: Config) -> None:
    """Raise at the first value that its key does not allow, or that contradicts another."""
    if not isinstance(config.functional.q, numbers.Real | None):
        raise TabMGPError(
            f"q={config.functional.q!r} is not one number, and a fit is of one quantile; give "
            "one, as in q=0.9, and get each other with post.refit(q=...)"
        )
    for name, declared in KEYS.items():
        if declared.allows and not declared.allows.holds(config.get(name)):
            wanted = declared.allows.wanted
            raise TabMGPError(f"{name} is {config.get(name)!r}; it must be {wanted}")
        if declared.one_of and config.get(name) not in (None, *declared.one_of):
            raise unknown(name, str(config.get(name)), declared.one_of)
    if config.model.calibrate and config.model.correct_drift is False:
        raise TabMGPError(
            "model.calibrate builds on the drift correction; remove it or model.correct_drift=false"
        )
