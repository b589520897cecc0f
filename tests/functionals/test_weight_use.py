"""A statistic that does not use its weights never passes for one with a narrow interval."""

import numpy as np
import pytest
from standins import table

import tabmgp

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")

FRAME = table(30)
QUICK = {"method": "jackknife", "draws": 5}


@pytest.fixture(autouse=True)
def few_extra_draws(monkeypatch):
    monkeypatch.setattr("tabmgp.functionals.statistic.Statistic.surrogates_per_draw", 1)


def correlation(rows, weights):
    covariance = np.cov(rows.dose, rows.y, aweights=weights)
    return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])


def interpolated_median(rows, weights):
    rising = np.argsort(rows.y.to_numpy())
    return np.interp(0.5, weights[rising].cumsum(), rows.y.to_numpy()[rising])


@pytest.mark.parametrize(
    ("statistic", "name"),
    [
        (lambda rows, weights: rows.y.std(), "statistic"),
        (lambda rows, weights: rows.y.round().median(), "statistic"),
        (lambda rows, weights: weights.sum() * (rows.site == "west").mean(), "statistic"),
        (lambda rows, weights: {"good": weights @ rows.y, "bad": rows.y.mean()}, "bad"),
    ],
    ids=range(4),
)
def test_it_is_refused_before_any_rollout(statistic, name):
    def rule(context, queries):
        pytest.fail("a rollout was started")

    with pytest.raises(tabmgp.TabMGPError, match=f"^'{name}' ignores the weights"):
        tabmgp.posterior(FRAME, "y", statistic=statistic, method=rule)


def test_a_refit_refuses_it_too():
    post = tabmgp.posterior(FRAME, "y", method="bb", draws=5)
    with pytest.raises(tabmgp.TabMGPError, match="ignores the weights"):
        post.refit(statistic=lambda rows, weights: rows.y.mean())


@pytest.mark.parametrize(
    ("statistic", "told"),
    [
        (lambda rows, weights: weights @ rows.y / rows.dose.mean(), "part of it may ignore"),
        (lambda rows, weights: rows.y.max(), "does not change with the rows' weights"),
    ],
    ids=["in part", "a maximum"],
)
def test_a_doubtful_one_gets_a_notice(statistic, told):
    (notice,) = tabmgp.posterior(FRAME, "y", statistic=statistic, **QUICK).notices[1:]
    assert told in notice


@pytest.mark.parametrize(
    "statistic",
    [
        correlation,
        interpolated_median,
        lambda rows, weights: np.cov(rows.y, aweights=weights),
        lambda rows, weights: np.quantile(rows.y, 0.9, weights=weights, method="inverted_cdf"),
        lambda rows, weights: weights @ (rows.y - weights @ rows.y) ** 3,
    ],
    ids=range(5),
)
def test_a_weighted_one_gets_no_notice(statistic):
    assert tabmgp.posterior(FRAME, "y", statistic=statistic, **QUICK).notices[1:] == []
