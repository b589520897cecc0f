from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from standins import data_of, normal_bars, table

from tabmgp.calibration import regressor as slope_ridge
from tabmgp.calibration.regressor import WithSlopeRidge
from tabmgp.engine.martingale import roll_out
from tabmgp.engine.rule import Context
from tabmgp.engine.schedule import Schedule
from tabmgp.functionals.base import Basis, totals
from tabmgp.functionals.linear import least_squares
from tabmgp.streams import Streams

STREAMS = Streams(0, "slope ridge", 0)


def weak(n=60):
    """One clear slope, and noise of sd 1."""
    data = data_of(table(n))
    x = data.encoded()
    return replace(data, y=3 + 0.8 * x[:, 0] + np.random.default_rng(2).normal(size=n)), x


def calibrated(data, means):
    return WithSlopeRidge(lambda context, queries: normal_bars(means[queries]), data, 0, pull=1e9)


def prior_precision(fit, share):
    """Of each coefficient, in units of the noise's."""
    worth = 3 * share / (1 - share) / (1 + fit.tvalues**2) ** 2
    return np.diag(np.r_[0, worth[1:]] / np.diag(fit.normalized_cov_params))


@pytest.mark.parametrize(("share", "counted"), [(-0.2, 0), (0.3, 0.3), (0.9, 0.5)])
def test_the_predictives_fit_is_a_ridge_regression_about_the_first(share, counted):
    data, x = weak()
    fit = sm.OLS(data.y, design := sm.add_constant(x)).fit()
    first = fit.params * np.r_[1, np.full(x.shape[1], 1 - share)]
    rng = np.random.default_rng(0)
    new, y = rng.integers(data.n, size=40), rng.normal(4, size=40)
    context = Context(data, np.r_[: data.n, new][None], np.r_[data.y, y][None], np.zeros(1, int))
    means = calibrated(data, design @ first)(context, context.rows).mean()[0]

    seen = design[context.rows[0]]
    precision = seen.T @ seen + prior_precision(fit, counted)
    wanted = first + np.linalg.solve(precision, design[new].T @ (y - design[new] @ first))
    np.testing.assert_allclose(sm.OLS(means, seen).fit().params, wanted, atol=1e-7)


def ends(data, means, steps=4000):
    """The least-squares fits of long rollouts, with blocks too small to matter."""
    rule, design = calibrated(data, means), sm.add_constant(data.encoded())
    schedule = Schedule(0.05, restore=True)
    rows, y = roll_out(rule, data, STREAMS, range(800), steps, schedule).after(data)
    return least_squares(design, totals(rows, data.n), totals(rows, data.n, y))


def test_a_shrinking_rule_has_the_conjugate_posterior():
    data, x = weak()
    fit = sm.OLS(data.y, design := sm.add_constant(x)).fit()
    first = fit.params * np.r_[1, np.full(x.shape[1], 0.5)]
    theta = ends(data, design @ first)
    wanted = np.sqrt(np.diag(np.linalg.inv(design.T @ design + prior_precision(fit, 0.5))))
    np.testing.assert_allclose(theta.std(0), wanted, rtol=0.1)
    assert (np.abs(theta.mean(0) - first) < 0.15 * wanted).all()
    flat = np.sqrt(np.diag(fit.normalized_cov_params))
    assert (wanted / flat).min() < 0.7 and wanted[1] > 0.97 * flat[1]


def test_a_curve_widens_the_slopes_and_neither_moves_them_nor_widens_the_mean(monkeypatch):
    data, x = weak()
    curve = sm.OLS(x[:, 0] ** 2, sm.add_constant(x)).fit().resid
    curve /= curve.std() * 2**0.5  # a third of the scatter, which doubles a variance
    data = replace(data, y=data.y + curve)
    fit = sm.OLS(data.y, sm.add_constant(x)).fit()
    wide = ends(data, fit.fittedvalues + curve)
    monkeypatch.setattr(slope_ridge, "MOST_CURVE", 0)
    plain = ends(data, fit.fittedvalues + curve)
    np.testing.assert_allclose(wide.var(0) / plain.var(0), [1] + [2] * x.shape[1], rtol=0.1)
    assert (np.abs(wide.mean(0) - fit.params) < 0.15 * wide.std(0)).all()


@pytest.mark.parametrize(("n", "widening"), [(20, 2.5), (400, 1.1), (4000, 1.01)])
def test_the_allowance_for_a_curve_fades_with_n(n, widening):
    x = np.linspace(-1, 1, n)
    curve = x**2 - np.mean(x**2)
    z = np.column_stack([np.ones(n), x / x.std()])
    ridge = slope_ridge.for_curve(z, x + curve, np.full(n, curve.var()))
    np.testing.assert_allclose(n + np.diag(ridge), [n, n / widening])


@given(
    seed=st.integers(0, 99),
    n=st.integers(2, 30),
    features=st.integers(0, 8),
    copies=st.integers(1, 2),
    noise=st.sampled_from([0, 1e-9, 1]),
)
def test_any_design_keeps_a_positive_weight_and_a_free_mean(seed, n, features, copies, noise):
    rng = np.random.default_rng(seed)
    x = np.tile(rng.normal(size=(n, features)), copies)
    x -= x.mean(0)
    z, y = Basis(np.column_stack([np.ones(n), x])).z, x.sum(1) + noise * rng.normal(size=n)
    ridge = slope_ridge.for_shrinkage(z, x, y, 0.4 * z @ (z.T @ (y - y.mean())) / n)
    ridge += slope_ridge.for_curve(z, y**2, np.full(n, 1e-6))
    assert np.linalg.eigvalsh(z.T @ z + ridge).min() > 0.249 * n
    np.testing.assert_allclose(ridge @ z.mean(0), 0, atol=1e-7)


@pytest.mark.parametrize(
    ("feature", "skewed_noise", "narrowed"),
    [("skewed", True, False), ("skewed", False, True), ("even", True, True), ("rare", True, True)],
)
def test_a_skewed_feature_under_skewed_noise_is_not_narrowed(feature, skewed_noise, narrowed):
    rng, levels = np.random.default_rng(0), (np.arange(200) + 0.5) / 200
    shapes = {"skewed": -np.log(levels), "even": levels, "rare": 1.0 * (levels < 0.05)}
    x = np.column_stack([shapes[feature], rng.permutation(levels)])
    x -= x.mean(0)
    y = rng.permutation(-shapes["skewed" if skewed_noise else "even"])
    z = Basis(design := sm.add_constant(x)).z
    ridge = slope_ridge.for_shrinkage(z, x, y, 0.4 * z @ (z.T @ (y - y.mean())) / 200)
    precision = design.T @ z @ ridge @ z.T @ design / 200**2
    wanted = prior_precision(sm.OLS(y, design).fit(), 0.4) * [0, narrowed, 1]
    np.testing.assert_allclose(precision, wanted, atol=1e-9)
