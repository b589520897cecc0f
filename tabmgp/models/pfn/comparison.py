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
# These are the rest of that test's settings.
PUBLISHED_SHAPE = (10, 5)  # of its uniform features
PUBLISHED_COEFFICIENTS = (1, 0.4, -0.6, 0.2, 0.8)
PUBLISHED_CONTEXT = 7  # rows, and the others are the queries
PUBLISHED_MEMBERS = 2
PUBLISHED_SEED = 42
PUBLISHED_TEMPERATURE = 0.9


def plain(checkpoint: Checkpoint, batched: bool) -> Checkpoint:
    """Return the checkpoint as tabpfn's estimator runs it: in float32, with its own inputs."""
    return replace(checkpoint, blind=False, precision="float32", batched=batched, **FORMER)


def gaps(ours: workers.Workers, checkpoint: Checkpoint, data: Data, official: bool) -> list:
    """Return our predictive's largest gap from each reference, as `Predictor.gaps` does.

    The gap from tabpfn's is in a class's probability or in the distribution function, at the first
    32 observed rows. tabpfn's is from the CPU, since on a GPU it draws other column embeddings for
    v2. There is nothing to compare where the model runs through tabpfn's own estimator.
    """
    if not ours.reentrant:
        return []
    estimator = library.estimator(checkpoint, data, checkpoint.members, checkpoint.temperature)
    our_masses = workers.probe(ours[0], data, range(checkpoint.members)).mean(0)
    their_masses = workers.probe(EstimatorRule(estimator), data)[0]
    difference = our_masses - their_masses  # [rows, classes or bins]
    if not data.classes:
        difference = difference.cumsum(1)
    largest = float(np.abs(difference).max())
    comparisons = [("tabpfn's own in float32", "probability", largest, TOLERANCE)]
    if official:
        largest = _published_gap(checkpoint, ours.places[0])
        comparisons.append(("the three published predictions", "y", largest, PUBLISHED_TOLERANCE))
    return comparisons


def _published_gap(checkpoint: Checkpoint, place: torch.device) -> float:
    """Return the largest gap of our predictive means from the `PUBLISHED` ones."""
    x = np.random.RandomState(0).rand(*PUBLISHED_SHAPE)
    data = Data(x, x @ PUBLISHED_COEFFICIENTS, list("abcde"), {}, "y", None)
    ensemble = library.Ensemble(checkpoint, data, members=PUBLISHED_MEMBERS, seed=PUBLISHED_SEED)
    assert ensemble.transformer
    network = Network(ensemble.transformer, place, torch.float32)
    rule = MemberRule(ensemble, network, data, temperature=PUBLISHED_TEMPERATURE, batched=False)

    all_rows = np.tile(np.arange(data.n), (PUBLISHED_MEMBERS, 1))
    rows, queries = np.split(all_rows, [PUBLISHED_CONTEXT], axis=1)
    predictive = rule(Context(data, rows, data.y[rows], np.arange(PUBLISHED_MEMBERS)), queries)
    ensemble_means = predictive.mean().mean(0)
    return float(np.abs(ensemble_means - PUBLISHED).max())
