"""Interval ends with control variates, against laws whose quantiles are known."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from standins import sample_of, table

import tabmgp
from tabmgp.evaluation import sets, variance_reduction
from tabmgp.methods.conjugate import Normal, conjugate

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
TRIALS = 400  # each a column


def triples(correlation, count=100):
    """Draws of N(0.5, 1.2²), with standard normal control variates and surrogate draws."""
    rng = np.random.default_rng(0)
    controls, other = rng.normal(size=(2, count, TRIALS))
    draws = 0.5 + 1.2 * (correlation * controls + np.sqrt(1 - correlation**2) * other)
    return draws, controls, rng.normal(size=(40 * count, TRIALS))


@pytest.mark.parametrize(("correlation", "most"), [(0.98, 0.07), (0.9, 0.12), (0.6, 0.22)])
def test_the_ends_are_unbiased_and_as_uncertain_as_is_reported(correlation, most):
    found = variance_reduction.marginals(*triples(correlation), 0.95, tail=True)
    for end, wanted in zip(
        (found.lower, found.upper), stats.norm(0.5, 1.2).interval(0.95), strict=True
    ):
        assert abs(end.mean() - wanted) < 0.03 * 1.2 and end.std() < most * 1.2
        assert 0.85 < found.mc_error.mean() / end.std() < 1.3  # it is the larger of two


@pytest.mark.parametrize(
    "function", [np.exp, lambda z: np.tan(np.pi * (stats.norm.cdf(z / 2) - 0.5))]
)
def test_the_ends_follow_a_monotone_function(function):
    draws, controls, surrogates = triples(0.95)
    parts = (draws - 0.5) / 1.2, controls, surrogates
    plain, moved = (
        variance_reduction.marginals(*p, 0.95, True) for p in (parts, map(function, parts))
    )
    assert np.median(np.abs(moved.upper / function(plain.upper) - 1)) < 0.02
    np.testing.assert_allclose(moved.mean, function(parts[0]).mean(0))


def test_control_variates_that_do_not_help_leave_the_plain_ends():
    draws, controls, surrogates = (part[:, :3] for part in triples(0))
    for part in (draws, controls, surrogates):
        part[:, 1], part[:, 2] = 7.0, part[:, 2] > 0
    found, plain = (
        variance_reduction.marginals(draws, controls, surrogates, 0.9, True),
        sets.marginals(draws, 0.9, True),
    )
    np.testing.assert_array_equal(list(vars(found).values()), list(vars(plain).values()))


@pytest.mark.parametrize("count", [6, 15, 40])
def test_the_error_of_few_draws_is_not_understated(count):
    draws = np.random.default_rng(0).normal(size=(count, 2000))
    found = sets.allowing_for_few(sets.marginals(draws, 0.95, True), count, 0.95)
    assert 0.9 < found.mc_error.mean() / np.sqrt(np.mean((found.upper - 1.96) ** 2)) < 1.35


def test_a_conjugate_rules_ends_are_its_closed_forms():
    frame = table(60)
    sample = sample_of(frame)
    fit = sm.OLS(sample.data.y, sample.design).fit()
    wanted = fit.params + 1.96 * np.outer([-1, 1], fit.bse)
    for seed in range(3):
        found = tabmgp.posterior(frame, "y", method="conjugate", seed=seed).summary()
        assert (np.abs(found[["lower", "upper"]].T - wanted) / fit.bse).max(axis=None) < 0.2


@pytest.mark.parametrize("tail", [True, False])
def test_the_bootstraps_ends_are_those_of_many_of_its_draws(tail):
    few, many = (
        tabmgp.posterior(table(60), "y", method="bb", draws=draws, steps=60, tail=tail)
        for draws in (100, 6000)
    )
    gap = few.summary()[["lower", "upper"]].T.to_numpy() - many.draws.quantile([0.025, 0.975])
    assert (gap.abs() / many.draws.std()).max(axis=None) < 0.2
    assert "4,000 extra" in few.verdict[-1]


@pytest.mark.parametrize(
    ("shift", "scale", "far"), [(0, 1, False), (0.6, 1, True), (0, 0.2, True), (0, 6, True)]
)
def test_a_rule_that_is_far_from_the_data_is_named(shift, scale, far):
    def rule(context, queries):
        rows = np.tile(np.arange(200), (len(queries), 1))
        first = type(context)(context.data, rows, context.data.y[rows], context.member)
        honest = conjugate(context.data)(first, queries)
        return Normal(honest.mean + shift * context.data.x[queries, 0], scale * honest.sd)

    text = " ".join(tabmgp.posterior(table(200), "y", method=rule, steps=1500).verdict)
    assert ("data clash on" if far else "Clash: no") in text
    assert not shift or "'dose'" in text
