import contextlib
import threading

import numpy as np
import pytest
import torch
from standins import data_of, setup_config, table, with_classes

from tabmgp.config import Config, ModelConfig, RolloutConfig
from tabmgp.errors import TabMGPError
from tabmgp.methods.martingale import roll_out
from tabmgp.rules.pfn import checkpoints, devices, library, model
from tabmgp.rules.pfn.network import Network, Tokens
from tabmgp.streams import Streams
from tabmgp.study import compute
from tabmgp.study.plan import Request, plan

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def transformer():
    data = data_of(with_classes(table()))
    return library.Ensemble(checkpoints.MINI / "classifier.ckpt", data, 1).transformer


def contexts(count, merged=False):
    x = np.random.default_rng(0).normal(size=(count, 12, 3))
    return [Tokens(one, np.arange(9) % 2, np.arange(9) + 1 if merged else None) for one in x]


def mini(data, exact=False):
    task, config = checkpoints.task_of(data), ModelConfig("mini")
    return model.Model.of(config, checkpoints.resolve(config, {task})[0][task], data, exact)


def test_calls_are_halved_until_they_fit(transformer, monkeypatch):
    network, sizes = Network(transformer, CPU, torch.float32), []
    wanted, call = network(contexts(16)), network._call

    def cramped(batch, room):
        sizes.append(len(batch))
        if len(batch) > room:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return call(batch)

    monkeypatch.setattr(network, "_call", lambda batch: cramped(batch, 5))
    np.testing.assert_allclose(network(contexts(16)), wanted, atol=1e-5)
    assert sizes == [16, 8, 4, 4, 4, 4]
    monkeypatch.setattr(network, "_call", lambda batch: cramped(batch, 0))
    with pytest.raises(TabMGPError, match="does not fit in the memory"):
        network(contexts(16))


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize("merged", [False, True])
def test_a_pass_stays_on_its_device_and_reads_nothing_back(transformer, monkeypatch, merged, dtype):
    """Meta tensors hold no values, so a sync raises, as does a tensor left on the host."""
    monkeypatch.setattr(devices, "token_budget", lambda *_: 100)
    logits = Network(transformer, torch.device("meta"), dtype).launch(contexts(5, merged))
    assert logits.is_meta and logits.shape == (5, 3, 10) and logits.dtype == torch.float32


def test_auto_prefers_every_gpu_then_mps(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert list(map(str, devices.choose("auto") + devices.choose("cuda:1"))) == [
        "cuda:0",
        "cuda:1",
        "cuda:1",
    ]
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    assert devices.choose("auto") == [torch.device("mps")]
    with pytest.raises(TabMGPError, match="no device cuda"):
        devices.choose("cuda")


def test_several_devices_share_the_rollouts(monkeypatch):
    rollout = RolloutConfig(draws=4, steps=20)
    config = Config(setup_config("gaussian"), model=ModelConfig("mini"), rollout=rollout)
    (unit,) = plan([Request(config)])[0].units
    alone = compute.posterior(unit)

    used, call, together = {}, Network.launch, threading.Barrier(2, timeout=60)

    def watched(self, batch):
        if threading.current_thread() is not threading.main_thread() and self not in used:
            used[self] = self.device.index
            together.wait()
        return call(self, batch)

    monkeypatch.setattr(Network, "launch", watched)
    monkeypatch.setattr(devices, "choose", lambda name: [torch.device("cpu", i) for i in (0, 1)])
    np.testing.assert_allclose(compute.posterior(unit).theta, alone.theta, atol=1e-9)
    assert sorted(used.values()) == [0, 1]


@pytest.mark.parametrize(
    ("exact", "moved", "dtype"),
    [(False, 1, torch.bfloat16), (False, 0, torch.float32), (True, 1, torch.float32)],
)
def test_bfloat16_only_when_fast_and_the_predictive_does_not_move(monkeypatch, exact, moved, dtype):
    monkeypatch.setattr(devices, "has_bfloat16", lambda device: True)
    monkeypatch.setattr(model, "MOVED", moved)
    data = data_of(table(20))
    with mini(data, exact).workers(data, "cpu") as rules:
        assert rules[0].rule.network.transformer.dtype == dtype


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
def test_a_gpu_gives_the_rollouts_of_the_cpu():
    data, found = data_of(table(30)), []
    with contextlib.ExitStack() as stack:
        for device in ("cpu", "cuda"):
            rule = stack.enter_context(mini(data, exact=True).workers(data, device))[0]
            found.append(roll_out(rule, data, Streams(0, "test", 0), range(4), 10).y)
    np.testing.assert_allclose(*found, atol=1e-2)
