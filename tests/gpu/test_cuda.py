"""The CUDA path, held to the CPU's draws. It runs on a real card, or on the pretend ones."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import ndtri
from standins import data_of, predictor_of, specs_of, stored_draws, table, with_classes

from tabmgp import Posterior
from tabmgp.config import from_plain
from tabmgp.engine.martingale import roll_out
from tabmgp.errors import TabMGPError, TabMGPWarning
from tabmgp.models import transfer
from tabmgp.models.pfn import binning, library, precision
from tabmgp.models.pfn.network import Network
from tabmgp.models.pfn.transformer import Transformer
from tabmgp.streams import Streams
from tabmgp.study import compute

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU"),
]
pretend = sys.modules.get("pretend_gpu")
on_a_real_card = pytest.mark.skipif(bool(pretend), reason="needs a real card")
on_the_pretend_one = pytest.mark.skipif(not pretend, reason="only the pretend device counts")
TASKS = ["regressor", "classifier"]
STREAMS = Streams(0, "test", 0)


def frame_for(task, n=24):
    return with_classes(table(n), 3) if task == "classifier" else table(n)


@pytest.fixture(scope="module")
def official_shape(tmp_path_factory):
    """A folder with random weights of TabPFN v2's shape, whose blocks all do something."""
    folder = tmp_path_factory.mktemp("official_shape")
    borders = 1.3 * ndtri(np.linspace(1e-5, 1 - 1e-5, 5001))
    generator = torch.Generator().manual_seed(0)
    for task, classes, bins in (("regressor", 0, 5000), ("classifier", 10, 0)):
        config = {"max_num_classes": classes, "num_buckets": bins}
        module = library.untrained(config)
        for weight in module.parameters():
            weight.data.normal_(0, 0.7 * weight.shape[-1] ** -0.5, generator=generator)
        library.save(folder / f"{task}.ckpt", module, config, borders, plain=False)
    return folder


@pytest.fixture(autouse=True)
def unprobed(monkeypatch):
    monkeypatch.setattr(precision, "_chosen", {})


@pytest.fixture
def posterior(tmp_path):
    """Return a function that computes a small posterior, and gives it with its rollouts' y."""

    def compute_it(task, *keys):
        frame_for(task).to_csv(tmp_path / "table.csv", index=False)
        setup = ["setup=csv", f"setup.path={tmp_path / 'table.csv'}", "setup.target=y"]
        small = ["rollout.draws=4", "rollout.steps=3", "rollout.guard=false", "rollout.tail=false"]
        given = {key.partition("=")[0]: key for key in (*setup, *small, *keys)}
        (spec,) = specs_of(*given.values())
        job = spec.inputs()
        result = compute.posterior(spec, job)
        return result, job.cache.get(range(spec.settings.model_draws), None).y

    return compute_it


@pytest.fixture
def launched(monkeypatch):
    """The device, the thread and the stream of each pass on a GPU."""
    seen = []
    launch = Network.launch

    def watched(self, groups):
        if self.device.type == "cuda":
            stream = torch.cuda.current_stream(self.device)
            seen.append((self.device.index, threading.current_thread(), stream))
        return launch(self, groups)

    monkeypatch.setattr(Network, "launch", watched)
    return seen


@pytest.mark.parametrize("rollout", ["exact", "fast"])
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("model", ["mini", "official shape"])
def test_one_and_two_gpus_give_the_cpus_draws(
    posterior, official_shape, monkeypatch, model, task, rollout
):
    keys = [f"rollout={rollout}", "model.precision=float32", "model=mini"]
    if model != "mini":
        keys[-1:] = ["model=file", f"model.path={official_shape}", "model.inputs=paper"]
    if rollout == "fast":
        keys += ["rollout.steps=16", "rollout.passes=3"]  # a second pass begins at step 12
    wanted, wanted_y = posterior(task, *keys, "device=cpu")
    assert np.ptp(wanted_y, axis=0).any()

    for device in ("cuda:0", "cuda"):
        found, y = posterior(task, *keys, f"device={device}")
        assert found.about["device"] == torch.cuda.get_device_name(0)
        assert found.about["precision"] == "float32"
        np.testing.assert_allclose(y, wanted_y, rtol=0, atol=2e-3)
        np.testing.assert_allclose(found.theta, wanted.theta, rtol=2e-3, atol=2e-3)


def test_every_gpu_works_and_each_thread_has_a_stream_of_its_own(posterior, launched, monkeypatch):
    threads = 2 * torch.cuda.device_count()
    together = threading.Barrier(threads, timeout=60)  # or else one thread may take all batches

    def in_step(*arguments):
        together.wait()
        return roll_out(*arguments)

    monkeypatch.setattr("tabmgp.engine.resampler.roll_out", in_step)
    keys = ["model=mini", "rollout=exact", f"rollout.draws={threads}", "device=cuda"]
    posterior("regressor", *keys)
    by_workers = {seen for seen in launched if seen[1] is not threading.main_thread()}
    assert {gpu for gpu, _, _ in by_workers} == set(range(torch.cuda.device_count()))
    streams = {stream for _, _, stream in by_workers}
    assert len(streams) == len(by_workers) == threads
    assert torch.cuda.default_stream() not in streams

    # The next posterior's threads take over those streams, and with them their cached memory.
    def idle():
        return {stream for waiting in transfer._idle_streams.values() for stream in waiting}

    before = idle()
    posterior("regressor", *keys)
    assert streams <= before == idle()


@pytest.mark.parametrize("rollout", ["exact", "fast"])
@pytest.mark.parametrize(
    ("asked", "ran"), [("auto", "float16"), ("float16", "float16"), ("bfloat16", "bfloat16")]
)
def test_half_precision_runs_and_is_named(posterior, rollout, asked, ran):
    keys = ["model=mini", f"rollout={rollout}", "device=cuda:0"]
    _, wanted = posterior("regressor", *keys, "model.precision=float32")
    result, y = posterior("regressor", *keys, f"model.precision={asked}")
    assert result.about["precision"] == ran
    assert 0 < np.abs(y - wanted).max() < 0.1 * wanted.std()


@pytest.fixture
def spoil(monkeypatch):
    """Return a function that makes half precision fail, for one context of a full-length pass."""
    call = Transformer.__call__

    def install(dtypes, factor):
        def spoilt(self, x, y, *rest):
            logits = call(self, x, y, *rest)
            if self.dtype in dtypes and y.shape[1] >= 24 + 50:
                logits[-1] *= factor
            return logits

        monkeypatch.setattr(Transformer, "__call__", spoilt)

    return install


def precision_of(data, asked="auto"):
    with predictor_of(data, exact=True, steps=50, precision=asked).workers(data, "cuda") as rules:
        return rules.precision


@pytest.mark.parametrize(
    ("dtypes", "factor", "chosen"),
    [
        ({torch.float16}, torch.nan, "bfloat16"),
        ({torch.float16, torch.bfloat16}, 1.5, "float32"),
    ],
)
def test_the_probe_sees_one_member_fail_at_the_full_length(spoil, dtypes, factor, chosen):
    spoil(dtypes, factor)
    assert precision_of(data_of(table(24))) == chosen


def test_a_precision_that_was_asked_for_is_refused_if_it_fails_and_doubted_if_it_moves(spoil):
    data = data_of(table(24))
    spoil({torch.float16}, torch.nan)
    with pytest.raises(TabMGPError, match=r"not finite in float16; set model\.precision"):
        precision_of(data, "float16")
    spoil({torch.bfloat16}, 1.5)
    with pytest.warns(TabMGPWarning, match="In bfloat16 the model's predictive is"):
        assert precision_of(data, "bfloat16") == "bfloat16"


def test_the_repetitions_of_a_setup_share_one_probe(spoil):
    assert precision_of(data_of(table(24))) == "float16"
    spoil({torch.float16, torch.bfloat16}, torch.nan)
    assert precision_of(data_of(table(24, seed=1))) == "float16"
    assert precision_of(data_of(table(25))) == "float32"


def rolled_out(rule, data, count, steps):
    return roll_out(rule, data, STREAMS, range(count), steps).y


@on_the_pretend_one
@pytest.mark.parametrize("task", TASKS)
def test_a_step_waits_once_and_launches_as_much_for_any_batch(checkpoints, monkeypatch, task):
    data = data_of(frame_for(task))
    for name in ("features", "warp"):  # tabpfn's own steps take one context at a time
        monkeypatch.delattr(library.Ensemble, name)
    counts = []
    with predictor_of(data, checkpoints[task], exact=True).workers(data, "cuda:0") as (rule, *_):
        rolled_out(rule, data, 20, 2)
        for rollouts in (20, 100):
            pretend.COUNTS.clear()
            rolled_out(rule, data, rollouts, 2)
            counts.append((pretend.COUNTS["waits"], pretend.COUNTS["launches"]))
    assert counts[0] == counts[1] and counts[0][0] == 2


@on_a_real_card
@pytest.mark.parametrize("task", TASKS)
def test_nothing_in_a_step_blocks_but_the_wait_for_its_answer(checkpoints, task):
    data = data_of(frame_for(task))
    with predictor_of(data, checkpoints[task], exact=True).workers(data, "cuda:0") as (rule, *_):
        wanted = rolled_out(rule, data, 20, 2)
        torch.cuda.set_sync_debug_mode("error")  # it allows a wait for an event
        try:
            np.testing.assert_array_equal(rolled_out(rule, data, 20, 2), wanted)
        finally:
            torch.cuda.set_sync_debug_mode("default")


@on_a_real_card
def test_a_card_that_really_is_full_halves_the_batch(official_shape):
    data = data_of(table(200))
    model = predictor_of(data, official_shape, exact=True, precision="float32")
    with model.workers(data, "cuda:0") as (rule, *_):
        wanted = rolled_out(rule, data, 100, 2)
        budget = rule.network.budget.most
        torch.cuda.empty_cache()
        room = torch.cuda.memory_reserved(0) + 2**28
        torch.cuda.set_per_process_memory_fraction(room / torch.cuda.mem_get_info(0)[1], 0)
        try:
            np.testing.assert_allclose(rolled_out(rule, data, 100, 2), wanted, atol=1e-2)
        finally:
            torch.cuda.set_per_process_memory_fraction(1.0, 0)
        assert rule.network.budget.most < budget


@pytest.mark.parametrize(
    ("rollout", "error"),
    [
        ("exact", torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")),
        ("fast", RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling cublasCreate")),
    ],
)
def test_memory_that_runs_out_in_the_binning_costs_no_repetition(
    posterior, checkpoints, monkeypatch, rollout, error
):
    keys = ["model=file", f"model.path={checkpoints['regressor']}", f"rollout={rollout}"]
    keys += ["model.precision=float32", "device=cuda:0", "rollout.draws=6", "rollout.batch=6"]
    keys += ["rollout.steps=2" if rollout == "exact" else "rollout.steps=7"]
    _, wanted = posterior("regressor", *keys)
    sizes = []
    cumulative = binning._cumulative

    def cramped(logits):
        sizes.append(len(logits))
        if len(logits) > 2:
            raise error
        return cumulative(logits)

    monkeypatch.setattr(binning, "_cumulative", cramped)
    _, found = posterior("regressor", *keys)
    assert max(sizes) >= 6
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-3)


def test_histograms_can_be_asked_from_another_thread_at_once():
    """The first pass is made on one stream and read on others, with no wait in between."""
    device = torch.device("cuda", 0)
    with transfer.own_stream(device):
        logits = transfer.to_device(np.zeros((1, 1, 4), np.float32), device)
        borders = transfer.to_device(np.arange(5.0), device)
        histograms = binning.histograms(logits, 1, borders, [])
    with ThreadPoolExecutor(1) as pool:
        mean = pool.submit(histograms.weigh, np.arange(4.0)).result()
    np.testing.assert_allclose(mean, 1.5)


def test_a_sweep_with_two_repetitions_in_flight_gives_the_cpus_draws(run, no_figures, tmp_path):
    keys = ["setup=gaussian,logistic", "setup.n=30", "reps=2", "model=mini"]
    keys += ["model.precision=float32", "rollout.draws=4", "rollout.steps=10"]
    for device in ("cpu", "cuda"):
        assert run(*keys, f"device={device}", f"out={device}")[0] == 0
    found, wanted = (stored_draws(tmp_path / device) for device in ("cuda", "cpu"))
    assert len(wanted) == 4 and found.keys() == wanted.keys()
    for key, theta in wanted.items():
        np.testing.assert_allclose(found[key], theta, rtol=2e-3, atol=2e-3)


@pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
@pytest.mark.parametrize("task", TASKS)
def test_gpus_give_the_cpus_intervals_for_new_cases(posterior, launched, monkeypatch, task):
    monkeypatch.setattr("tabmgp.answers.cases_by_rule.FOLDS", 2)
    monkeypatch.setattr("tabmgp.answers.cases_by_rule.ROWS_AT_ONCE", 24)  # so there are two batches
    result, _ = posterior(task, "model=mini", "model.precision=float32", "device=cpu")

    def cases(device):
        config = replace(from_plain(result.about["config"]), device=device)
        return Posterior(result, config).predict(table(30, seed=1), 0.6, interval="prediction")

    wanted = cases("cpu")
    assert not launched
    pd.testing.assert_frame_equal(cases("cuda"), wanted, rtol=0, atol=2e-3)
    assert {gpu for gpu, _, _ in launched} == set(range(torch.cuda.device_count()))
