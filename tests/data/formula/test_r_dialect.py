"""A formula in R's dialect means what it means in R, or is refused. The answers are R 4.6's."""

import random
import re

import formulaic
import numpy as np
import pandas as pd
import pytest
from standins import table

from tabmgp.config import SetupConfig
from tabmgp.data.formula.formula import Formula
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.data.tables.table import load
from tabmgp.errors import TabMGPError

ROWS = 60
FRAME = table(ROWS).rename(columns={"dose": "x", "mass": "z", "site": "g"})
FRAME = FRAME.assign(
    k=np.resize([0, 1, 2, 3, 4], ROWS),
    dose=np.resize([0, 10, 30, 100], ROWS),
    flag=np.resize([True, False, False, True, False, True, True], ROWS),
)
x, z, g, k, dose, flag = (FRAME[name].to_numpy() for name in ("x", "z", "g", "k", "dose", "flag"))
east, north, west = (g == level for level in ("east", "north", "west"))
rank = np.resize([1, 2, 3, 4], ROWS)  # of dose


def sample_of(right, frame=FRAME):
    return load(SetupConfig(formula=f"y ~ {right}"), frame)[0]


# ---- Operators inside a call

# R's ?Syntax, from the loosest to the tightest. Signs before an operand have the ranks 3 and 9.
OPERATORS = {
    "|": (1, lambda a, b: (a != 0) | (b != 0)),
    "&": (2, lambda a, b: (a != 0) & (b != 0)),
    ">": (4, np.greater),
    "<=": (4, np.less_equal),
    "==": (4, np.equal),
    "+": (5, np.add),
    "-": (5, np.subtract),
    "*": (6, np.multiply),
    "/": (6, np.divide),
    "%%": (7, np.mod),
    "%/%": (7, np.floor_divide),
    "^": (10, np.power),
}
NOT, COMPARISON, SPECIAL, RANGE, MINUS, POWER, ATOM = 3, 4, 7, 8, 9, 10, 11
VECTORS = [
    ("c(1, 2)", ATOM, [1, 2]),
    ("1:3", RANGE, [1, 2, 3]),
    ("4:2", RANGE, [4, 3, 2]),
    ("-1:1", RANGE, [-1, 0, 1]),
    ("3:2^2", RANGE, [3, 4]),
    ("0:2 * 2", 6, [0, 2, 4]),
    ("1:3 - 1", 5, [0, 1, 2]),
    ("c(1, 2) + c(0, 2)", 5, [1, 4]),
    ("2^c(0, 2)", POWER, [1, 4]),
    ("-c(-3, 0)", MINUS, [3, 0]),
]


def operand(node, least):
    """A node's text, in brackets only if R needs them."""
    text, binding, _ = node
    return text if binding >= least else f"({text})"


def random_node(rng, depth):
    """A random syntax tree's text, binding and value. The value comes from the tree alone."""
    if depth == 0:
        name = rng.choice(["x", "k", "k", "flag", "2", "3"])
        value = FRAME[name].to_numpy(float) if name in FRAME else np.full(ROWS, float(name))
        return name, ATOM, value
    left = random_node(rng, depth - 1)
    sign = rng.choice([*OPERATORS, "%%", "*", "%in%", "%in%", "!", "minus"])
    if sign == "!":
        return "!" + operand(left, NOT), NOT, 1.0 * (left[2] == 0)
    if sign == "minus":
        return "-" + operand(left, MINUS), MINUS, -left[2]
    if sign == "%in%":
        vector = rng.choice(VECTORS)
        text = f"{operand(left, SPECIAL)} %in% {operand(vector, RANGE)}"
        return text, SPECIAL, 1.0 * np.isin(left[2], vector[2])
    binding, function = OPERATORS[sign]
    right = random_node(rng, 0 if sign == "^" else rng.randrange(depth))
    value = function(left[2], right[2]).astype(float)  # raises on a division by zero
    groups_left = binding not in (COMPARISON, POWER)
    first = operand(left, binding + (not groups_left))
    return f"{first} {sign} {operand(right, binding + (binding != POWER))}", binding, value


def test_random_expressions_have_the_value_of_their_syntax_tree():
    rng = random.Random(0)
    frame = FRAME.astype({"k": float, "flag": "category"})
    checked = 0
    while checked < 300:
        try:
            with np.errstate(all="raise"):
                text, _, wanted = random_node(rng, rng.randint(2, 4))
        except FloatingPointError:
            continue
        (term,) = Formula(f"~ I(0 * x + ({text}))").right(list(frame)).factors.values()
        np.testing.assert_allclose(term.evaluate(frame, {}), wanted, err_msg=text)
        checked += 1


IN_CALLS = {
    "I(x * k %in% c(1, 2))": x * np.isin(k, [1, 2]),
    "I(x * k %% 2)": x * (k % 2),
    "I(x / 7 %/% 2)": x / 3,
    "I(k %in% 1:2 == FALSE)": ~np.isin(k, [1, 2]),
    "I(x * !flag + 0)": x * ~flag,
    "I(x + !k - 1)": x + (k == 1),
    "I(k %in% (c(1, 2) * 2))": np.isin(k, [2, 4]),
    "I(k %in% c(1, 2) * 2)": 2 * np.isin(k, [1, 2]),
    "I(k %in% min(k):1)": k <= 1,
    "I(k %in% seq(from=4, to=0, length.out=3))": k % 2 == 0,
    "I(c(x) * 2)": 2 * x,
    "I(flag == 1)": flag,
    "I(x * ((mean(x) > 0) + (mean(z) > 0)))": 2 * x,
    "I(x - mean(x[g == 'east']))": x - x[east].mean(),
    "I(k > 0 & log(k - 1) >= 0)": k > 1,  # FALSE & NA is FALSE
    "I(k == 0 | log(k - 1) > 0)": (k == 0) | (k > 2),
    "cut(x, quantile(x, 0:4/4), FALSE, TRUE)": x.argsort().argsort() // 15 + 1,
    "cut(k, -1:2 * 2, FALSE, FALSE, TRUE)": (k + 3) // 2,
    "as.numeric(factor(dose))": rank,
    "as.integer(ordered(dose))": rank,
    "as.numeric(factor(flag))": 1 + flag,
    "as.numeric(flag)": flag,
    "as.numeric(as.character(factor(dose)))": dose,
    "as.numeric(factor(g, c('west', 'south', 'east', 'north')))": west + 3 * east + 4 * north,
    "as.numeric(ordered(g, c('west', 'south', 'east', 'north')))": west + 3 * east + 4 * north,
    "as.numeric(relevel(factor(k, c(0, 9, 1:4)), '2'))": np.array([2, 4, 1, 5, 6])[k],
    "as.numeric(cut(k, c(-2, -1, 1, 4)))": 2 + (k > 1),
    "as.numeric(interaction(k > 1, k > 2))": 1 + (k > 1) + 2 * (k > 2),
    "as.numeric(interaction(k > 1, k > 2, drop=TRUE))": 1 + (k > 1) + (k > 2),
    # Python's own operators and subscripts keep Python's meaning.
    "I(dose * k % 7)": (dose * k) % 7,
    "I(dose * k // 7)": (dose * k) // 7,
    "I(2 * k in [2, 4])": np.isin(k, [1, 2]),
    "I(k not in [1, 2] * 2)": ~np.isin(k, [1, 2]),
    "I(np.log(k - 1) > 0)": k > 2,
}


@pytest.mark.parametrize("term", IN_CALLS)
def test_a_call_has_its_value_in_r_on_observed_and_on_new_rows(term):
    sample = sample_of(term)
    np.testing.assert_allclose(sample.design[:, 1], IN_CALLS[term])
    if "[g" not in term:
        new = FittedDesign(sample, f"y ~ {term}").read(FRAME.iloc[[7, 3]])
        np.testing.assert_allclose(new.design, sample.design[[7, 3]])


def test_a_subscript_that_is_plainly_pythons_counts_from_zero():
    design = sample_of("I(x - x[0]) + I(z > np.quantile(z, [0.1, 0.5])[1])").design
    np.testing.assert_allclose(design[:, 1:], np.c_[x - x[0], z > np.median(z)])


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("I(k %% 2 == 0 & x > 3)", "I(k % 2 == 0 & x > 3)"),
        ("I(!k %in% 1:2)", "I(not k in seq(1, 2))"),
        ("I(x * k %% 2)", "I(x * (k % 2))"),
    ],
)
def test_a_name_has_brackets_only_where_they_change_its_meaning(term, name):
    assert sample_of(term).columns == ["intercept", name]


# ---- Operators between terms

IN_R = {  # attr(terms(y ~ ...), "term.labels"), after a 1 for the intercept
    "a + b %in% a": "1 a a:b",
    "c + a %in% b": "1 c a:b",
    "a * b %in% c": "1 a b:c a:b:c",
    "a %in% b * c": "1 c a:b a:b:c",
    "a / b %in% c": "1 a a:b:c",
    "a %in% b:c": "1 a:b:c",
    "(a + b) %in% (c + d)": "1 a:c:d b:c:d",
    "(a + b) / c": "1 a b a:b:c",
    "a / b * c": "1 a c a:b a:c a:b:c",
    "(a + b)^2:c": "1 a:c b:c a:b:c",
    "(a + b + c)^2 - b:a": "1 a b c a:c b:c",
    "(a + b + 1)^9": "1 a b a:b",
    "-a + a": "1 a",
    "a + (b - 1)": "a b",
    "(0 + a) * b": "a b a:b",
    "a / (1 + b) - 1": "a a:b",
    "a - (b - 1)": "1 a",
    "a + -1": "a",
    "0 + a - -1": "1 a",
    "0 + a - 0": "1 a",
}


def terms_of(right):
    found = Formula(f"y ~ {right}").right(list("abcd"))
    names = {key: factor.shown for key, factor in found.factors.items()} | {"1": "1"}
    return [[names[factor.expr] for factor in term.factors] for term in found.terms]


@pytest.mark.parametrize("right", IN_R)
def test_terms_are_expanded_as_in_r(right):
    assert " ".join(":".join(sorted(term)) for term in terms_of(right)) == IN_R[right]


def random_terms(rng, depth):
    if depth == 0:
        return f"({rng.choice('abcd')})"
    left = random_terms(rng, depth - 1)
    right = random_terms(rng, rng.randrange(depth))
    form = rng.choice(["{} + {}", "({} + {})", "{} * {}", "{}:{}", "{} / {}", "({} + {})^2"])
    return form.format(left, right)


def test_where_formulaic_agrees_with_r_the_terms_keep_its_order_and_spelling():
    """Names and their order are part of a result's address, and programs look them up."""
    rng = random.Random(0)
    for _ in range(150):
        right = f"{random_terms(rng, 3)} - {rng.choice(['a', 'b:a', '1'])}"
        wanted = [[factor.expr for factor in term.factors] for term in formulaic.Formula(right)]
        assert terms_of(right) == wanted, right


@pytest.mark.parametrize(
    ("right", "columns"),
    [
        ("z + x %in% g", [x**0, z, x * east, x * north, x * west]),
        ("(g - 1) + x", [east, north, west, x]),
        ("z:I(k > 1)", [x**0, z * (k <= 1), z * (k > 1)]),
        ("0 + I(k > 1)", [k <= 1, k > 1]),
        ("I(k > 1) / z", [x**0, k > 1, z * (k <= 1), z * (k > 1)]),
        ("z * I(k > 1)", [x**0, z, k > 1, z * (k > 1)]),
    ],
    ids=range(6),
)
def test_the_design_is_rs_model_matrix(right, columns):
    sample = sample_of(right)
    np.testing.assert_allclose(sample.design, np.column_stack(columns))
    new = FittedDesign(sample, f"y ~ {right}").read(FRAME.iloc[[2]])
    np.testing.assert_allclose(new.design, sample.design[[2]])


# ---- What is refused, each with a cure that works


@pytest.mark.parametrize(
    ("right", "message", "cured"),
    [
        ("x + z + -z", "write one sign", "x + z - z"),
        ("x - offset(z)", "+ offset(-z)", "x + offset(-z)"),
        ("g:(1 + x)", "write out the terms", "g + g:x"),
        ("x:1", "one side of : has no terms", "x"),
        ("I(x > quantile(x)[2])", "quantile(x, 0.25)", "I(x > quantile(x, 0.25))"),
        ("I(x - mean(x[1:3]))", "from 1, and Python from 0", "I(x - min(x))"),
        ("I(c(1, 5, 7, 9, 20, 30)[k + 1])", "from 1, and Python from 0", "k"),
        ("I(g == c('east', 'west'))", "%in%", "I(g %in% c('east', 'west'))"),
        ("factor(g:flag)", "interaction(a, b)", "interaction(g, flag)"),
        ("I(k %in% seq(1, 3, -1))", "change its sign", "I(k %in% seq(1, 3, 1))"),
        ("relevel(factor(k), ref=2)", "ref='2'", "relevel(factor(k), ref='2')"),
        ("ifelse(flag, factor(k), 0)", "as.character()", "ifelse(flag, as.character(k), 0)"),
        ("I(log(k - 1) > 0)", "not finite in 12 rows", "I(k > 2)"),
        ("ifelse(log(k - 1) > 0, x, z)", "not finite in 12 rows", "ifelse(k > 2, x, z)"),
    ],
    ids=range(14),
)
def test_what_r_would_read_otherwise_is_refused(right, message, cured):
    with pytest.raises(TabMGPError, match=re.escape(message)):
        sample_of(right)
    assert len(sample_of(cured).columns) > 1


def test_the_numbers_of_a_categorical_column_must_be_asked_for_plainly():
    frame = FRAME.assign(dose=pd.Categorical(dose), rank=pd.Categorical(rank))
    with pytest.raises(TabMGPError) as refusal:
        sample_of("as.numeric(dose)", frame)
    scores, values = re.findall(r"as\.numeric\(\S+\(dose\)\)", str(refusal.value))
    np.testing.assert_array_equal(sample_of(scores, frame).design[:, 1], rank)
    np.testing.assert_array_equal(sample_of(values, frame).design[:, 1], dose)
    np.testing.assert_array_equal(sample_of("as.numeric(rank)", frame).design[:, 1], rank)
