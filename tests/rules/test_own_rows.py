from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from standins import data_of, normal_bars, table

from tabmgp.functionals.base import totals
from tabmgp.functionals.linear import least_squares
from tabmgp.methods.martingale import roll_out
from tabmgp.methods.schedule import Schedule
from tabmgp.rules.own_rows import Mixture, WithOwnRows
from tabmgp.rules.protocol import Context
from tabmgp.streams import Streams

STREAMS, PASSES = Streams(0, "own rows", 0), Schedule(restore=True, passes=6)


def fit_of(data):
    return sm.OLS(data.y, sm.add_constant(data.encoded())).fit()


def corrected(data, sd=1.0, seen=None):
    """Around a rule that always gives the observed least-squares fit, with normal noise."""
    fitted = fit_of(data).fittedvalues

    def rule(context, queries):
        if seen is not None:
            seen.append(context)
        return normal_bars(fitted[queries], sd)

    return WithOwnRows(rule, data, 0, pull=25)


@given(own=st.floats(-9, 9), chance=st.floats(0.01, 0.75))
def test_a_mixtures_quantiles_invert_its_cdf_and_have_its_mean(own, chance):
    levels = (np.arange(2000)[None] + 0.5) / 2000
    many = Mixture(
        normal_bars(np.zeros((1, 1))).at(np.zeros((1, 2000), int)), np.full((1, 2000), own), chance
    )
    (y,), one = many.ppf(levels), Mixture(normal_bars(np.zeros((1, 1))), np.array([[own]]), chance)
    assert (np.diff(y) >= 0).all() and np.mean(y == own) == pytest.approx(chance, abs=1e-3)
    np.testing.assert_allclose(one.cdf(y)[0, 0, y != own], levels[0, y != own], atol=1e-9)
    assert y.mean() == pytest.approx(one.mean()[0, 0], abs=0.01)


@pytest.mark.parametrize(("n", "chance"), [(250, 0.2), (1000, 0.5), (4000, 0.75)])
def test_a_row_repeats_its_left_out_residual_with_a_chance_that_grows_with_n(n, chance):
    data, rows = data_of(table(n)), np.arange(n)[None]
    first = corrected(data)(Context(data, rows, data.y[None], np.zeros(1, int)), rows)
    fit = fit_of(data)
    np.testing.assert_allclose(first.own[0] - fit.fittedvalues, fit.get_influence().resid_press)
    assert first.chance == chance
    np.testing.assert_allclose((data.y - first.mean()[0]) @ fit.model.exog, 0, atol=1e-7)


def test_the_network_sees_its_own_draws_and_no_repeat():
    data, seen = data_of(table()), []
    rule = corrected(data, seen=seen)
    rows, y = roll_out(rule, data, STREAMS, range(200), 500, PASSES).after(data)
    shown, size = seen[-1].y, seen[-1].y.shape[1]
    replaced = shown != y[:, :size]
    assert not replaced[:, : data.n].any()
    assert replaced[:, data.n :].mean() == pytest.approx(80 / 1080, abs=0.01)
    noise = (shown - fit_of(data).fittedvalues[rows[:, :size]])[replaced]
    own = fit_of(data).get_influence().resid_press[rows[:, :size]][replaced]
    assert noise.std() == pytest.approx(1, abs=0.03) and abs(np.corrcoef(noise, own)[0, 1]) < 0.05


def test_noise_that_the_network_misses_reaches_the_posterior(monkeypatch):
    monkeypatch.setattr("tabmgp.rules.own_rows.EVEN_AT", 200)
    data = data_of(table(200))
    noise = np.random.default_rng(1).normal(size=200) * data.encoded()[:, 1] ** 2
    data = replace(data, y=data.y + 2 * noise)
    fit, rule = fit_of(data), corrected(data, sd=2)
    rows, y = roll_out(rule, data, STREAMS, range(1500), 800, PASSES).after(data)
    ends = least_squares(fit.model.exog, totals(rows, 200), totals(rows, 200, y))
    # Half the rule's variance and half HC3's, of which T/N is reached.
    ruled = 4 * np.diag(fit.normalized_cov_params)
    wanted = np.sqrt(0.8 * (ruled + fit.HC3_se**2) / 2)
    np.testing.assert_allclose(ends.std(0), wanted, rtol=0.1)
    assert wanted[2] > 1.5 * np.sqrt(0.8 * ruled[2])
    assert (np.abs(ends.mean(0) - fit.params) < 0.1 * wanted).all()
