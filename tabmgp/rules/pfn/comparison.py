"""Our predictive against tabpfn's public estimator's, on a user's weights, data and device."""

from dataclasses import replace

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.rules.pfn import library, workers
from tabmgp.rules.pfn.estimator import EstimatorRule
from tabmgp.rules.pfn.model import Model
from tabmgp.rules.pfn.rule import MemberRule

TOLERANCE = 2e-3  # a right forward pass in float32 stays well within it


def largest_gap(model: Model, data: Data, device: str) -> float | None:
    """In a class's probability or in the distribution function, at the first 32 observed rows.

    Ours is the members' mean on `device`, in float32 and with neither blinding nor drift
    correction. tabpfn's is from the CPU, since on a GPU it draws other column embeddings for v2.
    None where the model runs through its library's own estimator, so there is nothing to compare.
    """
    # Our preprocessing would give other fingerprints, which mini alone does without.
    batched = model.batched and model.checkpoint.model == "mini"
    rule = workers.build(
        replace(model, blind=False, bfloat16=False, batched=batched), data, device
    )[0]
    if not isinstance(rule, MemberRule):
        return None
    estimator = library.estimator(model.checkpoint.path, data, model.members, model.temperature)
    ours = workers.probe(rule, data, range(model.members)).mean(0)
    gap = ours - workers.probe(EstimatorRule(estimator), data)[0]
    return float(np.abs(gap if data.classes else gap.cumsum(1)).max())
