"""What people read in place of config keys and parameters' names. The CSV files keep those."""

from typing import Any, NamedTuple

from tabmgp import choices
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
}
_SWITCHES = {  # the words for off, and for on
    "rollout.tail": ("no tail", "with the tail"),
    "rollout.guard": ("unguarded", "guarded"),
    "rollout.full": ("rollouts as needed", "all rollouts full"),
    "rollout.restore": ("steps not coupled", "steps coupled"),
    "model.correct_drift": ("drift not corrected", "drift corrected"),
    "model.calibrate": ("not calibrated", "calibrated"),
    "model.blind": ("not blind", "blind"),
}


def percent(level: float) -> str:
    """Return a level such as 0.95 as `95%`."""
    return f"{100 * level:g}%"


def setting(key: str, value: Any) -> str:
    """Return a config key's value in words, such as `100 draws`."""
    word = key.rpartition(".")[2].replace("_", " ")
    if key == "level":
        return f"{percent(float(value))} level"
    if isinstance(value, bool):
        off, on = _SWITCHES.get(key, (f"{word} off", f"{word} on"))
        return on if value else off
    if key == "seed":
        return f"seed {value}"
    if key in _PHRASES and value != 1:  # those phrases are plurals
        return _PHRASES[key].format(value)
    return f"{word} = {value}"


def with_model(method: str, model: str) -> str:
    """Return the method's name, with its model in brackets if it has one."""
    if model == "none":
        return method
    return f"{method} ({model})"


def listed(names: list[str], plural: str, most: int = 3, separator: str = ", ") -> str:
    """Return the distinct names, or their number if there are more than `most`."""
    distinct = list(dict.fromkeys(names))
    if len(distinct) > most:
        return f"{len(distinct)} {plural}"
    return separator.join(distinct)


def parameter_titles(result: Result) -> dict[str, str]:
    """Return each parameter's title by its name.

    `V1_2` becomes `V1 (class 2)`, if the result has its sample.
    """
    titles = {name: name for name in result.parameters}
    for name, column, label in _class_coefficients(result):
        titles[name] = f"{column} (class {label})"
    return titles


def class_note(result: Result) -> str:
    """Return a note on how to read the parameters' names, if they end in a class."""
    coefficients = _class_coefficients(result)
    if not coefficients:
        return ""
    assert result.sample and result.sample.data.classes
    target = result.sample.data.target
    baseline = result.sample.data.classes[0]
    example = coefficients[-1]
    return (
        f"A name ends in a class of {target}: {example.name} is the coefficient of "
        f"{example.column} for class {example.label}, against class {baseline}."
    )


def is_ordinal(result: Result) -> bool:
    """Return whether the parameters are the slopes and the cuts of proportional odds."""
    target = result.about["config"]["functional"].get("_target_")
    if target is None:
        return result.about["config"]["functional"]["name"] == "ordinal"
    return target == choices.packaged("functional")["ordinal"]


def sign_note(result: Result, names: list[str] | None = None) -> str:
    """Return a note on how to read an ordinal fit, whose slopes some programs negate.

    `names` stand in for those of its classes.
    """
    if not result.sample or not is_ordinal(result):
        return ""
    order = " < ".join(map(str, names or result.sample.data.classes or []))
    return (
        f"With the classes {order}, the log-odds of a class or any lower one are its cut less the "
        "linear predictor. So a positive slope, or an odds ratio above 1, favours the higher "
        "classes."
    )


class _ClassCoefficient(NamedTuple):
    """A parameter that is the coefficient of one column of the design for one class."""

    name: str
    column: str
    label: str


def _class_coefficients(result: Result) -> list[_ClassCoefficient]:
    """Return the parameters, if there is one for each column and each class but the first."""
    sample = result.sample
    if not sample or not sample.data.classes:
        return []
    coefficients = []
    for label in sample.data.classes[1:]:
        for column in sample.columns:
            coefficients.append(_ClassCoefficient(f"{column}_{label}", column, label))
    if [coefficient.name for coefficient in coefficients] != result.parameters:
        return []
    return coefficients
