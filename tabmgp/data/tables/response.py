"""The response: a column or what the formula computes, as numbers or as classes."""

import pandas as pd

from tabmgp.data.formula import fitted
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables import labels, limits
from tabmgp.data.tables.sampling import Sampling
from tabmgp.data.tables.selection import Choices
from tabmgp.errors import TabMGPError


def computed(frame: pd.DataFrame, choices: Choices, formula: Formula) -> tuple[pd.DataFrame, str]:
    """Return the frame with the response that the formula computes, if it does, and its name."""
    target = choices.target
    left = formula.left([target, *choices.terms])
    if left is None or left.is_column:
        return frame, target
    values = fitted.response_of(formula, left, frame)
    if values.dtype != float and values.cat.categories.dtype == float:
        values = values.cat.rename_categories(lambda v: int(v) if v.is_integer() else v)
    frame = frame.drop(columns=[target, *choices.operands])
    frame[left.shown] = values.array
    return frame, left.shown


def typed(
    column: pd.Series,
    task: str | None,
    sampled: Sampling,
    notices: list[str],
    is_ordinal: bool = False,
) -> pd.Series:
    """Return the response as numbers or as classes, by the task or else by what it holds."""
    name = column.name
    distinct = column.nunique()
    if distinct < 2 and (sampled.values.filter(["weights", "frequency"]) == 0).any(axis=None):
        raise TabMGPError(
            f"the target {name!r} is constant in the rows whose weight or count is not 0; correct "
            "those, or choose a column that varies"
        )
    if distinct < 2:
        raise TabMGPError(f"the target {name!r} is constant; choose a column that varies")
    if column.dtype == float:
        if task == "regression" or (task is None and distinct > 2):
            return column
        column = labels.of_numbers(column)
    elif task == "regression":
        raise TabMGPError(f"the target {name!r} has classes, but the task is regression; keep one")

    sizes = column.value_counts()
    if task == "classification" and not is_ordinal and _are_proportions(column.cat.categories):
        trials = sampled.names.get("weights", sampled.names.get("frequency"))
        cure = _cure_of_proportions(str(name), trials, sampled)
        if trials or distinct > limits.CLASSES or sizes.iloc[-1] < 2:
            raise TabMGPError(
                f"the target {name!r} holds proportions, and a logistic fit takes classes or "
                f"counts; {cure}"
            )
        notices.append(
            f"Each of the {distinct} values of {name!r} was fitted as a class of its own. If they "
            f"are proportions, {cure}."
        )
    most = limits.ORDERED_CLASSES if is_ordinal else limits.CLASSES
    if distinct > most:
        raise TabMGPError(
            f"the target {name!r} has {distinct} classes; merge them into at most {most}, "
            "or if it is a quantity, use functional=linear and set no other task"
        )
    if sizes.iloc[-1] < 2:
        raise TabMGPError(
            f"the class {sizes.index.tolist()[-1]!r} of {name!r} has only one row; merge it with "
            "another class or remove the row"
        )
    return column


def _are_proportions(classes: pd.Index) -> bool:
    """Say whether there are over two classes, and all are numbers from 0 to 1."""
    numbers = pd.to_numeric(classes.to_series(), errors="coerce")
    return len(classes) > 2 and bool(numbers.between(0, 1).all())


def _cure_of_proportions(name: str, trials: str | None, sampled: Sampling) -> str:
    """Return how to write a proportion as counts. R's users give the `trials` as weights."""
    share = _in_formula(name)
    if "/" in name:  # the formula computed it, as in hits / n
        share = f"({name})"
    count = _in_formula(trials or "n")
    formula = f"cbind(round({share} * {count}), {count} - round({share} * {count})) ~ ..."
    if trials is None:
        return f"with n as the number of trials, write {formula}, or else use functional=linear"
    argument = "weights" if "weights" in sampled.names else "frequency"
    return f"if {trials!r} is the number of trials, leave out {argument}= and write {formula}"


def _in_formula(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
