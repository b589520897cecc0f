import functools
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from standins import MINI, data_of, predictor_of, setup_config, table, with_classes

from tabmgp.config import Config, ModelConfig, RolloutConfig
from tabmgp.errors import TabMGPError, TabMGPWarning
from tabmgp.models import devices, torch_settings, workers
from tabmgp.models.pfn import attention, library, placing, precision
from tabmgp.models.pfn.network import Network, Tokens
from tabmgp.study import compute
from tabmgp.study.plan import Request, plan

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def transformer():
    data = data_of(with_classes(table()))
    return library.Ensemble(MINI / "classifier.ckpt", data, 1).transformer


def contexts(count, merged=False):
    x = np.random.default_rng(0).normal(size=(count, 12, 3))
    positions = np.tile(np.arange(9), (count, 1))
    return [Tokens(np.arange(count), x, positions % 2, positions + 1 if merged else None)]


def test_calls_are_halved_until_they_fit(transformer, monkeypatch):
    network, sizes = Network(transformer, CPU, torch.float32), []
    wanted, call = network.launch(contexts(16)), network._call

    def cramped(group, part, room):
        sizes.append(len(group.x[part]))
        if sizes[-1] > room:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return call(group, part)

    monkeypatch.setattr(network, "_call", functools.partial(cramped, room=5))
    np.testing.assert_allclose(network.launch(contexts(16)), wanted, atol=1e-5)
    assert sizes == [16, 8, 4, 4, 4, 4]
    monkeypatch.setattr(network, "_call", functools.partial(cramped, room=0))
    with pytest.raises(TabMGPError, match="does not fit in the memory"):
        network.launch(contexts(16))


def test_logits_come_in_the_order_of_the_contexts(transformer):
    network = Network(transformer, CPU, torch.float32)
    (whole,) = contexts(5)
    groups = [whole.take(np.array(some)) for some in ([1, 4], [3], [0, 2])]
    np.testing.assert_allclose(network.launch(groups), network.launch([whole]), atol=1e-5)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize("merged", [False, True])
def test_a_pass_stays_on_its_device_and_reads_nothing_back(transformer, monkeypatch, merged, dtype):
    """Meta tensors hold no values, so a sync raises, as does a tensor left on the host."""
    monkeypatch.setattr(devices, "token_budget", lambda *_: 100)
    logits = Network(transformer, torch.device("meta"), dtype).launch(contexts(5, merged))
    assert logits.is_meta and logits.shape == (5, 3, 10) and logits.dtype == torch.float32


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_training_gets_a_gradient_for_every_weight(transformer, dtype):
    weights = {name: w.clone().requires_grad_() for name, w in transformer.weights.items()}
    (tokens,) = contexts(1)
    x, y = torch.tensor(tokens.x).float(), torch.tensor(tokens.y).float()
    replace(transformer, weights=weights).to(CPU, dtype)(x, y).square().sum().backward()
    assert all(w.grad is not None and w.grad.any() for w in weights.values())


def test_auto_prefers_every_gpu_then_mps(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert list(map(str, devices.choose("auto") + devices.choose("cuda:1"))) == [
        "cuda:0",
        "cuda:1",
        "cuda:1",
    ]
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)  # counted, but not usable
    assert devices.choose("auto") == [torch.device("mps")]
    with pytest.raises(TabMGPError, match="no device cuda"):
        devices.choose("cuda")


def test_several_devices_share_the_rollouts(monkeypatch):
    rollout = RolloutConfig(draws=4, steps=20)
    config = Config(setup_config("gaussian"), model=ModelConfig("mini"), rollout=rollout)
    (spec,) = plan([Request(config)])[0].specs
    alone = compute.posterior(spec)

    used, call, together = {}, Network.launch, threading.Barrier(2, timeout=60)

    def watched(self, batch):
        if threading.current_thread() is not threading.main_thread() and self not in used:
            used[self] = self.device.index
            together.wait()
        return call(self, batch)

    monkeypatch.setattr(Network, "launch", watched)
    monkeypatch.setattr(devices, "choose", lambda name: [torch.device("cpu", i) for i in (0, 1)])
    np.testing.assert_allclose(compute.posterior(spec).theta, alone.theta, atol=1e-9)
    assert sorted(used.values()) == [0, 1]


@pytest.mark.parametrize(
    ("exact", "moved", "dtype"),
    [(False, 1, torch.bfloat16), (False, 0, torch.float32), (True, 1, torch.float32)],
)
def test_bfloat16_only_when_fast_and_the_predictive_does_not_move(monkeypatch, exact, moved, dtype):
    monkeypatch.setattr(devices, "has_bfloat16", lambda device: True)
    monkeypatch.setattr(precision, "MOVED", moved)
    data = data_of(table(20))
    with predictor_of(data, exact=exact).workers(data, "cpu") as rules:
        assert rules[0].rule.network.transformer.dtype == dtype
        assert (rules.device, f"torch.{rules.precision}") == ("cpu", str(dtype))


@pytest.fixture
def false_mps(monkeypatch):
    """An MPS device that computes on the CPU, and then applies `spoil` to a batch's logits."""
    state = SimpleNamespace(spoil=lambda logits: logits, calls=0)

    class Pretending(Network):
        def __init__(self, transformer, device, dtype):
            super().__init__(transformer, CPU, dtype)
            self.pretends = device.type == "mps"

        def launch(self, tokens):
            state.calls += not self.pretends
            logits = super().launch(tokens)
            return state.spoil(logits) if self.pretends and len(logits) > 1 else logits

    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(placing, "Network", Pretending)
    monkeypatch.setattr(workers, "_checked", set())
    monkeypatch.setattr(devices, "faulty", set())
    return state


def no_kernel(logits):
    raise RuntimeError("no kernel image is available")


@pytest.mark.filterwarnings("error::tabmgp.TabMGPWarning")
def test_an_accelerator_that_agrees_with_the_cpu_is_checked_once(false_mps):
    data = data_of(table(20))
    for _ in range(2):
        with predictor_of(data).workers(data, "auto") as rules:
            assert (rules.device, rules.precision, len(rules)) == ("mps", "float32", 1)
    assert false_mps.calls == 1


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda logits: logits * 1.1, "does not give the CPU's predictive"),
        (lambda logits: logits * torch.nan, "does not give the CPU's predictive"),
        (no_kernel, "cannot run the model .RuntimeError: no kernel image"),
    ],
)
def test_a_wrong_accelerator_is_refused_or_passed_over(false_mps, spoil, cause):
    data, false_mps.spoil = data_of(table(20)), spoil
    with pytest.raises(TabMGPError, match=f"mps {cause}.*device=cpu"):
        predictor_of(data).workers(data, "mps").__enter__()
    with (
        pytest.warns(TabMGPWarning, match=f"mps {cause}.*runs on cpu"),
        predictor_of(data).workers(data, "auto") as rules,
    ):
        assert rules.device == "cpu" and devices.choose("auto") == [CPU]


def test_a_gpu_job_on_the_cpu_says_so(monkeypatch):
    monkeypatch.setattr(devices, "choose", lambda name: [CPU])
    monkeypatch.setenv("SLURM_JOB_GPUS", "0")
    data = data_of(table(20))
    with (
        pytest.warns(TabMGPWarning, match="has a GPU, but"),
        predictor_of(data).workers(data, "auto"),
    ):
        assert devices.idle_gpu("cpu") is None  # that was asked for


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Gives nvidia-smi an answer, and torch a CUDA version. No GPU works."""

    def pretend(cards, cuda):
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{cards}'\n")
        (tmp_path / "nvidia-smi").chmod(0o755)
        monkeypatch.setattr(torch.version, "cuda", cuda)

    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr(devices, "wrong_build", devices.wrong_build.__wrapped__)
    monkeypatch.setattr(devices, "faulty", set())
    return pretend


@pytest.mark.parametrize(
    ("cards", "cuda", "said", "build"),
    [
        ("8.9, 581.29, RTX 4070", None, "without CUDA, and so cannot use the RTX 4070; run", 126),
        ("8.0, 550.54.15, A100", "13.0", "the A100's driver 550 is too old; run", 126),
        ("7.0, 580.65, V100", "13.0", "no kernels for the V100; run", 126),
        ("8.0, 515.1, A100", "12.6", "update the driver to 525 or later, and run", 126),
        ("6.1, 570.1, P400\n12.0, 570.1, RTX 5090", "12.6", "5090; update the driver to 580", 130),
    ],
)
def test_a_card_that_torch_cannot_use_gets_one_line_and_a_command(
    machine, cards, cuda, said, build
):
    machine(cards, cuda)
    data, line = data_of(table(20)), rf"{said}.* -m pip install torch==[\d.]+\+cu{build} \S+ \S+$"
    with pytest.warns(TabMGPWarning, match=line) as told, predictor_of(data).workers(data, "auto"):
        assert len(told) == 1 and devices.idle_gpu("cpu") is None
    with pytest.raises(TabMGPError, match=line):
        devices.choose("cuda")


@pytest.mark.parametrize("cards", ["8.0, 580.65, A100", "", "NVIDIA-SMI has failed", None])
def test_nothing_is_said_of_a_card_that_is_hidden_or_absent(machine, cards):
    if cards is not None:
        machine(cards, "13.0")
    assert devices.idle_gpu("auto") is None


def test_a_card_that_is_found_but_has_no_kernels_gets_the_same_command(machine, monkeypatch):
    machine("7.0, 580.65, V100", "13.0")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(workers, "_fault", lambda *_: "cannot run the model")
    data = data_of(table(20))
    with pytest.warns(TabMGPWarning, match="runs on cpu.*V100; run: .*cu126") as told:
        for _ in range(2):
            with predictor_of(data).workers(data, "auto"):
                pass
    assert len(told) == 1


def test_cudnn_and_tf32_are_off_until_the_last_of_two_posteriors_ends():
    data = data_of(table(20))
    first, second = (predictor_of(data).workers(data, "cpu") for _ in range(2))
    torch.set_float32_matmul_precision("high")
    try:
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert not torch.backends.cuda.cudnn_sdp_enabled()
        assert torch.backends.cuda.flash_sdp_enabled()
        assert not torch.backends.cuda.matmul.allow_tf32
        second.__exit__(None, None, None)
        assert torch.backends.cuda.cudnn_sdp_enabled()
        assert torch.backends.cuda.matmul.allow_tf32
    finally:
        torch.set_float32_matmul_precision("highest")


def test_tf32_is_off_for_a_caller_who_chose_it_by_the_newer_setting():
    products = torch.backends.cuda.matmul
    before, products.fp32_precision = products.fp32_precision, "tf32"
    try:
        with torch_settings.held():
            assert products.fp32_precision == "ieee"
        assert products.fp32_precision == "tf32"
    finally:
        products.fp32_precision = before


def test_a_callers_autocast_changes_nothing(transformer):
    network = Network(transformer, CPU, torch.float32)
    with torch.autocast("cpu"):
        found = network.launch(contexts(2))
    assert torch.equal(found, network.launch(contexts(2)))


@pytest.mark.parametrize("name", ["float16", "bfloat16"])
@pytest.mark.parametrize("exact", [True, False])
def test_a_precision_that_is_asked_for_runs_even_on_a_cpu(name, exact):
    data, found = data_of(table(20)), {}
    for asked in (name, "float32"):
        with predictor_of(data, exact=exact, precision=asked).workers(data, "cpu") as rules:
            assert rules.precision == asked
            found[asked] = workers.probe(rules[0].rule, data)
    assert 1e-5 < workers.distance(*found.values()) < precision.MOVED


def test_each_precision_that_is_asked_for_has_an_address_of_its_own():
    data, names = data_of(table(20)), ["auto", "float32", "float16", "bfloat16"]
    for exact in (True, False):
        identities = {str(predictor_of(data, exact=exact, precision=n).identity) for n in names}
        assert len(identities) == len(names)


@pytest.mark.parametrize(("groups", "heads"), [(9, 3), (2, 19), (1, 8), (7, 1)])
def test_attention_stays_within_the_kernels_grid(monkeypatch, groups, heads):
    q, k, v = torch.randn(3, groups, heads, 5, 8, generator=torch.Generator().manual_seed(0))
    bias = torch.rand(groups, 1, 1, 5, generator=torch.Generator().manual_seed(1))
    kernel, sizes = torch.nn.functional.scaled_dot_product_attention, []

    def watched(q, *rest):
        sizes.append(q.shape[0] * q.shape[1])
        return kernel(q, *rest)

    monkeypatch.setattr(attention, "GRID", 7)
    monkeypatch.setattr(attention.F, "scaled_dot_product_attention", watched)
    torch.testing.assert_close(attention.fused(q, k, v, bias), kernel(q, k, v, bias))
    assert max(sizes) <= 7 and sum(sizes) == groups * heads


def test_a_gpus_memory(monkeypatch):
    gib, gpu = 2**30, torch.device("cuda", 0)
    answers = {
        "is_available": lambda: True,
        "device_count": lambda: 2,
        "mem_get_info": lambda device: (gib, 16 * gib),
        "memory_reserved": lambda device: 3 * gib,
        "memory_allocated": lambda device: gib,
        "get_device_name": lambda device: "T4",
        "get_device_properties": lambda d: SimpleNamespace(total_memory=(80, 16)[d.index] * gib),
    }
    for name, answer in answers.items():
        monkeypatch.setattr(torch.cuda, name, answer)
    assert devices.describe(gpu) == "cuda:0 (T4, 3.0 GiB free)"
    assert devices.token_budget(gpu, 192, torch.float32) == int(0.9 * gib) // (160 * 192)
    assert [devices.processes_that_fit(name) for name in ("cuda:0", "auto", "cpu")] == [13, 2, None]
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (70 * gib, 80 * gib))
    # A thread's 50 contexts of concrete, at their full length and in two groups, take two calls.
    assert 25 * 854 * 12 < devices.token_budget(gpu, 192, torch.float16) < 5 * gib / (80 * 192)
