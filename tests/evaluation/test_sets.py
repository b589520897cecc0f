import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tabmgp.evaluation import coverage, fidelity, sets


@given(st.integers(2, 200), st.floats(0.5, 0.99), st.booleans())
def test_the_ends_are_numpys_quantiles(count, level, tail):
    draws = np.random.default_rng(count).normal(size=(count, 3))
    found = sets.marginals(draws, level, tail)
    wanted = np.quantile(
        draws, [(1 - level) / 2, (1 + level) / 2], 0, method="weibull" if tail else "linear"
    )
    np.testing.assert_allclose([found.lower, found.upper], wanted, atol=1e-12)
    np.testing.assert_allclose(found.sd, draws.std(0, ddof=1))


def test_the_monte_carlo_error_is_the_spread_of_the_ends():
    found = sets.marginals(np.random.default_rng(0).normal(size=(400, 1000)), 0.95, tail=False)
    assert 1 < found.mc_error.mean() / found.upper.std() < 1.35  # it is the larger of two


@pytest.mark.parametrize("full", [False, True])
def test_an_empirical_set_covers_at_its_level(full):
    rng = np.random.default_rng(0)
    mix = rng.normal(size=(3, 3)) * [1e-4, 1, 1e5]
    draws, truths = rng.normal(size=(3000, 3)) @ mix, rng.normal(size=(1000, 3)) @ mix
    assert np.mean([sets.covers(draws, t, 0.9, full) for t in truths]) == pytest.approx(
        0.9, abs=0.03
    )
    normal = [sets.normal_covers(np.zeros(3), mix.T @ mix, t, 0.9) for t in truths]
    assert np.mean(normal) == pytest.approx(0.9, abs=0.03)


def test_only_the_full_set_heeds_correlation():
    draws = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.99], [0.99, 1]], 500)
    assert [sets.covers(draws, np.array([1, -1]), 0.95, full) for full in (False, True)] == [
        True,
        False,
    ]


@given(st.integers(1, 300), st.floats(0, 1))
def test_wilson_is_scipys(trials, share):
    hits = round(share * trials)
    wanted = stats.binomtest(hits, trials).proportion_ci(method="wilson")
    assert coverage.wilson(hits, trials) == pytest.approx(tuple(wanted))


def test_the_bold_rule():
    assert coverage.best([1.0, 0.55, 0.95, np.nan], [0.45, 0.09, 0.35, np.nan], 0.95) == 2
    assert coverage.best([0.93, 0.79, 0.91], [11, 3, 2], 0.95) == 0
    assert coverage.best([np.nan], [np.nan], 0.95) is None


def test_fidelity_finds_a_planted_difference_and_no_other():
    exact, other = np.random.default_rng(0).normal(size=(2, 1, 500, 6))
    planted = fidelity.compare(0.8 * other + 0.3, exact)
    assert planted["sd_ratio"] == pytest.approx(0.8, abs=3 * planted["sd_ratio_error"])
    assert planted["mean_shift"] == pytest.approx(0.3, abs=0.08)
    same = fidelity.compare(other, exact)
    assert same["sd_ratio_error"] == pytest.approx(1 / np.sqrt(3000), rel=0.25)
    assert same["mean_shift"] < 2 * same["mean_shift_error"]
