"""Awkward columns get a notice or an error that names them."""

import re

import numpy as np
import pandas as pd
import pytest
from standins import table, with_classes

from tabmgp.config import SetupConfig
from tabmgp.data.user.table import load
from tabmgp.errors import TabMGPError

FRAME = table(40)
COLUMNS = ["intercept", "dose", "mass", "site_north", "site_west"]


def read(frame, **options):
    sample, notices = load(SetupConfig(**{"target": "y"} | options), frame)
    return sample, " ".join(notices)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ([f"P{i:03}" for i in range(40)], "looks like an identifier"),
        (range(1, 41), "looks like an identifier"),
        (
            [f"felt fine on day {i % 33}" for i in range(40)],
            "looks like an identifier or free text",
        ),
        (pd.date_range("2020-01-01", periods=40), "holds dates"),
        ([f"{i % 9 + 1}/2/2024" for i in range(40)], "holds dates"),
        (3.5, "is constant"),
        ("same", "is constant"),
        (None, "is empty"),
    ],
)
def test_a_column_that_is_no_feature_is_left_out(values, reason):
    sample, notices = read(FRAME.assign(extra=values))
    assert sample.columns == COLUMNS and f"'extra' {reason}" in notices


def test_a_spreadsheets_date_numbers_are_left_out():
    sample, notices = read(FRAME.assign(visit_date=45_000 + np.arange(40) % 7))
    assert sample.columns == COLUMNS and "'visit_date' looks like a spreadsheet's dates" in notices


def test_a_column_that_is_asked_for_stays():
    frame = FRAME.assign(week=range(1, 41), year=range(1980, 2020))
    assert read(frame, features=["week"])[0].columns == ["intercept", "week"]
    assert read(frame)[0].columns == [*COLUMNS, "year"]


def test_missing_values_of_nullable_types():
    frame = FRAME.assign(kids=np.arange(40) % 5, smokes=np.arange(40) % 3 == 0).convert_dtypes()
    for row, name in enumerate(["dose", "site", "kids", "smokes", "y"]):
        frame.loc[row, name] = pd.NA
    sample, notices = read(frame)
    assert "5 of 40 rows were left out" in notices and "'kids': 1" in notices
    assert sample.columns == [*COLUMNS, "kids", "smokes_True"]
    np.testing.assert_array_equal(sample.data.y, FRAME.y[5:])


def test_a_gap_outside_the_formula_costs_no_row_and_the_rule_sees_it():
    sample, _ = read(FRAME.assign(mass=FRAME.mass.where(FRAME.index > 2)), formula="y ~ dose")
    assert sample.data.x.shape == (40, 3) and np.isnan(sample.data.x).sum() == 3


@pytest.mark.parametrize(
    ("y", "options", "classes"),
    [
        (FRAME.y > 9, {}, ["False", "True"]),
        ((FRAME.y > 9) * 5 + 5, {}, [5, 10]),
        ((FRAME.y > 9) * 1, {"task": "regression"}, None),
        (np.arange(40) % 3, {}, None),
        (np.arange(40) % 3, {"task": "classification"}, [0, 1, 2]),
        (["yes", " Yes", "yes", "no"] * 10, {}, ["no", "yes"]),
    ],
)
def test_the_task_is_inferred_shown_and_overridden(y, options, classes):
    sample, notices = read(FRAME.assign(y=y), **options)
    assert sample.data.classes == classes
    assert notices.startswith("Classification" if classes else "Regression")


def test_numbers_as_categories():
    sample, notices = read(FRAME.assign(ward=[2, 10, 1, 2] * 10), categorical="ward")
    assert sample.columns[-2:] == ["ward_2", "ward_10"] and "ward (baseline 1)" in notices


def test_collinear_features_leave_the_functional_but_not_the_rule():
    sample, notices = read(FRAME.assign(total=100 * FRAME.dose + FRAME.mass))
    assert sample.columns == COLUMNS and "'total' is collinear" in notices
    assert "total" in sample.data.features


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        (FRAME.assign(y=1.0), {}, "target 'y' is constant"),
        (FRAME.assign(y=["a", "b"] * 19 + ["a", "c"]), {}, "class 'c' of 'y' has only one row"),
        (FRAME.assign(y=[f"k{i % 11}" for i in range(40)]), {}, "'y' has 11 classes"),
        (FRAME.assign(y=pd.date_range("2020", periods=40)), {}, "'y' holds dates"),
        (FRAME.assign(mass=[np.inf, *FRAME.mass[1:]]), {}, "'mass' is infinite in row 0"),
        (FRAME.assign(mass=["heavy", *FRAME.mass[1:]]), {}, "'mass' has the text 'heavy'"),
        (FRAME.rename(columns={"mass": "dose "}), {}, "two columns are named 'dose'"),
        (FRAME.rename(columns={"mass": "intercept"}), {}, "two terms are named 'intercept'"),
        (FRAME[:4], {}, "parameters for 4 rows"),
        (FRAME[:0], {}, "is empty"),
        (FRAME, {"target": "dosse"}, "did you mean 'dose'"),
        (FRAME, {"features": ["y"]}, "'y' is the target"),
        (FRAME, {"formula": "y ~ log(dosse)"}, "did you mean 'dose'"),
        (FRAME, {"formula": "y ~ log(dose - 5)"}, "is not finite in"),
        (FRAME, {"formula": "y ~ (dose"}, "cannot use the formula"),
        (FRAME, {"formula": "mass ~ dose"}, "left side is not the target"),
        (with_classes(FRAME), {"task": "regression"}, "'y' has the text"),
    ],
    ids=range(17),
)
def test_an_error_names_the_column(frame, options, cause):
    with pytest.raises(TabMGPError, match=re.escape(cause)):
        read(frame, **options)
