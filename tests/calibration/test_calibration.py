"""Where `model.calibrate` applies. The files beside this one have what it does."""

from operator import attrgetter

import numpy as np
import pytest
from standins import specs_of, table, with_classes

import tabmgp
from tabmgp.errors import TabMGPError
from tabmgp.study import compute

FEW = "rollout.draws=4", "rollout.steps=30", "model.members=1"


def spec(*arguments):
    return specs_of("setup=gaussian", *arguments)[0]


def draws(*arguments):
    return compute.posterior(spec(*FEW, *arguments)).draws


@pytest.mark.parametrize("setup", ["setup=gaussian", "setup=logistic"])
def test_minis_own_rollouts_are_calibrated_unless_that_is_turned_off(setup):
    keys = "calibrate=null", "calibrate=true", "calibrate=false", "correct_drift=false"
    default, on, off, bare = (draws(setup, "model=mini", f"model.{key}") for key in keys)
    np.testing.assert_array_equal(default, on)
    assert not (np.allclose(on, off) or np.allclose(off, bare) or np.allclose(on, bare))
    both = draws(setup, "model=mini", "model.calibrate=false", "model.correct_drift=false")
    np.testing.assert_array_equal(bare, both)


def test_the_copula_starts_from_mini_uncalibrated():
    copula = "model=mini", "method=copula_tabpfn"
    assert spec(*copula).key == spec(*copula, "model.calibrate=false").key


def test_another_model_is_adjusted_only_when_asked_and_then_follows_the_data(checkpoints):
    own = "model=file", f"model.path={checkpoints['regressor']}", "setup.n=200", "setup.dimension=2"
    assert spec(*own).key == spec(*own, "model.correct_drift=false").key
    keys = "calibrate=null", "correct_drift=true", "calibrate=true"
    bare, corrected, calibrated = (draws(*own, "rollout.steps=300", f"model.{k}") for k in keys)
    fit = spec(*own).functional().observed.theta
    gaps = [np.abs(found.mean(0) - fit).max() for found in (bare, corrected, calibrated)]
    assert max(gaps[1:]) < gaps[0] / 3  # a random network forgets the slopes
    assert not np.allclose(corrected, calibrated)


@pytest.mark.parametrize("other", ["model.correct_drift=false", "method=copula_tabpfn"])
def test_it_is_refused_where_it_could_do_nothing(other):
    with pytest.raises(TabMGPError, match=r"model\.calibrate .*; remove it"):
        spec("model=mini", "model.calibrate=true", other)


def test_a_larger_level_scale_shrinks_a_levels_slope_less(tmp_path):
    frame = table(60).assign(y=lambda f: np.where((f.site == f.site[0]) ^ (f.index < 9), "b", "a"))
    frame.to_csv(tmp_path / "sites.csv", index=False)  # two idle columns keep the width small
    own = "setup=csv", f"setup.path={tmp_path / 'sites.csv'}", "setup.target=y", "model=mini"
    few = "rollout.draws=10", "rollout.steps=200", "rollout.guard=false"
    specs = [
        specs_of(*own, *few, *scale)[0]
        for scale in (["model.level_scale=0.1"], [], ["model.level_scale=1.6"])
    ]
    assert specs[0].address.rollouts != specs[1].address.rollouts == specs[2].address.rollouts
    narrow, default = (compute.posterior(each) for each in specs[:2])
    for part in map(attrgetter, ["draws", "law.control_variates"]):
        sizes = [np.abs(part(found).mean(0)[3:]).max() for found in (narrow, default)]
        assert sizes[0] < 0.85 * sizes[1]


@pytest.mark.parametrize("other", [[], ["setup=logistic", "model.calibrate=false"]])
def test_a_level_scale_is_refused_without_a_prior_for_slopes(other):
    with pytest.raises(TabMGPError, match=r"model\.level_scale .*; remove it"):
        specs_of("model=mini", "model.level_scale=2", *other)


def test_a_key_that_one_cell_uses_leaves_the_others_as_they_are():
    both = "model=mini", "setup=t3,logistic"
    regression, *classes = specs_of(*both, "model.level_scale=1.2,2")
    assert regression.key == specs_of(*both)[0].key
    assert [spec.config.model.level_scale for spec in classes] == [1.2, 2]
    found = specs_of("model=mini", "method=tabmgp,copula_tabpfn", "model.calibrate=true")
    assert [spec.config.model.calibrate for spec in found] == [True, None]


def test_a_loaded_classifier_refits_with_the_same_twins(tmp_path):
    post = tabmgp.posterior(with_classes(table(30)), "y", model="mini", draws=10, steps=30)
    post.save(tmp_path / "it.nc")
    np.testing.assert_allclose(tabmgp.load(tmp_path / "it.nc").refit().summary(), post.summary())
