"""Generated covariates: `covariates=` and `rollout.covariates`."""

import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from standins import specs_of, stored_draws, table, with_classes

import tabmgp

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
FRAME = table(30)
SMALL = {"method": "conjugate", "steps": 12, "draws": 3}


def jittered(x, steps, rng):
    rows = x.sample(steps, replace=True, random_state=rng)
    return rows.assign(dose=rows.dose * rng.uniform(1, 2, steps))


def whole(post, draw, frame=FRAME):
    return pd.concat([frame, post.rollout(draw)], ignore_index=True)


def test_a_conjugate_rule_has_the_closed_forms_variance_at_the_generated_x():
    """Given x, θ_N - θ_n has the covariance σ² ((X_n'X_n)⁻¹ - (X_N'X_N)⁻¹)."""
    frame = FRAME[["dose", "y"]]
    far = pd.DataFrame({"dose": [-20.0, 30.0, 40.0]})
    post = tabmgp.posterior(
        frame, "y", method="conjugate", covariates=lambda *_: far, steps=3, draws=300, tail=False
    )
    fit = smf.ols("y ~ dose", frame).fit()
    at_end = smf.ols("y ~ dose", whole(post, 0, frame)).fit().normalized_cov_params
    sd = np.sqrt(fit.scale * np.diag(fit.normalized_cov_params - at_end))
    np.testing.assert_allclose(post.draws.std(), sd, rtol=0.13)  # 3 standard errors
    assert (abs(post.draws.mean().to_numpy() - fit.params) < 3 * sd / 300**0.5).all()


@pytest.mark.parametrize("method", ["tabmgp", "conjugate"])
def test_a_draw_is_the_fit_to_the_observed_and_the_generated_rows(method, tmp_path):
    frame = FRAME.assign(few=np.arange(30) % 3 * 2.5)
    frame["site"] = pd.Categorical(frame.site, ["west", "east", "north"])
    formula = "y ~ site + C(few) + np.log(dose) + np.log(dose):site"
    options = SMALL | {"method": method, "model": "mini", "tail": False}
    post = tabmgp.posterior(frame, formula=formula, covariates=jittered, **options)
    post.save(tmp_path / "post.nc")
    loaded = tabmgp.load(tmp_path / "post.nc")  # which has only the generator's name
    refitted = loaded.refit(formula="y ~ dose", steps=7)
    assert not post.data_only.any()
    for draw in range(3):
        rows = whole(loaded, draw, frame)
        assert not rows.dose[30:].isin(frame.dose).any()
        np.testing.assert_allclose(post.draws.loc[draw], smf.ols(formula, rows).fit().params)
        fewer = smf.ols("y ~ dose", rows[:37]).fit().params
        np.testing.assert_allclose(refitted.draws.loc[draw], fewer)
    np.testing.assert_allclose(loaded.paths().groupby("draw").last().iloc[:, 1:], post.draws)


def test_other_functionals_are_fitted_to_the_generated_rows():
    formula = "y ~ dose + offset(log(mass))"
    options = SMALL | {"covariates": jittered, "tail": False}
    post = tabmgp.posterior(FRAME, formula=formula, functional="poisson", **options)
    rows = whole(post, 1)
    wanted = smf.poisson("y ~ dose", rows, exposure=rows.mass).fit(disp=False).params
    np.testing.assert_allclose(post.draws.loc[1], wanted, rtol=1e-5)

    median = post.refit("quantile", "y ~ dose").draws.loc[1]
    np.testing.assert_allclose(median, smf.quantreg("y ~ dose", rows).fit().params, rtol=1e-3)
    mean = post.refit(formula="y ~ dose", statistic=lambda frame, weights: weights @ frame.dose)
    assert mean.draws.iloc[1, 0] == pytest.approx(rows.dose.mean())


@pytest.mark.parametrize("frame", [FRAME, with_classes(FRAME)], ids=["numbers", "classes"])
def test_minis_rollouts_and_tail_are_the_urns_if_the_generator_copies_the_urn(frame):
    options = {"model": "mini", "steps": 8, "draws": 3, "refresh": 0, "guard": False}
    by_urn = tabmgp.posterior(frame, "y", **options)
    order = iter([0, 0, 0, 1, 2])  # the first is called twice, as a check, before the work

    def copies(x, steps, rng):
        return x.loc[by_urn.rollout(next(order)).index]

    generated = tabmgp.posterior(frame, "y", covariates=copies, **options)
    np.testing.assert_allclose(generated.draws, by_urn.draws, rtol=2e-3, atol=1e-5)


FAULTS = {
    "no column 'mass'": lambda rows: rows.drop(columns="mass"),
    "'y', which is no feature": lambda rows: rows.assign(y=1.0),
    "south": lambda rows: rows.assign(site="south"),
    "'dose'.*no value": lambda rows: rows.assign(dose=np.nan),
    "inf": lambda rows: rows.assign(mass=np.inf),
    "not finite": lambda rows: rows.assign(dose=-1.0),
    "11 rows": lambda rows: rows[1:],
    "gave a ndarray": lambda rows: rows.to_numpy(),
    "failed.*height": lambda rows: rows.height,
    "randomness from rng": lambda rows: rows.assign(mass=np.random.default_rng().random()),
}


def never_called(context, queries):
    raise AssertionError("the work began")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_generator_is_refused_before_the_work(fault):
    def faulty(x, steps, rng):
        return FAULTS[fault](jittered(x, steps, rng))

    options = SMALL | {"method": never_called, "covariates": faulty}
    with pytest.raises(tabmgp.TabMGPError, match=f"rollout.covariates.*{fault}"):
        tabmgp.posterior(FRAME, formula="y ~ log(dose)", **options)


def test_so_is_one_that_fails_only_in_a_late_rollout():
    calls = iter(range(9))

    def faulty(x, steps, rng):
        return jittered(x, steps - (next(calls) == 4), rng)

    with pytest.raises(tabmgp.TabMGPError, match="11 rows"):
        tabmgp.posterior(FRAME, "y", **SMALL | {"method": never_called, "covariates": faulty})


@pytest.mark.parametrize(
    "options",
    [
        {"method": "bb"},
        {"method": "copula"},
        {"method": "hc3"},
        {"covariates": FRAME},
        {"passes": 3},
        {"refresh": 0.1},
        {"weights": "mass"},
        {"method": "tabmgp", "model": "mini", "functional": "ate", "treatment": "a"},
    ],
)
def test_what_cannot_take_generated_covariates_says_so(options):
    frame = FRAME.assign(a=np.arange(30) % 2)
    with pytest.raises(tabmgp.TabMGPError, match="covariates"):
        tabmgp.posterior(frame, "y", **SMALL | {"covariates": jittered} | options)


SOURCE = """
import pathlib
def future(x, steps, rng):
    with pathlib.Path("calls").open("a") as file:
        file.write(".")
    return x.sample(steps, replace=True, random_state=rng) + {}
"""


def test_a_sweep_resumes_and_notices_an_edit(run, tmp_path, monkeypatch, no_figures):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    plain = ["setup=gaussian", "setup.n=30", "method=conjugate", "rollout.steps=5"]
    generated = [*plain, "rollout.covariates=my_future:future"]

    def write(shift):
        (tmp_path / "my_future.py").write_text(SOURCE.format(shift))
        monkeypatch.delitem(sys.modules, "my_future", raising=False)

    def address(*arguments):
        return specs_of(*arguments)[0].address.rollouts

    write(1)
    run(*generated, "rollout.draws=3")
    (first,) = stored_draws(tmp_path / "out").values()
    (tmp_path / "calls").unlink()
    run(*generated, "rollout.draws=5")
    assert (tmp_path / "calls").read_text() == "...."  # two for the check, and two new rollouts
    (path,) = [p for p in tmp_path.rglob("posteriors/*/*.nc") if len(tabmgp.load(p).draws) == 5]
    resumed = tabmgp.load(path)
    np.testing.assert_allclose(resumed.draws[:3], first[0])
    np.testing.assert_allclose(resumed.refit().draws, resumed.draws)

    addresses = [address(*plain, "rollout=exact"), address(*generated)]
    addresses.append(address(*generated[:3], "rollout.steps=6", generated[4]))
    write(20)
    addresses.append(address(*generated))
    assert len(set(addresses)) == 4
