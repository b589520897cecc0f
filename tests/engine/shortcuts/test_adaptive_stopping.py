"""A few full rollouts and their control variates give what all rollouts would."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from standins import assert_same_draws, table

import tabmgp
from tabmgp.engine.cache import RolloutCache
from tabmgp.engine.shortcuts import adaptive_stopping
from tabmgp.methods.conjugate import conjugate

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
FRAME = table(60)[["dose", "mass", "y"]]


def fit(method="conjugate", **options):
    options = {"guard": True, "full": False, "steps": 200} | options
    return tabmgp.posterior(FRAME, "y", method=method, **options)


def drifting(context, queries):
    """Its first pass is the conjugate rule's, and then its line slides."""
    found = conjugate(context.data)(context, queries)
    slide = 0.15 * (context.y.shape[1] > context.data.n)
    return stats.norm(found.ppf(0.5) + slide, found.ppf(0.8413) - found.ppf(0.5))


def erratic(context, queries):
    """After the first pass its noise is unrelated to the control variates'."""
    found = conjugate(context.data)(context, queries)
    if context.y.shape[1] == context.data.n:
        return found

    class Scrambled:
        def ppf(self, u):
            return found.ppf((u * 997 % 1).clip(1e-9))

    return Scrambled()


@given(st.integers(0, 999), st.sampled_from([0, 0.9, 1 - 1e-8]), st.floats(0.5, 2))
def test_the_other_draws_have_the_law_of_the_full_ones(seed, correlation, scale):
    rng = np.random.default_rng(seed)
    root = np.linalg.cholesky([[1, correlation], [correlation, 1]]).T * [1, 1000]
    controls, surrogates = rng.normal(size=(2, 3000, 2))
    wanted = (0.3 + scale * controls + 0.3 * rng.normal(size=controls.shape)) @ root
    found = adaptive_stopping.completed(wanted[:60], controls @ root, surrogates @ root)
    np.testing.assert_array_equal(found[:60], wanted[:60])
    # On the axes of the truth, so that a tight dependence counts as much as a margin.
    found, wanted = (draws @ np.linalg.inv(root) for draws in (found, wanted))
    np.testing.assert_allclose(found.mean(0), wanted.mean(0), atol=0.2)
    np.testing.assert_allclose(found.std(0), wanted.std(0), rtol=0.25)


def test_a_rule_that_its_control_variates_follow_needs_few_and_gives_the_same_answers():
    few, full = fit(), fit(full=True)
    assert few.full_rollouts <= 18 and full.full_rollouts == 67 and len(few.draws) == 100
    assert f"ran in full for {few.full_rollouts}" in repr(few) and "in full" not in repr(full)
    pd.testing.assert_frame_equal(few.draws[:18], full.draws[:18])
    for answer in ("summary", "effects", "predict"):
        ours, theirs = (getattr(post, answer)() for post in (few, full))
        for end in ("lower", "upper"):
            assert ((ours[end] - theirs[end]).abs() / theirs.sd).max() < 0.15


@pytest.mark.parametrize("rule", [drifting, erratic])
def test_a_rule_that_they_do_not_follow_gets_all(rule):
    post = fit(rule)
    assert post.full_rollouts == 67 and not post.data_only.all()
    pd.testing.assert_frame_equal(post.summary(), fit(rule, full=True).summary())


@pytest.mark.parametrize("options", [{"refresh": 0.2}, {}])
def test_all_are_full_with_a_refresh_and_by_default_for_other_rules(options):
    assert fit(full=None, **options).full_rollouts == 67


def test_full_is_never_ignored():
    assert fit(guard=False).full_rollouts < 100
    with pytest.raises(tabmgp.TabMGPError, match="all rollouts are full"):
        fit(refresh=0.2)
    with pytest.warns(tabmgp.TabMGPWarning, match="full= has no effect"):
        fit("hc3", guard=None, steps=None, full=True)


def test_a_refit_uses_the_rollouts_that_there_are(tmp_path):
    post = fit()
    post.save(tmp_path / "it.nc")
    loaded = tabmgp.load(tmp_path / "it.nc")
    pd.testing.assert_frame_equal(loaded.summary(), post.summary())
    np.testing.assert_allclose(loaded.refit("linear").draws, post.draws, rtol=1e-5)
    median = loaded.refit("quantile")
    assert median.full_rollouts == post.full_rollouts and len(median.draws) == 100
    errors = (each._result.marginals(0.95).mc_error for each in (median, post))
    assert (next(errors) > next(errors)).all()


def test_shards_batches_and_interruptions_move_no_draw(run, tmp_path, no_figures, monkeypatch):
    FRAME.to_csv(tmp_path / "t.csv", index=False)
    mine = ["setup=csv", "setup.path=t.csv", "setup.target=y", "model=mini", "rollout.steps=100"]
    assert run(*mine)[0] == 0
    assert tabmgp.load(next(tmp_path.glob("out/store/posteriors/*/*.nc"))).full_rollouts < 67
    assert run(*mine, "out=split", "shards=3", "rollout.batch=5")[0] == 0
    assert_same_draws(tmp_path / "split", tmp_path / "out")

    # More rollouts in the store than the rule asks for must not change where it stops.
    assert run(*mine, "out=more", "rollout.full=true")[0] == 0
    for path in tmp_path.glob("more/store/posteriors/*/*.nc"):
        path.unlink()
    assert run(*mine, "out=more")[0] == 0
    assert_same_draws(tmp_path / "more", tmp_path / "out")

    def add(self, batch, add=RolloutCache.add):
        if batch.draws[0] == 4 and batch.steps == 100:
            raise KeyboardInterrupt
        add(self, batch)

    with monkeypatch.context() as patch:
        patch.setattr(RolloutCache, "add", add)
        assert run(*mine, "out=cut", "rollout.batch=4")[0] == 130
    assert run(*mine, "out=cut")[0] == 0
    assert_same_draws(tmp_path / "cut", tmp_path / "out")
