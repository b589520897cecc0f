"""ate and att."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd
import phrases
import pytest
from scipy import stats
from scipy.special import expit
from standins import data_of, sample_of

import tabmgp
from tabmgp.config import Config, FunctionalConfig, ModelConfig, SetupConfig
from tabmgp.functionals.treatment import Ate, Att, Nuisance
from tabmgp.methods.parts import cross_fitting, one_step, smoothing
from tabmgp.streams import Streams
from tabmgp.study.plan import Request, plan

pytestmark = [
    pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning"),
    pytest.mark.usefixtures("few_splits"),
]
ATE = {"functional": "ate", "treatment": "a", "model": "mini"}


def confounded(n=60, seed=0):
    """The table, and the true nuisance. The effect is 1 + |x|."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-2, 2, (2, n))
    truth = Nuisance(2 * abs(x) + z, 3 * abs(x) + z + 1, expit(1.5 * abs(x) - 1.5))
    a = rng.random(n) < truth.propensity
    y = np.where(a, truth.treated, truth.untreated) + rng.normal(size=n)
    return pd.DataFrame({"x": x, "a": a.astype(int), "z": z, "y": y}), truth


@pytest.mark.parametrize("kind", [Ate, Att])
def test_the_score_is_right_if_either_model_is(kind):
    frame, truth = confounded(200_000)
    effect, zero = kind(sample_of(frame), "a"), np.zeros(len(frame))
    wanted = 1 + frame.x.abs()[frame.a >= (kind is Att)].mean()

    def error(*parts):
        return effect.average(Nuisance(*parts), 1 + zero[None]).item() - wanted

    assert abs(error(truth.untreated, truth.treated, zero + 0.5)) < 0.02
    assert abs(error(zero, zero, truth.propensity)) < 0.05
    assert abs(error(zero, zero, zero + 0.5)) > 0.5


def test_the_draws_have_the_scores_standard_error():
    frame, truth = confounded(500)
    a, y, p = frame.a, frame.y, truth.propensity
    scores = truth.treated - truth.untreated
    scores += a * (y - truth.treated) / p - (1 - a) * (y - truth.untreated) / (1 - p)
    draws = one_step.draws(Ate(sample_of(frame), "a"), truth, 100, Streams(0, "", 0))
    assert draws.theta.shape == (1, 100, 1)
    assert draws.law.surrogates.mean() == pytest.approx(scores.mean(), abs=0.05 * scores.sem())
    assert draws.law.surrogates.std() == pytest.approx(scores.sem(), rel=0.04)


def nuisance_of(frame, model):
    config = Config(
        SetupConfig(target="y"), model=model, functional=FunctionalConfig("ate", treatment="a")
    )
    (spec,) = plan([Request(config)], frame)[0].specs
    effect = spec.functional()
    tables = effect.with_both_treatments(), effect.treatment_as_target()
    fitting = cross_fitting.CrossFitting(effect, spec.streams)
    with contextlib.ExitStack() as stack:
        opened = [each.workers(data, "cpu") for each, data in zip(spec.models, tables, strict=True)]
        return Nuisance(*fitting.predictions(0, [stack.enter_context(each) for each in opened]))


@pytest.mark.parametrize("binary", [False, True])
def test_no_row_is_predicted_from_its_own_outcome(binary, checkpoints):
    frame, model = confounded(40)[0], ModelConfig("mini", members=2)
    if binary:  # and through v2's preprocessing
        frame["y"] = (frame.y > 3).astype(int)
        model = ModelConfig("file", str(checkpoints["classifier"]), members=2)
    changed = frame.copy()
    changed.loc[7, "y"] = 1 - frame.y[7] if binary else 100
    before, after = nuisance_of(frame, model), nuisance_of(changed, model)
    for part in ("untreated", "treated"):
        moved = getattr(before, part) != getattr(after, part)
        assert not moved[7] and moved.sum() == 32  # all but its own fold
    np.testing.assert_array_equal(before.propensity, after.propensity)


@pytest.mark.parametrize("binary", [False, True])
def test_the_correction_finds_what_the_model_missed_and_leaves_the_rest(binary):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(-2, 2, (2000, 3)), columns=["u", "v", "w"])
    signal = (frame.u**2 - 1.3 + 0.5 * frame.v * frame.w).to_numpy()
    mean = expit(signal) if binary else 100 * signal
    y = 1.0 * (rng.random(2000) < mean) if binary else rng.normal(mean, 100)
    terms, rows = smoothing.Terms.of(data_of(frame.assign(y=y))), np.arange(1500)

    def error(model):
        found = smoothing.corrected(terms, model, rows, y[rows], binary)
        return np.std((found - mean)[1500:]) / mean.std()

    assert error(np.full(2000, y.mean())) < 0.2
    assert error(mean) < 0.1


def test_nonlinear_confounding_is_removed_where_a_regression_fails(tmp_path):
    frame, truth = confounded(300)
    oracle = Ate(sample_of(frame), "a").average(truth, np.ones((1, 300))).item()
    post = tabmgp.posterior(frame, "y", **ATE)
    found = post.summary().loc["ate"]
    linear = tabmgp.posterior(frame, "y", method="asymptotic").summary().estimate["a"]
    assert abs(found.estimate - oracle) < found.sd < 0.2 and linear - oracle > 4 * found.sd
    assert phrases.OVERLAP not in repr(post) and post.model == "mini"

    post.save(tmp_path / "a.nc")
    loaded = tabmgp.load(tmp_path / "a.nc")
    assert repr(loaded) == repr(post)
    np.testing.assert_allclose(loaded.derive(twice=lambda t: 2 * t.ate), [2 * found])
    for call in (loaded.effects, loaded.predict, loaded.refit, lambda: post.refit("linear")):
        with pytest.raises(tabmgp.TabMGPError):
            call()


def test_poor_overlap_is_counted():
    frame, truth = confounded(100)
    propensity = np.r_[[0.001] * 3, [0.04] * 4, [0.97] * 5, [0.5] * 88]
    nuisance, sample = Nuisance(truth.untreated, truth.treated, propensity), sample_of(frame)
    notice = Ate(sample, "a").overlap_notices(nuisance)[0]
    assert "in 12 of 100 rows" in notice
    assert "in 3 it was raised to 0.02" in notice
    assert "in 5 of 100 rows" in Att(sample, "a").overlap_notices(nuisance)[0]

    with pytest.warns(tabmgp.TabMGPWarning, match=f"Poor {phrases.OVERLAP}"):
        post = tabmgp.posterior(frame.assign(a=frame.z + frame.x > 0), "y", **ATE)
    assert "Poor overlap" in str(post.notices) and repr(post).count("Poor overlap") == 1


@pytest.mark.parametrize(
    "options", [{"features": ["x"]}, {"features": "[x]"}, {"formula": "y ~ x"}, {"ignore": "z"}]
)
def test_only_the_chosen_columns_are_adjusted_for(options):
    frame = confounded()[0].assign(a=lambda f: f.a.map({0: "placebo", 1: "vaccine"}))
    config = Config(
        SetupConfig(target="y", **options),
        model=ModelConfig("mini"),
        functional=FunctionalConfig("att", treatment="A"),
    )
    (cell,) = plan([Request(config)], frame)
    assert sorted(cell.specs[0].sample.data.features) == ["a", "x"]
    assert "'a' being vaccine" in cell.notices[-1] and "adjusted for x," in cell.notices[-1]


def test_from_the_shell_and_stored(run, tmp_path, no_figures):
    confounded()[0].rename(columns={"a": "on_drug"}).to_csv("t.csv", index=False)
    command = (
        *("-m", "setup=csv", "setup.path=t.csv", "setup.target=y", "functional=ate,att"),
        *(
            "functional.treatment=on_drug",
            "method=tabmgp,bb",
            "model=mini",
            "model.members=1",
        ),
    )
    status, out, errors = run(*command)
    assert status == 0, errors
    found = pd.read_csv(tmp_path / "out/it/tables/posterior.csv")
    assert list(found.parameter) == ["ate", "att"] and set(found.method) == {"tabmgp"}
    assert "use method=tabmgp" in out + errors
    stamps = [path.stat().st_mtime_ns for path in sorted(tmp_path.rglob("*.nc"))]
    assert run(*command)[0] == 0
    assert stamps == [path.stat().st_mtime_ns for path in sorted(tmp_path.rglob("*.nc"))]


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ("y = y", {"treatment": None}, "needs a treatment"),
        ("y = y", {"treatment": "b"}, "no treatment"),
        ("y = y", {"treatment": "y"}, "is the target"),
        ("y = y", {"treatment": "x"}, "60 values"),
        ("y = y", {"functional": "linear"}, "add functional=ate"),
        ("y = y", {"method": "bb"}, "use method=tabmgp"),
        ("y = y", {"features": []}, "no feature beside"),
        ("y = y", {"formula": "y ~ . - z"}, "`ignore`"),
        ("a = x > 1.9", {}, "it needs 5"),
        ("a = a.where(x < 1.5)", {"formula": "y ~ x"}, "has gaps"),
        ("y = z // 1.5", {"task": "classification"}, "classes, which have no mean"),
    ],
)
def test_what_is_refused(change, options, cause):
    with pytest.raises(tabmgp.TabMGPError, match=cause):
        tabmgp.posterior(confounded()[0].eval(change), "y", **ATE | options)


def effect_of(frame, **options):
    return tabmgp.posterior(frame, "y", **ATE | {"method": "jackknife", "draws": 4} | options)


@pytest.mark.parametrize(
    "term",
    ["relevel(a, 'water') + .", ". + C(a, Treatment('water'))", "C(a, 'water') * x + z",
     "x + z + factor(a, levels=c('water', 'tea')):x", "0 + x + z + C(a, Treatment('water'))",
     "x + z + I(a == 'tea')", "x + z + ordered(a, c('water', 'tea'))"],
)  # fmt: skip
def test_the_formulas_baseline_is_the_untreated_level(term):
    frame = confounded(100)[0].eval("y = y + 20 * a * abs(x)")  # so that att is not atc
    wanted = effect_of(frame, functional="att").summary().iloc[0]
    named = frame.assign(a=frame.a.map({0: "water", 1: "tea"}))
    post = effect_of(named, functional="att", formula=f"y ~ {term}")
    assert post.summary().estimate.item() == pytest.approx(wanted.estimate, rel=0.01)
    assert "'a' being tea" in post.notices[-1] and "att (a: tea against water)" in post.table()


def test_another_baseline_is_another_address():
    frame = confounded()[0]
    sample = sample_of(frame)
    turned, kept = (Ate(replace(sample, baselines={"a": v}), "a") for v in (1.0, 0.0))
    assert kept.identity == Ate(sample, "a").identity != turned.identity
    flipped = effect_of(frame, formula="y ~ I(1 - a) + x + z").summary().estimate.item()
    assert flipped == pytest.approx(-effect_of(frame).summary().estimate.item(), rel=0.1)


@pytest.mark.parametrize(
    ("treated", "control"),
    [("Active", "Placebo"), ("exposed", "not exposed"), ("insured", "uninsured"), ("new", "old"),
     ("coaching", "usual care"), ("after", "before"), ("intervention", "leaflet")],
)  # fmt: skip
def test_labels_that_contradict_their_order_are_refused_with_a_cure(treated, control):
    frame = confounded()[0].assign(a=lambda f: f.a.map({0: control, 1: treated}))
    with pytest.raises(tabmgp.TabMGPError, match="name the baseline") as caught:
        effect_of(frame, formula="y ~ C(a) + x + z")
    cured = effect_of(frame, formula=str(caught.value).partition("as in ")[2])
    assert f"being {treated} " in cured.notices[-1] and cured.summary().estimate.item() > 1
    insisted = effect_of(frame, formula=f"y ~ relevel(a, {treated!r}) + x + z")
    assert insisted.summary().estimate.item() < -1


@pytest.mark.parametrize(
    "extra",
    [
        {"copy": lambda f: 1 - f.a},
        {"mg": lambda f: f.a * (3 + f.z)},
        {"score": lambda f: f.z + 9 * f.a},
        {"arm_code": lambda f: np.where(f.a, 2, f.index % 2 * 2 + 1)},
        {"ward": lambda f: np.where(f.a, "b", np.where(f.z > 0, "a", "c"))},
        {"full": lambda f: f.a * (f.z > 0), "half": lambda f: f.a * (f.z <= 0)},
    ],
    ids="".join,
)
def test_a_feature_that_gives_the_treatment_away_is_refused(extra):
    frame = confounded()[0].assign(**extra)
    with pytest.raises(tabmgp.TabMGPError, match=f"told from {str(list(extra))[1:-1]}, so"):
        effect_of(frame)
    assert effect_of(frame, ignore=list(extra)).summary().estimate.item() > 1


def test_a_stored_effect_opens_though_it_would_now_be_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Ate, "_check_question", lambda self: None)
        post = effect_of(confounded()[0].eval("b = a"))
        post.save(tmp_path / "a.nc")
    assert repr(tabmgp.load(tmp_path / "a.nc")) == repr(post)


def test_one_checkpoint_cannot_serve_a_continuous_outcome(checkpoints):
    with pytest.raises(tabmgp.TabMGPError, match=r"needs a classifier; .* holds both"):
        tabmgp.posterior(confounded()[0], "y", **ATE | {"model": checkpoints["regressor"]})


def test_repeated_splits_keep_the_seed_from_moving_the_effect(monkeypatch):
    monkeypatch.undo()  # of `few_splits`
    frame = confounded(150)[0]
    posts = [
        tabmgp.posterior(frame, "y", method="jackknife", seed=seed, **ATE) for seed in range(3)
    ]
    summaries = pd.concat([post.summary() for post in posts])
    assert np.ptp(summaries["mean"]) < 0.12 * summaries.sd.mean()
    assert phrases.ANOTHER_SEED in " ".join(str(posts[0]).split())

    effect = Ate(sample_of(frame), "a")
    fitting = cross_fitting.CrossFitting(effect, Streams(0, "", 0))
    single = [effect.given(Nuisance(*fitting.predictions(k))).observed.theta for k in range(4)]
    assert np.ptp(single) > 0.12 * summaries.sd.mean()  # as one split does


def test_a_model_that_adds_nothing_gets_the_splines_many_splits_from_its_few(monkeypatch):
    monkeypatch.setattr(cross_fitting, "MOST_SPLINE_SPLITS", 12)

    class Constant(tabmgp.Model):
        def rule(self, data, device):
            def predict(context, queries):
                mean = np.full(queries.shape, context.y.mean())
                if data.classes:
                    return np.stack([1 - mean, mean], axis=2)
                return stats.norm(mean)

            return predict

    frame = confounded(150)[0]
    post = tabmgp.posterior(frame, "y", **ATE | {"model": Constant()})
    splines = post.without_model()
    assert post._result.checks["splits"] == 4 < splines._result.checks["splits"]
    assert post.summary().estimate.item() == pytest.approx(splines.summary().estimate.item())


def test_a_user_is_told_where_the_folds_still_matter():
    post = tabmgp.posterior(confounded(40)[0], "y", method="jackknife", **ATE)
    assert "compare a few seeds" in " ".join(str(post).split())
