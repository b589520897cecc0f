"""Awkward columns get a notice or an error that names them."""

import re

import numpy as np
import pandas as pd
import pytest
from standins import table, with_classes

from tabmgp.config import SetupConfig
from tabmgp.data.tables.table import load
from tabmgp.errors import TabMGPError
from tabmgp.functionals.base import Basis
from tabmgp.notices import is_urgent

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
    frame = FRAME.assign(no=range(1, 41), year=range(1980, 2020))
    assert read(frame, features=["no"])[0].columns == ["intercept", "no"]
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


ROWS = np.arange(40)


@pytest.mark.parametrize(
    ("name", "values", "added"),
    [
        *[(name, ROWS + 1, 1) for name in ("time", "t", "Week_no", "daysSinceStart", "dosage")],
        *[(name, ROWS + 1, 0) for name in ("X", "rownames", "PassengerId", "Sample Number")],
        ("obs", ROWS[::-1] + 1, 0),
        ("patient", 1000 + 7 * ROWS, 0),
        ("subject", ["207a", *map(str, 100 + ROWS[1:])], 0),
        ("subjid", ROWS // 4, 0),
        ("lipid", 100 + ROWS**2, 1),
        ("index", 100 + ROWS**2, 1),
        ("steps_per_day", 21_000 + ROWS**2, 1),
        ("season", np.resize(["1999-00", "2000-01"], 40), 1),
        ("date", [f"{1990 + i % 5}-{91 + i % 5}" for i in ROWS], 4),
        ("dilution", np.resize(["1:10", "1:20", "1:40"], 40), 2),
        ("version", np.resize(["1.2.10", "1.3.11"], 40), 1),
        ("month", np.resize(["2020-01", "2020-02"], 40), 0),
        ("extra", [f"{2001 + i // 12}-{i % 12 + 1:02}" for i in ROWS], 0),
        ("ticket", [f"A/{i}" if i % 5 == 0 else str(7000 + i) for i in ROWS], 0),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_column_is_judged_by_its_name_and_its_values(name, values, added):
    sample, notices = read(FRAME.assign(**{name: values}))
    assert len(sample.columns) == len(COLUMNS) + added
    assert (f"Column {name!r}" in notices and "left out" in notices) == (not added)


@pytest.mark.parametrize(
    "values",
    [
        [["seen twice", "no sample"][i % 2] if i < 10 else None for i in ROWS],
        np.where(ROWS < 19, ROWS**2, np.nan),
        ["12", "13.5", "lost", "7", *[None] * 36],
        ["checked" if i % 4 else None for i in ROWS],
    ],
    ids=["comments", "numbers", "mixed", "constant"],
)
@pytest.mark.parametrize("formula", [None, "y ~ ."])
def test_a_sparse_column_that_nobody_asked_for_costs_no_rows(values, formula):
    sample, notices = read(FRAME.assign(extra=values), formula=formula)
    assert sample.design.shape == (40, 5) and "Column 'extra'" in notices


@pytest.mark.parametrize(
    "extra",
    [
        FRAME[[]].assign(a=["heavy", *FRAME.mass[1:]]),
        FRAME[[]].assign(a=[np.inf, *FRAME.mass[1:]]),
        FRAME[[]].assign(a=["1,200", "2,500"] * 20),
        FRAME[[]].assign(a=["1,5", "2.5"] * 20),
        FRAME[[]].assign(a=[[1, 2], {"b": 3}] * 20),
        FRAME[["mass", "mass"]],
        FRAME[["mass"]].rename(columns={"mass": ""}),
        pd.DataFrame(np.ones((40, 501))).add_prefix("gene"),
    ],
    ids=["typo", "infinite", "ambiguous", "two marks", "lists", "twice", "nameless", "wide"],
)
@pytest.mark.parametrize("options", [{"formula": "y ~ dose"}, {"features": "dose"}])
def test_a_column_outside_the_formula_never_stops_the_run(extra, options):
    sample, _ = read(pd.concat([FRAME, extra], axis=1), **options)
    np.testing.assert_array_equal(sample.design, np.c_[np.ones(40), FRAME.dose])


@pytest.mark.parametrize("options", [{"formula": "y ~ dose + mass"}, {"features": "dose,mass"}])
@pytest.mark.parametrize(("kept", "is_loud"), [(19, True), (20, False)])
def test_losing_most_rows_is_loud(options, kept, is_loud):
    frame = FRAME.assign(mass=FRAME.mass[:kept])
    sample, (_, notice) = load(SetupConfig(target="y", **options), frame)
    assert sample.data.n == kept and f"{40 - kept} of 40 rows" in notice
    assert is_urgent(notice) == ("Take 'mass' out" in notice) == is_loud


@pytest.mark.parametrize(
    ("name", "values", "repeats"),
    [
        ("Subject", ROWS // 4, True),
        ("school_id", ROWS % 3 + 101, True),
        ("clinic", np.resize(list("ABCDE"), 40), True),
        ("who", [f"P{i // 2:03}" for i in ROWS], True),
        ("Subject", ROWS, False),
        ("region", np.resize(list("ABCDE"), 40), False),
        ("hospital", ROWS % 2, False),
        ("lipid", ROWS % 9, False),
    ],
    ids=range(8),
)
@pytest.mark.parametrize("options", [{}, {"features": "dose"}])
def test_a_repeated_identifier_means_narrow_intervals(name, values, repeats, options):
    assert ("not independent" in read(FRAME.assign(**{name: values}), **options)[1]) == repeats


YEAR = 1990.0 + ROWS % 30


@pytest.mark.parametrize(
    ("extra", "formula", "gone"),
    [
        ({"year": YEAR}, "y ~ year + I(year**2) + I(year**3)", []),
        ({"year": YEAR}, "y ~ poly(year, 3, raw=TRUE) + year:dose", []),
        ({"a": YEAR, "b": YEAR**2, "c": YEAR**3}, None, []),
        ({"stamp": 1.7e9 + ROWS**2}, None, []),
        ({"year": YEAR}, "y ~ year + I(year**2) + I((year - 2000)**2)", ["I(year ** 2)"]),
        ({"pounds": (FRAME.mass / 0.45359237).round(3)}, None, ["pounds"]),
        ({"total": (FRAME.mass + FRAME.dose).astype("float32")}, None, ["total"]),
        ({"copy": FRAME.dose, "west": (FRAME.site == "west") * 1}, None, ["copy", "west"]),
    ],
    ids=range(8),
)
def test_collinearity_is_judged_after_centring_and_scaling(extra, formula, gone):
    sample, notices = read(FRAME.assign(**extra), formula=formula)
    assert sorted(re.findall(r"'([^']+)' is collinear", notices)) == gone
    assert not Basis(sample.design).singular


def test_the_block_says_what_was_used():
    frame = FRAME.assign(id=ROWS + 1, ward=[1, 2] * 20, age=ROWS % 7, old=1, arm=["a", "b"] * 20)
    frame.loc[:1, "dose"] = np.nan
    formula = "y ~ dose + I(2 * dose) + C(site, Treatment('west')) + C(ward) + offset(log(mass))"
    assert load(SetupConfig(formula=formula, ignore="old"), frame)[1][0].splitlines() == [
        "Regression of 'y' on 38 of 40 rows.",
        "  Target: y (numeric)",
        "  Numeric: dose",
        "  Categorical: C(site, Treatment('west')) (baseline west), C(ward) (baseline 1)",
        "  Offset: offset(log(mass))",
        "  Seen by the predictive rule only: age (numeric), arm (categorical)",
        "  Rows left out: 2 with missing values ('dose': 2)",
        "  Left out (ignored): old",
        "  Left out (an identifier): id",
        "  Left out of the functional (collinear): I(2 * dose)",
    ]
