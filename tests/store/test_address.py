"""Raising a component's revision moves the addresses that go through it, and no others."""

from dataclasses import replace

import numpy as np
import pytest
from standins import ROOT, specs_of, table, with_classes

from tabmgp.store import address

FILE = f"setup=gaussian model=file model.path={ROOT}/tests/models/samples/regressor-2.0.9.ckpt"
LINES = {
    "mini": "setup=gaussian",
    "uncalibrated": "setup=gaussian model.calibrate=false",
    "guarded": "setup=gaussian method=conjugate rollout.guard=true",
    "classes": "setup=logistic",
    "exact classes": "setup=logistic rollout=exact",
    "bb": "setup=logistic method=bb",
    "copula": "setup=gaussian method=copula",
    "known noise": "setup=gaussian method=asymptotic",
    "own mini": "OWN0.csv",
    "own classes": "OWN2.csv rollout.guard=false",  # whose verdict looks for a clash
    "own bb": "OWN0.csv method=bb",
    "own copula": "OWN0.csv method=copula",
    "own jackknife": "OWN0.csv method=jackknife",
    "own ate": "OWN0.csv functional=ate functional.treatment=a rollout.guard=false",
    "own noise": "setup=concrete setup.standardise=false method=asymptotic",
    "paper's inputs": f"{FILE} model.inputs=paper model.fingerprint=none",
    "fingerprint": f"{FILE} model.inputs=installed",
}
THROUGH = {
    "class coupling": {"classes", "own classes"},
    "copula's categories": {"own copula"},
    "calibrated regressor": {"mini", "own mini"},
    "authors' seeds": {"paper's inputs"},
    "integer fingerprints": {"fingerprint"},
    "steady ends": {"own mini", "own classes", "own bb"},
    "spared rollouts": {"own mini", "own classes"},
    "estimated noise": {"own noise"},
    "one step": {"own ate"},
    "data only": {"guarded", "own mini", "own classes", "own jackknife"},
}


@pytest.fixture(scope="module")
def specs(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("tables"), table(30).assign(a=np.arange(30) % 2)
    frame.to_csv(folder / "0.csv", index=False)
    with_classes(frame).to_csv(folder / "2.csv", index=False)
    own = f"setup=csv setup.target=y setup.path={folder}/"
    return {
        name: specs_of("model=mini", *line.replace("OWN", own).split())[0]
        for name, line in LINES.items()
    }


def keys(specs):
    found = {name: replace(spec).address for name, spec in specs.items()}
    return [{(k, getattr(a, part)) for k, a in found.items()} for part in ("rollouts", "result")]


def moved(before, after):
    return [{name for name, _ in old - new} for old, new in zip(before, after, strict=True)]


@pytest.mark.parametrize("component", [*address.OF_ROLLOUTS, *address.OF_FITS])
def test_a_component(specs, component, monkeypatch):
    before, of_rollouts = keys(specs), component in address.OF_ROLLOUTS
    revisions = address.OF_ROLLOUTS if of_rollouts else address.OF_FITS
    monkeypatch.setitem(revisions, component, revisions[component] + 1)
    wanted = THROUGH[component]
    assert moved(before, keys(specs)) == [wanted if of_rollouts else set(), wanted]


def test_everything(specs, monkeypatch):
    before = keys(specs)
    monkeypatch.setattr(address, "EVERYTHING", address.EVERYTHING + 1)
    assert moved(before, keys(specs)) == [set(LINES)] * 2
