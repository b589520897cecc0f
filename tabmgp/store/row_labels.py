"""The labels of a table's rows as JSON, so that a saved result's predictions still join the table.

An index comes back with its type and its names. Nothing here runs code that a file names.
"""

import datetime
import decimal
import fractions
import pathlib
import uuid
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tabmgp.errors import TabMGPWarning


def encoded(index: pd.Index) -> dict[str, Any]:
    """Return the JSON form of an index. It warns of labels that can be kept only as text."""
    record: dict[str, Any] = {"names": [_encoded_label(name) for name in index.names]}
    if isinstance(index, pd.MultiIndex):
        index = index.remove_unused_levels()  # the labels of rows that were left out
        levels = [encoded(level) for level in index.levels]
        return record | {"levels": levels, "codes": [codes.tolist() for codes in index.codes]}
    if isinstance(index, pd.CategoricalIndex):
        categories = encoded(index.categories)
        codes = index.codes.tolist()
        return record | {"categories": categories, "codes": codes, "ordered": bool(index.ordered)}
    if isinstance(index, pd.IntervalIndex):
        ends = {"left": encoded(index.left), "right": encoded(index.right)}
        return record | ends | {"closed": index.closed}
    if isinstance(index, pd.DatetimeIndex):
        return record | {"times": index.asi8.tolist(), "unit": index.unit, "zone": _zone(index.tz)}
    return record | {"dtype": _dtype(index), "labels": list(map(_encoded_label, index.tolist()))}


def decoded(record: dict[str, Any]) -> pd.Index:
    """Return the index that has that JSON form."""
    names = [_decoded_label(name) for name in record["names"]]
    if "levels" in record:
        levels = [decoded(level) for level in record["levels"]]
        return pd.MultiIndex(levels, record["codes"], names=names)
    return _unnamed(record).set_names(names)


def _unnamed(record: dict[str, Any]) -> pd.Index:
    if "categories" in record:
        categories = decoded(record["categories"])
        return pd.Index(pd.Categorical.from_codes(record["codes"], categories, record["ordered"]))
    if "left" in record:
        left = decoded(record["left"])
        return pd.IntervalIndex.from_arrays(left, decoded(record["right"]), record["closed"])
    if "times" in record:
        times = np.array(record["times"], np.int64).view(f"datetime64[{record['unit']}]")
        return _in_zone(pd.DatetimeIndex(times), record["zone"])
    labels = [_decoded_label(label) for label in record["labels"]]
    try:
        return pd.Index(labels, dtype=record["dtype"], tupleize_cols=False)
    except (TypeError, ValueError, NotImplementedError):  # this pandas has no type of that name
        return pd.Index(labels, tupleize_cols=False)


def _dtype(index: pd.Index) -> str:
    """Return the name of the index's type. That of "string" alone would lose its storage."""
    if str(index.dtype) == "string":
        return f"string[{index.dtype.storage}]"
    return str(index.dtype)


def _zone(zone: Any) -> str | float | None:
    """Return a time zone's name, or else its offset from UTC in seconds."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's; pytz's
    offset = zone.utcoffset(None) or datetime.timedelta(0)  # any other zone becomes UTC
    return name or offset.total_seconds()


def _in_zone(times: Any, zone: str | float | None) -> Any:
    """Return times that are in UTC, in that zone. Without a zone they stay naive."""
    if zone is None:
        return times
    in_utc = times.tz_localize("UTC")
    if not isinstance(zone, str):
        return in_utc.tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))
    try:
        return in_utc.tz_convert(zone)
    except KeyError:  # this machine lacks that zone; the instants are the same in any
        return in_utc


class _Kind(NamedTuple):
    """A type of label that JSON lacks, with the ways to its JSON form and back."""

    type: type
    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


def _encoded_time(time: pd.Timestamp) -> list:
    return [int(time.asm8.view("i8")), time.unit, _zone(time.tz)]


def _decoded_time(parts: list) -> pd.Timestamp:
    count, unit, zone = parts
    return _in_zone(pd.Timestamp(np.datetime64(count, unit)), zone)


def _encoded_label(label: Any) -> Any:
    """Return a label as JSON has it, or else as {kind: its form}."""
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    elif isinstance(label, np.timedelta64):
        label = pd.Timedelta(label)
    elif isinstance(label, np.generic):
        label = label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    for name, kind in _KINDS.items():
        if isinstance(label, kind.type):
            return {name: kind.encode(label)}
    warnings.warn(
        f"Row labels of the type {type(label).__name__} are saved as text, so the loaded result's "
        "predictions will not join your table by them; join by position, or relabel the rows.",
        TabMGPWarning,
        stacklevel=2,
    )
    return str(label)


def _decoded_label(label: Any) -> Any:
    if not isinstance(label, dict):
        return label
    ((name, form),) = label.items()
    return _KINDS[name].decode(form)


# The keys are stored. A subclass comes before its base, as a datetime does before a date.
_KINDS = {
    "NA": _Kind(type(pd.NA), str, lambda form: pd.NA),
    "NaT": _Kind(type(pd.NaT), str, lambda form: pd.NaT),
    "timestamp": _Kind(pd.Timestamp, _encoded_time, _decoded_time),
    "datetime": _Kind(
        datetime.datetime,
        lambda time: _encoded_time(pd.Timestamp(time)),
        lambda form: _decoded_time(form).to_pydatetime(),
    ),
    "date": _Kind(datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": _Kind(datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "duration": _Kind(
        datetime.timedelta,
        lambda duration: [int(pd.Timedelta(duration).asm8.view("i8")), pd.Timedelta(duration).unit],
        lambda form: pd.Timedelta(np.timedelta64(*form)),
    ),
    "period": _Kind(
        pd.Period,
        lambda period: [period.ordinal, period.freqstr],
        lambda form: pd.Period(ordinal=form[0], freq=form[1]),
    ),
    "interval": _Kind(
        pd.Interval,
        lambda interval: _encoded_label((interval.left, interval.right, interval.closed)),
        lambda form: pd.Interval(*_decoded_label(form)),
    ),
    "tuple": _Kind(
        tuple,
        lambda labels: list(map(_encoded_label, labels)),
        lambda form: tuple(map(_decoded_label, form)),
    ),
    "set": _Kind(
        frozenset,
        lambda labels: list(map(_encoded_label, labels)),
        lambda form: frozenset(map(_decoded_label, form)),
    ),
    "bytes": _Kind(bytes, bytes.hex, bytes.fromhex),
    "complex": _Kind(complex, str, complex),
    "decimal": _Kind(decimal.Decimal, str, decimal.Decimal),
    "fraction": _Kind(fractions.Fraction, str, fractions.Fraction),
    "path": _Kind(pathlib.PurePath, str, pathlib.Path),
    "uuid": _Kind(uuid.UUID, str, uuid.UUID),
}
