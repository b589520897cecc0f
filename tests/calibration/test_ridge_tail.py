from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from standins import normal_bars, sample_of, table

import tabmgp
from tabmgp.calibration import Calibration
from tabmgp.calibration.regressor import SlopeRidge, WithSlopeRidge
from tabmgp.engine.martingale import roll_out
from tabmgp.engine.rule import Context
from tabmgp.engine.shortcuts.first_pass import first_pass
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.engine.shortcuts.surrogates import finished
from tabmgp.functionals.linear import Linear
from tabmgp.streams import Streams

STREAMS, BLOCKS = Streams(0, "ridge tail", 0), Schedule(0.05, restore=True)
CALIBRATED = Calibration(0.0, 1e9, calibrated=True)


def shrinking():
    """A sample with one clear slope, a rule that halves all slopes, and its first fit."""
    frame = table(60)
    sample = sample_of(frame.assign(y=0.4 * frame.dose + np.random.default_rng(2).normal(size=60)))
    y, fit = sample.data.y, sm.OLS(sample.data.y, sample.design).fit()
    means = (fit.fittedvalues + y.mean()) / 2
    rule = WithSlopeRidge(lambda context, queries: normal_bars(means[queries]), sample.data, 0, 1e9)
    return sample, rule, first_pass(rule, sample.data, STREAMS, [], 1, BLOCKS)[0], means


def test_without_weights_it_is_the_fit_to_the_rules_next_predictive():
    sample, rule, first, _ = shrinking()
    rows, y = roll_out(rule, sample.data, STREAMS, range(3), 45, BLOCKS).after(sample.data)
    means = rule(Context(sample.data, rows, y, np.zeros(3, int)), rows).mean()
    wanted = [sm.OLS(m, sample.design[r]).fit().params for m, r in zip(means, rows, strict=True)]
    found = CALIBRATED.final_fit(first, Linear(sample))(rows, y, None).theta
    np.testing.assert_allclose(found, wanted, atol=1e-7)


def test_short_rollouts_have_the_endless_ones_centre_and_a_plain_tail_does_not():
    sample, rule, first, means = shrinking()
    made = roll_out(rule, sample.data, STREAMS, range(1000), 60, BLOCKS)
    datasets = finished(made, sample.data, STREAMS, range(1000), tail=True)
    functional, wanted = Linear(sample), sm.OLS(means, sample.design).fit().params
    kept = CALIBRATED.final_fit(first, functional)(*datasets).theta
    assert (np.abs(kept.mean(0) - wanted) < 0.12 * kept.std(0)).all()
    halfway = (wanted + functional.observed.theta[0]) / 2
    plain = functional.fit(*datasets).theta.mean(0)
    assert (np.abs(plain - halfway) < 0.12 * kept.std(0)).all()
    assert abs(halfway - wanted)[1] > kept.std(0)[1]


def test_a_term_that_a_formula_adds_is_not_moved():
    sample, rule, first, _ = shrinking()
    more = Linear(
        replace(sample, design=np.column_stack([sample.design, sample.design[:, 1] ** 2]))
    )
    made = roll_out(rule, sample.data, STREAMS, range(5), 60, BLOCKS)
    datasets = finished(made, sample.data, STREAMS, range(5), tail=True)
    kept, plain = CALIBRATED.final_fit(first, more)(*datasets).theta, more.fit(*datasets).theta
    np.testing.assert_allclose(kept[:, -1], plain[:, -1], atol=1e-9)


def test_the_twins_follow_the_ridge():
    sample, rule, first, _ = shrinking()
    functional = Linear(sample)

    def fits(rule):
        made = roll_out(rule, sample.data, STREAMS, range(100), 200, BLOCKS)
        return functional.fit(*made.after(sample.data)).theta

    theta = fits(rule)
    gaps = [
        (
            (fits(CALIBRATED.control_variate_rule(each, functional)) - theta).std(0) / theta.std(0)
        ).max()
        for each in (first, replace(first, fixed={}))
    ]
    assert gaps[0] < 0.05 and gaps[1] > 0.3


@pytest.mark.parametrize(
    ("options", "fits"),
    [
        ({}, 10 + 10 + 400),
        ({"draws": 4, "refresh": 0.5}, 4),
        ({"tail": False}, 0),
        ({"method": "bb"}, 0),
        ({"functional": "quantile", "draws": 4}, 4),
    ],
)
def test_it_ends_minis_regression_draws_twins_and_cheap_draws_alone(options, fits, monkeypatch):
    batches, fit = [], SlopeRidge.tail

    def counted(self, functional, rows, y, weights):
        batches.append(len(y))
        return fit(self, functional, rows, y, weights)

    monkeypatch.setattr(SlopeRidge, "tail", counted)
    tabmgp.posterior(
        table(30), "y", model="mini", **{"draws": 10, "steps": 30, "guard": False} | options
    )
    assert sum(batches) == fits


def test_a_refit_of_a_saved_posterior_adds_the_same_tail(tmp_path):
    options = {"model": "mini", "draws": 4, "steps": 30, "refresh": 0.5}
    tabmgp.posterior(table(30), "y", tail=False, **options).save(tmp_path / "it.nc")
    refit = tabmgp.load(tmp_path / "it.nc").refit(tail=True)
    np.testing.assert_allclose(refit.draws, tabmgp.posterior(table(30), "y", **options).draws)
