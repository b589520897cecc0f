"""Later TabPFNs and TabICL: many contexts share a pass, and each gets its own answer."""

import numpy as np
import pytest
import torch
from models import other_models
from models.other_models import tabicl_checkpoint, tabpfn_checkpoint
from standins import data_of, predictor_of, table, with_classes

import tabmgp
from tabmgp.engine.rule import Context
from tabmgp.errors import TabMGPError
from tabmgp.models import calls, workers
from tabmgp.models.pfn import library
from tabmgp.models.pfn.estimator import EstimatorRule

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TASKS = ["regressor", "classifier"]
CONTEXTS, MEMBERS, ROWS = 5, 2, 30
TOLERANCE = 2e-5
QUERIES = np.array([[5, 4, 5], [0, 1, 2], [29, 29, 29], [3, 2, 1], [7, 4, 9]])


def observed(task):
    frame = table(ROWS).assign(rare=np.arange(ROWS) == 0).astype({"rare": float})
    if task == "classifier":
        frame = with_classes(frame, 3)
    frame.loc[4, "dose"] = np.nan
    return data_of(frame)


def contexts(data):
    """They differ in their rows and in the scale of y. One has a constant column."""
    rng = np.random.default_rng(0)
    rows = np.hstack([np.tile(np.arange(ROWS), (CONTEXTS, 1)), rng.integers(ROWS, size=(5, 10))])
    rows[1][rows[1] == 0] = 1
    y = data.y[rows]
    if data.classes:
        y[:, ROWS:] = rng.integers(3, size=(CONTEXTS, 10))
        y[3][y[3] == 1] = 2  # and one lacks a class
    else:
        y = np.exp(y * rng.uniform(0.1, 0.6, (CONTEXTS, 1)))
    return Context(data, rows, y, np.zeros(CONTEXTS, int))


def probabilities(predictive):
    """Of each class, or of lying below each of the bins' borders."""
    if isinstance(predictive, np.ndarray):
        return predictive
    return predictive.probabilities.cumsum(2)


def watch_passes(monkeypatch, module, most=None):
    """Return a list that gets the number of tables in each pass. Above `most`, memory runs out."""
    sizes = []

    def before(called, inputs):
        if isinstance(called, type(module)):
            sizes.append(inputs[0].shape[1])
            if most is not None and sizes[-1] > most:
                raise torch.OutOfMemoryError("out of memory")

    monkeypatch.setitem(torch.nn.modules.module._global_forward_pre_hooks, "watched", before)
    return sizes


def one_at_a_time(path, data, members=MEMBERS):
    estimator = library.estimator(path, data, members, 0.8, fingerprint="fresh")
    with library.fingerprints("fresh"):
        return EstimatorRule(estimator.set_params(model_path=path))(contexts(data), QUERIES)


@pytest.mark.parametrize("version", ["v3", "v3.5"])
@pytest.mark.parametrize("task", TASKS)
def test_tabpfns_batched_calls_agree_with_its_plain_ones(tmp_path, monkeypatch, task, version):
    data, members = observed(task), 4  # with four, some members transform y
    path = tabpfn_checkpoint(tmp_path / "weights.ckpt", task, version)
    wanted = one_at_a_time(path, data, members)
    model = predictor_of(data, path, members=members, temperature=0.8)
    module = library.network(path, task).model
    with model.workers(data, "cpu") as (rule,):
        sizes = watch_passes(monkeypatch, module)
        monkeypatch.setattr(type(module), "__deepcopy__", pytest.fail, raising=False)
        found = rule(contexts(data), QUERIES)
    assert sum(sizes) == CONTEXTS * members and max(sizes) >= 3
    if not data.classes:
        np.testing.assert_allclose(found.mean(), wanted.mean(), rtol=1e-4)
    found, wanted = probabilities(found), probabilities(wanted)
    assert np.abs(wanted[0, 0] - wanted[4, 1]).max() > 100 * TOLERANCE
    np.testing.assert_allclose(found, wanted, rtol=0, atol=TOLERANCE)


def test_a_call_is_halved_until_it_fits_the_memory(tmp_path, monkeypatch):
    data = observed("regressor")
    path = tabpfn_checkpoint(tmp_path / "weights.ckpt", "regressor", "v3")
    wanted = probabilities(one_at_a_time(path, data, 1))
    module = library.network(path, "regressor").model
    with predictor_of(data, path, members=1, temperature=0.8).workers(data, "cpu") as (rule,):
        sizes = watch_passes(monkeypatch, module, most=2)
        found = probabilities(rule(contexts(data), QUERIES))
        assert sizes[0] > 2 and sum(sizes[1:]) == CONTEXTS
        np.testing.assert_allclose(found, wanted, rtol=0, atol=TOLERANCE)
        watch_passes(monkeypatch, module, most=0)
        with pytest.raises(TabMGPError, match="one context does not fit"):
            rule(contexts(data), QUERIES)


def test_a_checkpoint_that_tabpfn_cannot_batch_still_runs(tmp_path, monkeypatch):
    name, shape, settings = other_models.VERSIONS["v3"]
    downsampled = {"SAMPLE_SUBSAMPLING_METHOD": "majority_downsample", "SUBSAMPLE_SAMPLES": 38}
    monkeypatch.setitem(other_models.VERSIONS, "v3", (name, shape, settings | downsampled))
    data = data_of(table(40).assign(y=np.where(np.arange(40) < 6, "rare", "common")))
    path = tabpfn_checkpoint(tmp_path / "weights.ckpt", "classifier", "v3")
    plain = EstimatorRule(library.estimator(path, data, 1, 1.0))
    with predictor_of(data, path, members=1, fingerprint="shared").workers(data, "cpu") as (rule,):
        np.testing.assert_allclose(workers.probe(rule, data), workers.probe(plain, data))


def test_an_untried_device_takes_one_context_at_a_time():
    chosen = []
    context = contexts(observed("regressor"))
    calls.Calls(torch.device("mps")).answers(lambda some: chosen.append(some) or some, context, 3)
    assert chosen == [[0], [1], [2], [3], [4]]


@pytest.mark.parametrize("precision", ["float16", "bfloat16"])
def test_half_precision_is_what_runs_and_is_named(tmp_path, monkeypatch, precision):
    data = observed("classifier")
    path = tabpfn_checkpoint(tmp_path / "weights.ckpt", "classifier", "v3")
    types = set()

    def after(module, inputs, output):
        if isinstance(module, torch.nn.Linear):
            types.add(str(output.dtype))

    monkeypatch.setitem(torch.nn.modules.module._global_forward_hooks, "watched", after)
    for asked, ran in [("auto", "float32"), (precision, precision)]:
        with predictor_of(data, path, members=1, precision=asked).workers(data, "cpu") as rules:
            types.clear()
            assert np.isfinite(workers.probe(rules[0], data)).all()
        assert rules.precision == ran and types == {f"torch.{ran}"}


def test_half_precision_that_fails_only_on_a_long_context_is_refused(tmp_path, monkeypatch):
    data = observed("classifier")
    path = tabpfn_checkpoint(tmp_path / "weights.ckpt", "classifier", "v3")
    compute_in = library.compute_in

    def uniform_when_long(module, inputs, logits):
        return logits * (len(inputs[1]) < ROWS + 20)

    def faulty(dtype, estimator):
        compute_in(dtype, estimator)
        estimator.model_path.model.register_forward_hook(uniform_when_long)

    monkeypatch.setattr(library, "compute_in", faulty)
    short, long = (predictor_of(data, path, steps=s, precision="float16") for s in (19, 20))
    with short.workers(data, "cpu") as rules:
        assert rules.precision == "float16"
    refusal = r"does not give its predictive in float32.*leave out model\.precision"
    with pytest.raises(TabMGPError, match=refusal), long.workers(data, "cpu"):
        pass


@pytest.mark.parametrize("exact", [True, False])
def test_rollouts_from_before_the_batched_calls_keep_their_address(tmp_path, exact):
    path = tabpfn_checkpoint(tmp_path / "weights.ckpt", "regressor", "v3")
    model = predictor_of(observed("regressor"), path, exact)
    assert model.components == ()
    assert model.identity == {
        "checkpoint": model.sha256,
        "members": 8,
        "temperature": 1.0,
        "blind": False,
        "bfloat16": not exact,
        "batched": not exact,
        "fingerprint": "fresh",
        "drift_penalty": None,
    }


@pytest.mark.parametrize("task", TASKS)
def test_tabicls_shared_passes_agree_with_its_estimators(tmp_path, monkeypatch, task):
    tabicl = pytest.importorskip("tabicl")
    from tabmgp.models.tabicl_rule import TabICLRule

    data, members, sizes = observed(task), 4, []
    path = tabicl_checkpoint(tmp_path / "weights.ckpt", task)
    monkeypatch.setattr("tabmgp.models.download.tabicl_weights", lambda task: path)
    one_pass = TabICLRule._pass
    monkeypatch.setattr(
        TabICLRule, "_pass", lambda self, x, y: sizes.append(len(x)) or one_pass(self, x, y)
    )
    context, temperature = contexts(data), 0.8 if data.classes else 1
    model = predictor_of(data, "tabicl", members=members, temperature=temperature)
    with model.workers(data, "cpu") as (rule,):
        found = rule(context, QUERIES)
    assert sum(sizes) == CONTEXTS * members and max(sizes) >= 3 * members

    settings = {"model_path": path, "device": "cpu", "use_amp": False, "random_state": 0}
    levels = [0.02, 0.3, 0.5, 0.9]
    for i, (rows, y) in enumerate(zip(context.rows, context.y, strict=True)):
        queries = data.x[QUERIES[i]]
        if data.classes:
            theirs = tabicl.TabICLClassifier(members, softmax_temperature=0.8, **settings)
            wanted = theirs.fit(data.x[rows], y).predict_proba(queries)
            np.testing.assert_allclose(found[i][:, theirs.classes_], wanted, atol=TOLERANCE)
        else:
            theirs = tabicl.TabICLRegressor(members, **settings).fit(data.x[rows], y)
            ours = [found.ppf(np.full(QUERIES.shape, level))[i] for level in levels]
            wanted = theirs.predict(queries, "quantiles", levels)
            np.testing.assert_allclose(np.stack(ours, 1), wanted, atol=0.004 * y.std())  # a bin


@pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
def test_a_posterior_from_the_batched_calls_is_that_of_the_plain_loop(tmp_path, monkeypatch):
    path = tabpfn_checkpoint(tmp_path / "weights.ckpt", "regressor", "v3.5")

    def draws():
        return tabmgp.posterior(table(20), "y", model=path, draws=3, steps=3, guard=False).draws

    batched = draws()
    monkeypatch.setattr("tabmgp.models.pfn.estimator.BatchedRule", EstimatorRule)
    np.testing.assert_allclose(batched, draws(), rtol=1e-3, atol=1e-6)
