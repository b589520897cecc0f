"""The notices that the model or the seed decides whether an interval excludes zero."""

import re

import numpy as np
import pandas as pd
import pytest

import tabmgp
from tabmgp.evaluation import conclusions
from tabmgp.evaluation.sets import Marginals
from tabmgp.notices import Kind, kind_of

NAMES = ["a", "b", "c"]
ALL = np.ones(3, bool)


def intervals(*lower, error=0.05):
    """Intervals of a standard normal's width."""
    ends = np.array(lower)
    return Marginals(ends + 2, np.ones(3), ends, ends + 3.92, np.full(3, error), ends + 2)


def named(notices):
    return re.findall(r"'(\w+)'", " ".join(notices))


def test_a_disagreement_must_be_beyond_the_error_of_both():
    ours = intervals(-0.5, 0.5, -0.05)
    (notice,) = conclusions.disagreements(ours, intervals(0.5, -0.5, 0.5), NAMES, ALL)
    assert kind_of(notice) is Kind.MODEL_DECIDES
    assert re.search("data alone exclude zero for 'a';.* only with the model for 'b'\\.", notice)
    assert not conclusions.disagreements(ours, intervals(0.05, 1, -1), NAMES, ALL)
    assert not conclusions.disagreements(ours, intervals(0.5, -0.5, 0.5), NAMES, ~ALL)


def test_either_end_may_be_too_close_to_zero():
    effort = conclusions.Effort("draws", 100)
    notices = conclusions.close_calls(intervals(0.06, 0.11, -3.95), 0.95, NAMES, ALL, effort)
    assert named(notices) == ["a", "c"]
    # An end at 0.03 needs an error of 0.015, which takes (0.05 / 0.015)² = 11 times the draws.
    assert "draws=2000 should" in notices[0]
    (hopeless,) = conclusions.close_calls(intervals(1e-4, 1, 1), 0.95, NAMES, ALL, effort)
    assert "even draws=10000 may not" in hopeless


@pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
def test_the_suggested_draws_give_the_error_that_was_needed():
    x, noise = np.random.default_rng(0).normal(size=(2, 50))

    def fit(slope, draws=100):
        frame = pd.DataFrame({"x": x, "y": slope * x + noise})
        return tabmgp.posterior(frame, "y", method="jackknife", draws=draws)

    first = fit(0)._result.marginals(0.95)
    distance = 1.2 * first.mc_error[1]
    slope = distance - first.lower[1]
    (notice,) = [line for line in fit(slope).verdict if kind_of(line) is Kind.SEED_DECIDES]
    assert named([notice]) == ["x"]
    draws = int(re.search(r"draws=(\d+) should", notice)[1])
    errors = [
        fit(slope, count)._result.marginals(0.95).mc_error[1] for count in (draws, draws // 5)
    ]
    assert errors[0] < 1.25 * distance / conclusions.MARGIN < 1.25 * errors[1]
