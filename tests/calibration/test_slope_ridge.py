from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from standins import data_of, normal_bars, table

from tabmgp.calibration import regressor as slope_ridge
from tabmgp.calibration.regressor import WithSlopeRidge
from tabmgp.engine.martingale import roll_out
from tabmgp.engine.rule import Context
from tabmgp.engine.shortcuts.schedule import Schedule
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


def shrunk(data, share):
    """The means of a network that takes that share off every slope."""
    fitted = sm.OLS(data.y, sm.add_constant(data.encoded())).fit().fittedvalues
    return fitted - share * (fitted - fitted.mean())


def learnt(data, means):
    """How each coefficient [p] moves when all rows come again, off the line by each column [p].

    Least squares gives half of the identity.
    """
    rule, design = calibrated(data, means), sm.add_constant(data.encoded())
    count, once = design.shape[1], np.arange(data.n)
    y = np.hstack([np.tile(data.y, (count, 1)), means + design.T])
    context = Context(data, np.tile(once, (count, 2)), y, np.zeros(count, int))
    after = rule(context, np.tile(once, (count, 1))).mean()
    return np.linalg.lstsq(design, (after - means).T)[0]


def pace(data, means):
    """[p]: at which each coefficient learns, where least squares has 1."""
    return 2 * np.diag(learnt(data, means))


@pytest.mark.parametrize("share", [-0.2, 0])
def test_a_network_that_does_not_shrink_learns_as_least_squares_does(share):
    data, _ = weak()
    np.testing.assert_allclose(learnt(data, shrunk(data, share)), np.eye(5) / 2, atol=1e-6)


def test_shrinkage_slows_the_weak_slopes_up_to_a_point_and_leaves_a_clear_one_and_the_mean():
    data, _ = weak()
    little, much, most = (pace(data, shrunk(data, share)) for share in (0.2, 0.5, 0.9))
    assert (much[2:] < little[2:]).all() and (little[2:] < 1).all() and much.min() < 0.6
    np.testing.assert_allclose(most, much, atol=1e-6)
    assert much[0] == pytest.approx(1) and much[1] > 0.97


def test_rows_that_come_as_predicted_teach_nothing():
    data, _ = weak()
    means, new = shrunk(data, 0.4), np.random.default_rng(0).integers(data.n, size=40)
    rows, y = np.r_[: data.n, new][None], np.r_[data.y, means[new]][None]
    found = calibrated(data, means)(Context(data, rows, y, np.zeros(1, int)), rows).mean()
    np.testing.assert_allclose(found, means[rows], atol=1e-7)


def ends(data, means, steps=4000):
    """The least-squares fits of long rollouts, with blocks too small to matter."""
    rule, design = calibrated(data, means), sm.add_constant(data.encoded())
    schedule = Schedule(0.05, restore=True)
    rows, y = roll_out(rule, data, STREAMS, range(800), steps, schedule).after(data)
    return least_squares(design, totals(rows, data.n), totals(rows, data.n, y))


def test_a_shrinking_rule_has_the_posterior_of_a_bayesian_who_learns_at_its_pace():
    data, x = weak()
    design, means = sm.add_constant(x), shrunk(data, 0.5)
    theta, gram = ends(data, means), design.T @ design
    # With the precision P, a second copy of the rows moves the mean by (P + X'X)⁻¹ X'X.
    precision = gram @ np.linalg.inv(learnt(data, means)) - gram
    wanted, flat = (np.sqrt(np.diag(np.linalg.inv(each))) for each in (precision, gram))
    np.testing.assert_allclose(theta.std(0), wanted, rtol=0.1)
    assert (np.abs(theta.mean(0) - np.linalg.lstsq(design, means)[0]) < 0.15 * wanted).all()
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


def test_the_allowance_for_a_curve_fades_with_n():
    def slopes_pace(n):
        x = np.linspace(-1, 1, n)
        data = data_of(pd.DataFrame({"x": x, "y": x + 3 * x**2}))
        return pace(data, data.y)[1]

    few, more, many = map(slopes_pace, (20, 400, 4000))
    assert few > 1.2 > more > many > 1 and many < 1.01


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
    frame = pd.DataFrame({"a": shapes[feature], "b": rng.permutation(levels)})
    noise = rng.permutation(-shapes["skewed" if skewed_noise else "even"])
    noise = sm.OLS(noise, sm.add_constant(frame)).fit().resid
    data = data_of(frame.assign(y=noise + 0.01 * frame.b))  # neither slope is clear
    _, first, second = pace(data, shrunk(data, 0.4))
    assert second < 0.7 and (first < 0.7 if narrowed else first > 0.99)
