"""A formula does what an R or statsmodels user meant, or is refused with the cure."""

import re

import numpy as np
import pytest
from standins import table

from tabmgp.config import SetupConfig
from tabmgp.data.formula import design
from tabmgp.data.formula.formula import Formula
from tabmgp.data.tables.table import load
from tabmgp.errors import TabMGPError

FRAME = table(60).rename(columns={"dose": "x", "mass": "z", "site": "g"})
FRAME = FRAME.assign(k=[4, 6, 8] * 20, flag=[True, False] * 30)
x, z, g, k, flag, y = (FRAME[name].to_numpy() for name in ("x", "z", "g", "k", "flag", "y"))
east, north, west = (g == level for level in ("east", "north", "west"))
MEANT = {
    "x + I(x^2)": [x, x**2],
    "I(-x^2 + 2^3) + {z^0.5}": [8 - x**2, z**0.5],
    "(x + z)^2": [x, z, x * z],
    ". - g - flag": [x, z, k],
    "(. - g - flag - k)**2": [x, z, x * z],
    "sqrt(x) + abs(x - 5) + log(z, 10) + log(k, base=2)": [
        x**0.5, abs(x - 5), np.log10(z), np.log2(k),
    ],
    "np.log(x) + exp10(x / 9) + sin(2 * pi * x)": [np.log(x), 10 ** (x / 9), np.sin(2 * np.pi * x)],
    "pmax(x - 5, 0) + I(k %% 3) + I(z %/% 100)": [np.maximum(x - 5, 0), k % 3, z // 100],
    "as.factor(k)": [k == 6, k == 8],
    "relevel(g, ref='west')": [east, north],
    "C(g, Treatment(reference='north'))": [east, west],
    "C(k, contr.treatment('8'))": [k == 4, k == 6],
    "factor(g, levels=c('west', 'south', 'north', 'east'))": [north, east],
    "factor(k, labels=c('a', 'b', 'c'))": [k == 6, k == 8],
    "C(g, contr.sum)": [1.0 * east - west, 1.0 * north - west],
    "ordered(k)": [(k - 6) / 8**0.5, np.where(k == 6, -2, 1) / 6**0.5],
    "interaction(flag, k > 4)": [flag & (k == 4), ~flag & (k > 4), flag & (k > 4)],
    "poly(x, 2, raw=TRUE)": [x, x**2],
    "cut(k, c(4, 6, 8), include.lowest=T)": [k == 8],
    "I(x > 3 & g == 'west' | k == 4)": [(x > 3) & west | (k == 4)],
    "I((x > 3) & ~(k == 4)) + I(!flag) + I(2 < x < 6)": [(x > 3) & (k != 4), ~flag, abs(x - 4) < 2],
    "I(flag == TRUE) + I(flag * x) + I(g %in% c('east', 'west'))": [flag, flag * x, ~north],
    "I((x > 3) + (k > 4)) + ifelse(g != 'west', x, 0)": [1 * (x > 3) + (k > 4), x * ~west],
    "I((x - 5).abs()) + I(z / sd(z))": [abs(x - 5), z / z.std(ddof=1)],
    "I((x > 3) ^ (k > 4))": [(x > 3) != (k > 4)],
    "base::log(X) + Q('z')": [np.log(x), z],
    "as.logical(k - 4) + as.logical(flag)": [k > 4, flag],
    "I(x - mean(x, na.rm=TRUE)) + pmax(x, 3, k, na.rm=T)": [x - x.mean(), np.maximum(x, k)],
    "C(g, 'north') + C(k, 8)": [east, west, k == 4, k == 6],
    "I(k %in% 5:7) + I(k == 8L) + round(z, digits=-2)": [k == 6, k == 8, z.round(-2)],
    "cut(x, quantile(x, probs=seq(0, 1, 0.5)), include.lowest=T)": [x > np.median(x)],
    "cut(x, quantile(x), FALSE, include.lowest=T)": [x.argsort().argsort() // 15 + 1],
    "g / x": [north, west, x * east, x * north, x * west],
}  # fmt: skip
LAGS = "lag(x, 2)", "lag(g)", "lag(y)", "lead(x)", "x.shift(1)", "np.diff(x)", "x.rolling(3).mean()"


def read(formula, frame=FRAME, **options):
    sample, notices = load(SetupConfig(formula=formula, **options), frame)
    return sample, " ".join(notices[1:])


@pytest.mark.parametrize("right", MEANT)
def test_it_means_what_was_meant_also_on_stored_data(right):
    sample, notices = read(f"y ~ {right}")
    wanted = np.column_stack([np.ones(60), *MEANT[right]])
    np.testing.assert_allclose(sample.design, wanted, atol=1e-12)
    assert not notices
    again = design.build(read("y ~ 1")[0].data, Formula(f"y ~ {right}"), [])
    assert again.columns == sample.columns
    np.testing.assert_array_equal(again.design, sample.design)


@pytest.mark.parametrize(
    "name",
    ["Sepal.Length", "x.mean", "C", "I", "log", "np", "scale", "T", "pi", "class", "lambda", "in",
     "401k", "größe", "उम्र", "`a b`", "`a:b (c)`", "`it's`", "`2019`", "`a~b|c^2`"],
)  # fmt: skip
def test_any_name_serves_on_either_side(name):
    plain = name.strip("`")
    frame = FRAME.rename(columns={"x": plain})
    sample, _ = read(f"y ~ {name} + log({name}) + I(np.sqrt({name})) + C(g)", frame)
    assert sample.columns[1:3] == [plain, f"log({name})"]
    np.testing.assert_allclose(sample.design[:, 1:4], np.c_[x, np.log(x), x**0.5])
    np.testing.assert_allclose(read(f"log({name}) ~ z", frame)[0].data.y, np.log(x))
    assert read(f"{name} ~ z", frame)[0].data.target == plain


@pytest.mark.parametrize(
    ("right", "coding"),
    [
        ("g", "baseline east"),
        ("C(k, Treatment(6))", "baseline 6"),
        ("0 + g", "no baseline"),
        ("C(g, contr.sum)", "sum contrasts"),
    ],
)
def test_a_categorys_coding_is_read_from_formulaic(right, coding):
    assert f"({coding})" in load(SetupConfig(formula=f"y ~ {right}"), FRAME)[1][0]


def test_a_constant_and_a_column_may_share_a_name():
    frame = FRAME.rename(columns={"x": "t", "g": "treatment", "k": "sum"})
    sample, _ = read("y ~ poly(T, 2, raw=T) + C(Treatment, Sum)", frame)
    np.testing.assert_allclose(sample.design[:, 1:4], np.c_[x, x**2, 1.0 * east - west])


def test_names_as_r_respells_them():
    frame = FRAME.rename(columns={"x": "Body Mass (g)"})
    np.testing.assert_array_equal(read("y ~ Body.Mass..g.", frame)[0].design[:, 1], x)


@pytest.mark.parametrize(
    ("left", "values", "classes"),
    [
        ("y^2", y**2, None),
        ("1 / y", 1 / y, None),
        ("y - 1", y - 1, None),
        ("I(y > 9)", y > 9, [0, 1]),
        ("g == 'west'", west, [0, 1]),
        ("factor(k)", (k - 4) / 2, [4, 6, 8]),
        ("relevel(g, 'north')", east + 2 * west, ["north", "east", "west"]),
    ],
    ids=range(7),
)
def test_the_left_side_is_arithmetic(left, values, classes):
    data = read(f"{left} ~ x")[0].data
    np.testing.assert_allclose(data.y, values)
    assert data.classes == classes


@pytest.mark.parametrize(
    ("formula", "values", "features"),
    [
        ("y - z ~ .", y - z, "x g k"),
        ("I(z - y) ~ x + z", z - y, "x g k z"),
        ("log(y / z) ~ x", np.log(y / z), "x g k"),
        ("scale(y - x) ~ z", (y - x - (y - x)[1:].mean()) / (y - x)[1:].std(ddof=1), "z g k"),
        ("I(y > x + 5) ~ k", y > x + 5, "z g k"),
    ],
    ids=range(5),
)
def test_a_response_of_several_columns_hides_them_from_the_rule(formula, values, features):
    frame = FRAME.drop(columns="flag").assign(x=FRAME.x[1:], z=FRAME.z[1:])
    data = read(formula, frame)[0].data
    np.testing.assert_allclose(data.y, values[1:])
    assert data.features == features.split()


def test_the_ends_of_a_natural_splines_basis():
    heights = FRAME[:15].assign(x=np.arange(58, 73))
    basis = read("y ~ 0 + ns(x, df=5)", heights)[0].design
    np.testing.assert_allclose(basis[0], 0, atol=1e-12)
    np.testing.assert_allclose(basis[-1], [0, 0, -1 / 7, 3 / 7, 5 / 7], atol=1e-12)


@pytest.mark.parametrize("term", ["center(x)", "scale(x)", "poly(x, 2)", "bs(x, 4)", "ns(x, 2)"])
def test_a_transform_learns_from_the_rows_that_are_kept(term):
    frame = FRAME.assign(x=FRAME.x.drop([3, 40]), y=FRAME.y.drop(7))
    wanted = read(f"y ~ {term}", frame.dropna())[0].design
    np.testing.assert_array_equal(read(f"y ~ {term}", frame)[0].design, wanted)
    with pytest.raises(TabMGPError, match="'x' has missing values in 2 of the fitted rows"):
        design.build(read("y ~ z", frame)[0].data, Formula(f"y ~ {term}"), [])


def test_a_dot_passes_over_what_is_no_feature_or_is_subtracted():
    frame = FRAME[["x", "z", "y"]].assign(z=FRAME.z[:50], id=range(60), odd=["?!", *z[1:]], no=z)
    sample, _ = read("log(y) ~ . - z - odd", frame, ignore="no")
    assert sample.columns == ["intercept", "x"] and sample.data.n == 60
    assert design.build(sample.data, Formula(". - z - odd"), []).columns == sample.columns


@pytest.mark.parametrize(
    ("right", "notice"), [("x / z", "a ratio as I(x / z)"), ("x - z", "changes nothing")]
)
def test_an_operator_that_looks_like_arithmetic_gets_a_notice(right, notice):
    assert notice in read(f"y ~ {right}")[1]


@pytest.mark.parametrize(
    ("formula", "cure"),
    [
        *[(f"y ~ x + {power}", "I(x**2)") for power in ("x**2", "x^2", "x*x", "x:x", "(x)^2")],
        ("y ~ log(x)^2", "I(log(x)**2)"),
        ("y ~ (x - 1)^2", "I(x**2)"),
        ("y ~ (x * z)^2", "I(x**2)"),
        ("y ~ g:x^2", "I(x**2)"),
        *[(f"y ~ {sum}", "inside I()") for sum in ("1/x", "2*x", "x/10", "x + 5", "x > 3", "x z")],
        *[(f"y ~ x {bar}", "random effects") for bar in ("| g", "+ (1 | g)", "+ (x || g)")],
        *[(f"y ~ x {bar}", "cluster=") for bar in ("| g", "+ (1 | g)", "+ (x || g)")],
        ("y ~ C(g, levels=['east', 'north', 'wset'])", "lack 'west', and no row has 'wset'"),
        ("y ~ C(g, levels=['east', 'north'])", "lack 'west'"),
        ("y ~ C(g, Treatment('wset'))", "no level 'wset'"),
        ("y ~ relevel(factor(k), 5)", "no level 5"),
        ("y ~ I(g == 'wset')", "no level 'wset'"),
        ("y ~ g.isin(['east', 'wset'])", "no level 'wset'"),
        ("y ~ cut(x, c(2, 5, 10))", "no level; make its breaks"),
        ("y ~ poly(k, 3)", "more than 3 distinct values"),
        ("y ~ poly(x, z)", "poly takes one column"),
        ("y ~ log(g)", "holds labels"),
        ("y ~ sqr(x)", "did you mean 'sqrt'"),
        ("y ~ . - zz", "no column 'zz'"),
        ("y ~ x * offset(z)", "offset cannot be in an interaction"),
        ("y ~ mean(x)", "one value for all rows"),
        ("1 ~ x", "a column on the left"),
        ("y + z ~ x", "I(a + b) ~ x, or successes and failures as cbind"),
        *[(f"y ~ {term}", "other rows; compute it as a column") for term in LAGS],
        ("I(y - lag(y)) ~ x", "other rows"),
        *[(f"y ~ {term}", "relevel(g, 'b')") for term in ("C(g, ref='west')", "C(g, sum)")],
        ("Surv(y, flag) ~ x", "censored times are not served"),
        ("y ~ ifelse(is.na(x), 0, x)", "in a new column"),
        ("y ~ s(x)", "ns(x, 4)"),
        ("y ~ max(x, 3)", "pmax(a, b)"),
        ("d$y ~ d$x", "its name alone"),
        ("y ~ paste(g, k)", "compute it as a column"),
        ("y ~ x + log(y)", "'y' is the target"),
        ("y ~ x ~ z", "more than one ~"),
        ("y ~ x +", "out of place"),
        ("y ~ 0", "no terms"),
    ],
)
def test_it_is_refused_with_the_cure(formula, cure):
    with pytest.raises(TabMGPError, match=re.escape(cure)):
        read(formula)
