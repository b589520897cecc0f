import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from standins import data_of, sample_of, table, with_classes

from tabmgp import jax_scope
from tabmgp.engine.urn import urn
from tabmgp.functionals.linear import Linear
from tabmgp.methods.parts import copula_updates as copula
from tabmgp.models.bars import Bars
from tabmgp.streams import Streams

STREAMS, RHO = Streams(0, "test", 0), 0.8
PAIR = multivariate_normal(cov=[[1, RHO], [RHO, 1]])


def alphas(frame):
    """The weight of observation i at row b for the predictive at row a, by the paper's formulas."""
    x = frame[["dose", "mass"]].to_numpy()
    x = (x - x.mean(0)) / x.std(0)
    k = [[np.prod(PAIR.pdf(np.c_[p, q]) / norm.pdf(p) / norm.pdf(q)) for q in x] for p in x]

    def alpha(i, a, b):
        weight = (2 - 1 / i) / (i + 1)
        return weight * k[a][b] / (1 - weight + weight * k[a][b])

    return alpha


def continuous(u, v, alpha):
    moved = norm.cdf((norm.ppf(u) - RHO * norm.ppf(v)) / np.sqrt(1 - RHO**2))
    return np.clip((1 - alpha) * u + alpha * moved, 1e-6, 1 - 1e-6)


def binary(p, v, y, alpha):
    f = min(p, v) / (p * v) if y else (1 - min(p, v) / p) / (1 - v)
    return p * (1 - alpha + alpha * (1 - RHO + RHO * f))


def orderings(n):
    rng = STREAMS.rng("orderings")
    return [rng.permutation(n) for _ in range(10)]


def test_the_binary_copula_is_the_scalar_one():
    frame = with_classes(table(8)).drop(columns="site")
    data, alpha, starts = data_of(frame), alphas(frame), []
    for order in orderings(8):
        p = [0.5] * 8
        for i, row in enumerate(order, 1):
            p = [binary(p[a], p[row], data.y[row], alpha(i, a, row)) for a in range(8)]
        starts.append(p)
    ours, p = copula.CopulaRule(data, STREAMS), np.mean(starts, 0)
    np.testing.assert_allclose(ours.start, p, atol=1e-10)

    (rows,), (y,) = ours.roll_out([4], 80, nodes=False)
    for i, (row, got, u) in enumerate(
        zip(rows, y, STREAMS.uniform("y", [4], 80)[0], strict=True), 9
    ):
        assert got == (u > 1 - p[row])
        p = [binary(p[a], p[row], got, alpha(i, a, row)) for a in range(8)]


def test_the_regression_copula_is_the_scalar_one():
    frame = table(6).drop(columns="site")
    data, alpha, starts = data_of(frame), alphas(frame), []
    grid = np.linspace(data.y.min(), data.y.max(), 100)
    for order in orderings(6):
        u = [norm.cdf(np.r_[grid, y], data.y.mean(), data.y.std()) for y in data.y]
        for i, row in enumerate(order, 1):
            u = [continuous(u[a], u[row][-1], alpha(i, a, row)) for a in range(6)]
        starts.append(u)
    ours, u = copula.CopulaRule(data, STREAMS), np.mean(starts, 0)[:, :-1]
    np.testing.assert_allclose(ours.start, u, atol=1e-4)

    rows = urn(6, STREAMS.uniform("x", [2], 30))[0]
    for i, (row, v) in enumerate(zip(rows, STREAMS.uniform("y", [2], 30)[0], strict=True), 7):
        u = [continuous(u[a], v, alpha(i, a, row)) for a in range(6)]
    levels = STREAMS.uniform("pairs", [2], 30).reshape(6, 5)
    wanted = np.ravel([np.interp(levels[a], u[a], grid) for a in range(6)])
    got = ours.roll_out([2], 30, nodes=False)
    assert got.rows[0].tolist() == np.arange(6).repeat(5).tolist()
    np.testing.assert_allclose(got.y[0], wanted, atol=2e-3)


@pytest.mark.parametrize("alpha", [0.01, 0.4, 0.99])
def test_both_updates_are_martingales(alpha):
    u, v = np.linspace(0.02, 0.98, 9), (np.arange(20000) + 0.5)[:, None] / 20000
    with jax_scope.on_cpu(float64=True):
        after = copula.update_continuous(2 * u - 1, norm.ppf(v) / np.sqrt(2), alpha)
        np.testing.assert_allclose((np.mean(after, 0) + 1) / 2, u, atol=1e-5)
        one, zero = (copula.update_binary(u, u[:, None], y, alpha) for y in (1, 0))
        np.testing.assert_allclose(u[:, None] * one + (1 - u[:, None]) * zero, np.tile(u, (9, 1)))


def test_a_few_nodes_give_the_posterior_of_the_grid():
    sample = sample_of(table(30))
    ours = copula.CopulaRule(sample.data, STREAMS)
    few, grid = (
        Linear(sample).fit(*ours.roll_out(range(60), 600, nodes)).theta for nodes in (True, False)
    )
    np.testing.assert_allclose(few.std(0) / grid.std(0), 1, atol=0.04)
    assert np.abs((few - grid).mean(0) / grid.std(0)).max() < 0.06


def test_a_model_replaces_the_start():
    data = data_of(table(10))

    def uniform(context, queries):  # on [0, 30]
        chances = np.broadcast_to([0.0, 1.0, 0.0], (*queries.shape, 3))
        return Bars(
            chances, np.array([-1.0, 0, 1, 2]), np.zeros(queries.shape), np.full((1, 1), 30.0)
        )

    ours = copula.CopulaRule(data, STREAMS, uniform)
    np.testing.assert_allclose(ours.start, np.tile(ours.grid / 30, (10, 1)))
