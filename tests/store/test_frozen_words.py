"""The words that addresses are made of. Stored results hold them, so renaming code must keep them.

A new component or functional is added here. A raised revision changes only its own number.
"""

import importlib
import json
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from standins import sample_of, table, with_classes

from tabmgp import choices, functionals
from tabmgp.config import Config, FunctionalConfig, MethodConfig, RolloutConfig
from tabmgp.data.sampling_design import SamplingDesign
from tabmgp.fingerprint import reading
from tabmgp.store import address
from tabmgp.streams import Streams
from tabmgp.study.spec import PosteriorSpec

ALL = address.Address(
    data="DATA",
    streams=Streams(1, "SETUP", 2),
    method="METHOD",
    rule={},
    components=(),
    size=3,
    steps=4,
    tail=True,
    guard=True,
    sample="SAMPLE",
    own_units=True,
    functional=("FUNCTIONAL",),
    other_models=(),
    own_rule={"method": "CODE"},
    own_functional="LOSS",
    labels="LABELS",
)
SPELLINGS = {  # each component at a revision, and what is hashed for it
    ("class coupling", 1): {"coupling": "dirichlet"},
    ("copula's categories", 1): {"categories": "plain"},
    ("calibrated regressor", 3): {"revision": 3},
    ("authors' seeds", 1): {"authors' seeds": 1},
    ("integer fingerprints", 1): {"integer fingerprints": 1},
    ("steady ends", 1): "steady ends",
    ("estimated noise", 1): "estimated noise",
    ("one step", 1): "one step, 5 folds",
    ("data only", 2): ["data only", 2],
    ("spared rollouts", 1): ["spared rollouts", 1],
}


@pytest.fixture
def unhashed(monkeypatch):
    monkeypatch.setattr(address, "_hash", lambda *parts: json.loads(json.dumps(parts)))
    monkeypatch.setattr(address, "EVERYTHING", 1)


@pytest.fixture
def rename():
    """Gives a class another name until the test ends."""
    names = {}

    def give(kind):
        names[kind] = kind.__name__
        kind.__name__ = "Renamed"

    yield give
    for kind, name in names.items():
        kind.__name__ = name


def test_the_parts_of_an_address(unhashed, monkeypatch):
    monkeypatch.setitem(address.OF_FITS, "data only", 1)
    streams = {"seed": 1, "setup": "SETUP", "rep": 2}
    rollouts = [1, "DATA", streams, "METHOD", {"own code": {"method": "CODE"}}]
    fit = ["SAMPLE", True, "FUNCTIONAL", "guard", {"own code": "LOSS"}, {"labels": "LABELS"}]
    assert ALL.result == [rollouts, 3, 4, True, fit]
    assert ALL.acid_terms({"passes": 6}) == [rollouts, "acid", 4, {"passes": 6}]


@pytest.mark.parametrize("component", [*address.OF_ROLLOUTS, *address.OF_FITS])
def test_the_name_of_a_component(component, unhashed, monkeypatch):
    (revision,) = (number for name, number in SPELLINGS if name == component)
    one = replace(ALL.before_format_7(), guard=False, components=(component,))
    if component in address.OF_ROLLOUTS:
        monkeypatch.setitem(address.OF_ROLLOUTS, component, revision)
        assert one.rollouts[-1] == SPELLINGS[component, revision]
    else:
        monkeypatch.setitem(address.OF_FITS, component, revision)
        assert one.result[-1][-1] == SPELLINGS[component, revision]


AT = {"dose": [2.0]}
DIGEST_OF_AT = "047cc52a0f4c7e8859166349c42483b6f4e3f94e4ebbd669f94833f833155bbe"
FUNCTIONALS = [
    ("auto", {}, "linear"),
    ("linear", {}, "linear"),
    ("logistic", {}, "logistic"),
    ("ordinal", {}, "ordinal"),
    ("poisson", {}, "poisson"),
    ("gamma", {}, "gamma"),
    ("quantile", {"q": 0.25}, "quantile 0.25"),
    ("predictive", {"q": None, "at": AT}, f"predictive None at {DIGEST_OF_AT}"),
    ("predictive", {"q": 0.25, "at": AT}, f"predictive 0.25 at {DIGEST_OF_AT}"),
    ("ate", {"treatment": "a"}, "ate 3"),
    ("att", {"treatment": "a"}, "att 3"),
    ("custom", {"loss": print}, "custom None"),
    ("statistic", {"statistic": lambda rows, weights: weights @ rows.y}, "statistic"),
]


def packaged_functional(name, keys):
    frame = table(60).assign(a=np.arange(60) % 2)
    if name in ("logistic", "ordinal"):
        frame = with_classes(frame).astype({"y": pd.CategoricalDtype(["a", "b"], ordered=True)})
    sample = sample_of(frame)
    return functionals.build(FunctionalConfig(name, **keys), sample)


@pytest.mark.parametrize(("name", "keys", "identity"), FUNCTIONALS)
def test_the_name_of_a_functional(name, keys, identity, rename):
    functional = packaged_functional(name, keys)
    rename(type(functional))
    assert functional.identity == identity


def test_every_packaged_functional_has_an_identity_of_its_own():
    keys_of = {name: keys for name, keys, _ in FUNCTIONALS}
    assert set(keys_of) == set(choices.packaged("functional")), "add the new one to FUNCTIONALS"
    del keys_of["auto"]  # it is linear or logistic, and shares their results
    built = [packaged_functional(name, keys) for name, keys in keys_of.items()]
    identities = [functional.identity for functional in built]
    assert functionals.Functional.identity.fget(built[0]) not in identities
    assert len(set(identities)) == len(identities)


def test_a_method_of_ours_under_another_name_keeps_the_address_of_format_6(rename):
    copy = MethodConfig("mine", _target_=choices.packaged("method")["tabmgp"])
    rename(choices.target(copy))
    assert choices.identity(copy) == {"code": "TabMGP#66d0fd34a2d0894f", "keys": "95799fcced782ae6"}
    settings = {"chains": 4, "a": [1.5, "x"], "b": None}
    assert choices.digest_of_settings(settings) == "905196eeec060ad2"


def test_the_fingerprint_of_a_users_file(tmp_path, monkeypatch):
    (tmp_path / "frozen.py").write_text(
        "W = [1.5, {'a': 2}]\ndef rule(c, q=3):\n    return W[c.n]\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    found = reading.read(importlib.import_module("frozen"), "rule")
    del sys.modules["frozen"]
    assert list(found.parts) == ["frozen.py", "W in frozen.py", "rule in frozen.py"]
    assert found.digest == "ab790529dcf9d3ad53b240d40f2c649c"


def test_the_words_for_data():
    ones = np.ones(3)
    assert SamplingDesign(ones, ones, ones).features == ["cluster", "weight", "frequency"]
    assert list(sample_of(table(9)).labels) == [
        "column names",
        "levels",
        "classes",
        "row labels",
        "computed terms",
        "columns of clusters, weights or counts",
        "counts",
    ]


@pytest.mark.parametrize(
    ("method", "refresh", "rule"),
    [
        ("conjugate", None, {"passes": 6, "restore": True}),
        ("conjugate", 0, {"refresh": 0, "restore": False}),
        ("copula", None, {"steps": 9, "nodes": True}),
    ],
)
def test_the_words_for_a_schedule(method, refresh, rule):
    config = Config(method=MethodConfig(method), rollout=RolloutConfig(steps=9, refresh=refresh))
    sample = sample_of(table(20))
    config = PosteriorSpec.with_defaults(config, sample)
    assert PosteriorSpec(config, sample, 0).address.rule == rule
