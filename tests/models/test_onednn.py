"""torch's private oneDNN operators do what we take them to, and we can do without them."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from standins import data_of, predictor_of, table

from tabmgp.models import workers
from tabmgp.models.pfn import onednn

needs_onednn = pytest.mark.skipif(not torch.backends.mkldnn.is_available(), reason="needs oneDNN")


@needs_onednn
@pytest.mark.parametrize("pack", [onednn.packed, lambda weight: weight])
def test_the_operators_are_there_and_are_the_plain_ones(pack):
    x, weight, skip = torch.randn(3, 8, 8, generator=torch.Generator().manual_seed(0))
    assert onednn.takes(x) and not onednn.takes(x.to("meta"))
    plain, bias = F.linear(x, weight), skip[0]
    torch.testing.assert_close(onednn.linear(x, pack(weight), None, False), plain)
    torch.testing.assert_close(onednn.linear(x, pack(weight), bias, True), F.gelu(plain + bias))
    torch.testing.assert_close(onednn.linear_plus(x, pack(weight), skip), plain + skip)


@needs_onednn
def test_a_torch_without_them_gives_the_same_predictive(monkeypatch):
    data = data_of(table(20))

    def predictive():
        with predictor_of(data, exact=True, correct_drift=False).workers(data, "cpu") as rules:
            return workers.probe(rules[0], data)

    wanted = predictive()
    monkeypatch.setattr(torch.ops, "mkldnn", SimpleNamespace())
    monkeypatch.setattr(onednn, "PRESENT", runpy.run_path(onednn.__file__)["PRESENT"])
    assert not onednn.has_bfloat16()
    np.testing.assert_allclose(predictive(), wanted, atol=1e-5)
