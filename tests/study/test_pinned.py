"""Addresses and draws stay as they are, for every method and task.

A change that moves one on purpose raises a revision, and `PIN=1 pytest` then writes them anew.
"""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from standins import ROOT, table, with_classes

from tabmgp.store.formats import read_posterior

PINNED = ROOT / "tests/samples/pinned"
METHODS = "method=tabmgp,bb,copula,copula_tabpfn,conjugate,asymptotic,hc3,firth,jackknife"
NUTS = "method=bayes,bayes_diffuse method.chains=1 method.warmup=20 method.kept=4"
OWN = "setup=csv setup.target=y setup.path="
FILE = f"model=file model.path={ROOT}/tests/models/samples/"
SWEEPS = {
    "regression": f"{OWN}0.csv {METHODS}",
    "binary": f"{OWN}2.csv {METHODS}",
    "multiclass": f"{OWN}3.csv {METHODS}",
    "nuts": f"{OWN}0.csv {NUTS}",
    "paper": f"setup=gaussian,logistic setup.n=30 {METHODS}",
    "schedules": "setup=gaussian,logistic setup.n=30 rollout.refresh=0,0.2 rollout.tail=true",
    "functionals": f"{OWN}0.csv functional=quantile,poisson setup.formula=y~dose*site",
    "treatment": f"{OWN}0.csv functional=ate functional.treatment=a method=tabmgp,jackknife",
    "adjusted": f"{OWN}2.csv model.calibrate=false model.correct_drift=true,false model.blind=true",
    "regressor": f"{OWN}0.csv {FILE}regressor-2.0.9.ckpt model.calibrate=true,false",
    "classifier": f"{OWN}2.csv {FILE}classifier-2.0.9.ckpt model.inputs=paper rollout.guard=false",
    "acid": "experiment=acid rollout=fast setup.n=30",
}
SMALL = "model=mini", "model.precision=float32", "rollout.draws=15", "rollout.steps=20"


@pytest.mark.parametrize("name", SWEEPS)
def test_addresses_and_draws(name, run, no_figures):
    frame = table(30).assign(a=np.arange(30) % 2)
    for classes in (0, 2, 3):
        (with_classes(frame, classes) if classes else frame).to_csv(f"{classes}.csv", index=False)
    assert run(*SMALL, *SWEEPS[name].split())[0] == 0

    store = Path("out/store")
    found = {f"{path.parts[-3]}/{path.stem}": [] for path in store.glob("*/*/*")}
    for path in store.glob("posteriors/*/*"):
        result = read_posterior(path)
        ends = result.marginals(0.95)
        found[f"posteriors/{path.stem}"] = np.r_[result.draws[:3, -1], ends.lower[-1]].tolist()
    for path in store.glob("acid/*/*"):
        found[f"acid/{path.stem}"] = np.load(path)["terms"][:2].ravel().tolist()
    if os.environ.get("PIN"):
        (PINNED / f"{name}.json").write_text(json.dumps(found, sort_keys=True) + "\n")

    wanted = json.loads((PINNED / f"{name}.json").read_text())
    assert wanted and found.keys() == wanted.keys()
    for key, values in wanted.items():  # a network's last bits depend on the processor
        np.testing.assert_allclose(found[key], values, rtol=2e-3, atol=1e-4, err_msg=key)
