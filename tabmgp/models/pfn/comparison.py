"""Our predictive against tabpfn's public estimator's, on a user's weights, data and device."""

from dataclasses import replace

import numpy as np
import torch

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Context
from tabmgp.models import workers
from tabmgp.models.checkpoints import FORMER, Checkpoint
from tabmgp.models.pfn import library
from tabmgp.models.pfn.estimator import EstimatorRule
from tabmgp.models.pfn.network import Network
from tabmgp.models.pfn.rule import MemberRule

TOLERANCE = 2e-3  # a right forward pass in float32 stays well within it
# The official v2 regressor's predictive means on a tiny table, as tabpfn 8.1.0's tests record them.
PUBLISHED = (0.88529378, 0.64886820, 0.73027897)
PUBLISHED_TOLERANCE = 5e-3  # tabpfn's own later records differ from them by 1e-3


def plain(checkpoint: Checkpoint, batched: bool) -> Checkpoint:
    """As tabpfn's public estimator runs it: in float32, and with the installed tabpfn's inputs."""
    return replace(checkpoint, blind=False, precision="float32", batched=batched, **FORMER)


def gaps(ours: workers.Workers, checkpoint: Checkpoint, data: Data, official: bool) -> list:
    """In a class's probability or in the distribution function, at the first 32 observed rows.

    tabpfn's is from the CPU, since on a GPU it draws other column embeddings for v2. There is
    nothing to compare where the model runs through tabpfn's own estimator.
    """
    if not ours.reentrant:
        return []
    estimator = library.estimator(checkpoint, data, checkpoint.members, checkpoint.temperature)
    gap = workers.probe(ours[0], data, range(checkpoint.members)).mean(0)
    gap = gap - workers.probe(EstimatorRule(estimator), data)[0]
    largest = float(np.abs(gap if data.classes else gap.cumsum(1)).max())
    found = [("tabpfn's own in float32", "probability", largest, TOLERANCE)]
    if official:
        largest = _published_gap(checkpoint, ours.places[0])
        found.append(("the three published predictions", "y", largest, PUBLISHED_TOLERANCE))
    return found


def _published_gap(checkpoint: Checkpoint, place: torch.device) -> float:
    x = np.random.RandomState(0).rand(10, 5)
    data = Data(x, x @ [1, 0.4, -0.6, 0.2, 0.8], list("abcde"), {}, "y", None)
    ensemble = library.Ensemble(checkpoint, data, members=2, seed=42)
    assert ensemble.transformer
    network = Network(ensemble.transformer, place, torch.float32)
    rule = MemberRule(ensemble, network, data, temperature=0.9, batched=False)
    rows, queries = np.split(np.tile(np.arange(10), (2, 1)), [7], axis=1)
    predictive = rule(Context(data, rows, data.y[rows], np.arange(2)), queries)
    return float(np.abs(predictive.mean().mean(0) - PUBLISHED).max())
