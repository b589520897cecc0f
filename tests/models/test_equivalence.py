"""The mean of our members' predictives is that of tabpfn's public estimators.

This is all that stands between us and a wrong answer with the official weights.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from models.other_models import tabpfn_checkpoint
from standins import data_of, predictor_of, random_checkpoint
from tabpfn import TabPFNClassifier, TabPFNRegressor
from tabpfn.preprocessing.datamodel import FeatureModality
from tabpfn.preprocessing.steps import AddFingerprintFeaturesStep

from tabmgp.engine.rule import Context
from tabmgp.engine.urn import urn
from tabmgp.errors import TabMGPError
from tabmgp.models.checkpoints import FORMER
from tabmgp.models.pfn import (
    binning,
    categories,
    encoding,
    fingerprints,
    library,
    power,
    preprocessing,
    rule,
    scaling,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TOLERANCE = 1e-4
TASKS = ["regressor", "classifier"]


def observed(task, missing=False):
    rng, n = np.random.default_rng(1), 40
    frame = pd.DataFrame(
        {
            "normal": rng.normal(size=n),
            "site": pd.Categorical(rng.choice(list("acd"), n), list("abcd")),  # no row has b
            "skewed": rng.lognormal(3, 1, n),
            "constant": 7.0,
            "three values": rng.integers(0, 3, n) * 2.5,  # tabpfn would retype it at 101 rows
            "rare": pd.Categorical(["x"] * 38 + ["y"] * 2),
            "outlier": np.r_[1e3, rng.normal(size=n - 1)],
            "ties": rng.integers(-3, 4, n) * 1.0,
        }
    )
    frame.iloc[5] = frame.iloc[4]  # two observed rows with the same x
    if missing:
        frame.loc[[2, 9], "normal"], frame.loc[3, "site"] = np.nan, np.nan
    if task == "regressor":
        return data_of(frame.assign(y=50 + 4 * rng.lognormal(0, 0.8, n)))
    return data_of(frame.assign(y=pd.Categorical(rng.choice(list("psz"), n), list("pqsz"))))


def grown(data, steps):
    """A context after that many steps. The outlier is not repeated, so that it gets clipped."""
    rng = np.random.default_rng(2)
    rows = np.r_[np.arange(data.n), 1 + urn(data.n - 1, rng.random((1, steps)))[0]]
    new = rng.choice(data.y, steps) + (0 if data.classes else rng.normal(size=steps))
    return rows, np.r_[data.y, new]


def ours(path, data, rows, y, queries, route):
    model = predictor_of(data, path, exact=True, preprocessing=route)
    model = replace(model, checkpoint=replace(model.checkpoint, **FORMER))
    members = np.arange(model.checkpoint.members)
    rows, y, queries = (np.tile(a, (len(members), 1)) for a in (rows, y, queries))
    with model.workers(data, "cpu") as rules:
        assert isinstance(rules[0], rule.MemberRule)
        return rules[0](Context(data, rows, y, members), queries)


def theirs(path, data, rows, y, queries):
    estimator = (TabPFNClassifier if data.classes else TabPFNRegressor)(
        model_path=path,
        n_estimators=4 if data.classes else 8,
        softmax_temperature=1,
        categorical_features_indices=[1, 5],
        inference_config={"MIN_UNIQUE_FOR_NUMERICAL_FEATURES": 1},
        inference_precision=torch.float32,
        device="cpu",
    ).fit(data.x[rows], y)
    if data.classes:
        return np.insert(estimator.predict_proba(data.x[queries]), 1, 0, axis=1)  # q is absent
    return estimator.predict(data.x[queries], output_type="full")


def difference(path, task, steps, route, missing=False):
    data, queries = observed(task, missing), np.array([0, 2, 3, 4, 5, 17, 17, 39])
    arguments = path, data, *grown(data, steps), queries
    got, wanted = ours(*arguments, route), theirs(*arguments)
    if data.classes:
        assert np.ptp(wanted, axis=0).max() > 100 * TOLERANCE  # the network heeds the query
        return np.abs(got.mean(0) - wanted).max()
    chances = wanted["logits"].exp().numpy()
    assert np.ptp(chances, axis=0).max() > 100 * TOLERANCE
    points = torch.linspace(-150, 250, 81)
    cdf = wanted["criterion"].cdf(wanted["logits"], points.to(wanted["criterion"].borders))
    return max(
        np.abs(got.probabilities.mean(0) - chances).max(),
        np.abs(got.cdf(points.double().numpy()).mean(0) - cdf.numpy()).max(),
        np.abs(got.mean().mean(0) / wanted["mean"] - 1).max(),
    )


@pytest.fixture
def same_fingerprints(monkeypatch):
    """Fingerprints are noise, and ours is other noise. So give both one that goes by position."""

    def by_position(count):
        return np.arange(count) * 0.618 % 1

    def in_tabpfn(step, x, *, is_test=False):
        column = np.full(len(x), 0.5) if is_test else by_position(len(x))
        return x, column[:, None], FeatureModality.NUMERICAL

    def in_ours(identities, wanted, length, key, fresh):
        column = np.r_[by_position(length), np.full(wanted.shape[1] - length, 0.5)]
        return np.tile(column, (len(wanted), 1))

    monkeypatch.setattr(AddFingerprintFeaturesStep, "_transform", in_tabpfn)
    monkeypatch.setattr(fingerprints, "fingerprints", in_ours)


@pytest.mark.parametrize("steps", [0, 260])
@pytest.mark.parametrize("task", TASKS)
def test_exact_equals_the_untouched_estimators(checkpoints, task, steps):
    assert difference(checkpoints[task], task, steps, "tabpfn") < TOLERANCE


@pytest.mark.parametrize("steps", [0, 75, 260])
@pytest.mark.parametrize("task", TASKS)
def test_batched_preprocessing_equals_the_estimators(
    checkpoints, same_fingerprints, monkeypatch, task, steps
):
    for name in ("features", "warp"):  # it must not pass by falling back on tabpfn's own
        monkeypatch.delattr(library.Ensemble, name)
    assert difference(checkpoints[task], task, steps, "batched") < TOLERANCE


@pytest.mark.parametrize("task", TASKS)
def test_missing_cells_go_through_tabpfns_own_steps(checkpoints, task):
    route = "batched" if task == "classifier" else "tabpfn"  # the regressor's target would be ours
    assert difference(checkpoints[task], task, 90, route, missing=True) < TOLERANCE


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("task", TASKS)
def test_plain_preprocessing_and_merged_rows(tmp_path, task, missing):
    path = random_checkpoint(tmp_path / "not-v3.ckpt", task, plain=True)
    assert difference(path, task, 260, "batched", missing) < TOLERANCE


@pytest.mark.parametrize(
    ("version", "steps", "route", "missing"),
    [
        ("v2.5", 260, "tabpfn", False),
        ("v2.5", 75, "batched", False),
        ("v2.5 plain", 75, "batched", True),
        ("v2.6", 75, "tabpfn", False),
        ("v2.6 in torch", 75, "tabpfn", True),
    ],
)
@pytest.mark.parametrize("task", TASKS)
def test_the_later_versions(tmp_path, request, task, version, steps, route, missing):
    if route == "batched":
        request.getfixturevalue("same_fingerprints")
    path = tabpfn_checkpoint(tmp_path / "weights.ckpt", task, version)
    assert difference(path, task, steps, route, missing) < TOLERANCE


@pytest.mark.parametrize("task", TASKS)
def test_the_layout_of_the_published_files(task):
    path = Path(__file__).parent / "samples" / f"{task}-2.0.9.ckpt"
    assert difference(path, task, 75, "tabpfn") < TOLERANCE
    x, y, wanted = (part.transpose(0, 1) for part in torch.load(path)["example"])
    network = library.Ensemble(path, observed(task), 1).transformer
    torch.testing.assert_close(network(x, y), wanted, rtol=0, atol=TOLERANCE)


def _seed_off_by_one(seed, width, original=preprocessing._shuffle):
    return original(seed + 1, width)


@pytest.mark.parametrize(
    ("task", "owner", "name", "broken"),
    [
        ("regressor", binning, "_rebin", lambda *_: None),
        ("regressor", encoding, "MISSING", -1.9),
        ("regressor", categories, "LEAST_COUNT", 1000),
        ("regressor", power, "TOLERANCE", 1e3),
        ("classifier", scaling, "soft_clip", lambda columns, *_: columns),
        ("classifier", preprocessing, "_shuffle", _seed_off_by_one),
    ],
)
def test_it_fails_when_the_code_is_broken(
    checkpoints, same_fingerprints, monkeypatch, task, owner, name, broken
):
    monkeypatch.setattr(owner, name, broken)
    assert difference(checkpoints[task], task, 260, "batched") > 10 * TOLERANCE


@pytest.mark.parametrize("task", TASKS)
def test_the_gap_that_users_are_shown(checkpoints, monkeypatch, task):
    data = observed(task)
    model = predictor_of(data, checkpoints[task], members=2, temperature=0.8, blind=True)
    ((*_, gap, allowed),) = model.gaps(data, "cpu")
    assert gap < TOLERANCE
    monkeypatch.setattr(encoding, "MISSING", -1.5)
    assert model.gaps(data, "cpu")[0][2] > allowed


@pytest.mark.parametrize("version", ["v3", "v3.5"])
@pytest.mark.parametrize("task", TASKS)
def test_the_plain_loop_for_other_architectures(tmp_path, task, version):
    data, queries = observed(task), np.array([1, 2, 1])
    rows, y = grown(data, 70)
    path = tabpfn_checkpoint(tmp_path / "weights.ckpt", task, version)
    wanted = theirs(path, data, rows, y, queries)
    model = predictor_of(data, path, fingerprint="shared")
    with pytest.raises(TabMGPError, match=r"leave out model\.blind"):
        predictor_of(data, path, blind=True).check_loads(data)
    model.check_loads(data)
    assert model.gaps(data, "cpu") == []
    with model.workers(data, "cpu") as (plain,):
        path.unlink()  # it was read once
        for size in (data.n, len(rows)):
            context = Context(data, rows[None, :size], y[None, :size], np.zeros(1, int))
            got = plain(context, queries[None])
    got, wanted = (got, wanted) if data.classes else (got.mean(), wanted["mean"])
    assert np.ptp(wanted, axis=0).max() > 10 * TOLERANCE * wanted.max()
    np.testing.assert_allclose(got[0], wanted, rtol=TOLERANCE, atol=1e-6)


@pytest.mark.parametrize("version", ["v2", "v2.5", "v2.6"])
def test_a_blind_model_answers_every_row_alike(checkpoints, tmp_path, version):
    data, path = observed("classifier"), checkpoints["classifier"]
    if version != "v2":
        path = tabpfn_checkpoint(tmp_path / "weights.ckpt", "classifier", version)
    rows = np.arange(data.n)[None]
    with predictor_of(data, path, blind=True).workers(data, "cpu") as (blind, *_):
        chances = blind(Context(data, rows, data.y[None], np.zeros(1, int)), rows)[0]
    np.testing.assert_allclose(chances, np.tile(chances[0], (data.n, 1)), atol=1e-6)
    assert chances[0].sum() == pytest.approx(1)
