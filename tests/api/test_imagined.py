"""`rollout`, `paths`, `plot_paths` and `refit(steps=)`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from standins import table, with_classes

import tabmgp

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
FRAME = table(30).set_axis([f"case {i}" for i in range(30)])
FORMULA = "y ~ np.log(dose) + site"
SMALL = {"formula": FORMULA, "model": "mini", "steps": 25, "draws": 6}


def least_squares(frame):
    """Return the coefficients in our order, which has the levels last."""
    return smf.ols(FORMULA, frame).fit().params.iloc[[0, 3, 1, 2]].to_numpy()


@pytest.mark.parametrize("method", ["tabmgp", "conjugate", "bb"])
def test_a_draw_is_the_fit_to_the_observed_rows_and_its_rollout(method, tmp_path):
    post = tabmgp.posterior(FRAME, method=method, tail=False, **SMALL)
    post.save(tmp_path / "post.nc")
    loaded = tabmgp.load(tmp_path / "post.nc")
    paths = loaded.paths()
    assert paths.draw.unique().tolist() == post.draws.index[~post.data_only].tolist()
    for draw, path in paths.groupby("draw"):
        imagined = loaded.rollout(draw)
        pd.testing.assert_frame_equal(imagined, post.rollout(draw))
        assert imagined.columns.tolist() == FRAME.columns.tolist() and len(imagined) == 25
        assert imagined.mass.tolist() == FRAME.mass[imagined.index].tolist()
        whole = pd.concat([FRAME, imagined], ignore_index=True)
        np.testing.assert_allclose(post.draws.loc[draw], least_squares(whole))
        assert path.rows.iloc[[0, -1]].tolist() == [30, 55]
        for _, rows, *theta in path.iloc[[0, 5, -1]].itertuples(index=False):
            np.testing.assert_allclose(theta, least_squares(whole[:rows]))


@pytest.mark.parametrize("response", ["np.log(y)", "np.log10(y)", "np.log1p(y)"])
def test_a_logged_response_comes_back_in_its_own_units(response):
    formula = f"{response} ~ dose"
    post = tabmgp.posterior(FRAME, formula=formula, method="conjugate", steps=9, tail=False)
    whole = pd.concat([FRAME, post.rollout(0)], ignore_index=True)
    assert whole.columns.tolist() == FRAME.columns.tolist()
    np.testing.assert_allclose(post.draws.loc[0], smf.ols(formula, whole).fit().params)


def test_classes_come_back_as_their_labels():
    frame = with_classes(table(60))
    post = tabmgp.posterior(frame, formula="y ~ dose", method="conjugate", steps=40, tail=False)
    whole = pd.concat([frame, post.rollout(3)], ignore_index=True)
    fit = smf.logit("b ~ dose", whole.assign(b=1 * (whole.y == "b"))).fit(disp=False)
    np.testing.assert_allclose(post.draws.loc[3], fit.params, rtol=1e-6)


@pytest.fixture(scope="module")
def by_default():
    return tabmgp.posterior(table(60), formula="y ~ dose", model="mini", steps=60, draws=45)


def test_with_a_tail_the_paths_end_at_the_draws_at_infinity(by_default):
    paths = by_default.paths()
    ends = paths[paths.rows == np.inf].set_index("draw").drop(columns="rows")
    assert len(ends) == by_default.full_rollouts
    np.testing.assert_array_equal(ends, by_default.draws.loc[ends.index])
    without_tail = by_default.refit(tail=False).draws.loc[ends.index]
    np.testing.assert_allclose(paths[paths.rows == 120].iloc[:, 2:], without_tail)


def test_the_figure_has_each_parameters_paths(by_default):
    paths = by_default.paths()
    _, of_dose = by_default.plot_paths().axes
    np.testing.assert_allclose(of_dose.lines[0].get_ydata(), paths.dose[paths.draw == 0][:-1])


def test_a_draw_without_a_rollout_says_why(by_default):
    assert by_default.full_rollouts < 30
    reasons = {2: "the guard", 43: "full=True", 45: "from 0 to 44", -1: "no draw", 1.0: "no draw"}
    for draw, reason in reasons.items():
        with pytest.raises(tabmgp.TabMGPError, match=reason):
            by_default.rollout(draw)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"method": "hc3"}, "imagined no rows"),
        ({"method": "bb", "cluster": "g"}, "with clusters"),
        ({"method": "jackknife", "functional": "ate", "treatment": "a"}, "treatment effect"),
    ],
)
def test_a_posterior_without_rollouts_says_why(options, reason):
    frame = table(300).assign(g=np.arange(300) // 5, a=np.arange(300) % 2)
    post = tabmgp.posterior(frame, "y", ["dose", "a"], **options)
    for ask in (lambda: post.rollout(0), post.paths, post.plot_paths):
        with pytest.raises(tabmgp.TabMGPError, match=reason):
            ask()
    with pytest.raises(tabmgp.TabMGPError, match="rollouts"):
        post.refit(steps=5)


@pytest.mark.parametrize("method", ["tabmgp", "bb"])
def test_a_refit_with_fewer_steps_is_the_shorter_posterior(method):
    post = tabmgp.posterior(FRAME, method=method, **SMALL)
    cut = post.refit(steps=10)
    shorter = tabmgp.posterior(FRAME, method=method, **SMALL | {"steps": 10})
    np.testing.assert_allclose(cut.summary(), shorter.summary(), rtol=1e-5)
    pd.testing.assert_frame_equal(cut.rollout(1), post.rollout(1)[:10])
    assert cut.notices == post.notices


@pytest.mark.parametrize(("steps", "cure"), [(61, "at most"), (0, "at least"), (2.5, "whole")])
def test_steps_that_a_refit_cannot_have(by_default, steps, cure):
    with pytest.raises(tabmgp.TabMGPError, match=cure):
        by_default.refit(steps=steps)
