"""Our predictive against tabpfn's public estimator's, on a user's weights, data and device."""

from dataclasses import replace

import numpy as np
import torch

from tabmgp.data.dataset import Data
from tabmgp.rules.pfn import library, workers
from tabmgp.rules.pfn.estimator import EstimatorRule
from tabmgp.rules.pfn.model import Model
from tabmgp.rules.pfn.network import Network
from tabmgp.rules.pfn.rule import MemberRule
from tabmgp.rules.protocol import Context

TOLERANCE = 2e-3  # a right forward pass in float32 stays well within it
# The official v2 regressor's predictive means on a tiny table, as tabpfn 8.1.0's tests record them.
PUBLISHED = (0.88529378, 0.64886820, 0.73027897)
PUBLISHED_TOLERANCE = 5e-3  # tabpfn's own later records differ from them by 1e-3


def largest_gap(model: Model, data: Data, device: str) -> float | None:
    """In a class's probability or in the distribution function, at the first 32 observed rows.

    Ours is the members' mean on `device`, in float32, with the installed tabpfn's inputs and no
    correction. tabpfn's is from the CPU, since on a GPU it draws other column embeddings for v2.
    None where the model runs through its library's own estimator, so there is nothing to compare.
    """
    # Our preprocessing would give other fingerprints, which mini alone does without.
    batched = model.batched and model.checkpoint.model == "mini"
    plain = replace(model.as_formerly(), blind=False, bfloat16=False, batched=batched)
    rule = workers.build(plain, data, device)[0]
    if not isinstance(rule, MemberRule):
        return None
    estimator = library.estimator(model.checkpoint.path, data, model.members, model.temperature)
    ours = workers.probe(rule, data, range(model.members)).mean(0)
    gap = ours - workers.probe(EstimatorRule(estimator), data)[0]
    return float(np.abs(gap if data.classes else gap.cumsum(1)).max())


def published_gap(model: Model, place: torch.device) -> float:
    """The largest distance of our forward pass on that device from the published means."""
    x = np.random.RandomState(0).rand(10, 5)
    data = Data(x, x @ [1, 0.4, -0.6, 0.2, 0.8], list("abcde"), {}, "y", None)
    ensemble = library.Ensemble(model.checkpoint.path, data, members=2, seed=42)
    assert ensemble.transformer
    network = Network(ensemble.transformer, place, torch.float32)
    rule = MemberRule(ensemble, network, data, temperature=0.9, batched=False)
    rows, queries = np.split(np.tile(np.arange(10), (2, 1)), [7], axis=1)
    predictive = rule(Context(data, rows, data.y[rows], np.arange(2)), queries)
    return float(np.abs(predictive.mean().mean(0) - PUBLISHED).max())
