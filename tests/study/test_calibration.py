"""Where `model.calibrate` applies. tests/rules has what it does."""

import numpy as np
import pytest
from standins import table, with_classes

import tabmgp
from tabmgp.cli import experiments
from tabmgp.errors import TabMGPError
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


def test_a_loaded_classifier_refits_with_the_same_twins(tmp_path):
    post = tabmgp.posterior(with_classes(table(30)), "y", model="mini", draws=10, steps=30)
    post.save(tmp_path / "it.nc")
    np.testing.assert_allclose(tabmgp.load(tmp_path / "it.nc").refit().summary(), post.summary())
