"""The order statistic, the widening and the sets of labels, against their definitions."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tabmgp.evaluation import conformal


@given(st.integers(1, 400), st.sampled_from([50, 80, 90, 95, 99]))
def test_the_critical_score_is_the_order_statistic(n, percent):
    scores = np.random.default_rng(n).permutation(n) + 1.0
    rank = math.ceil(Fraction(percent, 100) * (n + 1))
    rows = conformal.Rows(np.ones(n), np.ones(n))
    assert rows.critical_score(scores, percent / 100) == min(rank, n)
    assert (rank > n) == (n < conformal.fewest_cases(percent / 100))


def test_the_rank_is_not_raised_by_rounding():
    assert [conformal.fewest_cases(level) for level in (0.8, 0.9, 0.95, 0.99)] == [4, 9, 19, 99]
    assert conformal.Rows(np.ones(39), np.ones(39)).critical_score(np.arange(1, 40), 0.95) == 38


@given(st.lists(st.integers(1, 9), min_size=1, max_size=30))
def test_a_count_is_as_many_rows(counts):
    scores = np.random.default_rng(0).random(len(counts))
    counted = conformal.Rows(np.ones(len(counts)), np.array(counts, float))
    written_out = conformal.Rows(np.ones(sum(counts)), np.ones(sum(counts)))
    wanted = written_out.critical_score(scores.repeat(counts), 0.8)
    assert counted.critical_score(scores, 0.8) == wanted


def test_an_interval_that_is_widened_by_a_score_just_holds_its_row():
    intervals = conformal.Intervals(*np.array([[0.0], [1], [-1], [3], [0]]))
    (score,) = intervals.scores(np.array([-4.0]))
    assert score == 2.5
    assert np.ravel(intervals.widened(score)).tolist() == [0, 2.5, -4, 6, 0]


@pytest.mark.parametrize(
    ("probabilities", "score", "wanted"),
    [
        ([1, 0, 0], 0, [1, 0, 0]),
        ([0.05, 0.9, 0.05], 0, [1, 1, 1]),  # a tie is not broken by the classes' order
        ([0.02, 0.35, 0.03, 0.6], 0, [0, 1, 0, 1]),  # 0.95 exactly, but for rounding
        ([0.02, 0.35, 0.03, 0.6], 0.96, [0, 1, 1, 1]),
    ],
)
def test_labels_enter_by_probability_until_they_reach_the_level(probabilities, score, wanted):
    found = conformal.label_sets(np.array([probabilities], float), 0.95, score)
    assert found[0].tolist() == wanted
