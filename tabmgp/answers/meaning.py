"""What a frame of answers means, and how the frame carries that to a table or a plot.

The columns of a frame do not say at what level its intervals are, or whether they are of ratios,
and by default they lack the median. All that travels in `DataFrame.attrs`, as one string of JSON,
which pandas keeps through slicing and sorting, copies for nothing, and can write to Parquet.

A row is recognised by the two ends of its interval, and not by its place. So a row whose numbers a
user has changed is never given a median or a unit that is no longer its own.
"""

import base64
import dataclasses
import enum
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tabmgp.data import dataset
from tabmgp.store.result import Result

KEY = "tabmgp"  # in `attrs`
MOST_NAMED_ROWS = 1000  # a longer frame's rows are known by their numbers alone


class Question(enum.StrEnum):
    """What the rows of a frame are."""

    PARAMETERS = enum.auto()
    PREDICTIONS = enum.auto()  # of the mean response
    NEW_CASES = enum.auto()  # prediction intervals
    LABEL_SETS = enum.auto()  # what classes have in their place
    EFFECTS = enum.auto()
    MEANS = enum.auto()
    CONTRASTS = enum.auto()
    DERIVED = enum.auto()


@dataclass(frozen=True)
class Meaning:
    """What was asked, as far as a reader of the answer must know it."""

    question: Question
    level: float
    simultaneous: bool = False
    feature: str | None = None  # whose levels are compared
    ratio: bool = False  # the rows are ratios, so that 1 is no effect
    geometric: bool = False  # they are geometric means of the y in log(y), or ratios of those
    at: Mapping[str, Any] | None = None  # the columns that were held fixed, with their values
    by_rule: bool = False  # intervals for new cases are the predictive rule's, and not the fit's
    also_given: Sequence[str] = ()  # the columns of those cases that only the rule could use


@dataclass(frozen=True)
class Receipt:
    """A frame of answers as it was handed to the user. Shapes: m rows."""

    meaning: Meaning
    source: str  # see `source_of`
    notices: list[str]
    index_names: list[str | None]
    keys: list[list[str]]  # each row's place in the index, as text; empty for a long frame
    numbers: np.ndarray  # [m, 3]: the lower end, the upper end and the median
    features: list[dict[str, str]] = field(default_factory=list)  # at each row that is predicted

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        meaning: Meaning,
        result: Result,
        notices: list[str],
        new_rows: pd.DataFrame | None = None,
    ) -> "Receipt":
        """Return the receipt of a table that still has its medians.

        `new_rows` has the features of predictions. Each may have several rows of the table.
        """
        keys = []
        features = []
        if len(table) <= MOST_NAMED_ROWS:
            keys = [key_as_text(key) for key in table.index]
        if keys and new_rows is not None:
            for row in new_rows.to_dict("records"):
                texts = {str(name): as_text(value) for name, value in row.items()}
                features += [texts] * (len(table) // len(new_rows))
        numbers = numbers_of(table)
        index_names = [None if name is None else str(name) for name in table.index.names]
        return cls(meaning, source_of(result), notices, index_names, keys, numbers, features)

    def encoded(self) -> str:
        """Return the text that goes into a frame's `attrs`."""
        at = {str(name): as_text(value) for name, value in (self.meaning.at or {}).items()}
        meaning = dataclasses.replace(self.meaning, level=float(self.meaning.level), at=at)
        numbers = base64.b64encode(self.numbers.astype("<f8").tobytes()).decode()
        record = vars(self) | {"meaning": vars(meaning), "numbers": numbers}
        return json.dumps(record, default=bool)  # a flag may be NumPy's

    @classmethod
    def decoded(cls, text: str) -> "Receipt":
        """Return the receipt that `encoded` wrote."""
        record = json.loads(text)
        question = Question(record["meaning"].pop("question"))
        meaning = Meaning(question, **record["meaning"])
        numbers = np.frombuffer(base64.b64decode(record["numbers"]), "<f8").reshape(-1, 3)
        return cls(**record | {"meaning": meaning, "numbers": numbers})


def has_label_sets(frame: pd.DataFrame) -> bool:
    """Return whether a frame holds sets of labels, and not intervals."""
    return {"labels", "probability"} <= set(frame.columns) and "lower" not in frame.columns


def numbers_of(frame: pd.DataFrame) -> np.ndarray:
    """Return each row's ends and median [m, 3]. A set's probability stands for all three."""
    if has_label_sets(frame):
        return frame[["probability"] * 3].to_numpy(float)
    return frame.reindex(columns=["lower", "upper", "median"]).to_numpy(float)


def source_of(result: Result) -> str:
    """Return a hash that tells this posterior from another, and that saving it does not change."""
    return dataset.digest(result.draws, about=list(map(str, result.parameters)))


def key_as_text(key: object) -> list[str]:
    """Return a row's label in each level of an index, as text."""
    if isinstance(key, tuple):
        return [as_text(part) for part in key]
    return [as_text(key)]


def as_text(value: object) -> str:
    """Return a value as text, and a whole number without its decimal point."""
    if isinstance(value, float):
        return f"{value:.15g}"
    return str(value)
