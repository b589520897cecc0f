import dataclasses

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import log_expit
from standins import data_of, sample_of, table, with_classes

from tabmgp import methods
from tabmgp.config import MethodConfig
from tabmgp.data.dataset import design_of
from tabmgp.evaluation.verdict import poor_mixing
from tabmgp.functionals.linear import Linear
from tabmgp.functionals.softmax import Softmax
from tabmgp.methods import asymptotic
from tabmgp.streams import Streams

STREAMS = Streams(0, "test", 0)


def sampled(name, functional):
    found = methods.build(MethodConfig(name)).posterior(functional, 100, STREAMS)
    return found.theta, found.checks


def as_if_standardised(sample):
    """The same numbers, in a sample whose noise is taken to be 1."""
    return dataclasses.replace(sample, centre=1e-300)


def covariance(functional):
    root = asymptotic.covariance_root(functional)
    return root @ root.T


def test_the_asymptotic_covariance_is_statsmodels():
    sample = sample_of(table())
    ols = sm.OLS(sample.data.y, sample.design).fit()
    papers = Linear(as_if_standardised(sample))
    np.testing.assert_allclose(covariance(papers), ols.normalized_cov_params, rtol=1e-7)
    for own in (sample, dataclasses.replace(sample, own_units=True)):
        np.testing.assert_allclose(covariance(Linear(own)), ols.cov_params(), rtol=1e-7)
    sample = sample_of(with_classes(table(200), 3))
    wanted = sm.MNLogit(sample.data.y, sample.design).fit(disp=0).cov_params()
    np.testing.assert_allclose(covariance(Softmax(sample)), wanted, rtol=1e-5)


@pytest.mark.parametrize("name", ["bayes", "bayes_diffuse"])
def test_nuts_gives_the_closed_form_linear_posterior(name):
    # Few rows and a large intercept, so that N(0, 10²) matters.
    sample = as_if_standardised(sample_of(table(12)))
    x, y = sample.design, sample.data.y
    precision = 2 * x.T @ x if name == "bayes" else x.T @ x + np.eye(5) / 100
    mean = np.linalg.solve(precision, x.T @ y * (2 if name == "bayes" else 1))
    theta, checks = sampled(name, Linear(sample))
    z = (theta.reshape(-1, 5) - mean) @ np.linalg.cholesky(precision)
    assert theta.shape == (4, 2000, 5) and not poor_mixing(checks)
    assert np.abs(z.mean(0)).max() < 0.05
    assert np.abs(np.cov(z.T) - np.eye(5)).max() < 0.08


def test_nuts_gives_the_logistic_posterior_found_by_quadrature():
    sample = design_of(data_of(with_classes(table(25))), ["dose"], standardise=True)
    grid = np.stack(np.meshgrid(*[np.linspace(-20, 35, 500)] * 2), -1).reshape(-1, 2)
    log_density = log_expit((2 * sample.data.y - 1) * (grid @ sample.design.T)).sum(1)
    weights = np.exp(log_density - (grid**2).sum(1) / 200)
    theta, _ = sampled("bayes_diffuse", Softmax(sample))
    sd = np.sqrt(np.diag(np.cov(grid.T, aweights=weights)))
    assert np.abs((theta.mean((0, 1)) - np.average(grid, 0, weights)) / sd).max() < 0.06
    np.testing.assert_allclose(theta.std((0, 1)), sd, rtol=0.06)


@pytest.mark.parametrize(
    "fault", [{"r_hat": 1.05}, {"r_hat": np.nan}, {"ess": 90}, {"divergences": 1}]
)
def test_each_sign_of_poor_mixing_is_flagged(fault):
    assert poor_mixing({"r_hat": 1.0, "ess": 5000, "divergences": 0} | fault)
