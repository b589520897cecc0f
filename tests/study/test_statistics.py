"""What a whole run computes, worked out again from its rollouts by other means."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from standins import data_of, setup_config, table

import tabmgp
from tabmgp.config import Config, MethodConfig, RolloutConfig, SetupConfig
from tabmgp.data import real
from tabmgp.methods.parts.copula_updates import RHO, log_kernel
from tabmgp.study import compute
from tabmgp.study.plan import Request, plan

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")


def spec_of(method, **rollout):
    config = Config(
        setup_config("concrete"), MethodConfig(method), rollout=RolloutConfig(**rollout)
    )
    return plan([Request(config)])[0].specs[0]


@pytest.mark.parametrize("method", ["bb", "conjugate", "copula"])
def test_a_martingale_posteriors_joint_set_is_the_diagonal_one(method):
    result = compute.posterior(spec_of(method, draws=4, steps=5))
    rng, mix = np.random.default_rng(0), np.array([[1, 95], [0, 31]])  # sds 1 and 100, tied
    draws, truths = rng.normal(size=(300, 2)) @ mix, rng.uniform(-3, 3, (200, 2)) * [1, 100]

    def distance(points):
        return (((points - draws.mean(0)) / draws.std(0)) ** 2).sum(1)

    wanted = distance(truths) <= np.quantile(distance(draws), 0.9)
    found = [replace(result, theta=draws[None]).covers(truth, 0.9) for truth in truths]
    assert found == wanted.tolist() and 0.2 < wanted.mean() < 0.8


@pytest.mark.parametrize("tail", [False, True])
def test_draws_paths_and_ends_are_those_of_the_rollouts(tail):
    spec = spec_of("conjugate", draws=5, steps=60, tail=tail)
    sample = spec.sample
    inputs = spec.inputs()
    result = compute.posterior(spec, inputs)
    rows, y = inputs.cache.get(range(5), 60).after(sample.data)
    for draw in range(5):
        x, z = sample.design[rows[draw]], sample.response(y[draw])
        weights = -np.log(spec.streams.rng("tail", draw).random(160)) if tail else 1
        np.testing.assert_allclose(result.draws[draw], sm.WLS(z, x, weights).fit().params)
        path = np.array([np.linalg.lstsq(x[:size], z[:size])[0] for size in result.paths.sizes])
        np.testing.assert_allclose(result.paths.l1[draw], np.abs(path - path[0]).mean(1), atol=1e-7)
    assert result.checks["share"] == 60 / 160
    wanted = np.quantile(result.draws, 0.25, 0, method="weibull" if tail else "linear")
    np.testing.assert_allclose(result.marginals(0.5).lower, wanted)


def test_rate_size_and_truth_are_those_of_the_posteriors(run, no_figures):
    run(
        "setup=concrete", "method=bb", "reps=9", "rollout.draws=30", "rollout.steps=50", "level=0.8"
    )
    joint, marginal, rows = (
        pd.read_csv(f"out/it/tables/{name}.csv") for name in ("joint", "marginal", "posterior")
    )
    traces = [tabmgp.load(path).draws.var().sum() for path in sorted(Path("out").rglob("*.nc"))]
    assert joint["size"][0] == pytest.approx(np.median(traces))
    by_parameter = rows.eval("hit = lower <= truth <= upper").groupby("parameter", sort=False)
    np.testing.assert_allclose(marginal.rate, by_parameter.hit.mean())

    whole = pd.read_csv(real.locate(config := setup_config("concrete"))).drop(columns=config.drop)
    whole = (whole - whole.mean()) / whole.std(ddof=0)
    wanted = sm.OLS(whole.pop("strength"), sm.add_constant(whole)).fit().params
    np.testing.assert_allclose(by_parameter.truth.first(), wanted, atol=1e-9)


def test_a_martingales_variance_grows_along_the_curve():
    found = compute.posterior(spec_of("conjugate", draws=1500)).checks
    assert found["growth"] == pytest.approx(1, abs=0.2) and found["gap"] < 0.03


def test_the_conjugate_rule_has_the_residual_variance():
    frame = table(12)
    post = tabmgp.posterior(frame, "y", method="conjugate", draws=2000, tail=False)
    fit = sm.OLS(frame.y, post._result.sample.design).fit()
    assert (post.draws.std() / fit.bse.to_numpy()).mean() == pytest.approx(1, abs=0.06)


def test_a_value_on_a_stratums_edge_goes_to_the_upper_bin():
    data = data_of(pd.DataFrame({"x": [1, 2, 3, 3, 3, 4, 5.0], "y": 0.0}))
    assert real.strata(data, SetupConfig(bins=2, few=1)).tolist() == [0, 0, 1, 1, 1, 1, 1]


def test_the_copula_takes_every_observed_level_as_a_plain_0_or_1():
    kernel = log_kernel(
        data_of(
            pd.DataFrame({"g": pd.Categorical(list("aabc"), list("abcd")), "y": [1.0, 2, 3, 4]})
        )
    )
    constant = -3 * np.log(1 - RHO**2) / 2
    assert kernel[0, 1] == pytest.approx(constant + RHO / (1 + RHO))
    assert kernel[0, 2] == pytest.approx(constant - RHO**2 / (1 - RHO**2))
