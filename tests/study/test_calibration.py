"""Where `model.calibrate` applies. tests/rules has what it does."""

import numpy as np
import pytest
from standins import table, with_classes

import tabmgp
from tabmgp.cli import experiments
from tabmgp.errors import TabMGPError
from tabmgp.models.pretrained import REGRESSOR_REVISION
from tabmgp.study import compute
from tabmgp.study.plan import plan


def unit(*arguments):
    return plan(experiments.expand(["setup=gaussian", *arguments]).requests)[0].units[0]


@pytest.mark.parametrize(
    ("arguments", "calibrated"),
    [
        ([], True),
        (["model.calibrate=false"], False),
        (["model.correct_drift=false"], False),
        (["method=copula_tabpfn"], False),
    ],
)
def test_minis_own_rollouts_are_calibrated(arguments, calibrated):
    model = unit("model=mini", *arguments).model
    assert model.calibrated is calibrated and ("calibrated" in model.identity) is calibrated


def test_another_model_is_calibrated_only_when_asked(checkpoints):
    own = "model=file", f"model.path={checkpoints['regressor']}"
    assert not unit(*own, "model.correct_drift=true").model.calibrated
    asked = unit(*own, "model.calibrate=true").model
    assert asked.calibrated and asked.drift_penalty is not None


@pytest.mark.parametrize("other", ["model.correct_drift=false", "method=copula_tabpfn"])
def test_it_is_refused_where_it_could_do_nothing(other):
    with pytest.raises(TabMGPError, match=r"model\.calibrate .*; remove it"):
        unit("model=mini", "model.calibrate=true", other)


def test_a_larger_level_scale_shrinks_a_levels_slope_less(tmp_path):
    frame = table(60).assign(y=lambda f: np.where((f.site == f.site[0]) ^ (f.index < 9), "b", "a"))
    frame.to_csv(tmp_path / "sites.csv", index=False)  # two idle columns keep the width small
    own = "setup=csv", f"setup.path={tmp_path / 'sites.csv'}", "setup.target=y", "model=mini"
    few = "rollout.draws=10", "rollout.steps=200", "rollout.guard=false"
    units = [
        plan(experiments.expand([*own, *few, *scale]).requests)[0].units[0]
        for scale in (["model.level_scale=0.1"], [], ["model.level_scale=1.6"])
    ]
    assert units[0].rollouts_key != units[1].rollouts_key == units[2].rollouts_key
    narrow, default = (compute.posterior(each) for each in units[:2])
    for part in ("draws", "twins"):
        sizes = [np.abs(getattr(found, part).mean(0)[3:]).max() for found in (narrow, default)]
        assert sizes[0] < 0.85 * sizes[1]


@pytest.mark.parametrize("other", [[], ["setup=logistic", "model.calibrate=false"]])
def test_a_level_scale_is_refused_without_a_prior_for_slopes(other):
    with pytest.raises(TabMGPError, match=r"model\.level_scale .*; remove it"):
        plan(experiments.expand(["model=mini", "model.level_scale=2", *other]).requests)


def test_a_loaded_classifier_refits_with_the_same_twins(tmp_path):
    post = tabmgp.posterior(with_classes(table(30)), "y", model="mini", draws=10, steps=30)
    post.save(tmp_path / "it.nc")
    np.testing.assert_allclose(tabmgp.load(tmp_path / "it.nc").refit().summary(), post.summary())


def test_only_a_calibrated_regressors_rollouts_are_addressed_by_its_revision():
    assert unit("model=mini").model.identity["revision"] == REGRESSOR_REVISION
    for other in ("setup=logistic", "model.calibrate=false"):
        assert "revision" not in unit("model=mini", other).model.identity
