"""A saved result keeps the type of its row labels, so its predictions still join the table."""

import datetime as dt
import json
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from standins import ROOT, table

import tabmgp
from tabmgp.store import row_labels

DAYS = pd.date_range("2020-03-27", periods=4)  # the clocks of Europe change among these
INDEXES = {
    "range": pd.RangeIndex(10, 18, 2, name="row"),
    "large": pd.Index([2**63 + k for k in range(4)], dtype="uint64"),
    "small": pd.Index([1, 2, 3, 4], dtype="int8"),
    "floats": pd.Index([0.1, np.nan, np.inf, 1], dtype="float32"),
    "truth values": pd.Index([True, False, True, True]),
    "nullable": pd.Index([1, None, 3, 4], dtype="Int64"),
    "text": pd.Index(["1", "2020-01-01", "é", None]),
    "strings": pd.Index(["a", "b", None, "d"], dtype="string[python]"),
    "days": DAYS.rename("day"),
    "nanoseconds": pd.DatetimeIndex([1, 2, None, 10**18 + 1]),
    "seconds": DAYS.as_unit("s"),
    "a zone": DAYS.tz_localize("Europe/Warsaw"),
    "UTC": DAYS.tz_localize("UTC"),
    "an offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=5.5))),
    "durations": pd.to_timedelta([1, 2, None, 4], unit="h"),
    "quarters": pd.PeriodIndex(["2020Q1", None, "2020Q3", "2021Q1"], freq="Q-MAR"),
    "intervals": pd.interval_range(0, 4, closed="left"),
    "bins": pd.CategoricalIndex(pd.cut([1, 5, 9, 20], [0, 4, 10])),
    "categories": pd.CategoricalIndex(list("baab"), list("cba"), ordered=True),
    "a panel": pd.MultiIndex.from_arrays(
        [list("aabb"), DAYS[[0, 1, 0, 3]], [1, 2, None, 4]], names=["id", 1, None]
    ),
    "dates": pd.Index(DAYS.date),
    "times": pd.Index([dt.time(hour) for hour in range(4)]),
    "tuples": pd.Index([(1, "a"), (2,), (DAYS[0],), ()], tupleize_cols=False, name=("a", "b")),
    "numbers as objects": pd.Index([1, 2, 3, 4], dtype=object),
    "mixed": pd.Index([Decimal("1.10"), b"\xff", uuid.UUID(int=7), dt.datetime(1500, 1, 1)]),
    "Arrow's dates": pd.Index(DAYS.date, dtype="date32[pyarrow]"),
    "Arrow's times": pd.Index(DAYS, dtype="timestamp[ms][pyarrow]"),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_an_index_comes_back_as_it_was(kind):
    index = INDEXES[kind]
    if isinstance(index, pd.DatetimeIndex):
        index = pd.DatetimeIndex(index, freq=None)  # no label depends on it
    again = row_labels.decoded(json.loads(json.dumps(row_labels.encoded(index))))
    pd.testing.assert_index_equal(again, index, exact="equiv")
    assert list(map(type, again)) == list(map(type, index))


@pytest.mark.parametrize("levels", [1, 2])
def test_loaded_predictions_join_the_table(levels, tmp_path):
    frame = table(20).assign(day=pd.date_range("2021", periods=20, tz="Asia/Tokyo"))
    frame = frame.set_index(["day", "site"][:levels])
    post = tabmgp.posterior(frame, "y", method="hc3", draws=20)
    post.save(tmp_path / "a.nc")
    loaded = tabmgp.load(tmp_path / "a.nc").predict()
    pd.testing.assert_frame_equal(loaded, post.predict(), check_freq=False)
    assert frame.join(loaded)["mean"].notna().all()


def test_a_label_of_an_unknown_type_is_saved_as_text_with_a_notice():
    with pytest.warns(tabmgp.TabMGPWarning, match="type range are saved as text"):
        record = row_labels.encoded(pd.Index([range(2), "a"]))
    assert row_labels.decoded(record).tolist() == ["range(0, 2)", "a"]


def test_the_sample_of_format_7_has_its_dates():
    folder = ROOT / "tests/samples/format7"
    then = pd.read_csv(folder / "saved.csv", index_col=0, parse_dates=True)
    now = tabmgp.load(folder / "saved.nc").predict()
    assert now.index.tolist() == then.index.tolist() and now.index.name == "day"
    np.testing.assert_allclose(now, then)
