"""From a user's table and choices to a sample."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tabmgp.config import SetupConfig
from tabmgp.data.dataset import Data, Sample
from tabmgp.data.user import columns, design, fitted, limits, names, reading
from tabmgp.errors import TabMGPError

MAX_CLASSES = 10


def load(config: SetupConfig, frame: pd.DataFrame | None = None) -> tuple[Sample, list[str]]:
    """The sample, and notices of all that was inferred or left out."""
    notices: list[str] = []
    formula = design.Formula(config.formula) if config.formula else None
    if config.target is None and formula and formula.responses:
        config = replace(config, target=formula.responses[0])
    if frame is None and config.path is None:
        raise TabMGPError("setup=csv needs a file; add setup.path=FILE")
    if config.target is None:
        raise TabMGPError("no target is named; add setup.target=COLUMN")
    sheet = reading.read(config, notices) if frame is None else reading.from_memory(frame)
    limits.check_shape(*sheet.frame.shape)
    sheet.frame = names.tidied(sheet.frame, notices)

    known = list(sheet.frame)
    target = names.find(config.target, known)
    if formula and names.find_all(formula.responses, known) not in ([], [target]):
        raise TabMGPError(f"the formula's left side is not the target {target!r}; make them agree")
    terms = (
        names.find_all(formula.right([k for k in known if k != target]).variables, known)
        if formula
        else None
    )
    frame = _typed(sheet, config, target, terms or [], notices)
    frame = _complete(frame, [target, *terms] if terms is not None else list(frame), notices)
    if formula and formula.response and not names.matches(formula.response, [target]):
        if frame[target].dtype != float or formula.response.startswith("C("):
            raise TabMGPError(f"only numbers can be transformed; put {target} alone left of ~")
        values = fitted.column_of(formula, formula.left(known), frame, {})
        frame = frame.drop(columns=target).assign(**{formula.response: values})
        target = formula.response
    frame[target] = _response(frame[target], config.task, notices)
    data = Data.from_frame(_varying(frame, target, terms or [], notices), target)
    return design.build(data, formula, notices), [describe(data), *notices]


def _typed(
    sheet: reading.Sheet, config: SetupConfig, target: str, terms: list[str], notices: list[str]
) -> pd.DataFrame:
    """The target and the features, each as floats or categories."""
    known = list(sheet.frame)
    features, categorical, numeric, ignored = (
        names.find_all(getattr(config, key), known)
        for key in ("features", "categorical", "numeric", "ignore")
    )
    if target in features + terms + ignored:
        raise TabMGPError(f"{target!r} is the target; take it out of the features and the ignored")
    if clash := set(ignored) & {*features, *terms} or set(categorical) & set(numeric):
        raise TabMGPError(f"column {min(clash)!r} is named in two ways that conflict; keep one")
    if config.task == "regression":
        numeric.append(target)
    candidates = features if config.features is not None else known
    chosen = [name for name in dict.fromkeys([*candidates, *terms, target]) if name not in ignored]
    asked = {target, *features, *terms, *categorical, *numeric}
    mark = config.decimal or columns.decimal_mark(sheet.frame, sheet.delimiter)

    typed = {}
    for name in chosen:
        column = sheet.frame[name]
        if columns.holds_dates(column) and name not in categorical:
            if name in asked:
                raise TabMGPError(
                    f"column {name!r} holds dates; turn them into numbers, such as days"
                )
            notices.append(f"Column {name!r} holds dates and was left out.")
            continue
        numbers = None
        if name in numeric or not isinstance(column.dtype, pd.CategoricalDtype):
            try:
                numbers = columns.as_numbers(column, mark, sheet.delimiter, name in numeric)
            except TabMGPError:
                if name not in categorical:
                    raise
        if numbers is not None and (infinite := np.isinf(numbers)).any():
            raise TabMGPError(
                f"column {name!r} is infinite in {columns.where(numbers, infinite)}; correct or "
                "empty the cell"
            )
        column = column if numbers is None else numbers
        if numbers is None or name in categorical:
            column = columns.as_categories(column, notices)
        if not column.count():
            if name in asked:
                raise TabMGPError(f"column {name!r} is empty; choose another")
            notices.append(f"Column {name!r} is empty and was left out.")
        elif name not in asked and len(chosen) > 2 and (reason := columns.unfit(column)):
            notices.append(
                f"Column {name!r} looks like {reason} and was left out; list it in the features "
                "to keep it."
            )
        else:
            typed[name] = column
    return pd.DataFrame(typed)


def _complete(frame: pd.DataFrame, needed: list[str], notices: list[str]) -> pd.DataFrame:
    """Rows that have all that the functional needs. The rule can do without other cells."""
    gaps = frame[needed].isna()
    if lost := int(gaps.any(axis=1).sum()):
        counts = ", ".join(f"{name!r}: {count}" for name, count in gaps.sum().items() if count)
        if len(frame) - lost < 3:
            raise TabMGPError(f"too few rows are complete (missing: {counts}); drop such a column")
        notices.append(f"{lost} of {len(frame)} rows were left out for missing values ({counts}).")
    frame = frame[~gaps.any(axis=1)].copy()
    for name in frame.select_dtypes("category"):
        frame[name] = frame[name].cat.remove_unused_categories()
    return frame


def _response(column: pd.Series, task: str | None, notices: list[str]) -> pd.Series:
    name, distinct = column.name, column.nunique()
    if distinct < 2:
        raise TabMGPError(f"the target {name!r} is constant; choose a column that varies")
    if column.dtype == float:
        if task == "regression" or (task is None and distinct > 2):
            return column
        column = columns.as_categories(column, notices)
    if distinct > MAX_CLASSES:
        raise TabMGPError(
            f"the target {name!r} has {distinct} classes; merge them into at most {MAX_CLASSES}"
        )
    counts = column.value_counts()
    if counts.iloc[-1] < 2:
        raise TabMGPError(
            f"the class {counts.index.tolist()[-1]!r} of {name!r} has only one row; merge it with "
            "another class or remove the row"
        )
    return column


def _varying(
    frame: pd.DataFrame, target: str, terms: list[str], notices: list[str]
) -> pd.DataFrame:
    for name, column in frame.drop(columns=target).items():
        if column.nunique() < 2 and name not in terms:
            notices.append(f"Column {name!r} is constant and was left out.")
            frame = frame.drop(columns=name)
        elif column.dtype != float and (counts := column.value_counts()).iloc[-1] == 1:
            notices.append(
                f"The level {counts.index.tolist()[-1]!r} of {name!r} has only one row, so its "
                "interval will be too narrow; consider merging it with another."
            )
    return frame


def describe(data: Data) -> str:
    task = "Regression of"
    classes = ""
    if data.classes:
        task = "Classification of"
        classes = f" ({', '.join(map(str, data.classes))}; the first is the baseline)"
    kinds = {
        "Numeric": [name for name in data.features if name not in data.levels],
        "Categorical": [f"{name} (baseline {levels[0]})" for name, levels in data.levels.items()],
    }
    listed = "".join(f" {kind}: {', '.join(found)}." for kind, found in kinds.items() if found)
    return f"{task} {data.target!r}{classes} on {data.n} rows.{listed}"
