"""A user's own network: one class and one YAML file."""

import hashlib
import importlib
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from standins import BIN, assert_same_draws, specs_of, stored_draws, table, with_classes

import tabmgp
from tabmgp.cli import check
from tabmgp.store.store import Store
from tabmgp.study import sweep

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning"),
]
CODE = """
import numpy as np
from scipy import stats
import tabmgp

class Net(tabmgp.Model):
    limits = (200, 20, 3)

    def __init__(self, shift=0.0, file="net.txt"):
        self.shift, self.weights = shift, file

    def rule(self, data, device):
        sd = float(np.loadtxt(self.weights))

        def rule(context, queries):
            if data.classes:
                return (np.eye(len(data.classes))[data.y] + sd)[queries]
            return stats.norm(data.y[queries] + self.shift, 1.0 * sd)

        return rule

class Knowing(Net):
    def __init__(self, calibrate, path):
        super().__init__(file=path)

class mini(Net):
    pass
"""
FILES = {
    "own_net.py": CODE,
    "net.txt": "0.001",
    "own/model/net.yaml": "_target_: own_net.Net\nshift: 0.0\nfile: net.txt",
    "own/model/posing.yaml": "_target_: own_net.Net\nname: v2",
    "own/model/heir.yaml": "defaults: [mini, _self_]\n_target_: own_net.mini",
    "own/model/hopeful.yaml": "defaults: [net, _self_]\ncalibrate: true",
    "own/model/knowing.yaml": "_target_: own_net.Knowing\ncalibrate: true\npath: net.txt",
    "own/model/wrong.yaml": "_target_: builtins.object",
}
SMALL = "--config-dir", "own", "setup=gaussian", "rollout.draws=4", "rollout.steps=20"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    yield
    sys.modules.pop("own_net", None)


def edit(name, old, new):
    """And forget the module, as a new process would."""
    Path(name).write_text(Path(name).read_text().replace(old, new))
    sys.modules.pop("own_net", None)


def net(**keys):
    return importlib.import_module("own_net").Net(**keys)


def test_its_keys_are_swept_and_it_is_what_runs(run):
    status, out, _ = run(*SMALL, "model=net", "model.shift=0,6")
    assert status == 0 and out.count("not measured how often intervals from net cover") == 1
    found = pd.read_csv("out/it/tables/posterior.csv").query("parameter == 'intercept'")
    assert found["model.shift"].tolist() == [0, 6]
    joint = pd.read_csv("out/it/tables/joint.csv", dtype=str)
    sha256 = hashlib.sha256(b"0.001").hexdigest()
    assert set(joint.model) == {"net"} and all(map(sha256.startswith, joint.checkpoint))
    sd = specs_of(*SMALL, "model=net")[0].sample.scale
    assert np.diff(found["mean"]).item() == pytest.approx(3 / sd, rel=0.2)  # in half of the rows


def test_an_instance_serves_in_python_within_its_limits():
    def mean(model, steps=40):
        options = {"formula": "y ~ 1", "draws": 40, "guard": False, "tail": False}
        return tabmgp.posterior(table(40), model=model, steps=steps, features="dose", **options)

    plain, shifted = mean(net()), mean(net(shift=6))
    np.testing.assert_allclose(shifted.draws - plain.draws, 3)
    assert plain.model == "Net" and "Net" in repr(plain)
    with pytest.raises(tabmgp.TabMGPError, match=r"rollout\.steps to at most 160"):
        mean(net(), steps=161)


@pytest.mark.parametrize(
    ("name", "old", "new", "stays"),
    [
        ("net.txt", "0.001", "0.0015", False),
        ("own_net.py", "1.0 * sd", "2.0 * sd", False),
        ("own/model/net.yaml", "0.0", "0.5", False),
        ("own_net.py", "\nclass ", "\n# a comment\nclass ", True),
    ],
)
def test_its_weights_code_and_keys_are_in_the_address(name, old, new, stays):
    (spec,) = specs_of(*SMALL, "model=net")
    before, key, job = spec.address.rollouts, spec.key, pickle.dumps(sweep.Task(spec))
    edit(name, old, new)
    (after,) = specs_of(*SMALL, "model=net")
    assert (after.address.rollouts == before) == (after.key == key) == stays
    cause = sweep.run(pickle.loads(job), Store(Path("out"), print))
    is_refused = not stays and not name.endswith(".yaml")  # a job carries its keys with it
    assert ("changed after this job was submitted" in str(cause)) == is_refused
    assert bool(stored_draws("out")) != is_refused


@pytest.mark.parametrize(
    ("line", "name"),
    [("model=posing", "Net"), ("model=heir", "own mini"), ("model._target_=own_net.Net", "Net")],
)
def test_it_never_goes_by_the_name_of_one_of_ours(run, line, name):
    status, out, _ = run(*SMALL, line)
    assert status == 0 and f"Model: {name} (net.txt" in out
    assert [tabmgp.load(path).model for path in Path("out").rglob("*.nc")] == [name]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("model=net model.calibrate=true", "model.calibrate has no effect"),
        ("model=net model.correct_drift=true", "model.correct_drift has no effect"),
        ("model=hopeful", "model.calibrate has no effect on model=hopeful; remove it"),
        ("model=net model.shfit=1", "did you mean 'model.shift'"),
        ("model=net model.file=none.txt", "cannot read none.txt"),
        ("model=wrong", "derive its class from tabmgp.Model"),
    ],
)
def test_what_is_refused(run, line, cause):
    status, _, err = run(*SMALL, *line.split())
    assert status == 2 and cause in err and err.count("\n") == 1


def test_a_calibration_key_goes_to_mini_beside_it():
    specs = specs_of(*SMALL, "model=net,mini", "model.calibrate=false")
    assert [spec.config.model.calibrate for spec in specs] == [None, False]


def test_local_workers_give_the_serial_draws(run):
    line = *SMALL, "model=net", "seed=1,2"
    command = [BIN / "tabmgp-run", *line, "cluster=local", "out=far"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "Jobs: 2" in done.stdout, done.stdout + done.stderr
    assert run(*line)[0] == 0
    assert_same_draws("far", "out")


def test_tabmgp_check_takes_it(capsys):
    assert check.main([*SMALL, "model=net"]) == 0
    out = capsys.readouterr().out
    for words in ("Model: net", hashlib.sha256(b"0.001").hexdigest(), "Projected cost"):
        assert words in out


@pytest.mark.parametrize("source", ["python", "store"])
def test_a_saved_posterior_is_refitted_without_its_code_or_our_calibration(run, source):
    frame = with_classes(table(40))
    edit("net.txt", "0.001", "0.5")
    if source == "python":
        tabmgp.posterior(frame, "y", model=net(), draws=10, steps=20, guard=False).save("it.nc")
    else:  # its own keys have the names of ours
        frame.to_csv("it.csv", index=False)
        own = "setup=csv", "setup.path=it.csv", "setup.target=y", "rollout.guard=false"
        assert run(*SMALL, *own, "model=knowing")[0] == 0
    for name in ("own_net.py", "net.txt"):
        Path(name).unlink()
    sys.modules.pop("own_net")
    (post,) = map(tabmgp.load, Path().rglob("*.nc"))
    pd.testing.assert_frame_equal(post.refit().summary(), post.summary())
    assert len(post.refit(formula="y ~ dose").summary()) == 2
