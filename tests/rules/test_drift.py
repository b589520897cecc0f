import numpy as np
import pytest
from scipy.special import softmax
from standins import data_of, table, with_classes

from tabmgp.rules.bars import Bars
from tabmgp.rules.drift import DriftCorrected
from tabmgp.rules.protocol import Context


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


@pytest.mark.parametrize("classes", [2, 4])
def test_the_tilt_is_the_ridge_fit_and_treats_all_classes_alike(classes):
    context = context_of(data_of(with_classes(table(), classes)))
    logits = np.random.default_rng(1).normal(size=(80, classes))
    rule = DriftCorrected(lambda context, queries: softmax(logits, 1)[queries], context.data, 3.0)
    tilted = rule(context, np.arange(80)[None])[0]
    t = np.linalg.lstsq(rule.design, np.log(tilted) - logits)[0]
    residual = np.eye(classes)[context.y[0]] - tilted[context.rows[0]]
    score = rule.design[context.rows[0]].T @ residual
    np.testing.assert_allclose(score, 3.0 * (t - t.mean(1, keepdims=True)), atol=1e-6)
