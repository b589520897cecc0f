"""Each set's edge, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from tabmgp.evaluation import joint_sets

MEAN = np.array([5.0, -2.0])
INDEPENDENT, CORRELATED = np.diag([1.0, 9.0]), np.array([[1.0, 2.4], [2.4, 9.0]])


def radius(first: float, second: float, level: float) -> float:
    """The root of the quantile of first·χ²₁ + second·χ²₁, by quadrature."""

    def share(r):
        def within(z):
            rest = np.sqrt(max(r**2 - first * z**2, 0) / second)
            return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * (2 * stats.norm.cdf(rest) - 1)

        return integrate.fixed_quad(np.vectorize(within), 0, r / first**0.5, n=60)[0] * 2

    return optimize.brentq(lambda r: share(r) - level, 0.1, 12, xtol=1e-4)


def edges(level):
    """A kind, a covariance, and a point on the edge of its set."""
    sidak, circle = stats.norm.ppf((1 + level**0.5) / 2), np.sqrt(-2 * np.log(1 - level))
    return [
        ("sup_t", INDEPENDENT, [sidak, 0]),
        ("sup_t", INDEPENDENT, [sidak, -3 * sidak]),
        ("sup_t", np.outer([1.0, 3], [1, 3]), [0, 3 * stats.norm.ppf((1 + level) / 2)]),
        ("spherical", 4 * np.eye(2), [0, 2 * circle]),
        ("spherical", INDEPENDENT, np.array([0.8, 0.6]) * radius(9, 1, level)),
        ("diagonal", INDEPENDENT, [0.6 * circle, 3 * 0.8 * circle]),
        ("diagonal", CORRELATED, [radius(1.8, 0.2, level), 0]),
        ("full", CORRELATED, [0.6 * circle, 0]),
    ]


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_edge_of_each_set_of_a_normal_posterior(level):
    for kind, covariance, edge in edges(level):
        inside, outside = (MEAN + scale * np.array(edge) for scale in (0.985, 1.015))
        assert joint_sets.normal_covers(MEAN, covariance, inside, level, kind), kind
        assert not joint_sets.normal_covers(MEAN, covariance, outside, level, kind), kind
        draws = np.random.default_rng(0).multivariate_normal(MEAN, covariance, 100_000)
        assert joint_sets.covers(draws, inside, level, kind), kind
        assert not joint_sets.covers(draws, outside, level, kind), kind


@pytest.mark.parametrize("kind", joint_sets.KINDS)
def test_a_set_holds_its_share_of_skewed_draws(kind):
    draws = np.random.default_rng(1).exponential(size=(200, 3)) * [1, 10, 100]
    assert sum(joint_sets.covers(draws, draw, 0.9, kind) for draw in draws) == 180


def test_the_box_has_no_width_where_the_posterior_has_none():
    draws = np.random.default_rng(2).normal(size=(100, 2)) * [1, 0]
    for truth, inside in (([0.0, 0.0], True), ([0.0, 1e-6], False)):
        assert joint_sets.covers(draws, np.array(truth), 0.95, "sup_t") == inside
        posterior = np.zeros(2), np.diag([1.0, 0])
        assert joint_sets.normal_covers(*posterior, np.array(truth), 0.95, "sup_t") == inside
