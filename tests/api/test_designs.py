"""Clusters, weights and counts."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from standins import table

import tabmgp

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
RNG = np.random.default_rng(0)
FRAME = (
    table(72)
    .drop(columns="mass")
    .assign(who=np.arange(72) // 6, w=RNG.uniform(0.3, 5, 72), k=RNG.integers(0, 4, 72))
)
FRAME["y"] += RNG.normal(size=12)[FRAME.who]
FRAME["high"] = (FRAME.y + RNG.logistic(size=72) > 10).astype(int)
QUICK = {"model": "mini", "draws": 15, "steps": 60}
FAMILIES = {
    "linear": sm.families.Gaussian(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
    "logistic": sm.families.Binomial(),
}
COUNTS = pd.DataFrame({"dose": [1.0, 2, 3, 5], "dead": [1, 4, 9, 13], "n": [20, 20, 18, 15]})


def fit(frame=FRAME, formula="y ~ site + dose", **options):
    options = {"method": "jackknife", "features": ["site", "dose"]} | options
    return tabmgp.posterior(frame, formula=formula, **options)


def widths(found):
    return (found.upper - found.lower).to_numpy()


@pytest.mark.parametrize("functional", FAMILIES)
def test_plain_estimates_are_statsmodels_weighted_fits(functional):
    formula = f"{'high' if functional == 'logistic' else 'y'} ~ site + dose"
    for options, weights in (
        ({"weights": "w"}, FRAME.w),
        ({"frequency": "k"}, FRAME.k),
        ({"weights": "w", "frequency": "k", "cluster": "who"}, FRAME.w * FRAME.k),
    ):
        wanted = smf.glm(formula, FRAME, family=FAMILIES[functional], freq_weights=weights).fit(
            tol=1e-13
        )
        found = fit(formula=formula, functional=functional, **options).summary()
        np.testing.assert_allclose(found.estimate, wanted.params, atol=1e-6)


@pytest.mark.parametrize("times", [1, 20_000])
def test_cbind_is_the_binomial_fit(times):
    frame = COUNTS.assign(dead=COUNTS.dead * times, n=COUNTS.n * times)
    wanted = smf.glm("dead + I(n - dead) ~ np.log(dose)", frame, family=FAMILIES["logistic"]).fit()
    post = tabmgp.posterior(frame, formula="cbind(dead, n - dead) ~ log(dose)", method="jackknife")
    np.testing.assert_allclose(post.summary().estimate, wanted.params, atol=1e-6)
    np.testing.assert_allclose(widths(post.summary()), np.ptp(wanted.conf_int(), axis=1), rtol=0.07)
    np.testing.assert_allclose(post.predict().estimate, wanted.predict(), atol=1e-6)


@pytest.mark.parametrize(
    "options", [QUICK | {"method": "tabmgp"}, {"method": "hc3"}, {"cluster": "who"}]
)
def test_a_table_with_frequencies_gives_the_posterior_of_its_expansion(options):
    written_out = FRAME.loc[FRAME.index.repeat(FRAME.k)]
    counted, whole = fit(frequency="k", **options), fit(written_out, **options)
    pd.testing.assert_frame_equal(counted.summary(), whole.summary())
    pd.testing.assert_frame_equal(counted.effects(), whole.effects())
    assert list(counted.predict().index) == list(FRAME.index[FRAME.k > 0])


@pytest.mark.parametrize(
    "options", [{}, {"functional": "poisson"}, {"method": "hc3"}, {"method": "bb"}]
)
def test_counts_that_are_not_written_out_give_the_same_intervals(options, monkeypatch):
    frame = FRAME.assign(k=FRAME.k * 3)
    wanted = fit(frame, frequency="k", **options)
    monkeypatch.setattr("tabmgp.data.tables.sampling.MOST_ROWS", 100)
    found = fit(frame, frequency="k", **options)
    assert found._result.sample.data.n < wanted._result.sample.data.n / 2
    for ours, theirs in (
        (found.summary(), wanted.summary()),
        (found.means("site"), wanted.means("site")),
    ):
        np.testing.assert_allclose(ours.estimate, theirs.estimate, atol=1e-7)
        np.testing.assert_allclose(
            widths(ours),
            widths(theirs),
            rtol=1e-6 if options.get("method") == "hc3" and len(ours) == 4 else 0.08,
        )


def test_millions_of_counted_rows_are_not_held_in_memory():
    tracemalloc.start()
    post = fit(FRAME.assign(k=FRAME.k * 100_000), frequency="k", method="tabmgp", model="mini")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e7 < 8 * FRAME.k.sum() * 100_000 and "data alone" in str(post.notices)


def test_hc3_with_clusters_is_cr3_and_the_default_is_as_wide():
    whole = smf.ols("y ~ site + dose", FRAME).fit().params
    moved = [
        whole - smf.ols("y ~ site + dose", FRAME[FRAME.who != k]).fit().params for k in range(12)
    ]
    wanted = 2 * 2.200985 * np.linalg.norm(moved, axis=0)  # t with 11 degrees of freedom
    np.testing.assert_allclose(
        widths(fit(method="hc3", cluster="who").summary()), wanted, rtol=1e-5
    )
    post = fit(method="tabmgp", model="mini", cluster="who")
    np.testing.assert_allclose(widths(post.summary()), wanted, rtol=0.1)
    assert post.data_only.all() and post.model == "none" and "data alone" in str(post.notices)


def test_hc3_with_weights_is_that_of_the_weighted_fit():
    wanted = smf.wls("y ~ site + dose", FRAME, weights=FRAME.w).fit(cov_type="HC3", use_t=True)
    found = fit(method="hc3", weights="w").summary()
    np.testing.assert_allclose(found[["lower", "upper"]], wanted.conf_int(), atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "bb"},
        {"functional": "quantile"},
        {"formula": "high ~ dose"},
        {"functional": "poisson"},
        {"formula": "y ~ dose + a", "features": ["dose"], "functional": "ate", "treatment": "a"},
        {"statistic": lambda frame, w: w @ frame.y, "draws": 40},
    ],
)
def test_copies_of_a_row_in_one_cluster_add_nothing(options):
    frame = FRAME.assign(who=range(72), a=np.arange(72) % 2)
    once, fourfold = (
        fit(rows, cluster="who", **options) for rows in (frame, pd.concat([frame] * 4))
    )
    ratio = widths(fourfold.summary()) / widths(once.summary())  # a half, for independent rows
    # A treatment effect's splines take the copies for evidence, and so predict a little worse.
    assert (ratio > 0.85).all() and (ratio < (1.3 if "treatment" in options else 1.15)).all()
    if not {"treatment", "statistic"} & set(options):
        for ask in (
            lambda p: p.effects(),
            lambda p: p.predict(frame[:2]),
            lambda p: p.summary(simultaneous=True),
        ):
            np.testing.assert_allclose(widths(ask(fourfold)), widths(ask(once)), rtol=0.15)


@pytest.mark.parametrize("method", ["tabmgp", "bb", "conjugate", "copula"])
def test_a_rules_draws_follow_the_weights_whatever_their_scale(method):
    frame = FRAME.assign(w=np.where(FRAME.dose > 5, 20.0, 1))
    options = QUICK | {"formula": "y ~ 1", "method": method, "guard": False}
    post, scaled = (fit(frame.assign(w=frame.w * s), weights="w", **options) for s in (1, 37.3))
    pd.testing.assert_frame_equal(post.summary(), scaled.summary())
    weighted, centre = np.average(frame.y, weights=frame.w), post.draws.intercept.mean()
    assert abs(centre - weighted) < abs(centre - frame.y.mean())
    assert post._result.sample.seen.features[-1] == "w (weight)"


def test_a_saved_posterior_and_its_refit_keep_their_units(tmp_path):
    post = fit(cluster="who", weights="w", frequency="k", method="tabmgp", model="mini")
    post.save(tmp_path / "it.nc")
    loaded = tabmgp.load(tmp_path / "it.nc")
    pd.testing.assert_frame_equal(loaded.effects(), post.effects())
    wanted = fit(formula="y ~ log(dose)", cluster="who", weights="w", frequency="k")
    pd.testing.assert_frame_equal(loaded.refit(formula="y ~ log(dose)").summary(), wanted.summary())


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"w": -1.0}, {"weights": "w"}, "'w' is negative in row 3"),
        ({"w": np.nan}, {"weights": "w"}, "'w' has no value in row 3"),
        ({"w": np.inf}, {"weights": "w"}, "'w' is infinite in row 3"),
        ({"who": np.nan}, {"cluster": "who"}, "'who' has no value in row 3"),
        ({}, {"frequency": "w"}, "no whole number.*sampling weights"),
        ({}, {"weights": FRAME.w}, "name of a column"),
        ({}, {"weights": "w", "frequency": "w"}, "two ways"),
        ({}, {"weights": "dose", "formula": "y ~ site"}, "is no feature"),
        ({}, {"weights": "y"}, "is the target"),
        ({}, {"cluster": "whoo"}, "did you mean 'who'"),
        ({}, {"cluster": "who", "method": "copula"}, "cannot allow for clusters"),
        ({}, {"cluster": "who", "method": lambda c, q: None}, "cannot allow for clusters"),
        ({}, {"cluster": "who", "method": "tabmgp", "guard": False}, "leave the guard at"),
        ({}, {"weights": "w", "method": "asymptotic"}, "cannot allow for sampling weights"),
        ({}, {"weights": "w", "method": "firth", "formula": "high ~ dose"}, "sampling weights"),
        ({}, {"formula": "cbind(k, high - k) ~ dose"}, "'high - k' is negative"),
        ({}, {"formula": "cbind(k) ~ dose"}, "two counts"),
        ({}, {"formula": "cbind(k, high) ~ dose", "functional": "linear"}, "logistic"),
    ],
)
def test_what_cannot_be_honoured_is_refused(changes, options, cause):
    frame = FRAME.astype({"who": float})
    for name, value in changes.items():
        frame.loc[3, name] = value
    with pytest.raises(tabmgp.TabMGPError, match=cause):
        fit(frame, **options)


def test_the_notices_on_clusters():
    frame = FRAME.rename(columns={"who": "patient_id"})
    assert "add cluster='patient_id'" in str(fit(frame).notices)
    said = str(fit(frame, cluster="patient_id").notices)
    for phrase in ("add cluster", "There are only", "single"):
        assert phrase not in said
    assert "There are only 9 clusters" in str(fit(FRAME[:54], cluster="who").notices)
    assert "single cluster" in str(fit(formula="y ~ dose + C(who)", cluster="who").notices)


def test_from_the_shell(run, tmp_path):
    FRAME.to_csv(tmp_path / "it.csv", index=False)
    own = (
        "setup=csv",
        "setup.path=it.csv",
        "setup.formula=high ~ site * dose",
        "setup.features=site",
    )
    assert run(*own, "setup.cluster=who", "setup.weights=w", "model=mini")[0] == 0
    post = fit(formula="high ~ site * dose", cluster="who", weights="w")
    for name, wanted in (("means", post.means("site")), ("contrasts", post.contrasts("site"))):
        found = pd.read_csv(f"out/it/tables/{name}.csv")
        np.testing.assert_allclose(found[list(wanted)], wanted)
        assert found.iloc[:, 4].tolist() == list(wanted.index)
    curves = pd.read_csv("out/it/figures/curves.csv").query("feature == 'dose'")
    assert set(curves.by_value) == set(FRAME.site) and curves.value.dtype == float
    assert "odds ratios" in (tmp_path / "out/it/report.html").read_text()
    status, _, error = run(*own, "setup.cluster=who", "setup.n=40")
    assert status == 2 and "plain rows" in error
