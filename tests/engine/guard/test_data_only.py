"""method=jackknife, against the closed forms that it generalises."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.optimize import minimize
from scipy.special import log_softmax
from standins import sample_of, table, with_classes

import tabmgp
from tabmgp.engine.guard import data_only
from tabmgp.functionals import firth
from tabmgp.functionals.linear import Linear
from tabmgp.functionals.softmax import Softmax
from tabmgp.streams import Streams

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")


def widths(found):
    return (found.upper - found.lower).to_numpy()


def jackknife(frame, **options):
    return tabmgp.posterior(frame, "y", method="jackknife", **options)


@pytest.mark.parametrize("n", [15, 80])
def test_least_squares_has_hc3s_width(n):
    frame = table(n)
    fit = smf.ols("y ~ site + dose + mass", frame).fit(cov_type="HC3", use_t=True)
    found = jackknife(frame, formula="y ~ site + dose + mass").summary(median=True)
    np.testing.assert_allclose(widths(found), np.ptp(fit.conf_int(), axis=1), rtol=0.08)
    assert (abs(found["median"].to_numpy() - fit.params.to_numpy()) < 0.25 * fit.bse).all()


def test_the_closed_form_of_the_influences_is_that_of_n_fits():
    class ByFits(Linear):
        def left_out(self, *weights):
            return None

    sample = sample_of(table(30))
    both = [data_only.draws(kind(sample), 5, Streams(0, "", 0)).draws for kind in (Linear, ByFits)]
    np.testing.assert_allclose(*both, atol=1e-9)


def test_a_mean_has_the_skew_of_the_data():
    frame = pd.DataFrame({"y": np.random.default_rng(0).lognormal(size=30), "x": np.arange(30.0)})
    (found,) = jackknife(frame, formula="y ~ 1").summary().itertuples()
    assert found.upper - found.estimate > 1.15 * (found.estimate - found.lower)


def test_two_classes_get_firths_intervals_even_if_separated():
    for frame in (with_classes(table(40)), table(40).assign(y=lambda f: f.dose > 5)):
        found, wanted = jackknife(frame).summary(), tabmgp.posterior(frame, "y", method="firth")
        ends = ["lower", "upper"]
        gaps = (found[ends] - wanted.summary()[ends]).abs().max(axis=1)
        assert (gaps < 0.15 * wanted.summary().sd).all()


def test_firths_fit_of_three_classes_maximises_the_penalised_likelihood():
    sample = sample_of(with_classes(table(30), 3)[["dose", "y"]])
    x, y = sample.design, sample.data.y

    def loss(theta):
        log_p = log_softmax(np.column_stack([0 * y, x @ theta.reshape(2, -1).T]), 1)
        rows = zip(np.exp(log_p[:, 1:]), x, strict=True)
        information = sum(np.kron(np.diag(p) - np.outer(p, p), np.outer(z, z)) for p, z in rows)
        return -log_p[np.arange(30), y].sum() - np.linalg.slogdet(information)[1] / 2

    np.testing.assert_allclose(
        firth.law(Softmax(sample), np.ones(30))[0], minimize(loss, np.zeros(4)).x, atol=1e-3
    )


def test_counts_have_the_sandwichs_width_where_they_are_overdispersed():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    frame = pd.DataFrame({"x": x, "y": rng.poisson(np.exp(1 + 0.3 * x) * rng.gamma(2, 0.5, 400))})
    fit = smf.glm("y ~ x", frame, family=sm.families.Poisson()).fit(cov_type="HC0")
    found = jackknife(frame, functional="poisson").summary()
    np.testing.assert_allclose(widths(found), np.ptp(fit.conf_int(), axis=1), rtol=0.08)


@pytest.mark.parametrize("functional", ["linear", "quantile", "gamma", "poisson"])
def test_a_level_of_one_row_is_as_uncertain_as_one_row(functional):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"g": ["a"] * 199 + ["b"], "y": rng.poisson(100, 200)})
    frame.loc[199, "y"] = 100
    found = jackknife(frame, functional=functional).summary().loc["g_b"]
    sd = 10 if functional in ("linear", "quantile") else 0.1
    assert found.upper - found.lower == pytest.approx(2 * 1.96 * sd, rel=0.2)


def test_a_groups_only_event_does_not_blow_the_interval_up():
    frame = pd.DataFrame({"g": list("ab") * 15, "y": [3, 0] * 14 + [4, 1]})
    found = jackknife(frame, functional="poisson").summary().loc["g_b"]
    assert 3 < found.upper - found.lower < 8  # the Wald interval is 4 wide


def test_a_functional_that_is_not_known_to_be_smooth_gets_the_bootstrap():
    frame = table(12)[["dose", "y"]]
    found = jackknife(frame, functional=lambda theta, x, y: (y - x @ theta) ** 2).summary()
    bootstrap = tabmgp.posterior(frame, "y", method="bb").summary()
    np.testing.assert_allclose(widths(found), widths(bootstrap), rtol=0.12)
    assert (widths(jackknife(frame).summary()) > 1.3 * widths(found)).all()


def test_an_effect_averages_over_each_draws_own_rows():
    x = np.random.default_rng(0).normal(size=200)
    post = jackknife(pd.DataFrame({"x": x, "y": x**2}), formula="y ~ x + I(x^2)")
    found = post.effects().loc["x"]  # 2 mean(x), with coefficients that are certain
    assert found.upper - found.lower == pytest.approx(4 * 1.96 * x.std() / 200**0.5, rel=0.08)
