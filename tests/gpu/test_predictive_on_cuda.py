"""`functional=predictive` and `method=clt` on a card, held to the CPU's draws."""

import numpy as np
import pytest
import torch
from standins import table, with_classes

import tabmgp

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU"),
    pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning"),
]


@pytest.mark.parametrize(
    ("method", "has_classes", "q"),
    [("tabmgp", False, 0.8), ("clt", False, None), ("clt", True, None)],
)
def test_a_gpu_gives_the_cpus_summary(monkeypatch, method, has_classes, q):
    monkeypatch.setattr("tabmgp.methods.clt.IMAGINED_ROWS", 16)
    frame = with_classes(table(16), 3) if has_classes else table(16)
    at = {"dose": [2.0, 8.0], "mass": 1500.0, "site": "west"}
    options = {"functional": "predictive", "at": at, "q": q, "method": method, "model": "mini"}
    options |= {"draws": 3, "steps": 4}
    wanted = tabmgp.posterior(frame, "y", device="cpu", **options)
    found = tabmgp.posterior(frame, "y", device="cuda", **options)
    assert found._result.about["device"] == torch.cuda.get_device_name(0)
    if method == "clt":
        assert found._result.about["precision"] == "float32"
    assert (wanted.summary()["sd"] > 0).all()
    np.testing.assert_allclose(found.summary(), wanted.summary(), atol=0.02)
