"""Labels are merged or lost only on evidence, and never in silence."""

import numpy as np
import pandas as pd
import pytest
from standins import table

from tabmgp.config import SetupConfig
from tabmgp.data.tables.table import load
from tabmgp.errors import TabMGPError

FRAME = table(60)[["dose", "y"]]


@pytest.fixture
def read(tmp_path):
    def through_a_file(values, frame=FRAME, **options):
        frame.assign(g=np.resize(np.array(values, object), 60)).to_csv(tmp_path / "a", index=False)
        sample, notices = load(SetupConfig(path=str(tmp_path / "a"), target="y", **options))
        return sample, " ".join(notices[1:])

    return through_a_file


@pytest.mark.parametrize(
    "levels",
    [
        ["1.1", "1.10", "1.2"],
        ["1.10", "1.2", "2.5"],
        ["01", "1", "2"],
        ["007", "012", "100"],
        ["1e2", "100", "1e3"],
        ["AA", "Aa", "aa"],
        ["Polish", "polish", "wax"],
        ["+", "++", "-"],
        ["?", "missing", "None"],
        ["1", "2", "unknown"],
        ["AS", "NA", "SA"],
        ["n/a", "no", "yes"],
        ["2020-01-01", "2020-02-01", "2020-03-01"],
    ],
    ids=" ".join,
)
@pytest.mark.parametrize(
    "options", [{"categorical": "g"}, {"formula": "y ~ dose + C(g)"}, {"formula": "y ~ factor(g)"}]
)
def test_a_declared_column_is_taken_as_written(read, levels, options):
    data = read(levels, **options)[0].data
    assert data.frame().g.tolist() == levels * 20


def test_a_pandas_categorical_is_declared():
    levels = ["None", "-", "a", "A", "NA"]
    frame = FRAME.assign(g=pd.Categorical(levels * 12, levels))
    assert load(SetupConfig(target="y"), frame)[0].data.levels == {"g": levels}


def test_a_target_that_is_declared_keeps_its_classes():
    frame = FRAME.assign(y=["1.1", "1.10", "1.2"] * 20)
    sample, _ = load(SetupConfig(target="y", task="classification"), frame)
    assert sample.data.classes == ["1.1", "1.10", "1.2"]


@pytest.mark.parametrize(
    ("values", "gap"),
    [(["low", "high", "NA"], 1.0), (["CA", "TX", "NA"], "NA"), (["1", "2", "."], 1.0)],
)
def test_a_gap_that_a_program_wrote_stays_a_gap(read, values, gap):
    frame = FRAME.assign(other=[*FRAME.dose[:-1] ** 2, gap])
    assert read(values, frame, formula="y ~ C(g)")[0].data.n == 40


def test_numbers_in_c_stay_numbers_for_the_rule(read):
    sample, _ = read(["4", "6", "10"], formula="y ~ C(g) + dose:g")
    assert sample.data.levels == {} and len(sample.columns) == 4


@pytest.mark.parametrize(
    ("values", "levels", "notice"),
    [
        (["AA", "Aa", "aa"], ["AA", "Aa", "aa"], "are separate levels"),
        (["AA"] * 40 + ["Aa"] * 19 + ["aa"], ["AA", "Aa", "aa"], "are separate levels"),
        (["AaBb", "aabb", "AABB"], ["AABB", "AaBb", "aabb"], "are separate levels"),
        (["CO", "Co", "Ni"], ["CO", "Co", "Ni"], "are separate levels"),
        (["SHH", "Shh", "wt"], ["SHH", "Shh", "wt"], "are separate levels"),
        (["A", "a", "B", "b"], ["A", "a", "B", "b"], "are separate levels"),
        (["male", "Male", "male", "female"], ["female", "male"], "'Male' was read as 'male'"),
        (["M", "m", "M", "F"], ["F", "M"], "'m' was read as 'M'"),
        (["UK"] * 30 + ["US"] * 29 + ["uk"], ["UK", "US"], "'uk' was read as 'UK'"),
        (["None"] * 56 + ["Wood", "Wire"] * 2, ["None", "Wire", "Wood"], ""),
        (["None", "Unknown"], ["None", "Unknown"], ""),
        (["Nil", "Low", "High"], ["High", "Low", "Nil"], ""),
        (["+", "-", "++"], ["+", "++", "-"], ""),
        (["EU", "NA", "APAC"], ["APAC", "EU", "NA"], ""),
        (["Na", "K", "Ca"], ["Ca", "K", "Na"], ""),
        (["red", "blue", "-"], ["blue", "red"], "'-' was read as missing"),
        (["0", "1", "2", "10+"], ["0", "1", "2", "10+"], "read as categorical"),
        (["<1", "1", "2", "3", "4 or more"], ["<1", "1", "2", "3", "4 or more"], "as categorical"),
        (["1", "2", "10", "X"], ["1", "2", "10", "X"], "read as categorical"),
    ],
    ids=range(19),
)
def test_an_undeclared_column_is_changed_only_on_evidence(read, values, levels, notice):
    sample, notices = read(values)
    assert sample.data.levels == {"g": levels}
    if notice:
        assert notice in notices
    else:
        assert not notices


def test_true_and_false_as_numbers(read):
    assert read(["TRUE", "FALSE"], numeric="g")[0].design[:2, -1].tolist() == [1, 0]


def test_numbers_that_may_be_codes_get_a_notice(read):
    assert "'1.1' and '1.10' were read as one number" in read(["1.1", "1.10", "1.2"])[1]


def test_a_top_code_is_its_bound_in_a_quantity(read):
    for values, options in ([*range(31, 90), "90+"], {}), ([0, 1, "90+"], {"numeric": "g"}):
        sample, notices = read(values, **options)
        assert sample.design[-1, -1] == 90 and "'90+' was read as 90" in notices


@pytest.mark.parametrize("typo", ["two", "1O", "2..", "l"])
def test_a_typo_among_counts_is_still_an_error(read, typo):
    with pytest.raises(TabMGPError, match="among its numbers, in line 61"):
        read([0, 1, 2] * 19 + [0, 1, typo])
