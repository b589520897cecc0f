import subprocess
import sys

import arviz
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from standins import table, with_classes

import tabmgp
from tabmgp.models.pfn.network import Network

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
FRAME = table()
QUICK = {"draws": 10, "steps": 30, "model": "mini"}
TERMS = {
    None: "dose + mass + site",
    "y ~ log(dose) + C(site) + dose:mass": "np.log(dose) + dose:mass + site",
}


def squared(theta, x, y):
    return (y - x @ theta) ** 2


def in_our_order(params):
    """statsmodels puts the categories first."""
    order = [
        "Intercept",
        "dose",
        "mass",
        "np.log(dose)",
        "site[T.north]",
        "site[T.west]",
        "dose:mass",
    ]
    return params.loc[[name for name in order if name in params.index]].to_numpy().T.ravel()


@pytest.mark.parametrize("formula", TERMS)
@pytest.mark.parametrize("kind", ["ols", "logit", "mnlogit", "quantreg"])
def test_estimates_are_statsmodels(kind, formula):
    frame, options, fitting = FRAME, {}, {"disp": 0}
    if "logit" in kind:
        frame = with_classes(FRAME, 2 if kind == "logit" else 3)
    if kind == "quantreg":
        options, fitting = (
            {"functional": "quantile", "q": 0.31},
            {"q": 0.31, "p_tol": 1e-11, "max_iter": 10**4},
        )
    ours = tabmgp.posterior(frame, "y", formula=formula, method="bb", **QUICK, **options).summary()
    coded = frame.assign(y=pd.factorize(frame.y, sort=True)[0]) if "logit" in kind else frame
    theirs = getattr(smf, kind)(f"y ~ {TERMS[formula]}", coded).fit(**fitting).params
    np.testing.assert_allclose(ours.estimate, in_our_order(theirs), rtol=1e-4 if options else 1e-6)
    assert list(ours) == ["estimate", "mean", "sd", "lower", "upper"]


def test_a_transformed_response_and_a_name_with_spaces():
    frame = FRAME.rename(columns={"dose": "dose (mg)"})
    ours = tabmgp.posterior(frame, formula="log(y) ~ `dose (mg)`", method="asymptotic").summary()
    theirs = smf.ols("np.log(y) ~ dose", FRAME).fit()
    assert list(ours.index) == ["intercept", "dose (mg)"]
    np.testing.assert_allclose(ours[["estimate", "sd"]].T, [theirs.params, theirs.bse])


def test_a_custom_squared_loss_gives_the_linear_draws():
    built_in, custom = (
        tabmgp.posterior(FRAME, "y", functional=f, guard=False, **QUICK) for f in (None, squared)
    )
    pd.testing.assert_frame_equal(custom.draws, built_in.draws, rtol=1e-7)


@pytest.mark.parametrize(
    ("method", "classes"),
    [
        (m, False)
        for m in ("tabmgp", "bb", "copula", "copula_tabpfn", "bayes", "bayes_diffuse", "asymptotic")
    ]
    + [(m, True) for m in ("tabmgp", "copula_tabpfn", "asymptotic")],
)
def test_rescaling_a_column_rescales_its_coefficient_alone(method, classes):
    frame = with_classes(FRAME) if classes else FRAME
    before, after = (
        tabmgp.posterior(f, "y", method=method, **QUICK).summary()
        for f in (frame, frame.assign(mass=frame.mass * 1e6))
    )
    after.iloc[2] *= 1e6
    # NUTS is chaotic: a last bit gives other draws of the same posterior.
    assert ((after - before).abs().max(axis=1) / before.sd).max() < (
        0.2 if "bayes" in method else 1e-4
    )


def test_bootstrap_intervals_cover():
    covered = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(1000, 3))
        frame = pd.DataFrame(x).assign(y=x.sum(1) + rng.standard_t(5, 1000))
        found = tabmgp.posterior(frame, "y", method="bb", seed=seed).summary()
        covered.append((found.lower <= [0, 1, 1, 1]) & (found.upper >= [0, 1, 1, 1]))
    assert 0.92 <= np.mean(covered) <= 0.98


def own_rule(context, queries):
    return stats.norm(context.data.y[queries], 0.1)


@pytest.mark.parametrize("method", ["tabmgp", "bb", "copula", "asymptotic", own_rule])
def test_saved_loaded_and_refitted_without_the_model(tmp_path, monkeypatch, method):
    post = tabmgp.posterior(FRAME, "y", method=method, **QUICK)
    direct = tabmgp.posterior(FRAME, formula="y ~ dose", method=method, **QUICK)
    post.save(tmp_path / "a b.nc")
    monkeypatch.delattr(Network, "launch")
    loaded = tabmgp.load(tmp_path / "a b.nc")
    assert repr(loaded) == repr(post) and loaded.model == post.model
    pd.testing.assert_frame_equal(loaded.refit(formula="y ~ dose").draws, direct.draws)

    theta = arviz.from_netcdf(tmp_path / "a b.nc").posterior["theta"]
    assert theta.dims == ("chain", "draw", "parameter")
    np.testing.assert_array_equal(theta.sel(parameter="dose")[0], post.draws.dose)


def test_the_command_line_gives_the_same_draws_and_its_store_refits(run, tmp_path, no_figures):
    FRAME.to_csv(path := tmp_path / "t.csv", index=False)
    assert (
        run(
            "setup=csv",
            f"setup.path={path}",
            "setup.target=y",
            "model=mini",
            "rollout.draws=10",
            "rollout.steps=30",
        )[0]
        == 0
    )
    stored, post = tabmgp.load(*tmp_path.rglob("*.nc")), tabmgp.posterior(path, "y", **QUICK)
    pd.testing.assert_frame_equal(stored.draws, post.draws)
    pd.testing.assert_frame_equal(*(p.refit(functional="quantile").draws for p in (stored, post)))


def test_it_says_what_made_it_and_keeps_names_as_text():
    frame = FRAME.rename(columns={"dose": "<b>&x", "mass": "$5 \\oops$"})
    with pytest.warns(tabmgp.TabMGPWarning, match="NOT TabPFN"):
        post = tabmgp.posterior(frame, "y", draws=10, steps=30)
    assert post.model == "mini" and "is not TabPFN" in repr(post) and "Settling" in repr(post)
    assert "&lt;b&gt;&amp;x" in post._repr_html_() and "<b>" not in post._repr_html_()
    figure = post.plot()
    figure.canvas.draw()
    titles = ["Intercept", "<b>&x", "$5 \\oops$", "site: north vs east", "site: west vs east"]
    assert [ax.get_title() for ax in figure.axes] == titles
    assert (post.summary(level=0.5).lower > post.summary().lower).all()


def test_a_notice_of_separation():
    frame = FRAME.assign(y=FRAME.dose > 5)
    with pytest.warns(tabmgp.TabMGPWarning, match="separated, chiefly by 'dose'"):
        assert "Flagged" in tabmgp.posterior(frame, "y", method="bb", **QUICK).verdict[0]


@pytest.mark.parametrize(
    ("target", "options", "seen"),
    [
        ("y", {"steps": 2}, 512),
        ("high", {"steps": 2}, 256),
        ("y", {"functional": "ate", "treatment": "high"}, 256),
    ],
)
def test_a_notice_of_more_rows_than_the_network_saw(target, options, seen):
    frame = table(520).assign(high=np.arange(520) % 2 == 0)
    notice = rf"outside mini's training: 520 rows \(it saw at most {seen}\)"
    with pytest.warns(tabmgp.TabMGPWarning, match=notice):
        tabmgp.posterior(frame, target, model="mini", draws=2, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "bayes", "functional": "quantile"}, "needs a likelihood"),
        ({"method": "bootstrap"}, "there is no method"),
        ({"model": "minni"}, "did you mean 'mini'"),
        ({"draws": 2.5}, "whole number"),
        ({"functional": "quantile", "q": 50}, "between 0 and 1"),
        ({"q": 0.9}, "functional=quantile"),
        ({"functional": "logistic"}, "classes"),
        ({"steps": 10**4}, "beyond the model's limit.*method=jackknife"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(tabmgp.TabMGPError, match=cause):
        tabmgp.posterior(FRAME, "y", **options)


def test_importing_loads_nothing_heavy_and_using_changes_no_global_state():
    script = """
import sys, tabmgp
assert not {"torch", "jax", "matplotlib", "pandas", "numpy"} & set(sys.modules)
import logging, jax, matplotlib, numpy as np, pandas as pd, torch
torch.set_num_threads(2)
def state():
    return (jax.config.jax_enable_x64, jax.config.jax_default_device, torch.get_num_threads(),
            torch.get_default_dtype(), torch.is_grad_enabled(), torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(), logging.root.level, logging.root.handlers[:],
            dict(matplotlib.rcParams))
before = state()
frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2)), columns=["x", "y"])
tabmgp.posterior(frame, "y", method="copula_tabpfn", model="mini", draws=4, steps=9,
                 functional=lambda t, x, y: (y - x @ t) ** 2).plot()
assert state() == before
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
