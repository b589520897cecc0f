from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from standins import data_of, sample_of, table, with_classes

from tabmgp.data.dataset import design_of
from tabmgp.engine.martingale import roll_out
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.engine.shortcuts.surrogates import finished
from tabmgp.engine.urn import urn
from tabmgp.errors import TabMGPError
from tabmgp.functionals.base import totals
from tabmgp.functionals.linear import Linear
from tabmgp.methods.bootstrap import bootstrap
from tabmgp.methods.conjugate import BayesianLinear, conjugate, dirichlet
from tabmgp.streams import Streams

STREAMS = Streams(0, "test", 0)
SIX = Schedule(restore=True, passes=6)


def conjugate_draws(n, steps, schedule, count, tail=False):
    """Draws, standardised by the closed-form posterior."""
    sample = design_of(data_of(table(n)), ["dose", "mass"], standardise=False)
    x, prior = sample.design, 100.0
    covariance = np.linalg.inv(x.T @ x + np.eye(3) / prior**2)
    rule, draws = BayesianLinear(x, noise=1.0, prior=prior), range(count)
    rollouts = roll_out(rule, sample.data, STREAMS, draws, steps, schedule)
    theta = Linear(sample).fit(*finished(rollouts, sample.data, STREAMS, draws, tail)).theta
    root = np.linalg.cholesky(covariance)
    return np.linalg.solve(root, (theta - covariance @ x.T @ sample.data.y).T).T


@pytest.mark.parametrize("schedule", [Schedule(), Schedule(0.05, True), Schedule(0.3, True), SIX])
def test_a_conjugate_rule_gives_its_posterior_up_to_the_finite_t_factor(schedule):
    z = conjugate_draws(100, 200, schedule, 3000) / np.sqrt(200 / 300)
    assert np.abs(z.mean(0)).max() < 4 / np.sqrt(3000)
    assert abs(z.var(0).mean() - 1) < 0.05
    assert np.abs(np.corrcoef(z.T) - np.eye(3)).max() < 0.07
    assert min(stats.kstest(column, "norm").pvalue for column in z.T) > 1e-3


def test_without_coupling_a_block_loses_variance():
    z = conjugate_draws(100, 200, Schedule(0.5), 3000) / np.sqrt(200 / 300)
    assert z.var(0).mean() == pytest.approx(1 / 1.5, abs=0.05)


@pytest.mark.parametrize("n", [20, 100, 1000])
def test_the_tail_restores_the_whole_variance(n):
    """The rule's steps give T/N of it. The tail gives the rest by the sandwich of all N rows."""
    sample = design_of(data_of(table(n)), ["dose", "mass"], standardise=False)
    x, size = sample.design, n + 500
    residual = sample.data.y - x @ np.linalg.lstsq(x, sample.data.y)[0]
    observed = residual**2 @ (x * np.linalg.solve(x.T @ x, x.T).T).sum(1) / 3
    wanted = 500 / size + n / size * (500 + n * observed) / size
    found = conjugate_draws(n, 500, SIX, 3000, tail=True).var(0).mean()
    assert found == pytest.approx(wanted, abs=4 * np.sqrt(2 / 9000))


@pytest.mark.parametrize("refresh", [0, 1])
def test_the_bootstrap_has_the_dirichlet_multinomial_law(refresh):
    data = data_of(table(3))
    rows, y = roll_out(bootstrap, data, STREAMS, range(6000), 5, Schedule(refresh))
    assert (y == data.y[rows]).all()
    outcomes, seen = np.unique(totals(rows, 3).astype(int), axis=0, return_counts=True)
    expected = 6000 * stats.dirichlet_multinomial([1, 1, 1], 5).pmf(outcomes)
    assert len(outcomes) == 21
    assert stats.chisquare(seen, expected).pvalue > 1e-3


@pytest.mark.parametrize("classes", [2, 5])
@pytest.mark.parametrize("schedule", [Schedule(0.5, True), SIX, Schedule(restore=True, passes=1)])
def test_coupled_classes_are_the_exact_rollout_of_the_conjugate_rule(classes, schedule):
    data = data_of(with_classes(table(40), classes))
    exact, coupled, plain = (
        roll_out(dirichlet, data, STREAMS, range(20), 120, how).y
        for how in [Schedule(), schedule, replace(schedule, restore=False)]
    )
    np.testing.assert_array_equal(coupled, exact)
    assert (plain != exact).mean() > 0.02


@pytest.mark.parametrize("prior", [0.2, 3.0])
def test_the_coupling_follows_a_rules_prior_weight(prior):
    data = data_of(with_classes(table(10)))

    def rule(context, queries):
        counts = np.take_along_axis(context.class_counts(), queries[..., None], 1) + prior / 2
        return counts / counts.sum(2, keepdims=True)

    rule.prior_weight = prior
    exact, coupled = (roll_out(rule, data, STREAMS, range(20), 99, s).y for s in (Schedule(), SIX))
    np.testing.assert_array_equal(coupled, exact)


def test_classes_may_come_as_a_distribution():
    data = data_of(with_classes(table(10)))

    def rule(context, queries):
        return stats.bernoulli(dirichlet(context, queries)[..., 1])

    wanted, found = (roll_out(r, data, STREAMS, range(3), 30, SIX).y for r in (dirichlet, rule))
    np.testing.assert_array_equal(found, wanted)


@given(st.integers(1, 40), st.integers(1, 300), st.integers(0, 999))
def test_the_urn_copies_an_earlier_row(n, steps, seed):
    uniforms = np.random.default_rng(seed).random((2, steps))
    for got, own in zip(urn(n, uniforms), uniforms, strict=True):
        rows = list(range(n))
        for u in own:
            rows.append(rows[int(u * len(rows))])
        assert got.tolist() == rows[n:]


@given(
    st.integers(1, 59),
    st.sampled_from([Schedule(), Schedule(0.05, True), Schedule(0.4, True), SIX]),
    st.booleans(),
)
def test_a_rollout_depends_on_neither_its_batch_nor_where_it_paused(pause, schedule, classes):
    data = data_of(with_classes(table(30)) if classes else table(30))

    def roll(draws, steps, known=None):
        return roll_out(conjugate(data), data, STREAMS, draws, steps, schedule, known)

    whole = roll(range(4), 60)
    resumed = roll([3, 1], 60, known=roll([3, 1], pause))
    np.testing.assert_array_equal(resumed.rows, whole.rows[[3, 1]])
    np.testing.assert_allclose(resumed.y, whole.y[[3, 1]], atol=1e-9)


def test_concrete_takes_39_passes_or_500():
    assert len(list(Schedule(0.05).blocks(100, 500))) == 39
    assert list(Schedule().blocks(100, 500)) == [(i, i + 1) for i in range(500)]


def test_members_are_drawn_at_random_when_exact_and_take_turns_when_fast():
    data, seen = data_of(table(20)), []

    def rule(context, queries):
        seen.append(context.member % 8)
        return bootstrap(context, queries)

    roll_out(rule, data, STREAMS, range(50), 100)
    pairs = np.ravel(8 * np.array(seen[::2]) + np.array(seen[1::2]))
    assert stats.chisquare(np.bincount(pairs, minlength=64)).pvalue > 1e-3
    seen.clear()
    roll_out(rule, data, STREAMS, range(50), 100, Schedule(0.05))
    assert (np.diff(seen, axis=0) % 8 == 1).all() and len(set(seen[0])) == 8


@pytest.mark.parametrize("classes", [False, True])
def test_a_rule_that_gives_nan_is_an_error(classes):
    data = sample_of(with_classes(table()) if classes else table()).data

    def rule(context, queries):
        return np.full((*queries.shape, 2), np.nan) if classes else stats.norm(np.nan * queries)

    with pytest.raises(TabMGPError, match="invalid y"):
        roll_out(rule, data, STREAMS, range(2), 3)
