"""Rollouts at generated covariates on a GPU, held to the CPU's."""

import numpy as np
import pytest
import torch
from standins import table, with_classes

import tabmgp

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]


def jittered(x, steps, rng):
    rows = x.sample(steps, replace=True, random_state=rng)
    return rows.assign(dose=rows.dose + rng.normal(size=steps))


@pytest.mark.parametrize(
    ("task", "model"), [("regressor", "mini"), ("classifier", "mini"), ("regressor", "stand-in")]
)
def test_the_draws_are_the_cpus(task, model, checkpoints, monkeypatch):
    monkeypatch.setattr("tabmgp.models.pfn.precision.choose", lambda *_: torch.float32)
    frame = with_classes(table(24)) if task == "classifier" else table(24)
    options = {"covariates": jittered, "draws": 3, "steps": 2}
    options["model"] = "mini" if model == "mini" else checkpoints[task]
    on_gpu = tabmgp.posterior(frame, "y", device="cuda:0", **options)
    on_cpu = tabmgp.posterior(frame, "y", device="cpu", **options)
    assert on_gpu._result.about["device"] != "cpu"
    np.testing.assert_allclose(on_gpu.draws, on_cpu.draws, rtol=1e-3, atol=1e-5)
