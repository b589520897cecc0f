"""`model.path` as a folder, and the ways of naming a model that the release had."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from standins import MINI, specs_of, table

import tabmgp
from tabmgp.models.checkpoints import sha256

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
TASKS = {"gaussian": "regressor", "logistic": "classifier"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("v1.0").mkdir()
    for task in TASKS.values():
        shutil.copy(MINI / f"{task}.ckpt", f"v1.0/my-{task}-1.ckpt")
    Path("v1.0/regressor-notes.txt").touch()
    return Path("v1.0")


def test_each_task_gets_its_file_and_that_files_address(folder):
    specs = specs_of("setup=gaussian,logistic", "model=file", f"model.path={folder}")
    for spec, (setup, task) in zip(specs, TASKS.items(), strict=True):
        (alone,) = specs_of(f"setup={setup}", "model=file", f"model.path={MINI / task}.ckpt")
        assert spec.key == alone.key and spec.model.sha256 == sha256(MINI / f"{task}.ckpt")


def test_it_serves_a_treatment_effect_on_a_continuous_outcome(folder, few_splits):
    frame = table(40).assign(a=np.arange(40) % 2)
    ours, mini = (
        tabmgp.posterior(frame, "y", model=model, functional="ate", treatment="a", draws=6)
        for model in (folder, "mini")
    )
    assert ours.model == "file"  # with mini's weights
    np.testing.assert_allclose(ours.draws, mini.draws, atol=0.05 * mini.summary().sd.item())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda file: file.unlink(), "holds 0 checkpoints with 'regressor' in their name"),
        (lambda file: shutil.copy(file, "v1.0/regressor.safetensors"), "holds 2 checkpoints"),
        (lambda file: shutil.copy(MINI / "classifier.ckpt", file), "is a classifier, but"),
        (lambda file: file.write_bytes(file.read_bytes()[:999]), "is damaged"),
        (lambda file: shutil.rmtree(file.parent), "check model.path"),
    ],
)
def test_a_fault_in_it_is_one_line(folder, run, change, cause):
    change(folder / "my-regressor-1.ckpt")
    status, _, err = run("setup=gaussian", "model=file", f"model.path={folder}")
    assert status == 2 and cause in err and err.count("\n") == 1


@pytest.mark.parametrize(
    ("content", "typed", "meant"),
    [
        ("name: file\npath: v1.0", "model=x", "model=file model.path=v1.0"),
        ("defaults: [v2, _self_]\nname: file\npath: v1.0", "model=x", "model=file model.path=v1.0"),
        ("defaults: [v2, _self_]\nname: mini", "model=x", "model=mini"),
        ("members: 2", "model=x", "model=auto model.members=2"),
        ("", "model.name=mini", "model=mini"),
        ("", "model=v2 model.name=file model.path=v1.0", "model=file model.path=v1.0"),
    ],
)
def test_a_model_needs_no_target(folder, content, typed, meant):
    Path("own/model").mkdir(parents=True)
    Path("own/model/x.yaml").write_text(content)
    (found,), (wanted,) = (specs_of("--config-dir", "own", *s.split()) for s in (typed, meant))
    assert found.key == wanted.key and found.config.model.name == wanted.config.model.name
