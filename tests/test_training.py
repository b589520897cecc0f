"""The tasks and the loss on which mini's regressor is trained."""

import argparse

import batches
import numpy as np
import prior
import pytest
import rough
import torch
import train
from scipy.special import ndtr
from standins import MINI


@pytest.mark.parametrize("make", [prior.response, rough.response], ids=["prior", "rough"])
def test_the_true_predictive_is_the_law_of_the_sampled_targets(make):
    rng, tasks, draws = np.random.default_rng(0), 200, 4000
    response = make(rng, rough.features(rng, tasks, 30, 4))
    y = response.sample(rng, np.zeros((tasks, draws), int))
    points = np.tile(np.linspace(-3, 3, 38), (tasks, 1, 1))
    seen = (y[..., None] <= points).mean(1)
    # By the DKW inequality, a right law fails this with a chance under 1 in 10,000.
    assert np.abs(seen - response.cdf(points, 1)[:, 0]).max() < 0.045


def test_the_divergence_of_moments_is_that_of_two_normals():
    inner = batches.borders(3)[1:-1]
    truth, found = (
        torch.tensor(np.diff(ndtr((inner - mean) / sd), prepend=0, append=1))[None, None]
        for mean, sd in [(0.3, 0.5), (-0.2, 0.9)]
    )
    wanted = torch.distributions.kl_divergence(
        torch.distributions.Normal(0.3, 0.5), torch.distributions.Normal(-0.2, 0.9)
    )
    assert train.normal_divergence(truth, found, 3).item() == pytest.approx(wanted.item(), rel=0.01)


def test_training_on_from_a_checkpoint_keeps_its_bins_and_its_shape(tmp_path):
    start = MINI / "regressor.ckpt"
    given = {"task": "regressor", "out": tmp_path / "on.ckpt", "start": start, "rough": False}
    given |= {"steps": 1, "rate": 1e-3, "width": 64, "layers": 4, "heads": 2, "seed": 0}
    train.train(argparse.Namespace(**given, every=1, validation=1))
    before, after = (
        torch.load(p)["state_dict"]["criterion.borders"] for p in (start, given["out"])
    )
    assert torch.equal(before, after)
    with pytest.raises(SystemExit, match="nlayers = 4, not 2"):
        train.train(argparse.Namespace(**given | {"layers": 2}))
