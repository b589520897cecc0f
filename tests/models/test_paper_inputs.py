"""model.inputs=paper against a recording of tabpfn 2.0.6 (samples/record.py), and fingerprints."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models.other_models import tabpfn_checkpoint
from scipy.special import softmax
from standins import MINI, data_of, predictor_of, table

from tabmgp.cli.hydra import experiments
from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context
from tabmgp.errors import TabMGPError
from tabmgp.models.bars import Bars
from tabmgp.models.checkpoints import sha256, task_of
from tabmgp.models.pfn import library
from tabmgp.models.pfn.network import Network
from tabmgp.models.tabpfn import V2_SHA256
from tabmgp.study.plan import plan

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAMPLES = Path(__file__).parent / "samples"
RECORDING = dict(np.load(SAMPLES / "tabpfn-2.0.6.npz"))
CASES = sorted({key.partition("/")[0] for key in RECORDING})
TOLERANCE = 1e-4


def answer(model, data, rows, y, queries):
    """Every member's predictive."""
    rows, y, queries = (np.tile(a, (model.checkpoint.members, 1)) for a in (rows, y, queries))
    with model.workers(data, "cpu") as rules:
        return rules[0](Context(data, rows, y, np.arange(model.checkpoint.members)), queries)


def as_the_network_scales(x, length):
    x = np.where(np.isnan(x), np.nanmean(x[:length], 0), x).astype(float)
    return (x - x[:length].mean(0)) / (x[:length].std(0, ddof=1) + 1e-20)


def compare(case, monkeypatch, exact, inputs="paper"):
    """Raises unless each member's inputs and answer are 2.0.6's, given 2.0.6's fingerprints."""
    old = {key.partition("/")[2]: v for key, v in RECORDING.items() if key.startswith(f"{case}/")}
    names, rows, y = [f"x{j}" for j in range(old["x"].shape[1])], old["rows"], old["y"]
    levels = {names[j]: list("abcd") for j in np.flatnonzero(old["declared"])}
    classes = list(range(old["classes"])) or None
    data = Data(old["x"], y[: len(old["x"])], names, levels, "y", classes)
    launch, seen = Network.launch, []

    def watched(self, groups):
        assert sum(len(group.contexts) for group in groups) == len(old["fingerprints"])
        for group in groups:
            for i, given, target in zip(group.contexts, group.x, group.y, strict=True):
                wanted, column = old[f"x {i}"], old["fingerprints"][i]
                assert given.shape == wanted.shape
                for x in (given, wanted):  # a copy of a row has its own fingerprint, as has a query
                    assert not np.isin(x[len(y) :, column], x[: len(y), column]).any()
                    assert len(np.unique(x[: len(y), column])) > 0.99 * len(y)  # in float32
                given[:, column] = wanted[:, column]
                found = as_the_network_scales(given, len(y))
                np.testing.assert_allclose(found, wanted, rtol=0, atol=TOLERANCE)
                np.testing.assert_allclose(target, old[f"y {i}"], rtol=0, atol=TOLERANCE)
        logits = launch(self, groups)
        seen.append(logits.numpy().copy())
        return logits

    monkeypatch.setattr(Network, "launch", watched)
    path = SAMPLES / f"{task_of(data)}-2.0.9.ckpt"
    route = "tabpfn" if exact else "batched"
    model = predictor_of(data, path, exact, inputs=inputs, precision="float32", preprocessing=route)
    got = answer(model, data, rows, y, old["queries"])
    logits = np.stack([old[f"logits {i}"] for i in range(model.checkpoint.members)])
    assert np.ptp(logits, axis=1).max() > 100 * TOLERANCE  # the network heeds the query
    np.testing.assert_allclose(seen[0], logits, rtol=0, atol=TOLERANCE)
    if classes:
        np.testing.assert_allclose(got.mean(0), old["chances"], rtol=0, atol=TOLERANCE)
        return

    # 2.0.6 moved each member's mass to the common bins by a faulty formula, which is off by up to
    # one bin. So each member is compared before that, and the ensemble within that bound.
    points, zero = y.mean() + y.std() * got.borders[1:-1], np.zeros((1, len(old["queries"])))
    masses = np.stack([np.where(old[f"void {i}"], -np.inf, one) for i, one in enumerate(logits)])
    masses = softmax(masses.astype(float), 2)
    for i, found in enumerate(got.cdf(points)):
        own = Bars(masses[[i]], old[f"borders {i}"].astype(float), zero, np.ones((1, 1)))
        np.testing.assert_allclose(found, own.cdf(got.borders[1:-1])[0], rtol=0, atol=TOLERANCE)
    gap = np.abs(got.cdf(points).mean(0) - old["chances"].cumsum(1)[:, :-1])
    assert (gap.max(1) < masses.max(2).mean(0)).all()


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_the_network_gets_and_gives_what_it_did_in_the_paper(monkeypatch, case, exact):
    if not exact and "missing" not in case:  # it must not pass by falling back on tabpfn's steps
        monkeypatch.delattr(library.Ensemble, "features")
    compare(case, monkeypatch, exact)


@pytest.mark.parametrize("case", ["regression", "two classes"])
def test_the_installed_inputs_are_others(monkeypatch, case):
    with pytest.raises(AssertionError):
        compare(case, monkeypatch, exact=False, inputs="installed")


@pytest.mark.parametrize(
    ("version", "exact"),
    [("v2", True), ("v2", False), ("v2.6 in torch", True), ("v3", True), ("v3.5", True)],
)
def test_a_query_has_the_fingerprint_that_was_asked_for(
    checkpoints, tmp_path, monkeypatch, version, exact
):
    data, path, seen = data_of(table(20)), checkpoints["regressor"], []
    if version != "v2":
        path = tabpfn_checkpoint(tmp_path / "weights.ckpt", "regressor", version)
    if version.startswith("v3"):
        owner, name = type(library.network(path, "regressor").model), "forward"
    else:
        owner, name = Network, "launch"
    original = getattr(owner, name)

    @functools.wraps(original)  # tabpfn reads its signature
    def watched(self, x, *rest, **more):
        seen.append(x[0].x[0] if owner is Network else x[:, 0].numpy().copy())
        return original(self, x, *rest, **more)

    monkeypatch.setattr(owner, name, watched)
    for kind in (None, "shared", "none"):
        model = predictor_of(data, path, exact, fingerprint=kind, members=1, precision="float32")
        answer(model, data, range(20), data.y, range(4))
    fresh, shared, none = seen
    np.testing.assert_array_equal(fresh[:20], shared[:20])
    np.testing.assert_allclose(shared[20:], shared[:4], atol=1e-6)
    (column,) = np.flatnonzero((fresh != shared).any(0))
    assert not np.isin(fresh[20:, column], fresh[:20, column]).any()
    assert none.shape[1] == shared.shape[1] - 1

    library.estimator(path, data, 1, 1.0).fit(data.x, data.y).predict(data.x[:4])
    if owner is not Network:  # a user's own use of tabpfn is as it was
        np.testing.assert_array_equal(seen[-1], shared)


@pytest.fixture
def as_v2(checkpoints, tmp_path, monkeypatch):
    """The small networks, in tabpfn's cache and with the known hashes."""
    monkeypatch.setenv("TABPFN_MODEL_CACHE_DIR", str(tmp_path))
    for task, path in checkpoints.items():
        (tmp_path / f"tabpfn-v2-{task}.ckpt").write_bytes(path.read_bytes())
        monkeypatch.setitem(V2_SHA256, task, sha256(path))


def models(*arguments):
    cells = plan(experiments.expand(["setup=gaussian", "reps=1", *arguments]).requests)
    found = (cell.specs[0].model for cell in cells if cell.specs)
    return [model and (model.checkpoint.fingerprint, model.checkpoint.inputs) for model in found]


@pytest.mark.parametrize("experiment", ["linear", "alternatives", "replicate"])
def test_the_papers_experiments_have_the_papers_inputs(as_v2, experiment):
    assert set(models(f"experiment={experiment}")) - {None} == {("fresh", "paper")}


def test_a_key_goes_to_the_networks_that_have_the_choice(checkpoints, as_v2, tmp_path):
    assert models("model=v2,mini", "model.fingerprint=fresh,none") == [
        ("fresh", "paper"),
        ("none", "paper"),
        ("shared", "installed"),
    ]
    own = "model=file", f"model.path={SAMPLES / 'regressor-2.0.9.ckpt'}"
    assert models(*own) == [("fresh", "installed")]
    later = tabpfn_checkpoint(tmp_path / "weights.ckpt", "regressor", "v2.5")
    later = "model=file", f"model.path={later}"
    former = "model.fingerprint=shared", "model.inputs=installed"
    assert models(*later, *former) == models("model.blind=true") == [("shared", "installed")]
    with pytest.raises(TabMGPError, match=r"remove model\.inputs"):
        models(*later, "model.inputs=paper")


@pytest.mark.parametrize("key", ["model.fingerprint=shared", "model.inputs=installed"])
@pytest.mark.parametrize(
    "others",
    [
        ["model=mini"],
        ["model=auto"],  # which falls back on mini
        ["model=tabicl"],
        ["model=v2", "model.blind=true"],
        ["method=bb"],
        ["model=file", f"model.path={MINI / 'regressor.ckpt'}"],
    ],
)
def test_a_key_without_effect_is_refused(others, key):
    with pytest.raises(TabMGPError, match=key.partition("=")[0]):
        models(*others, key)


def test_a_run_names_the_inputs_that_set_it_apart_from_a_stored_one(as_v2, run, no_figures):
    small = "setup=gaussian", "rollout.draws=2", "rollout.steps=3"
    former = "model.fingerprint=shared", "model.inputs=installed"
    said = "is not used: model.fingerprint and model.inputs changed"

    def differences():
        return pd.read_csv("out/it/tables/joint.csv").paper_differences[0]

    assert said not in run(*small, *former)[1]
    assert all(words in differences() for words in former)
    assert said in run(*small)[1] and "model" not in differences()
    assert said not in run(*small, "seed=1")[1]
    assert "To compute: 0" in run(*small, *former)[1]
