"""What people read in place of config keys and parameters' names. The CSV files keep those."""

from typing import Any

from tabmgp.store.result import Result

JOINT_SETS = {
    "diagonal": "the ellipsoid of the posterior variances",
    "full": "the ellipsoid of the full posterior covariance",
    "sup_t": "the sup-t box, the same number of sds in every parameter",
    "spherical": "the sphere, the same radius in every parameter",
}
_PHRASES = {
    "rollout": "{} rollout",
    "rollout.draws": "{} draws",
    "rollout.steps": "{} steps",
    "rollout.passes": "{} passes",
    "functional": "{} functional",
    "reps": "{} repetitions",
    "seed": "seed {}",
}
_SWITCHES = {  # off, on
    "rollout.tail": ("no tail", "with the tail"),
    "rollout.guard": ("unguarded", "guarded"),
    "rollout.full": ("rollouts as needed", "all rollouts full"),
    "rollout.restore": ("steps not coupled", "steps coupled"),
    "model.correct_drift": ("drift not corrected", "drift corrected"),
    "model.calibrate": ("not calibrated", "calibrated"),
    "model.blind": ("not blind", "blind"),
}


def percent(level: float) -> str:
    """As in 95%."""
    return f"{100 * level:g}%"


def setting(key: str, value: Any) -> str:
    """A config key's value, in words."""
    word = key.rpartition(".")[2].replace("_", " ")
    if key == "level":
        return f"{percent(float(value))} level"
    if isinstance(value, bool):
        return _SWITCHES.get(key, (f"{word} off", f"{word} on"))[value]
    if key in _PHRASES and value != 1:
        return _PHRASES[key].format(value)
    return f"seed {value}" if key == "seed" else f"{word} = {value}"


def listed(names: list[str], plural: str, most: int = 3) -> str:
    """The distinct names, or their number where they are many."""
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct) if len(distinct) <= most else f"{len(distinct)} {plural}"


def parameter_titles(result: Result) -> dict[str, str]:
    """By each parameter's name. `V1_2` becomes `V1 (class 2)`, if the result has its sample."""
    spelt = {name: f"{column} (class {label})" for name, column, label in _by_class(result)}
    return {name: spelt.get(name, name) for name in result.parameters}


def class_note(result: Result) -> str:
    """Says how to read the parameters' names, where they end in a class."""
    if not (found := _by_class(result)):
        return ""
    assert result.sample and result.sample.data.classes
    (name, column, label), data = found[-1], result.sample.data
    return (
        f"A name ends in a class of {data.target}: {name} is the coefficient of {column} for class "
        f"{label}, against class {result.sample.data.classes[0]}."
    )


def _by_class(result: Result) -> list[tuple[str, str, str]]:
    """Each parameter's name, column and class, if they are a coefficient for each such pair."""
    if not (sample := result.sample):
        return []
    labels = (sample.data.classes or [])[1:]
    found = [(f"{column}_{label}", column, label) for label in labels for column in sample.columns]
    return found if [name for name, _, _ in found] == result.parameters else []
