"""`functional=predictive` and `method=clt`, held to rules whose posteriors are known."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from standins import assert_same_draws, data_of, stored_draws, table, with_classes

import tabmgp
from tabmgp.engine import ensemble
from tabmgp.engine.martingale import Rollouts
from tabmgp.notices import Kind, kind_of

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
ROWS = 100
NOISE = 0.5
AT = {"x": [-1.5, 0.0, 0.7]}
TABLE_AT = {"dose": [2.0, 8.0], "mass": 1500.0, "site": "west"}
TYPED_AT = "functional.at={dose:[2,8],mass:1500,site:west}"


def line(context, queries):
    """The Bayesian straight line with a flat prior and a known noise."""
    design = np.column_stack([np.ones(context.data.n), context.data.x[:, 0]])
    x = design[context.rows]
    new = design[queries]
    inverse = np.linalg.inv(x.mT @ x)
    mean = (new @ inverse @ x.mT @ context.y[..., None])[..., 0]
    return stats.norm(mean, NOISE * np.sqrt(1 + (new @ inverse * new).sum(2)))


def urns(context, queries):
    """Each sign of x has class probabilities of its own, with a uniform Dirichlet prior."""
    is_right = context.data.x[:, 0] > 0
    is_alike = is_right[queries][..., None] == is_right[context.rows][:, None]
    counts = 1 + is_alike @ np.eye(context.data.class_count)[context.y]
    return counts / counts.sum(2, keepdims=True)


class AsModel(tabmgp.Model):
    def __init__(self, function):
        self.function = function

    def rule(self, data, device):
        return self.function


def straight(n=ROWS):
    x, noise = np.random.default_rng(0).normal(size=(2, n))
    return pd.DataFrame({"x": x, "y": 3 + 2 * x + NOISE * noise})


def least_squares(frame):
    """Return the closed form's mean [m] and covariance [m, m] of the line at AT."""
    x = np.column_stack([np.ones(len(frame)), frame.x])
    new = np.column_stack([np.ones(3), AT["x"]])
    inverse = np.linalg.inv(x.T @ x)
    return new @ inverse @ x.T @ frame.y, NOISE**2 * new @ inverse @ new.T


def predictive(frame, at=AT, **options):
    return tabmgp.posterior(frame, "y", functional="predictive", at=at, device="cpu", **options)


@pytest.mark.parametrize(
    ("options", "share"),
    [
        ({"method": line, "steps": 100, "tail": False}, 1 / 2),
        ({"method": line, "steps": 20, "refresh": 0}, 1),
        ({"method": line}, 1),
    ],
)
def test_the_rollouts_of_a_conjugate_rule_give_its_posterior(options, share):
    draws = 600
    mean, covariance = least_squares(straight())
    sd = np.sqrt(share * np.diag(covariance))
    post = predictive(straight(), draws=draws, **options)
    summary = post.summary()
    assert list(summary.index) == ["x=-1.5", "x=0", "x=0.7"]
    np.testing.assert_allclose(summary["estimate"], mean)
    assert (abs(summary["mean"] - mean) < 3.5 * sd / draws**0.5).all()
    np.testing.assert_allclose(summary["sd"], sd, rtol=3.5 / (2 * draws) ** 0.5)
    assert not post.data_only.any()


@pytest.mark.parametrize("q", [None, 0.9])
@pytest.mark.parametrize("n", [30, ROWS])
def test_the_clt_of_a_conjugate_rule_gives_its_posterior(n, q):
    frame = straight(n)
    mean, covariance = least_squares(frame)
    post = predictive(frame, method="clt", model=AsModel(line), q=q, draws=2000)
    summary = post.summary()
    if q:
        mean = mean + stats.norm.ppf(q) * np.sqrt(NOISE**2 + np.diag(covariance))
    np.testing.assert_allclose(summary["mean"], mean)
    np.testing.assert_allclose(summary["sd"], np.sqrt(np.diag(covariance)), rtol=3 / n)
    correlation = covariance[0, 2] / np.sqrt(covariance[0, 0] * covariance[2, 2])
    assert post.draws.corr().iloc[0, 2] == pytest.approx(correlation, abs=0.08)
    assert post.full_rollouts == 0


@pytest.mark.parametrize("method", ["tabmgp", "clt"])
@pytest.mark.parametrize("classes", [2, 3])
def test_class_probabilities_have_their_dirichlet_posterior(method, classes):
    frame = straight().assign(y=np.resize(list("aabbc" if classes == 3 else "aab"), ROWS))
    options = {"steps": 100, "draws": 500} if method == "tabmgp" else {}
    post = predictive(frame, {"x": [-1, 1]}, method=method, model=AsModel(urns), **options)
    laws = [stats.dirichlet(1 + pd.crosstab(frame.x > 0, frame.y).iloc[side]) for side in (0, 1)]
    shown = slice(1, 2) if classes == 2 else slice(None)
    summary = post.summary()
    np.testing.assert_allclose(summary["estimate"], np.ravel([law.mean()[shown] for law in laws]))
    sd = np.sqrt(np.ravel([law.var()[shown] for law in laws]))
    if method == "tabmgp":
        np.testing.assert_allclose(summary["sd"], sd, rtol=3.5 / (2 * options["draws"]) ** 0.5)
    else:  # by the urn's step, n·Var Δ is c / (c + K + 1) of the variance, on a side with c rows
        rows = np.repeat(np.bincount(frame.x > 0), len(sd) // 2)
        np.testing.assert_allclose(summary["sd"], sd * np.sqrt(rows / (rows + classes + 1)))
    if classes == 3:
        assert list(summary.index[2:4]) == ["x=-1: c", "x=1: a"]
        np.testing.assert_allclose(post.draws.iloc[:, :3].sum(axis=1), 1, atol=1e-6)


def test_a_draw_is_the_rules_prediction_after_the_rollout_that_any_functional_has():
    frame = straight(30)
    options = {"method": line, "draws": 4, "steps": 25, "tail": False}
    post = predictive(frame, **options)
    coefficients = tabmgp.posterior(frame, "y", **options).draws
    wanted = coefficients.to_numpy() @ np.array([np.ones(3), AT["x"]])
    np.testing.assert_allclose(post.draws, wanted)
    np.testing.assert_allclose(post.refit("linear").draws, coefficients)


def test_a_draw_under_generated_covariates_is_the_rules_prediction_after_its_own_rows():
    def far(x, steps, rng):
        return pd.DataFrame({"x": rng.normal(5, 1, steps)})

    frame = straight(30)
    post = predictive(frame, method=line, covariates=far, draws=3, steps=8, tail=False)
    for draw in range(3):
        mean, _ = least_squares(pd.concat([frame, post.rollout(draw)]))
        np.testing.assert_allclose(post.draws.iloc[draw], mean)


class TwoMembers:
    members = 2
    laws = (stats.norm(0, 1), stats.lognorm(0.5, 2))

    def __call__(self, context, queries):
        return SimpleNamespace(ppf=self.laws[context.member[0]].ppf)


@pytest.mark.parametrize("q", [None, 0.03, 0.5, 0.9])
def test_an_ensemble_predicts_as_the_mixture_of_its_members(q):
    rule = TwoMembers()
    data = data_of(straight(5))
    rows, y = Rollouts(np.zeros((2, 0), int), np.zeros((2, 0))).after(data)
    found = ensemble.prediction(rule, data, rows, y, np.arange(3), q)
    wanted = np.mean([law.mean() for law in rule.laws])
    if q:
        wanted = optimize.brentq(lambda at: np.mean([law.cdf(at) for law in rule.laws]) - q, -9, 9)
    np.testing.assert_allclose(found, np.full((2, 3), wanted), atol=2e-3)


def test_the_rule_sees_a_formulas_terms_and_the_levels_at_the_new_rows():
    frame = table(60)
    formula = "y ~ dose + I(dose**2) + mass + site"
    post = predictive(frame, TABLE_AT, formula=formula, method="conjugate", draws=3, steps=3)
    wanted = tabmgp.posterior(frame, formula=formula, method="hc3").predict(TABLE_AT)
    np.testing.assert_allclose(post.summary()["estimate"], wanted["estimate"], rtol=1e-5)
    assert list(post.draws) == ["row 1", "row 2"]


@pytest.mark.parametrize("method", ["tabmgp", "clt"])
def test_a_posterior_of_mini_is_saved_whole_and_says_how_far_to_trust_it(method, tmp_path):
    frame = with_classes(table(20))
    far = pd.DataFrame(TABLE_AT | {"dose": [2.0, 99.0]})
    with pytest.warns(tabmgp.TabMGPWarning) as warned:
        post = predictive(frame, far, method=method, model="mini", draws=3, steps=5)
    kinds = {kind_of(warning.message.args[0]) for warning in warned}
    assert {Kind.EXTRAPOLATION, Kind.UNTRUSTED_CURVE} <= kinds
    post.save(tmp_path / "post.nc")
    loaded = tabmgp.load(tmp_path / "post.nc")
    assert loaded.model == "mini"
    assert repr(loaded) == repr(post)
    assert "row 2" in loaded.table()
    assert "rule's own value of the probability that y is b" in loaded.methods_paragraph()
    for ask in (loaded.predict, loaded.effects, loaded.refit):
        with pytest.raises(tabmgp.TabMGPError, match="functional=predictive"):
            ask()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": None}, "needs the rows to predict at"),
        ({"at": {"dose": [1.0]}}, "functional.at: .*'mass'"),
        ({"at": TABLE_AT | {"site": "moon"}}, "functional.at: .*moon"),
        ({"at": TABLE_AT | {"dose": np.arange(1001.0)}}, "at most 1000"),
        ({"at": 3}, "functional.at"),
        ({"functional": "linear"}, "functional.at has no effect"),
        ({"functional": "linear", "at": None, "method": "clt"}, "theorem about the rule's own"),
        ({"method": "bb"}, "no rule that can be asked"),
        ({"method": "copula"}, "no rule that can be asked"),
        ({"method": "hc3"}, "no rule that can be asked"),
        ({"guard": True}, "no data-only"),
        ({"full": False}, "no data-only"),
        ({"weights": "mass"}, "sampling weights"),
        ({"target": "site", "at": {"dose": 1, "mass": 1, "y": 1}, "q": 0.5}, "no quantile"),
        ({"target": "site", "at": {"dose": 1, "mass": 1, "y": 1}}, "learns nothing"),
    ],
)
def test_what_cannot_be_served_is_refused(options, cause):
    usual = {"target": "y", "functional": "predictive", "at": TABLE_AT, "method": "conjugate"}
    with pytest.raises(tabmgp.TabMGPError, match=cause):
        tabmgp.posterior(table(30), **(usual | options))


def test_rows_from_a_file_and_from_the_config_share_a_result_and_others_its_rollouts(
    run, no_figures
):
    table(30).to_csv("table.csv", index=False)
    pd.DataFrame(TABLE_AT).to_csv("at.csv", index=False)
    study = ["setup=csv", "setup.path=table.csv", "setup.target=y", "method=conjugate"]
    study += ["functional=predictive", "rollout.draws=6", "rollout.steps=9"]
    assert run(*study, "functional.at=at.csv")[0] == 0
    assert run(*study, TYPED_AT)[0] == 0
    (first,) = stored_draws("out").values()
    in_python = predictive(table(30), TABLE_AT, method="conjugate", draws=6, steps=9)
    np.testing.assert_allclose(first[0], in_python.draws)

    pd.DataFrame(TABLE_AT | {"mass": 1400}).to_csv("at.csv", index=False)
    status, said, _ = run(*study, "functional.at=at.csv", "functional.q=null,0.5")
    assert status == 0
    assert "functional.at changed (its rollouts are used again)" in " ".join(said.split())
    assert len(stored_draws("out")) == 3
    assert len(list(Path("out/store/rollouts").glob("*/*"))) == 1

    # More draws and steps go on from the stored rollouts, and end where a fresh run does.
    longer = [*study, TYPED_AT, "rollout.draws=8", "rollout.steps=20"]
    before = set(stored_draws("out"))
    assert run(*longer)[0] == 0
    assert run(*longer, "out=fresh", "shards=2")[0] == 0
    for key in before:
        next(Path("out").glob(f"store/**/{key}.nc")).unlink()
    assert_same_draws("out", "fresh")


def test_a_sweep_scores_both_methods_of_a_users_rule_against_the_truth(run, no_figures):
    study = ["setup=gaussian", "setup.dimension=1", "setup.shape=[0.5]", "setup.n=40", "reps=30"]
    study += ["functional=predictive", "functional.at=[{x1:-0.5},{x1:0},{x1:0.5}]", "level=0.8"]
    study += ["method=custom,clt,bb", f"method.rule={__name__}:line", "rollout.steps=80"]
    assert run(*study, "rollout.draws=50")[0] == 0
    joint = pd.read_csv("out/it/tables/joint.csv").set_index("method")
    assert joint["rate"][["custom", "clt"]].between(0.8 - 0.2, 0.8 + 0.19).all()
    assert set(joint["joint_set"][["custom", "clt"]]) == {"diagonal"}
    entries = json.loads(Path("out/it/sweep.json").read_text())["entries"]
    assert [entry["model"] for entry in entries] == ["rule line", "rule line", "none"]
    assert "no rule that can be asked" in entries[2]["skipped"]
