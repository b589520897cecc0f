"""Copies of rows, codes for missing, mixed units and names of rows are told of, and little else."""

import numpy as np
import pandas as pd
import phrases
import pytest
from standins import table

from tabmgp.config import SetupConfig
from tabmgp.data.tables.table import load

FRAME = table(60)
ROWS = np.arange(60)


def read(frame, formula="y ~ dose"):
    sample, notices = load(SetupConfig(formula=formula), frame)
    return sample, " ".join(notices[1:])


def completed(copies, counter=None, frame=FRAME):
    """Stack copies of a table, each with other values in a quarter of `mass`."""
    rng = np.random.default_rng(0)
    stack = []
    for number in range(1, copies + 1):
        copy = frame.assign(mass=frame.mass.mask(ROWS % 4 == 0, rng.normal(1500, 400, 60)))
        if counter:
            copy[counter] = number
        stack.append(copy.assign(id=ROWS))
    return pd.concat(stack, ignore_index=True)


@pytest.mark.parametrize(
    ("stack", "told"),
    [
        (completed(4, "Imputation_").sample(frac=1, random_state=0), ", numbered by 'Imputation_'"),
        (pd.concat([FRAME.assign(**{".imp": 0}), completed(4, ".imp")]), ", numbered by '.imp'"),
        (completed(4, "set"), ", numbered by 'set'"),
        (completed(4, "set").sort_values(["id", "set"]), ", numbered by 'set'"),
        (completed(4).assign(line=range(240)), ", as stacked"),
        (completed(4, frame=FRAME.assign(y=FRAME.y > 10)), ", as stacked"),
    ],
    ids=["shuffled", "with the gaps", "any name", "row by row", "no counter", "classes"],
)
def test_stacked_imputations(stack, told):
    _, said = read(stack)
    assert f"4 {phrases.COPIES} of the same rows{told}" in said
    assert said.count("too narrow") == 1  # the ids repeat too


@pytest.mark.parametrize(
    "frame",
    [
        completed(1, "_Imputation_"),
        FRAME.assign(imputation=ROWS % 2),
        completed(4, "wave").assign(y=np.random.default_rng(1).normal(size=240)),
        completed(3, "wave").assign(y=np.random.default_rng(1).random(180) < 0.15),
        completed(3, "wave").assign(pulse=np.random.default_rng(1).normal(size=180)),
        completed(3, "depth").eval("depth = depth / 4"),
    ],
    ids=["one copy", "a flag", "repeated measures", "rare events", "a new measurement", "a grid"],
)
def test_tables_that_are_no_stacks(frame):
    assert phrases.COPIES not in read(frame)[1]


@pytest.mark.parametrize(
    ("values", "codes", "told"),
    [
        (FRAME.dose, [-999], "-999 in 1 of"),
        (FRAME.dose, [999.9] * 4, "999.9 in 4 of"),
        (FRAME.dose, [-99, -98, 9999, 9999], "-99 and -98 and 9999 in 4 of"),
        (ROWS % 45 + 18.0, [99] * 3, "99 in 3 of"),
        (FRAME.mass, [-9, -9, -8], "-9 and -8 in 3 of"),
        (FRAME.mass, [-1] * 3, "-1 in 3 of"),
        (ROWS % 5 + 1.0, [9] * 3, "9 in 3 of"),
        (FRAME.dose, [1e20], "1e+20 in 1 of"),
        (ROWS + 39.0, [99] * 3, None),
        (ROWS - 8.0, [-9] * 3, None),
        (ROWS % 3 - 1.0, [-1] * 3, None),
        (FRAME.dose, [743] * 3, None),
        (np.resize([0.0, 1, 3], 60), [9] * 3, None),
    ],
    ids=range(13),
)
@pytest.mark.parametrize("column", ["dose", "y"])
def test_a_code_for_missing(values, codes, told, column):
    written = np.r_[codes, np.asarray(values)[len(codes) :]]
    sample, said = read(FRAME.assign(**{column: written}))
    if told:
        assert f"Column {column!r} has {told}" in said and f"a {phrases.CODE} for missing" in said
    else:
        assert phrases.CODE not in said
    fitted = {"dose": sample.design[:, 1], "y": sample.data.y}
    assert fitted[column].tolist() == written.tolist()


@pytest.mark.parametrize("formula", ["y ~ dose", "y ~ factor(grade)"])
def test_a_code_that_is_not_fitted_as_a_number_gets_no_notice(formula):
    assert read(FRAME.assign(grade=np.resize([1, 2, 3, -99], 60)), formula)[1] == ""


PERCENTS = np.linspace(20, 79, 60)


@pytest.mark.parametrize(
    ("some", "others", "told"),
    [
        ([f"{p:g}%" for p in PERCENTS], PERCENTS / 100, "has percents such as '20%' beside '0.21'"),
        ([f"{p + 100:g} %" for p in PERCENTS], PERCENTS / 100 + 1, "'120 %' beside '1.21'"),
        (PERCENTS, PERCENTS / 100, "30 values from 0.21 to 0.79 and 30 from 20 to 78"),
        ([f"${p:g}" for p in PERCENTS], [f"{p:g} €" for p in PERCENTS], "amounts in $ and €"),
        ([f"{p:g}%" for p in PERCENTS], PERCENTS, None),
        ([f"{p:g}%" for p in PERCENTS], [0] * 60, None),
        ([f"{p:g}%" for p in PERCENTS], [f"{p / 100:g}%" for p in PERCENTS], None),
        (np.geomspace(0.01, 99, 60), np.geomspace(0.01, 99, 60), None),
    ],
    ids=range(8),
)
def test_two_units_in_one_column(some, others, told):
    mixed = [others[row] if row % 2 else some[row] for row in ROWS]
    _, said = read(FRAME.assign(dose=mixed))
    if told:
        assert told in said
        assert said.count("Column 'dose'") == 1
    else:
        assert said == ""


def counts(rows):
    towns = [f"{first}{second}ton" for first in "BCDFGHKLMN" for second in "aeiou"]
    return pd.DataFrame({"town": towns[:rows], "dose": FRAME.dose[:rows], "yes": 3, "no": 5})


@pytest.mark.parametrize(
    ("rows", "terms", "features"),
    [
        (40, "dose", ["dose"]),
        (40, ".", ["dose"]),
        (40, "town", ["town", "dose"]),
        (6, "dose", ["town", "dose"]),
    ],
)
def test_a_name_for_each_row_of_counts_is_no_feature(rows, terms, features):
    sample, said = read(counts(rows), f"cbind(yes, no) ~ {terms}")
    assert sample.data.features == features
    assert ("'town' looks like an identifier" in said) == ("town" not in features)
