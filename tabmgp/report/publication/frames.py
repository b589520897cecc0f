"""A user's frame of answers as estimates for readers, whatever was done to it on the way.

It may have been sliced, sorted, renamed or joined to another. See answers/meaning.py for how its
rows are recognised.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tabmgp.answers.meaning import (
    KEY,
    Meaning,
    Question,
    Receipt,
    has_label_sets,
    key_as_text,
    numbers_of,
    source_of,
)
from tabmgp.errors import TabMGPError
from tabmgp.report import wording
from tabmgp.report.publication import estimates, facts
from tabmgp.report.publication import labels as labelling
from tabmgp.report.publication.estimates import Estimates, Interval, Row, Scale
from tabmgp.report.publication.fit import Fit
from tabmgp.report.publication.labels import Labels

_ROW_HEADINGS = {
    Question.PARAMETERS: "Term",
    Question.EFFECTS: "Term",
    Question.MEANS: "Level",
    Question.CONTRASTS: "Contrast",
    Question.PREDICTIONS: "At",
    Question.NEW_CASES: "At",
    Question.LABEL_SETS: "At",
    Question.DERIVED: "Quantity",
}
_AT_ROWS = (Question.PREDICTIONS, Question.NEW_CASES, Question.LABEL_SETS)
_UNKNOWN_SCALE = Scale("Median", "value", is_named=False)  # a user has computed or changed it
_SHORT_RATIOS = {"odds ratio": "Risk ratio", "rate ratio": "Rate ratio"}  # by the coefficients'


class _Found(NamedTuple):
    """A row of the user's frame, with what is known of it."""

    key: list[str]  # its place in the frame's index
    interval: Interval
    receipt: Receipt | None
    position: int | None  # among the receipt's rows; None if the numbers are no longer theirs

    @property
    def own_key(self) -> list[str]:
        """The key that the row was handed over with, or its present one if that is not known."""
        if self.receipt and self.receipt.keys and self.position is not None:
            return self.receipt.keys[self.position]
        return self.key


def read(
    fit: Fit, frame: Any, level: float | None, labels: Labels, kept: Iterable[str]
) -> Estimates:
    """Return the estimates in a frame. `kept` are the receipts that its posterior still has.

    A `level` is needed only for a frame that does not tell its own.
    """
    frame = _checked(frame)
    texts = [frame.attrs[KEY]] if KEY in frame.attrs else list(dict.fromkeys(kept))
    receipts = [Receipt.decoded(text) for text in texts]
    if KEY in frame.attrs and receipts[0].source != source_of(fit.result):
        raise TabMGPError(
            "these rows are another posterior's, so this one's note would be wrong for them; call "
            "the method of the posterior that gave them"
        )
    found = _recognised(frame, receipts)
    meanings = [row.receipt.meaning for row in found if row.receipt]
    level = _level(meanings, level, all_known=len(meanings) == len(found))
    simultaneous = any(meaning.simultaneous for meaning in meanings)
    row_labels, remarks = _labels_and_remarks(fit, frame, found, labels)

    is_unchanged = all(row.position is not None for row in found)
    questions = {meaning.question for meaning in meanings}
    if is_unchanged and questions == {Question.PARAMETERS}:
        assert level is not None
        names = [row.own_key[0] for row in found]
        plain = estimates.of_parameters(fit, names, [row.interval for row in found], level, labels)
        rows = [row._replace(label=new) for row, new in zip(plain.rows, row_labels, strict=True)]
        notices = [] if simultaneous else plain.notices  # those are of single intervals
        return dataclasses.replace(plain, rows=rows, simultaneous=simultaneous, notices=notices)

    scale = _UNKNOWN_SCALE
    if meanings:
        scale = _shared_scale([_scale(fit, meaning, labels) for meaning in _distinct(meanings)])
    if not is_unchanged:  # the units may be any, but the intervals' origin is as it was
        scale = _UNKNOWN_SCALE._replace(forecast_by=scale.forecast_by)
    headings = {_ROW_HEADINGS[question] for question in questions}
    row_heading = headings.pop() if len(headings) == 1 else "Quantity"
    rows = [Row(label, row.interval) for label, row in zip(row_labels, found, strict=True)]
    if has_label_sets(frame):
        rows = _with_classes(rows, frame, fit.target, labels, is_unchanged)
    notices = [notice for row in found if row.receipt for notice in row.receipt.notices]
    return Estimates(
        rows, row_heading, scale, level, simultaneous, None, remarks, _distinct(notices)
    )


def _with_classes(
    rows: list[Row], frame: pd.DataFrame, target: str, labels: Labels, is_unchanged: bool
) -> list[Row]:
    """Return the rows with the classes of their sets, under the user's names."""
    are_sets = all(isinstance(classes, tuple) for classes in frame["labels"].dropna())
    if not (is_unchanged and are_sets):
        raise TabMGPError(
            "the sets of labels in rows were changed or are not this posterior's; give them as "
            "predict() did, and rename classes with labels="
        )
    named = []
    for row, classes in zip(rows, frame["labels"], strict=True):
        if not row.interval.is_empty:
            renamed = [labels.of_level(target, of_class) for of_class in classes]
            row = row._replace(classes=", ".join(renamed))
        named.append(row)
    return named


def _distinct(items: list) -> list:
    distinct: list = []
    for item in items:
        if item not in distinct:
            distinct.append(item)
    return distinct


def _checked(frame: Any) -> pd.DataFrame:
    """Return the frame, or raise if it holds no intervals."""
    if isinstance(frame, pd.Series):
        raise TabMGPError("rows is a series; keep it a frame, as with .loc[['name']]")
    if not isinstance(frame, pd.DataFrame):
        raise TabMGPError(
            f"rows is a {type(frame).__name__}; give a frame of answers, such as post.effects()"
        )
    if not ({"lower", "upper"} <= set(frame.columns) or has_label_sets(frame)):
        raise TabMGPError(
            "rows has no columns lower and upper, so it holds no intervals; give a frame of "
            "answers with both, or paste any other frame with its own to_latex() or to_html()"
        )
    if not len(frame):
        raise TabMGPError("rows is empty; give a frame of answers with at least one row")
    return frame


def _recognised(frame: pd.DataFrame, receipts: list[Receipt]) -> list[_Found]:
    """Return each row with its receipt and its median."""
    places: dict[bytes, list[tuple[Receipt, int]]] = {}  # by the two ends; the latest comes first
    for each in reversed(receipts):
        for place, numbers in enumerate(each.numbers):
            places.setdefault(_fingerprint(numbers[:2]), []).append((each, place))
    own_receipt = receipts[0] if KEY in frame.attrs else None

    try:
        numbers = numbers_of(frame)
    except (TypeError, ValueError):
        raise TabMGPError("the intervals in rows are not numbers; give them unformatted") from None
    found = []
    for key, (lower, upper, median) in zip(_keys(frame, receipts), numbers, strict=True):
        candidates = places.get(_fingerprint(np.array([lower, upper])), [])
        under_this_key = [(r, i) for r, i in candidates if r.keys and r.keys[i] == key]
        receipt, position = next(iter(under_this_key + candidates), (own_receipt, None))
        if "median" not in frame and not has_label_sets(frame):
            if receipt is None or position is None:
                raise TabMGPError(
                    "the numbers in rows were changed or are not this posterior's, so their "
                    "medians are not known; ask for them with median=True, and change those too"
                )
            median = receipt.numbers[position, 2]
        if lower > upper:
            raise TabMGPError("in rows, an interval's lower end is above its upper; swap the two")
        found.append(_Found(key, Interval(median, lower, upper), receipt, position))
    return found


def _fingerprint(ends: np.ndarray) -> bytes:
    return np.where(np.isnan(ends), np.inf, ends).tobytes()  # NaN has many patterns of bits


def _keys(frame: pd.DataFrame, receipts: list[Receipt]) -> list[list[str]]:
    """Return each row's place in the index, which `reset_index` may have moved into columns."""
    for receipt in receipts:
        if all(name in frame.columns for name in receipt.index_names):
            return [key_as_text(key) for key in frame.set_index(receipt.index_names).index]
    return [key_as_text(key) for key in frame.index]


def _level(meanings: list[Meaning], asked: float | None, all_known: bool) -> float | None:
    """Return the level of all the rows' intervals, or None if that is not known."""
    if len({(meaning.level, meaning.simultaneous) for meaning in meanings}) > 1:
        raise TabMGPError(
            "rows mixes intervals of different levels, or simultaneous ones with others; show "
            "each kind apart"
        )
    if meanings and asked is not None and asked != meanings[0].level:
        raise TabMGPError(
            f"level is {asked:g}, but rows holds {wording.percent(meanings[0].level)} intervals; "
            "give the level to the method that makes the rows"
        )
    if all_known:
        return meanings[0].level
    return asked


def _scale(fit: Fit, meaning: Meaning, labels: Labels) -> Scale:
    """Return what the answers to that question measure."""
    if meaning.question in (Question.DERIVED, Question.PARAMETERS):
        return _UNKNOWN_SCALE
    if meaning.question is Question.NEW_CASES:
        quantity = f"value of {labels.target(fit)} in a new case"
        return Scale("Prediction", quantity, forecast_by=facts.forecast(fit, meaning, labels))
    if meaning.question is Question.LABEL_SETS:
        quantity = f"classes of {labels.target(fit)} that a new case may have"
        source = facts.forecast(fit, meaning, labels)
        return Scale("Classes", quantity, forecast_by=source, is_set=True)
    response = estimates.response(fit, labels)
    if meaning.geometric:
        assert fit.regression.logged
        response = labels.within(fit.regression.geometric_in_words, fit.responses)
    if meaning.question is Question.EFFECTS:
        return Scale("Effect", f"average marginal effect on {response}", no_effect=0)
    if meaning.question is Question.PREDICTIONS:
        return Scale("Prediction", f"predicted {response.removeprefix('the ')}")
    if meaning.question is Question.MEANS:
        heading = "Probability" if fit.classes else "Mean"
        if meaning.geometric:
            heading = "Geometric mean"
        return Scale(heading, f"adjusted {response.removeprefix('the ')}")
    if not meaning.ratio:
        return Scale("Difference", f"difference in {response}", no_effect=0)
    assert fit.functional
    heading = _SHORT_RATIOS.get(fit.functional.ratio or "", "Ratio")
    if meaning.geometric:
        heading = "Ratio"
    return Scale(heading, f"ratio of {response}", no_effect=1, is_ratio=True)


def _shared_scale(scales: list[Scale]) -> Scale:
    """Return the scale of rows that may come from several questions."""
    scales = _distinct(scales)
    if len(scales) == 1:
        return scales[0]
    if len({scale.is_ratio for scale in scales}) > 1:
        raise TabMGPError("rows mixes ratios with other numbers; show each kind apart")
    if any(scale.forecast_by for scale in scales):
        raise TabMGPError("rows mixes intervals for new cases with others; show each kind apart")
    lines = {scale.no_effect for scale in scales}
    no_effect = lines.pop() if len(lines) == 1 else None
    quantity = " or ".join(scale.quantity for scale in scales)
    return Scale("Median", quantity, no_effect, scales[0].is_ratio)


def _labels_and_remarks(
    fit: Fit, frame: pd.DataFrame, found: list[_Found], labels: Labels
) -> tuple[list[str], list[str]]:
    """Return each row's label, and sentences on what is the same for all rows."""
    shared = _shared_features(found)
    settings = _distinct([row.receipt.meaning.at or {} for row in found if row.receipt])
    is_numbered = pd.api.types.is_integer_dtype(frame.index)

    titles: dict[int, dict[str, str]] = {}  # by the receipt's id
    row_labels = []
    for row in found:
        receipt = row.receipt
        is_renamed = row.key != row.own_key and not is_numbered
        if receipt is None or (is_renamed and len(row.key) == 1):
            label = ", ".join(map(labels.of, row.key))
        else:
            if id(receipt) not in titles:
                titles[id(receipt)] = labelling.of_answers(fit, receipt.meaning, labels)
            key = row.key if is_renamed else row.own_key
            name, groups = _name_and_groups(fit, receipt, key, labels)
            if len(settings) > 1 and receipt.meaning.at:
                groups.append(_values(receipt.meaning.at, labels))
            label = _row_label(row, name, titles[id(receipt)], shared, labels)
            if groups:
                label += f" ({'; '.join(groups)})"
        row_labels.append(labels.whole(label))

    remarks = []
    if len(settings) == 1 and settings[0]:
        remarks.append(f"Held fixed: {_values(settings[0], labels)}.")
    if shared:
        remarks.append(f"All rows are at {_values(shared, labels)}.")
    return row_labels, remarks


def _name_and_groups(
    fit: Fit, receipt: Receipt, key: list[str], labels: Labels
) -> tuple[str, list[str]]:
    """Split a key into the row's own name, and the labels of its group and its class."""
    if len(key) != len(receipt.index_names):  # the user has dropped a level of the index
        return ", ".join(key), []
    parts = list(zip(receipt.index_names, key, strict=True))
    groups = []
    has_row_for_each_class = receipt.meaning.question is not Question.LABEL_SETS
    if len(parts) > 1 and len(fit.classes) > 2 and has_row_for_each_class:
        _, of_class = parts.pop()
        groups.append(labels.level(fit.target, of_class))
    if receipt.meaning.question in _AT_ROWS:
        return ", ".join(value for _, value in parts), groups
    _, name = parts.pop()
    return name, [labels.level(str(by), value) for by, value in parts] + groups


def _row_label(
    row: _Found, name: str, titles: dict[str, str], shared: dict[str, str], labels: Labels
) -> str:
    """Return a row's label, without its group. A prediction that has no name gets its features."""
    assert row.receipt
    is_prediction = row.receipt.meaning.question in _AT_ROWS
    if not is_prediction or not name.isdecimal():
        label = titles.get(name, name)
        if row.receipt.meaning.question is Question.MEANS:  # its name is a level, renamed already
            return label
        return labels.of_row(name, label)
    varying = {column: value for column, value in _features(row).items() if column not in shared}
    if 0 < len(varying) <= labelling.MOST_FEATURES_IN_A_LABEL:
        return labels.of(name, default=_values(varying, labels))
    return labels.of(name, default=f"Row {name}")


def _features(row: _Found) -> dict[str, str]:
    """Return the features at which a row was predicted, if they are known."""
    if row.receipt is None or not row.receipt.features:
        return {}
    if row.position is not None:
        return row.receipt.features[row.position]
    return {}


def _shared_features(found: list[_Found]) -> dict[str, str]:
    """Return the features that have one value in all rows, unless the rows differ in none."""
    first = _features(found[0])
    shared = {}
    for name, value in first.items():
        if all(_features(row).get(name) == value for row in found):
            shared[name] = value
    are_few = len(first) <= labelling.MOST_FEATURES_IN_A_LABEL
    if shared == first and are_few and found[0].own_key[0].isdecimal():  # those label the rows
        return {}
    return shared


def _values(values: Any, labels: Labels) -> str:
    """Return a mapping of columns to values as "age = 40, site = west"."""
    pairs = [f"{labels.of(name)} = {_value(name, text, labels)}" for name, text in values.items()]
    return ", ".join(pairs)


def _value(column: str, text: str, labels: Labels) -> str:
    """Return a level under the user's name for it, or a fraction to six digits."""
    if "." in text and text.replace(".", "", 1).removeprefix("-").isdecimal():
        return labels.of_level(column, text, default=f"{float(text):g}")
    return labels.of_level(column, text)
