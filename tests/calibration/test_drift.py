from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import softmax
from standins import data_of, table, with_classes

from tabmgp.calibration.drift import DriftCorrected
from tabmgp.engine.martingale import roll_out
from tabmgp.engine.rule import Context
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.functionals.base import totals
from tabmgp.functionals.linear import least_squares
from tabmgp.models.bars import Bars
from tabmgp.streams import Streams


def context_of(data):
    rng = np.random.default_rng(0)
    rows = np.r_[np.arange(data.n), rng.integers(data.n, size=50)][None]
    return Context(data, rows, np.r_[data.y, rng.choice(data.y, 50)][None], np.zeros(1, int))


def test_the_corrected_means_have_the_contexts_least_squares_fit():
    def biased(context, queries):
        chances = softmax(np.random.default_rng(1).normal(size=(*queries.shape, 5)), 2)
        return Bars(chances, np.arange(6.0), np.zeros(queries.shape), np.ones((1, 1)))

    context = context_of(data_of(table()))
    rule = DriftCorrected(biased, context.data, 0)
    residual = context.y[0] - rule(context, context.rows).mean()[0]
    np.testing.assert_allclose(residual @ rule.design[context.rows[0]], 0, atol=1e-9)


def fixed(logits):
    return lambda context, queries: softmax(logits, 1)[queries]


def first_chances(rule, data):
    rows = np.arange(data.n)[None]
    return rule(Context(data, rows, data.y[None], np.zeros(1, int)), rows)[0]


@pytest.mark.parametrize("classes", [2, 4])
def test_the_first_tilt_is_the_ridge_fit_and_treats_all_classes_alike(classes):
    data = data_of(with_classes(table(), classes))
    logits = np.random.default_rng(1).normal(size=(80, classes))
    rule = DriftCorrected(fixed(logits), data, 3.0, pull=1e9)
    tilted = first_chances(rule, data)
    t = np.linalg.lstsq(rule.design, np.log(tilted) - logits)[0]
    score = rule.design.T @ (np.eye(classes)[data.y] - tilted)
    np.testing.assert_allclose(score, 3.0 * (t - t.mean(1, keepdims=True)), atol=1e-3)


def test_a_classifiers_shrinkage_is_capped_in_standard_errors():
    data = data_of(with_classes(table(400)))
    rule = DriftCorrected(fixed(np.zeros((400, 2))), data, 1e9, pull=40)
    score = rule.design.T @ (data.y - first_chances(rule, data)[:, 1])
    size = score @ np.linalg.solve(rule.design.T @ rule.design / 4, score)
    assert size / len(score) == pytest.approx(40 / 400, rel=1e-3)


@pytest.mark.parametrize("classes", [2, 3])
def test_a_classifier_that_drifts_becomes_a_martingale_with_a_prior(classes):
    data = data_of(with_classes(table(40), classes))

    def fading(context, queries):  # towards even chances
        slopes = np.outer(data.encoded()[:, 0], range(classes)) * data.n / context.rows.shape[1]
        return softmax(slopes, 1)[queries]

    rule = DriftCorrected(fading, data, 15.0, pull=25)
    first = first_chances(rule, data)
    y = roll_out(rule, data, Streams(0, "drift", 0), range(1500), 60).y
    assert abs((y[:, 30:] == 0).mean() - first[:, 0].mean()) < 0.01
    # One more row moves the expected counts by that row's surprise, shared with n + 20 others.
    rows, more = np.r_[np.arange(40), 7][None], np.r_[data.y, 0][None]
    after = rule(Context(data, rows, more, np.zeros(1, int)), np.arange(40)[None])[0]
    weights = 1 + 20 / 40 + (np.arange(40) == 7)
    surprise = np.outer(rule.design[7], np.eye(classes)[0] - first[7])
    np.testing.assert_allclose((rule.design.T * weights) @ (after - first), surprise, atol=5e-3)


def shrinking(by):
    """A rule whose means are those of the observed least-squares fit, shrunk towards zero."""

    def rule(context, queries):
        design = np.column_stack([np.ones(context.data.n), context.data.encoded()])
        means = (1 - by) * design @ np.linalg.lstsq(design, context.data.y)[0]
        even = np.full((*queries.shape, 4), 0.25)
        return Bars(even, np.arange(-2.0, 3), means[queries], np.ones((len(queries), 1)))

    return rule


def observed_means(rule, data):
    rows = np.arange(data.n)[None]
    return rule(Context(data, rows, data.y[None], np.zeros(1, int)), rows).mean()[0]


def test_a_small_shrinkage_is_kept_and_is_where_the_rollouts_lead():
    data = data_of(table())
    rule = DriftCorrected(shrinking(0.05), data, 0, pull=1000)
    wanted = observed_means(shrinking(0.05), data)
    np.testing.assert_allclose(observed_means(rule, data), wanted, atol=1e-9)

    # θ(F_N) goes the share T/N of the way from θ(F_n) to the rule's first fit.
    streams, schedule = Streams(0, "drift", 0), Schedule(0.1)
    rows, y = roll_out(rule, data, streams, range(4000), 240, schedule).after(data)
    weights, sums = totals(rows, data.n), totals(rows, data.n, y)
    ends = least_squares(rule.z, weights, sums)
    start, goal = rule.z.T @ data.y / data.n, rule.z.T @ wanted / data.n
    error = ends.std(0) / len(ends) ** 0.5
    assert (np.abs(ends.mean(0) - (start + 240 / 320 * (goal - start))) < 4 * error).all()
    assert (np.abs(ends.mean(0) - start) > 20 * error).any()


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_large_shrinkage_is_capped_in_standard_errors(unit):
    data = data_of(table())
    data = replace(data, y=data.y * unit)
    rule = DriftCorrected(shrinking(1), data, 0, pull=20)
    fit = sm.OLS(data.y, rule.design).fit()
    gap = np.linalg.lstsq(rule.design, observed_means(rule, data))[0] - fit.params
    assert gap @ np.linalg.solve(fit.cov_params(), gap) / len(gap) == pytest.approx(20 / data.n)


def test_a_fit_with_no_residuals_keeps_no_shrinkage():
    data = data_of(table())
    for y, n in ((1 + data.x[:, 0], data.n), (data.y, 3)):
        exact = replace(data, x=data.x[:n], y=y[:n])
        rule = DriftCorrected(shrinking(0.5), exact, 0, pull=20)
        np.testing.assert_allclose(observed_means(rule, exact), exact.y, atol=1e-8)


@pytest.mark.parametrize("first_pass", [True, False])
def test_the_observed_data_take_one_pass_for_all_workers(first_pass):
    data, sizes = data_of(table()), []

    def counted(context, queries):
        sizes.append(context.rows.shape[1])
        return shrinking(0.05)(context, queries)

    one = DriftCorrected(counted, data, 0, pull=1000)
    other, later = one.around(counted), context_of(data)
    if first_pass:
        observed_means(one, data)
    means = [rule(later, later.rows).mean() for rule in (other, one)]
    assert len(sizes) == 3 and sizes.count(data.n) == 1
    alone = DriftCorrected(shrinking(0.05), data, 0, pull=1000)
    np.testing.assert_array_equal(means, [alone(later, later.rows).mean()] * 2)
