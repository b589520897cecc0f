"""predict, effects, derive and the simultaneous band, against statsmodels and closed forms."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats
from standins import ROOT, table, with_classes

import tabmgp
from tabmgp.answers.averages import rollout_row_weights
from tabmgp.answers.regression import Regression
from tabmgp.engine.urn import urn
from tabmgp.methods import bootstrap
from tabmgp.models.pfn.network import Network
from tabmgp.streams import Streams

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
COLUMNS = ["estimate", "mean", "sd", "lower", "upper"]
QUICK = {"draws": 10, "steps": 30, "model": "mini"}
FAMILIES = {
    "linear": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}
FORMULAS = {  # ours, and statsmodels' for the same space of functions
    None: "dose + mass + site",
    "log(dose) + center(mass) + C(site)": "np.log(dose) + mass + site",
    "poly(dose, 2) + mass * site": "dose + I(dose**2) + I(mass / 1000) * site",
    "bs(dose, df=4) + dose:mass": "bs(dose, df=4) + dose:mass",
    "dose + site + offset(log(mass / 1500))": "dose + site",
}


def frame_for(functional, n=150, seed=0):
    frame, rng = table(n, seed), np.random.default_rng(seed + 1)
    signal = 0.3 * (frame.y - 10)
    responses = {
        "logistic": rng.binomial(1, special.expit(2 * signal)),
        "poisson": rng.poisson(np.exp(signal)),
        "gamma": rng.gamma(3, np.exp(signal)),
    }
    return frame.assign(y=responses.get(functional, frame.y))


def their_fit(functional, formula, frame):
    """The fit, and its prediction as a function of a frame."""

    def offset(rows):
        return np.log(rows.mass / 1500) if "offset" in (formula or "") else np.zeros(len(rows))

    model = smf.glm(
        f"y ~ {FORMULAS[formula]}", frame, family=FAMILIES[functional], offset=offset(frame)
    )
    fit = model.fit(tol=1e-13, tol_criterion="params")
    return fit, lambda rows: fit.predict(rows, offset=offset(rows)).to_numpy()


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("functional", FAMILIES)
def test_plain_predictions_and_effects_are_statsmodels(functional, formula):
    frame = frame_for(functional)
    post = tabmgp.posterior(frame, "y", None, formula, "bb", functional=functional, draws=2)
    _, predict = their_fit(functional, formula, frame)

    new = table(40, 5).query("2 < dose < 8").drop(columns="y")
    found = post.predict(new)
    assert list(found) == COLUMNS and found.index.equals(new.index)
    np.testing.assert_allclose(found.estimate, predict(new), rtol=1e-6)
    np.testing.assert_allclose(post.predict().estimate, predict(frame), rtol=1e-6)

    wanted = {}
    for name in [name for name in ("dose", "mass") if name in FORMULAS[formula]]:
        x = frame[name]
        low, high = ((x + k * 1e-6 * x.std()).clip(x.min(), x.max()) for k in (-1, 1))
        rise = predict(frame.assign(**{name: high})) - predict(frame.assign(**{name: low}))
        wanted[name] = np.mean(rise / (high - low))
    for level in ("north", "west") if "site" in FORMULAS[formula] else ():
        at, baseline = (predict(frame.assign(site=site)) for site in (level, "east"))
        wanted[f"site[{level}]"] = np.mean(at - baseline)
    assert post.effects().estimate.to_dict() == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("formula", [None, "dose + site + offset(log(mass / 1500))"])
@pytest.mark.parametrize("functional", FAMILIES)
def test_asymptotic_is_the_glm_with_its_bands(functional, formula):
    frame = frame_for(functional)
    post = tabmgp.posterior(frame, "y", None, formula, "asymptotic", functional=functional)
    fit, _ = their_fit(functional, formula, frame)
    order = [0, *range(3, len(fit.params)), 1, 2]  # statsmodels puts the categories first
    wanted = np.column_stack([fit.params, fit.bse])[order]
    np.testing.assert_allclose(post.summary()[["estimate", "sd"]], wanted, rtol=1e-6)

    found = post.predict(level=0.9)
    bands = fit.get_prediction(frame, offset=fit.model.offset).conf_int(alpha=0.1)
    error = np.abs(found[["lower", "upper"]] - bands).max(axis=1) / found.sd
    assert error.max() < (1e-6 if functional == "linear" else 0.08)


@pytest.mark.parametrize("kind", ["logit", "poisson"])
def test_the_bootstraps_effects_are_get_margeffs_with_robust_errors(kind):
    functional = "logistic" if kind == "logit" else kind
    frame = frame_for(functional, 3300).query("site != 'north'").iloc[:2000]
    post = tabmgp.posterior(frame, "y", method="bb", functional=functional, draws=800, steps=1)
    fit = getattr(smf, kind)("y ~ dose + mass + site", frame).fit(cov_type="HC0", disp=0, tol=1e-12)
    theirs = fit.get_margeff(dummy=True)
    found = post.effects().loc[["site[west]", "dose", "mass"]]
    np.testing.assert_allclose(found.estimate, theirs.margeff, rtol=1e-6)
    np.testing.assert_allclose(found.sd, theirs.margeff_se, rtol=0.1)
    width = (found.upper - found.lower) / (2 * 1.96)
    np.testing.assert_allclose(width, theirs.margeff_se, rtol=0.1)


def test_hc3_and_firth_predict_from_their_own_laws():
    frame = table(10).drop(columns="site")
    found = tabmgp.posterior(frame, "y", method="hc3").predict()
    fit = smf.ols("y ~ dose + mass", frame).fit(cov_type="HC3", use_t=True)
    np.testing.assert_allclose(found[["lower", "upper"]], fit.get_prediction().conf_int(), 1e-6)
    post = tabmgp.posterior(frame, "y", method="hc3")
    cubed, slope = post.derive(cubed=lambda t: t.dose**3).iloc[0], post.summary().loc["dose"]
    ends = np.cbrt(cubed[["lower", "upper"]])
    np.testing.assert_allclose(ends, slope[["lower", "upper"]], atol=0.1 * slope.sd)

    post = tabmgp.posterior(frame_for("logistic", 25), formula="y ~ center(dose)", method="firth")
    intercept = post.summary().iloc[0]
    found = post.predict({"dose": table(25).dose.mean()}).iloc[0]
    ends = special.logit(found[["lower", "upper"]])
    np.testing.assert_allclose(ends, intercept[["lower", "upper"]], atol=0.05 * intercept.sd)
    np.testing.assert_allclose(post.derive(a=lambda t: t.iloc[:, 1]), post.summary()[1:])


def test_each_class_has_a_row():
    frame = with_classes(table(200), 3)
    post = tabmgp.posterior(frame, "y", ["dose", "mass"], method="bb", draws=10)
    coded = frame.assign(y=pd.factorize(frame.y, sort=True)[0])
    fit = smf.mnlogit("y ~ dose + mass", coded).fit(disp=0, tol=1e-12)
    found, effects = post.predict(frame.iloc[[7, 3]]), post.effects()
    assert list(found.index) == [(row, label) for row in (7, 3) for label in "abc"]
    np.testing.assert_allclose(found.estimate, fit.predict()[[7, 3]].ravel(), rtol=1e-6)
    assert list(effects.index) == [(name, label) for name in ("dose", "mass") for label in "abc"]
    np.testing.assert_allclose(effects.estimate, fit.get_margeff().margeff.ravel(), rtol=1e-6)


def test_a_quantile_is_predicted():
    post = tabmgp.posterior(table(), "y", method="bb", functional="quantile", q=0.31, draws=2)
    fit = smf.quantreg("y ~ dose + mass + site", table()).fit(q=0.31, p_tol=1e-11, max_iter=10**4)
    np.testing.assert_allclose(post.predict().estimate, fit.predict(), rtol=1e-6)


def own_rule(context, queries):
    return stats.norm(context.data.y[queries], 0.1)


def repeating_rule(context, queries):
    return stats.norm(context.data.y[queries], 1e-9)


class Normal(tabmgp.Method):
    def draw(self, functional, draws, rng):
        return functional.observed.theta * rng.normal(1, 0.01, (draws, len(functional.parameters)))


@pytest.mark.parametrize(
    "method", ["tabmgp", "bb", "copula", "asymptotic", "hc3", own_rule, Normal]
)
def test_every_method_answers_as_its_summary_does_and_again_when_loaded(
    method, tmp_path, monkeypatch
):
    post = tabmgp.posterior(table(), "y", method=method, **QUICK)
    post.save(tmp_path / "a.nc")
    monkeypatch.delattr(Network, "launch")
    summary = post.summary(0.8).to_numpy()
    for one in (post, tabmgp.load(tmp_path / "a.nc")):
        np.testing.assert_allclose(one.effects(0.8), summary[1:], rtol=1e-6)
        at_zero = one.predict({"dose": 0, "mass": 0, "site": "east"}, 0.8)
        np.testing.assert_allclose(at_zero, summary[:1], rtol=1e-6)
        derived = one.derive(0.8, slope=lambda t: t["dose"], self=lambda t: t.mass)
        np.testing.assert_allclose(derived, summary[1:3], rtol=1e-6)
        assert list(derived.index) == ["slope", "self"] and list(derived) == COLUMNS


@pytest.mark.parametrize("method", ["bb", "asymptotic", "conjugate"])
def test_effects_include_the_uncertainty_about_x(method):
    """With next to no noise, the mean slope of x² is as uncertain as the mean of 2x."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=200)})
    frame["square"] = frame.x**2  # so that the conjugate rule sees it
    frame["y"] = frame.square + rng.normal(0, 1e-3, 200)
    post = tabmgp.posterior(frame, formula="y ~ I(x**2)", method=method, draws=40)
    found = post.effects().loc["x"]
    assert (found.upper - found.lower) / 3.92 == pytest.approx(2 * frame.x.sem(), rel=0.1)


@pytest.mark.parametrize("tail", [True, False])
@pytest.mark.parametrize("method", ["bb", repeating_rule])
def test_the_row_weights_are_those_that_each_draw_was_fitted_with(method, tail):
    """These rules repeat the observed y, so the weights alone give a draw of the mean."""
    frame = table()
    post = tabmgp.posterior(frame, formula="y ~ 1", method=method, tail=tail, draws=10, steps=2000)
    result, regression = post._result, Regression(post._result, post._config)
    rollout, count = regression.config.rollout, len(result.law.surrogates)
    streams, bulk = Streams(0, "csv", 0), Streams(0, "csv", 0).bulk()
    of_surrogates = rollout_row_weights(80, count, rollout.steps, tail, bulk)
    if method == "bb":
        of_surrogates = bootstrap.row_weights(80, count, rollout.steps, tail, bulk)
    of_draws = rollout_row_weights(80, 10, rollout.steps, tail, streams)
    for runs, theta in ((of_draws, result.draws), (of_surrogates, result.law.surrogates)):
        weights = np.vstack(list(runs))
        np.testing.assert_allclose(weights @ frame.y / weights.sum(1), theta[:, 0], atol=1e-7)


@pytest.mark.parametrize("method", ["bb", repeating_rule])
def test_effects_pair_each_draw_with_its_own_rows(method):
    """Under a Poisson fit's own weights, and no others, its mean slope is θ₁·mean(y)."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=60)})
    frame["y"] = 1 + rng.poisson(np.exp(1 + frame.x))
    post = tabmgp.posterior(frame, "y", method=method, functional="poisson", draws=10)
    slope, mean = post._result, post.refit("linear", "y ~ 1")._result
    means = iter(mean.law.arrays())  # in the order in which `map` takes them
    law = slope.law.map(lambda theta: theta[:, 1:] * next(means))
    wanted = law.marginals(slope.draws[:, 1:] * mean.draws, 0.95)
    found = post.effects().loc["x"]
    assert [found.sd, found.lower] == pytest.approx([wanted.sd.item(), wanted.lower.item()], 1e-6)


def test_predictions_have_steady_ends():
    frame, new = frame_for("logistic", 60), table(3, 1)
    found = [tabmgp.posterior(frame, "y", method="bb", seed=s).predict(new) for s in range(8)]
    ends = np.std([one[["lower", "upper"]] for one in found], 0) / found[0].sd.to_numpy()[:, None]
    assert ends.mean() < 0.1  # the plain ends of 100 draws: 0.27


@pytest.mark.parametrize(("method", "draws"), [("asymptotic", 100), ("bb", 100), (Normal, 200)])
def test_the_band_of_independent_parameters_is_sidaks(method, draws):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": np.repeat(list("abcdef"), 100), "y": rng.normal(5, 1, 600)})
    post = tabmgp.posterior(frame, formula="y ~ 0 + g", method=method, draws=draws)
    each, band = post.summary(0.9), post.summary(0.9, simultaneous=True)
    wanted = stats.norm.ppf((1 + 0.9 ** (1 / 6)) / 2) / stats.norm.ppf(0.95)
    np.testing.assert_allclose((band.upper - band.lower) / (each.upper - each.lower), wanted, 0.03)
    pd.testing.assert_frame_equal(band.iloc[:, :3], each.iloc[:, :3])


def test_the_band_hardly_widens_for_parameters_that_move_together():
    post = tabmgp.posterior(table().eval("x = dose + 1e4"), formula="y ~ x", method="asymptotic")
    np.testing.assert_allclose(post.summary(simultaneous=True), post.summary(), rtol=0.01)


def test_a_file_of_the_first_format_answers():
    post = tabmgp.load(ROOT / "tests/samples/format1/saved.nc")
    result, summary = post._result, post.summary()
    fit = sm.MNLogit(result.sample.data.y, result.sample.design).fit(disp=0, tol=1e-12)
    np.testing.assert_allclose(post.effects().estimate, fit.get_margeff().margeff[0], rtol=1e-6)
    np.testing.assert_allclose(post.predict().estimate, fit.predict().ravel(), rtol=1e-6)
    rows = urn(len(fit.predict()), Streams(0, "csv", 0).uniform("x", [0], 4))
    np.testing.assert_array_equal(rows[0], result.rollouts.rows[0, :4])
    assert (post.summary(simultaneous=True).lower < summary.lower).all()


def test_a_standardised_setup_predicts_in_the_datas_units(run, tmp_path, no_figures):
    assert run("setup=concrete", "method=bb", "rollout.draws=5")[0] == 0
    post = tabmgp.load(*tmp_path.rglob("*.nc"))
    data = post._result.sample.data
    fit = sm.OLS(data.y, sm.add_constant(data.frame()[post.effects().index])).fit()
    np.testing.assert_allclose(post.predict(data.frame()).estimate, fit.predict(), rtol=1e-6)
    np.testing.assert_allclose(post.effects().estimate, fit.params[1:], rtol=1e-6)


def notices_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("terms", "index", "notice"),
    [
        ("C(site, Treatment('west'))", ["site[east]", "site[north]"], ""),
        ("0 + site", ["site[north]", "site[west]"], ""),
        ("C(whole)", ["whole[1]", "whole[2]"], ""),
        ("I(site == 'west')", ["site[west]"], "tells 'north' from 'east'"),
        ("mass + dose + I(dose > 5)", ["mass"], "'dose' was left out"),
        ("mass + cut(dose, 3)", ["mass"], "'dose' was left out"),
        ("mass + I(whole >= 1)", ["mass"], "'whole' was left out"),
        ("sqrt(whole)", [], "'whole' was left out"),
        ("pmax(whole - 1, 0)", ["whole"], ""),
        ("log(dose - whole)", ["dose", "whole"], ""),
        ("1", [], ""),
    ],
)
def test_which_effects_a_formula_has(terms, index, notice):
    frame = table().assign(whole=lambda f: (f.dose // 3).clip(None, 2))
    post = tabmgp.posterior(frame, formula=f"y ~ {terms}", method="asymptotic")
    found, said = notices_of(post.effects)
    assert list(found.index) == index and list(found) == COLUMNS
    assert notice in said and bool(said) == bool(notice)


def test_the_slope_of_a_logarithm_that_spans_many_decades():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.exp(rng.normal(0, 2.5, 300)), "y": rng.normal(size=300)})
    post = tabmgp.posterior(frame, formula="y ~ log(x)", method="asymptotic")
    wanted = post.summary().estimate.iloc[1] * np.mean(1 / frame.x)
    assert post.effects().estimate["x"] == pytest.approx(wanted, rel=1e-6)


def test_a_transformed_response_says_so_also_after_a_refit():
    post = tabmgp.posterior(table(), formula="log(y) ~ dose", method="asymptotic")
    for one in (post, post.refit(formula="mass")):
        found, said = notices_of(one.predict)
        assert "on the scale of log(y)" in said and found.estimate.max() < 3


def test_new_data_in_any_form_and_its_faults(tmp_path):
    post = tabmgp.posterior(polars.from_pandas(table()), "y", method="asymptotic")
    new = table().head(3).drop(columns="y")
    new.to_csv(tmp_path / "new.csv", index=False)
    for given in (new, polars.from_pandas(new), new.to_dict("list"), tmp_path / "new.csv"):
        np.testing.assert_allclose(post.predict(given), post.predict()[:3])
    assert "'dose' is outside" in notices_of(lambda: post.predict(new.assign(dose=50)))[1]
    for given, cause in [
        (new.assign(site="south"), "no level 'south'"),
        (new.drop(columns="mass"), "no column 'mass'"),
        ({"dose": [1, 2], "mass": [1, 2, 3]}, "one length"),
        (0.9, "float"),
    ]:
        with pytest.raises(tabmgp.TabMGPError, match=cause):
            post.predict(given)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "nothing to derive"),
        ({"a": 3}, "not a function"),
        ({"a": lambda t: t["dos"]}, "did you mean 'dose'"),
        ({"a": lambda t: t.dose.mean()}, "one number for each draw"),
        ({"a": lambda t: np.log(-t.dose)}, "not finite"),
        ({"a": lambda t: t.nothing}, "AttributeError"),
        ({"level": lambda t: t.dose}, "level is a function"),
    ],
)
def test_faulty_functions(arguments, cause):
    with pytest.raises(tabmgp.TabMGPError, match=cause):
        tabmgp.posterior(table(), "y", method="asymptotic").derive(**arguments)


class Mean(tabmgp.Functional):
    parameters = ["mean"]  # noqa: RUF012

    def fit(self, rows, y, weights=None):
        return tabmgp.Fit(np.average(y, 1, weights)[:, None], np.zeros(len(y), bool))


def test_a_functional_of_ones_own_derives_but_does_not_predict(tmp_path):
    post = tabmgp.posterior(table(), "y", method="bb", functional=Mean, draws=10)
    post.save(tmp_path / "a.nc")
    for one in (post, tabmgp.load(tmp_path / "a.nc")):
        assert one.derive(twice=lambda t: 2 * t["mean"]).estimate.item() == 2 * table().y.mean()
        assert "mean" in repr(one)
        with pytest.raises(tabmgp.NotApplicable, match="use derive"):
            one.effects()


@pytest.mark.parametrize(
    ("functional", "name"),
    [("logistic", "odds ratio"), ("poisson", "rate ratio"), ("gamma", "ratio of means")],
)
def test_the_printed_summary_has_ratios(functional, name):
    post = tabmgp.posterior(frame_for(functional), "y", method="bb", functional=functional, draws=9)
    header, *rows = repr(post).split("\n\n")[1].splitlines()
    shown = np.array([row.split()[1:] for row in rows], float)
    wanted = post.summary(median=True)[["median", "lower", "upper"]][1:]
    error = (np.log(shown) - wanted).abs().max(axis=1) / (wanted.upper - wanted.lower)
    assert error.max() < 0.01
    assert header.split() == [*name.split(), "lower", "upper"] and name in post._repr_html_()


def test_many_predictions_take_little_memory():
    post, new = tabmgp.posterior(frame_for("logistic"), "y", method="bb"), table(10_000, 1)
    tracemalloc.start()
    found = post.predict(new)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # all draws at once would be 330 MB
    np.testing.assert_allclose(found[-5:], post.predict(new[-5:]))


@pytest.mark.parametrize("labels", [range(100, 20, -1), [f"r{i}" for i in range(80)], [7] * 80])
def test_predictions_at_the_fitted_rows_line_up_with_the_table(tmp_path, labels):
    frame = table().assign(dose=lambda f: f.dose.mask(f.index.isin([0, 5]))).set_axis(labels)
    post = tabmgp.posterior(frame, "y", method="asymptotic")
    post.refit(formula="y ~ dose + mass + site").save(tmp_path / "a.nc")
    wanted = post.predict(frame.dropna())
    for found in (post, tabmgp.load(tmp_path / "a.nc")):
        assert found.predict().index.tolist() == frame.dropna().index.tolist()
        np.testing.assert_allclose(found.predict().estimate, wanted.estimate)
    frame.to_csv(tmp_path / "t.csv", index=False)
    of_file = tabmgp.posterior(tmp_path / "t.csv", "y", method="asymptotic").predict()
    assert of_file.index.tolist() == pd.read_csv(tmp_path / "t.csv").dropna().index.tolist()
