"""Poisson and gamma fits, and offsets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats
from standins import sample_of, table, with_classes

import tabmgp
from tabmgp.functionals.gamma import Gamma
from tabmgp.functionals.linear import Linear
from tabmgp.functionals.poisson import Poisson
from tabmgp.functionals.softmax import Softmax

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
FAMILIES = {
    Linear: sm.families.Gaussian(),
    Softmax: sm.families.Binomial(),
    Poisson: sm.families.Poisson(),
    Gamma: sm.families.Gamma(sm.families.links.Log()),
}


def counts(n=80, seed=0, rate=1.0):
    frame = table(n, seed)
    return frame.assign(y=np.random.default_rng(seed).poisson(rate * np.exp(0.3 * (frame.y - 10))))


@pytest.mark.parametrize("shift", [0, 12])
@pytest.mark.parametrize("kind", FAMILIES)
def test_weighted_rollouts_with_an_offset_are_fitted_as_a_glm(kind, shift):
    frame = with_classes(table()) if kind is Softmax else counts().eval("y = y + 0.5")
    rng = np.random.default_rng(0)
    sample = replace(sample_of(frame), offset=rng.normal(0, 0.5, 80) + shift)
    rows = np.hstack([np.tile(np.arange(80), (3, 1)), rng.integers(80, size=(3, 60))])
    y, weights = sample.data.y[rows], rng.exponential(size=rows.shape)
    y[:, 80:] = rng.choice(sample.data.y, (3, 60))
    fit = kind(sample).fit(rows, y, weights)
    for i in range(3):
        offset = sample.offset[rows[i]] - shift
        glm = sm.GLM(y[i], sample.design[rows[i]], FAMILIES[kind], offset, var_weights=weights[i])
        wanted = glm.fit(tol=1e-13, tol_criterion="params").params - [shift, 0, 0, 0, 0]
        np.testing.assert_allclose(fit.theta[i], wanted, rtol=1e-6)
    assert not fit.flagged.any()


@pytest.mark.parametrize("kind", [Poisson, Gamma])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_responses_unit_moves_the_intercept_alone(kind, unit):
    frame = counts().eval("y = y + 0.5")
    before, after = (kind(sample_of(f)).observed for f in (frame, frame.assign(y=frame.y * unit)))
    np.testing.assert_allclose(after.theta - before.theta, [[np.log(unit), 0, 0, 0, 0]], atol=1e-8)
    assert not after.flagged


def test_negative_and_fractional_imagined_counts_leave_the_posterior_right():
    """A normal rule for a low rate imagines many negative counts. Clipping them would move it."""
    y = np.random.default_rng(0).poisson(0.5, 300)

    def normal(context, queries):
        return stats.norm(context.y.mean(1, keepdims=True) + 0 * queries, y.std())

    frame = pd.DataFrame({"y": y})
    post = tabmgp.posterior(frame, formula="y ~ 1", method=normal, functional="poisson", draws=200)
    imagined, found = post._result.rollouts.y, post.summary().iloc[0]
    exact = stats.loggamma(y.sum(), -np.log(len(y)))  # Bayes's, under a flat prior on the log rate
    assert (imagined < 0).mean() > 0.2
    assert np.log(imagined.clip(0).mean()) > exact.mean() + exact.std()
    assert found["mean"] == pytest.approx(exact.mean(), abs=0.25 * exact.std())
    wanted = exact.interval(0.95)
    assert [found.lower, found.upper] == pytest.approx(wanted, abs=0.4 * exact.std())


@pytest.mark.parametrize("kind", [Poisson, Gamma])
def test_a_group_whose_imagined_total_is_negative_stays_finite(kind):
    sample = sample_of(counts().eval("y = y + 0.5"))
    rows = np.tile(np.arange(80), (2, 2))
    y = sample.data.y[rows]
    y[1, 80:] = np.where(sample.design[:, -1], -50, y[1, 80:])
    theta, flagged = kind(sample).fit(rows, y)
    np.testing.assert_allclose(theta[0], kind(sample).observed.theta[0], atol=1e-8)
    assert -40 < theta[1, -1] < theta[0, -1] - 1 and list(flagged) == [False, kind is Poisson]


def test_a_level_without_events_is_flagged():
    frame = counts().assign(y=lambda f: f.y * (f.site != "west"))
    with pytest.warns(tabmgp.TabMGPWarning, match="zero throughout.*'site_west'"):
        post = tabmgp.posterior(frame, "y", method="bb", functional="poisson", draws=5)
    assert "Flagged" in post.verdict[0] and np.isfinite(post.effects()).all(axis=None)
    rest = tabmgp.posterior(frame[frame.site != "west"], "y", functional="poisson", method="bb")
    np.testing.assert_allclose(post.summary().estimate[:-1], rest.summary().estimate, rtol=1e-4)


@pytest.mark.parametrize("method", ["bayes", "bayes_diffuse"])
@pytest.mark.parametrize("classes", [False, True])
def test_the_samplers_honour_an_offset(method, classes):
    frame = table(400).eval("known = (mass - 1500) / 300 + dose / 3")
    if classes:
        frame["y"] = np.random.default_rng(0).binomial(1, special.expit(frame.known - 1))
    formula = "y ~ dose + offset(known)"
    found, normal = (
        tabmgp.posterior(frame, formula=formula, method=m).summary() for m in (method, "asymptotic")
    )
    assert ((found["mean"] - normal["mean"]).abs() < 0.2 * normal.sd).all()
    # The paper's prior is as narrow as the likelihood.
    np.testing.assert_allclose(found.sd / normal.sd, 0.5**0.5 if method == "bayes" else 1, 0.07)


def test_a_count_that_is_left_as_linear_gets_a_hint():
    def hinted(frame, **options):
        post = tabmgp.posterior(frame, "y", method="asymptotic", **options)
        return any("functional=poisson" in notice for notice in post.notices)

    assert hinted(counts())
    assert not hinted(counts(), functional="linear")
    assert not hinted(table()) and not hinted(counts().eval("y = y + 1990"))


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        (counts().eval("y = y - 1"), {"functional": "poisson"}, "is negative in"),
        (counts(), {"functional": "gamma"}, "zero or less in"),
        (counts(), {"functional": "poisson", "method": "bayes"}, "needs a likelihood"),
        (counts(), {"functional": "quantile", "formula": "offset(dose)"}, "no offset"),
        (with_classes(table(), 3), {"formula": "mass + offset(dose)"}, "no offset"),
    ],
)
def test_what_is_refused(frame, options, cause):
    with pytest.raises(tabmgp.TabMGPError, match=cause):
        tabmgp.posterior(frame, "y", **options)
