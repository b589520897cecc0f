"""The guard holds whatever the rule does."""

import functools
import warnings

import numpy as np
import pandas as pd
import phrases
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from standins import table, with_classes

import tabmgp
from tabmgp.evaluation import mixture, sets
from tabmgp.methods.conjugate import conjugate

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
FRAME = table(50)[["dose", "mass", "y"]]
QUICK = {"draws": 30, "steps": 200}


def biased(shift, scale, context, queries):
    """The observed line, tilted, with noise that teaches it nothing."""
    data = context.data
    x = np.column_stack([np.ones(data.n), data.encoded()])
    line = x @ np.linalg.lstsq(x, data.y)[0] + shift * x[:, 1]
    return stats.norm(line[queries], scale)


def fit(shift=0.0, scale=1.0, **options):
    rule = functools.partial(biased, shift, scale)
    return tabmgp.posterior(FRAME, "y", method=rule, **{"guard": True} | QUICK | options)


def holds(outer, inner):
    return bool(((outer.lower <= inner.lower) & (inner.upper <= outer.upper)).all())


@given(
    st.sampled_from([0, 0.15, -0.25, 0.3, 5, -1e6]),
    st.sampled_from([1e-6, 0.3, 1, 1e4]),
    st.sampled_from([6, 30]),
    st.integers(0, 99),
)
def test_a_95_interval_holds_the_data_only_80_one_for_any_rule(shift, scale, draws, seed):
    post = fit(shift, scale, draws=draws, seed=seed)
    data = tabmgp.posterior(FRAME, "y", method="jackknife", seed=seed + 1)
    ratio = {"ratio": lambda t: t.dose / t.intercept}
    assert holds(post.summary(), data.summary(0.8))
    assert holds(post.summary(simultaneous=True), data.summary(0.8))
    assert holds(post.derive(**ratio), data.derive(0.8, **ratio))
    assert holds(post.effects(), data.effects(0.8))
    assert holds(post.predict(FRAME[:3]), data.predict(FRAME[:3], 0.8))


def test_unguarded_such_a_rule_does_not_and_the_verdict_says_so():
    data = tabmgp.posterior(FRAME, "y", method="jackknife").summary(0.8)
    assert not fit(0.2, 0.01).data_only.all()  # so the mixture, and no clash, is what holds it
    assert not holds(fit(0.2, 0.01, guard=False).summary(), data)
    post = fit(5, guard=None)  # a rule of one's own is unguarded by default
    assert not post.data_only.any() and "guard=True" in repr(post)


def test_the_ends_are_those_of_the_mixture_of_the_two_laws():
    rng = np.random.default_rng(0)
    controls, surrogates = rng.normal(size=(400, 1)), rng.normal(size=(40_000, 1))
    model = 1 + 0.8 * controls + 0.3 * rng.normal(size=controls.shape)
    found = mixture.marginals(
        model, model, controls, surrogates, rng.normal(0, 1.2, (40_000, 1)), 0.95
    )

    def quantile(q):
        ours, theirs = stats.norm(1, np.hypot(0.8, 0.3)), stats.norm(0, 1.2)
        return optimize.brentq(lambda x: (2 * ours.cdf(x) + theirs.cdf(x)) / 3 - q, -9, 9)

    wanted = list(map(quantile, (0.025, 0.5, 0.975)))
    np.testing.assert_allclose(
        np.ravel([found.lower, found.median, found.upper]), wanted, atol=0.05
    )


def test_the_ends_move_with_the_seed_as_little_as_reported():
    def rule(context, queries):
        return conjugate(context.data)(context, queries)

    posts = [tabmgp.posterior(FRAME, "y", method=rule, guard=True, seed=s) for s in range(12)]
    found = [post._result.marginals(0.95) for post in posts]
    moved = (np.std([[m.lower, m.upper] for m in found], 0, ddof=1) / found[0].sd).mean()
    reported = np.mean([m.mc_error / m.sd for m in found])
    assert moved < 0.08 and 0.6 < moved / reported < 1.4


@pytest.mark.parametrize(
    ("centre", "sd", "clash"),
    [(1.9, 1, False), (-2.1, 1, True), (0, 2.4, False), (0, 2.6, True), (0, 0, False)],
)
def test_where_a_clash_begins(centre, sd, clash):
    model = sets.normal_marginals(np.array([0, centre]), np.diag([1, sd**2]), 0.95)
    found = mixture.clash(model, sets.normal_marginals(np.zeros(2), np.eye(2), 0.95))
    assert found["clash"] is clash and (found["clash_parameter"] == 1 or not clash)


def test_one_draw_in_three_is_data_only_and_the_others_are_the_models():
    post, own = fit(), fit(guard=False)
    data = tabmgp.posterior(FRAME, "y", method="jackknife", draws=30)
    assert post.data_only.tolist() == [False, False, True] * 10
    np.testing.assert_allclose(post.draws[~post.data_only], own.draws[:20])
    np.testing.assert_allclose(post.draws[post.data_only], data.draws[:10])
    assert "20 from the model, 10 from the data alone" in repr(post)
    assert len(post._result.paths.l1) == len(post._result.rollouts.y) == 20


def test_a_clash_warns_and_leaves_the_data_only_posterior(tmp_path):
    with pytest.warns(tabmgp.TabMGPWarning, match="clash on 'dose'"):
        post = fit(shift=0.6)
    data = tabmgp.posterior(FRAME, "y", method="jackknife", draws=30)
    post.save(tmp_path / "it.nc")
    for found in (post, tabmgp.load(tmp_path / "it.nc")):
        assert found.data_only.all() and "clash on 'dose'" in found.notices[-1]
        pd.testing.assert_frame_equal(found.summary(), data.summary())
        pd.testing.assert_frame_equal(found.effects(), data.effects())
        assert repr(found).count("clash") == 1
    with pytest.warns(tabmgp.TabMGPWarning, match="clash on 'dose'"):
        post.refit("quantile")
    mean = post.refit(formula="y ~ 1", tail=True)  # which a tilt leaves alone
    assert mean.data_only.sum() == 10 and "clash" not in str(mean.notices)


@pytest.mark.parametrize("guard", [True, False])
def test_a_saved_posterior_and_its_refit_keep_the_setting(guard, tmp_path):
    frame = with_classes(table(40))
    post = tabmgp.posterior(frame, formula="y ~ dose * mass", model="mini", guard=guard, **QUICK)
    post.save(tmp_path / "it.nc")
    loaded = tabmgp.load(tmp_path / "it.nc")
    for found in (loaded, loaded.refit()):
        assert found.data_only.sum() == 10 * guard
        pd.testing.assert_frame_equal(found.summary(median=True), post.summary(median=True))
        pd.testing.assert_frame_equal(found.effects(), post.effects())


def test_the_number_beside_an_interval_is_the_median():
    post = tabmgp.posterior(with_classes(table(40)), "y", model="mini", **QUICK)
    found = post.summary(median=True).loc["dose_b"]
    assert list(post.summary()) == ["estimate", "mean", "sd", "lower", "upper"]
    printed = [line.split() for line in repr(post).splitlines() if line.startswith("dose_b")]
    np.testing.assert_allclose(
        np.array(printed[1][1:4], float), np.exp(found[["median", "lower", "upper"]]), rtol=5e-3
    )
    assert float(printed[0][1]) == pytest.approx(found["median"], abs=0.006 * found.sd)
    assert abs(found["median"] - found.estimate) > 0.02 and "plain fit" in repr(post)
    assert post.derive(median=lambda t: t.dose_b).index[0] == "median"
    derived = post.derive(median=True, b=lambda t: t.dose_b)["median"].item()
    assert derived == pytest.approx(found["median"], rel=1e-12)


def test_the_papers_setups_are_unguarded_and_a_table_is_guarded(run, tmp_path, no_figures):
    FRAME.to_csv(tmp_path / "it.csv", index=False)
    few = "model=mini", "rollout.draws=15", "rollout.steps=100"
    assert "data alone" not in run("setup=gaussian", *few)[1]
    with_truth = run("setup=gaussian", "rollout.guard=true", *few)[1]
    assert "rate" in (tmp_path / "out/it/tabmgp.log").read_text().rpartition("=====")[2]
    assert "data alone" in with_truth and "truth" in with_truth
    printed = run("setup=csv", "setup.path=it.csv", "setup.target=y", *few)[1]
    assert "10 from the model, 5 from the data alone" in printed
    assert "All checks passed" in printed and phrases.SETTLING not in printed
    assert "truth" not in printed and "rate" not in printed
    status, _, error = run("setup=gaussian", "method=hc3", "rollout.guard=true")
    assert status == 2 and "predictive rule" in error


def test_a_guard_without_a_rule_is_not_ignored_in_silence():
    with pytest.warns(tabmgp.TabMGPWarning, match="guard= has no effect"):
        tabmgp.posterior(FRAME, "y", method="hc3", guard=True)


def test_a_model_that_is_not_measured_says_so_once(checkpoints):
    with warnings.catch_warnings(record=True, action="always") as caught:
        post = tabmgp.posterior(FRAME, "y", model=checkpoints["regressor"], draws=3, steps=3)
    assert sum("not measured" in str(warning.message) for warning in caught) == 1
    assert repr(post).count("not measured") == 1


def test_mini_covers_a_real_effect():
    """Of 60 intervals. A true rate of 0.95 gives under 53 once in a hundred times."""
    hits = 0
    for seed in range(20):
        x, a, noise = np.random.default_rng(seed).normal(size=(3, 40))
        frame = pd.DataFrame({"x": x, "a": a, "y": 0.5 * x + 0.5 * x * a + noise})
        found = tabmgp.posterior(
            frame, formula="y ~ x * a", model="mini", draws=18, steps=120, passes=3, seed=seed
        ).summary()[1:]
        hits += ((found.lower <= [0.5, 0, 0.5]) & (found.upper >= [0.5, 0, 0.5])).sum()
        assert (found.upper - found.lower < 2).all()
    assert hits >= 53
