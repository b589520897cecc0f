"""A level that is a date, a time or a duration may be typed in any plain spelling."""

import datetime

import numpy as np
import pandas as pd
import pytest

import tabmgp

DAYS = ["2021-01-15", "2021-02-03", "2021-03-02"]
Y = np.random.default_rng(0).normal(size=30) + np.resize([0, 5, 9], 30)
SECOND = Y[1::3].mean()  # of the second level


def fit(levels, formula="y ~ factor(visit)"):
    frame = pd.DataFrame({"visit": pd.Series(levels).take(np.arange(30) % 3).array, "y": Y})
    return tabmgp.posterior(frame, formula=formula, method="hc3")


@pytest.mark.filterwarnings("error::tabmgp.TabMGPWarning")
@pytest.mark.parametrize(
    ("levels", "spellings"),
    [
        (pd.to_datetime(DAYS), ["2021-02-03", "2021/2/3", "3 Feb 2021", "2021-02-03T00:00"]),
        (pd.to_datetime(DAYS).tz_localize("Asia/Tokyo"), ["2021-02-03", "2021-02-02 15:00+00:00"]),
        (DAYS, [pd.Timestamp(DAYS[1]), datetime.date(2021, 2, 3), "February 3, 2021"]),
        (pd.to_timedelta([0, 7, 14], "D"), ["7 days", datetime.timedelta(7)]),
        ([datetime.time(hour) for hour in (6, 8, 12)], ["8:00", "08:00:00"]),
    ],
    ids=["dates", "in a time zone", "text", "durations", "times"],
)
def test_it_is_found_without_a_notice(levels, spellings):
    post = fit(levels)
    for typed in spellings:
        assert post.predict({"visit": typed}).estimate.item() == pytest.approx(SECOND)


def test_it_may_be_a_formulas_baseline():
    post = fit(pd.to_datetime(DAYS), "y ~ relevel(visit, '2021-02-03')")
    assert post.summary().estimate["intercept"] == pytest.approx(SECOND)


@pytest.mark.parametrize("typed", ["02/03/2021", "2021-02-03 09:00", "2021-02-30", "2021-02"])
def test_another_moment_or_one_that_reads_two_ways_is_refused(typed):
    with pytest.raises(tabmgp.TabMGPError, match="has no level"):
        fit(pd.to_datetime(DAYS)).predict({"visit": typed})
