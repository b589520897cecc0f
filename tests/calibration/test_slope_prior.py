import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression
from standins import data_of, sample_of, table, with_classes

from tabmgp.calibration import Calibration
from tabmgp.calibration.classifier import LEVEL_SCALE, SlopePrior, Widths, WithSlopePrior
from tabmgp.data.dataset import Data
from tabmgp.engine.martingale import roll_out
from tabmgp.engine.rule import Context
from tabmgp.engine.shortcuts.first_pass import first_pass
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.functionals.softmax import Softmax
from tabmgp.streams import Streams

STREAMS, PASSES = Streams(0, "slope prior", 0), Schedule(restore=True, passes=6)


def logistic(sd, n=400, p=12):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, p))
    y = rng.random(n) < expit(x @ rng.choice([-sd, sd], p))
    return Data(x, y.astype(int), [f"x{j}" for j in range(p)], {}, "y", ["no", "yes"])


def prior_of(data, penalty=15.0):
    return SlopePrior(data.encoded(), data, Widths(penalty))


def fading(context, queries):
    """A classifier with wrong slopes, which move as its context grows."""
    data = context.data
    slopes = np.outer(data.encoded()[:, 0], range(len(data.classes)))
    return softmax(-slopes * data.n / context.rows.shape[1], 1)[queries]


@pytest.mark.parametrize("classes", [2, 4])
def test_the_first_chances_are_the_ridge_fit_whatever_the_networks_slopes(classes, monkeypatch):
    monkeypatch.setattr("tabmgp.calibration.classifier.INTERCEPT", 1e-8)  # scikit-learn's is free
    monkeypatch.setattr("tabmgp.functionals.softmax.FINITE", 1e-8)
    data, rows = data_of(with_classes(table(), classes)), np.arange(80)[None]
    rule = WithSlopePrior(fading, data, Widths(15.0))
    first = rule(Context(data, rows, data.y[None], np.zeros(1, int)), rows)[0]
    # Of two classes it penalises the one logit, and of more each class's own.
    theirs = LogisticRegression(
        C=(2 if classes == 2 else 1) / rule.prior.strength, tol=1e-9, max_iter=1000
    )
    dummies = 1.6 * pd.get_dummies(data.frame().site, drop_first=True)
    numbers = data.frame().drop(columns="site")
    x = np.hstack([numbers / numbers.std(ddof=0), dummies])
    wanted = theirs.fit(x, data.y).predict_proba(x)
    np.testing.assert_allclose(first, wanted, atol=1e-4)


@pytest.mark.parametrize("sd", [0.3, 0.7, 1.5])
def test_the_data_choose_the_priors_width(sd):
    enough = logistic(sd, 3000, 50)  # to outweigh the width's own prior
    assert np.sqrt(2 / prior_of(enough).strength) == pytest.approx(sd, rel=0.2)


@given(ones=st.integers(1, 39), low=st.floats(-50, 50), step=st.floats(0.01, 100))
def test_a_step_between_two_levels_has_one_prior_however_rare_and_however_coded(ones, low, step):
    columns = np.column_stack([low + step * (np.arange(40) < ones), np.arange(40) % 3, np.ones(40)])
    two, three = Widths(15.0, 2.5).scaled(columns).T
    assert (np.ptp(two), two.mean(), three.std()) == pytest.approx((2.5, 0, 1), abs=1e-9)


def test_a_larger_penalty_shrinks_more():
    data = logistic(0.5, 40, 3)
    assert prior_of(data, 60).strength > 2 * prior_of(data, 15).strength


def test_clear_slopes_are_freer_to_grow_together_than_apart():
    prior = prior_of(logistic(1.0))
    slopes = np.linalg.lstsq(prior.x, np.log(prior.chances[0, 1] / prior.chances[0, 0]))[0][1:]
    values, vectors = np.linalg.eigh(prior.ridge[1:, 1:])
    np.testing.assert_allclose(values[1:], prior.strength / 2)
    assert 0 < values[0] < values[1] / 5
    assert abs(vectors[:, 0] @ slopes) == pytest.approx(np.linalg.norm(slopes))


@pytest.mark.parametrize("absent", [0, 2])
def test_separated_classes_stay_finite_and_an_absent_one_stays_away(absent):
    x = np.linspace(-1, 1, 30)[:, None]
    y = np.delete(np.arange(3), absent)[(x[:, 0] > 0).astype(int)]
    data = Data(x, y, ["x"], {}, "y", ["a", "b", "c"])

    def even(context, queries):
        return np.broadcast_to((np.arange(3) != absent) / 2, (*queries.shape, 3))

    rollouts = roll_out(
        WithSlopePrior(even, data, Widths(15.0)), data, STREAMS, range(40), 200, PASSES
    )
    assert absent not in rollouts.y and 0.001 < np.mean(rollouts.y != y[rollouts.rows]) < 0.2


def test_the_posterior_is_the_priors_laplace_approximation_and_twins_follow_it():
    sample = sample_of(logistic(0.3, 60, 3).frame().assign(y=["no", "yes"] * 30))
    data, functional = sample.data, Softmax(sample)
    rule = WithSlopePrior(fading, data, Widths(90.0))
    schedule, draws = Schedule(restore=True, passes=12), range(600)
    theta = functional.fit(*roll_out(rule, data, STREAMS, draws, 3000, schedule).after(data)).theta

    prior, chance = rule.prior, rule.prior.chances[0, 1]
    information = (prior.x.T * chance * (1 - chance)) @ prior.x
    wanted, unshrunk = (
        np.sqrt(np.diag(np.linalg.inv(information + ridge))[1:]) / data.x.std(0)
        for ridge in (prior.ridge, 0)
    )
    np.testing.assert_allclose(theta.std(0)[1:], wanted, rtol=0.15)
    assert (unshrunk > 1.3 * wanted).all()

    first = first_pass(rule, data, STREAMS, [], 3000, schedule)[0]
    control_rule = Calibration(90.0, 0, True, LEVEL_SCALE).control_variate_rule(first, functional)
    controls = functional.fit(
        *roll_out(control_rule, data, STREAMS, draws, 3000, schedule).after(data)
    ).theta
    assert (np.abs(controls - theta).mean(0) < 0.02 * theta.std(0)).all()
