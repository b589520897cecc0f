"""A table that is not what the fit takes it for gets a notice, and an ordinary one gets none."""

import itertools

import numpy as np
import pandas as pd
import phrases
import pytest
from standins import table

import tabmgp
from tabmgp.config import SetupConfig
from tabmgp.data.tables.table import load
from tabmgp.notices import LABELS, Kind

FRAME = table(60)
ROWS = np.arange(60)
CELLS = pd.DataFrame(itertools.product("abc", "uv", ["no", "yes"]), columns=["deck", "sex", "y"])
SIZES = [12, 40, 7, 0, 95, 33, 2, 18, 61, 5, 27, 9]


def said(frame, **options):
    return " ".join(load(SetupConfig(**{"target": "y"} | options), frame)[1][1:])


@pytest.mark.parametrize(
    ("frame", "name"),
    [
        (CELLS.assign(Anzahl=SIZES), "Anzahl"),
        (CELLS.assign(n=SIZES, share=np.divide(SIZES, 309)).query("n > 5"), "n"),
        (CELLS.assign(count=list(map(str, SIZES))), "count"),
        (FRAME.assign(_FREQ_=ROWS % 4 + 1), "_FREQ_"),
        (pd.DataFrame({"y": range(12), "Frequency": SIZES}), "Frequency"),
    ],
    ids=range(5),
)
def test_a_column_of_counts(frame, name):
    assert f"add {phrases.FREQUENCY}{name!r}" in said(frame, formula="y ~ 1")
    assert "frequency=" not in said(frame, formula="y ~ 1", frequency=name)
    assert "frequency=" not in said(frame, formula=f"y ~ {name}")


@pytest.mark.parametrize(
    ("frame", "target"),
    [
        (FRAME.assign(count=ROWS % 7, n=ROWS % 5), "y"),
        (FRAME.assign(y=ROWS % 2, frequency=ROWS % 7), "y"),
        (CELLS.assign(Freq=SIZES), "Freq"),
        (CELLS.assign(row=range(1, 13)), "y"),
    ],
    ids=range(4),
)
def test_an_ordinary_count_is_none(frame, target):
    assert phrases.FREQUENCY not in said(frame, target=target)


@pytest.mark.parametrize(
    ("time", "flag", "values", "is_told"),
    [
        ("futime", "death", [0, 1], True),
        ("OS_MONTHS", "OS_STATUS", ["0:LIVING", "1:DECEASED"], True),
        ("time to relapse", "outcome", ["relapse", "censored"], True),
        ("duration", "isCensored", [True, False], True),
        ("days", "status", [1, 2], True),
        ("time", "marital_status", ["single", "married"], False),
        ("income", "status", [0, 1], False),
        ("time", "census", [0, 1], False),
    ],
    ids=range(8),
)
def test_a_time_beside_its_censoring(time, flag, values, is_told):
    frame = FRAME.rename(columns={"y": time}).assign(**{flag: values * 30})
    for target in (time, flag):
        notices = said(frame, target=target, features="dose")
        assert (f"{phrases.CENSORED} times are not served" in notices) == is_told


def test_the_rate_that_the_notice_offers_can_be_fitted():
    frame = FRAME.assign(time=FRAME.y, status=ROWS % 2)
    post = tabmgp.posterior(
        frame, formula="status ~ offset(log(time))", functional="poisson", method="asymptotic"
    )
    assert np.exp(post.summary().estimate.item()) == pytest.approx(30 / frame.time.sum())
    assert phrases.CENSORED not in str(post.notices)


@pytest.mark.parametrize(
    ("y", "left", "is_told"),
    [
        (pd.Categorical(list("cab") * 20, list("cab"), ordered=True), "y", True),
        (["Mild", "Severe", "Moderate"] * 20, "y", True),
        (["strongly_agree", "disagree", "neither"] * 20, "y", True),
        (list("cab") * 20, "factor(y, ordered=TRUE)", True),
        (FRAME.y, "cut(y, 3)", True),
        (["car", "bus", "train"] * 20, "y", False),
        (["low", "high"] * 30, "ordered(y)", False),
    ],
    ids=range(7),
)
def test_an_ordered_response(y, left, is_told):
    notices = said(FRAME.assign(y=y), formula=f"{left} ~ dose")
    assert ("functional=ordinal" in notices) == is_told


def test_doubtful_names_of_clusters_are_told():
    notices = said(FRAME.assign(who=np.resize(["p1", "P1", "n/a", "p2"], 60)), cluster="who")
    assert "'n/a' counts as a level" in notices and "'p1' and 'P1' are separate" in notices


def test_a_gap_that_takes_a_whole_group():
    frame = FRAME.assign(arm=list("ab") * 30, dose=FRAME.dose.where(FRAME.site != "west"))
    for formula in (None, "y ~ site + dose"):
        assert "Every row with 'site' = 'west' lacks 'dose'" in said(frame, formula=formula)
    assert "Every row" not in said(frame, formula="y ~ site")
    assert "Every row" not in said(FRAME.assign(dose=FRAME.dose.where(ROWS % 5 > 0)))

    frame = FRAME.assign(arm=list("ab") * 30, dose=FRAME.dose.where(ROWS % 2 > 0))
    assert f"{LABELS[Kind.WARNING]}: Every row with 'arm' = 'a' lacks 'dose'" in said(frame)
    assert "Every row with 'arm' = 'a' lacks 'dose'" in said(frame, formula="y ~ arm + dose")
    with pytest.raises(tabmgp.TabMGPError, match="'arm' = 'a' lacks 'dose'"):
        said(frame, target="arm")
    with pytest.raises(tabmgp.TabMGPError, match="constant in the rows that have 'dose'"):
        tabmgp.posterior(frame, "y", functional="ate", treatment="arm", method="jackknife")
