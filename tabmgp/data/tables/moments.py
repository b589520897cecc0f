"""Levels that are dates, times of day or durations, each of which has several spellings.

A level is kept as text, such as "2021-02-17 00:00:00". A user types it as "2021-02-17".
"""

import datetime
import functools
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from tabmgp.data.tables import cells

# A date such as 02/03/2021 is left as text, since it may be in February or in March.
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d")
_NAMED_MONTH = re.compile(r"[a-z]{3}.*\d{4}")
_TIME_OF_DAY = re.compile(r"(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d))?")
_DURATION = re.compile(r"\d+ days?(,? \d\d?:\d\d:\d\d)?")  # 3 days, or 3 days 04:05:00


def match(text: str, levels: Sequence[Any]) -> Any:
    """Return the one level that is the same moment as `text`, or None."""
    wanted = _read(text)
    if wanted is None:
        return None
    same = [level for level in levels if _is_same(wanted, _read(str(level)))]
    if len(same) != 1:
        return None
    return same[0]


def _is_same(wanted: Any, level: Any) -> bool:
    """Say whether two moments are one. A date without a time zone is taken in the level's own."""
    if isinstance(wanted, pd.Timestamp) and isinstance(level, pd.Timestamp) and wanted.tz is None:
        level = level.tz_localize(None)
    return bool(wanted == level)


@functools.lru_cache(maxsize=4096)
def _read(text: str) -> pd.Timestamp | pd.Timedelta | datetime.time | None:
    """Return the moment that `text` spells, or None if it spells none or several."""
    lower = text.lower()
    clock = _TIME_OF_DAY.fullmatch(lower)
    try:
        if clock:
            return datetime.time(
                int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
            )
        if _DURATION.fullmatch(lower):
            return pd.Timedelta(lower)
        if cells.is_date(text) and (_YEAR_FIRST.match(lower) or _NAMED_MONTH.search(lower)):
            return pd.Timestamp(text)
    except ValueError:  # such as the 30th of February
        return None
    return None
