from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from standins import sample_of, table, with_classes

import tabmgp
from tabmgp.calibration import Calibration
from tabmgp.calibration.classifier import PriorTail, SlopePrior, Widths
from tabmgp.engine.martingale import roll_out
from tabmgp.engine.shortcuts.first_pass import FirstPass
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.engine.shortcuts.surrogates import finished
from tabmgp.functionals.softmax import Softmax
from tabmgp.streams import Streams

STREAMS, WIDTHS = Streams(0, "prior tail", 0), Widths(45.0)


def noise(n):
    """Two classes that have nothing to do with the features."""
    return table(n).drop(columns="site").assign(y=["no", "yes"] * (n // 2))


def rollouts(sample, steps, draws=range(1000)):
    """Of a rule that is the Bayesian logistic regression alone, and their tails."""
    first = SlopePrior(sample.data.encoded(), sample.data, WIDTHS).chances[0].T
    rule = Calibration(WIDTHS.penalty, 0, True, WIDTHS.level_scale).control_variate_rule(
        FirstPass(first), Softmax(sample)
    )
    made = roll_out(rule, sample.data, STREAMS, draws, steps, Schedule(0.1, restore=True))
    return finished(made, sample.data, STREAMS, draws, tail=True)


def test_on_the_observed_rows_it_is_the_ridge_fit(monkeypatch):
    monkeypatch.setattr("tabmgp.calibration.classifier.INTERCEPT", 1e-8)  # scikit-learn's is free
    sample = sample_of(with_classes(table().drop(columns="site")))
    data, x = sample.data, sample.design[:, 1:]
    theta = PriorTail(Softmax(sample), WIDTHS).fit(np.arange(data.n)[None], data.y[None]).theta

    strength = SlopePrior(x, data, WIDTHS).strength
    theirs = LogisticRegression(C=2 / strength, tol=1e-10)
    slopes = theirs.fit((x - x.mean(0)) / x.std(0), data.y).coef_ / x.std(0)
    np.testing.assert_allclose(theta[:, 1:], slopes, rtol=1e-3)


def test_short_rollouts_end_at_the_priors_laplace_approximation_and_a_plain_tail_does_not():
    sample = sample_of(noise(60))
    functional, datasets = Softmax(sample), rollouts(sample, 60)
    prior = SlopePrior(sample.data.x, sample.data, WIDTHS)
    information = (prior.x.T * prior.chances[0].prod(0)) @ prior.x
    wanted = np.sqrt(np.diag(np.linalg.inv(information + prior.ridge))[1:]) / sample.data.x.std(0)

    kept = PriorTail(functional, WIDTHS).fit(*datasets).theta.std(0)[1:]
    np.testing.assert_allclose(kept, wanted, rtol=0.1)
    assert (functional.fit(*datasets).theta.std(0)[1:] > 1.2 * wanted).all()


def test_a_term_that_a_formula_adds_is_not_shrunk():
    sample = sample_of(noise(60))
    square = (sample.design[:, 1] + 20) ** 2  # nearly collinear with the feature itself
    more = replace(sample, design=np.column_stack([sample.design, square]))
    functional, datasets = Softmax(more), rollouts(sample, 200, range(200))
    kept, plain = (
        fit(*datasets).theta for fit in (PriorTail(functional, Widths(15)).fit, functional.fit)
    )
    np.testing.assert_allclose(kept[:, -1], plain[:, -1], atol=0.25 * plain[:, -1].std())


@pytest.mark.parametrize("by_the_product", [False, True])
def test_separation_is_flagged_only_where_there_is_no_prior(by_the_product):
    a, b = np.array([-1, -1, 1, 1] * 15), np.array([-1, 1] * 30)
    y = np.where((a * b if by_the_product else a) > 0, "yes", "no")
    sample = sample_of(pd.DataFrame({"a": a, "b": b, "y": y}))
    functional = Softmax(replace(sample, design=np.column_stack([sample.design, a * b])))
    fit = PriorTail(functional, WIDTHS).fit(np.arange(60)[None], sample.data.y[None])
    assert functional.observed.flagged[0] and fit.flagged[0] == by_the_product


@pytest.mark.parametrize(
    ("classes", "options", "fits"),
    [(2, {}, 10 + 10 + 400), (2, {"tail": False}, 0), (2, {"method": "bb"}, 0), (3, {}, 0)],
)
def test_it_ends_minis_binary_draws_twins_and_cheap_draws_alone(
    classes, options, fits, monkeypatch
):
    batches, fit = [], PriorTail.fit

    def counted(self, rows, y, weights):
        batches.append(len(y))
        return fit(self, rows, y, weights)

    monkeypatch.setattr(PriorTail, "fit", counted)
    frame = with_classes(table(30), classes)
    tabmgp.posterior(frame, "y", model="mini", draws=10, steps=30, guard=False, **options)
    assert sum(batches) == fits
