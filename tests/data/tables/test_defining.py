"""The notice for a column outside the formula that defines the target."""

import re

import numpy as np
import pandas as pd
import pytest

from tabmgp.config import SetupConfig
from tabmgp.data.tables import defining, table

N = 120
X, A, B, NOISE = np.random.default_rng(0).normal(size=(4, N))
GRADE = np.digitize(A, [-1, 0, 1])
SLIP = np.arange(N) == 0


def named(y, formula="y ~ x", rows=N, **others):
    frame = pd.DataFrame({"y": y, "x": X, **others}).head(rows)
    sample, _ = table.load(SetupConfig(formula=formula), frame)
    notices = defining.notices(sample, formula)
    return re.findall(r"'(\w+)'", "".join(notices).partition("ignore=")[2])


@pytest.mark.parametrize(
    ("y", "others", "expected"),
    [
        (A > 0, {"a": A, "b": B}, ["a"]),
        ((A > 0) ^ SLIP, {"a": A}, ["a"]),
        (np.array(list("dbac"))[GRADE], {"a": A}, ["a"]),
        (A, {"high": np.where(A > 0.5, "yes", "no"), "b": B}, ["high"]),
        (GRADE % 2 == 0, {"grade": np.array(list("pqrs"))[GRADE]}, ["grade"]),
        (np.exp(-A), {"a": A}, ["a"]),
        ((X + A).round(3), {"a": A.round(3), "b": B}, ["a"]),
        (np.exp(A) / np.exp(B) ** 2, {"a": np.exp(A), "b": np.exp(B), "c": NOISE}, ["a", "b"]),
    ],
)
def test_a_definition_is_found(y, others, expected):
    assert named(y, **others) == expected


def test_a_strong_predictor_is_none():
    assert not named(A + 0.3 * NOISE > 0, a=A)
    assert not named(A + 0.1 * NOISE, a=A)
    assert not named((A > 0) & (NOISE > -1), a=A > 0)


def test_nor_is_a_term_of_the_formula():
    assert not named(A > 0, "y ~ x + a", a=A, b=B)
    assert not named(2 * X, b=B)


def test_nor_is_what_chance_gives_in_few_rows_or_for_a_rare_class():
    assert not named(A > 0, rows=12, a=A)
    assert not named(np.sort(A)[-2] <= A, a=A)
