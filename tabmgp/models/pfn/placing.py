"""A checkpoint that tabpfn loads, on its devices and in the precision that it can afford."""

import functools

import torch

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Rule
from tabmgp.models import workers
from tabmgp.models.checkpoints import Checkpoint
from tabmgp.models.pfn import precision
from tabmgp.models.pfn.ensemble import Ensemble
from tabmgp.models.pfn.network import Network
from tabmgp.models.pfn.rule import MemberRule


def build(ensemble: Ensemble, checkpoint: Checkpoint, data: Data, device: str) -> workers.Workers:
    """Return its rule on each device, through our own forward pass."""
    transformer = ensemble.transformer
    assert transformer is not None

    @functools.cache  # so that the checks and the work share one copy of the weights
    def rule_on(place: torch.device, dtype: torch.dtype) -> Rule:
        network = Network(transformer, place, dtype)
        blind = bool(checkpoint.blind)
        return MemberRule(
            ensemble, network, data, checkpoint.temperature, checkpoint.batched, blind
        )

    places = workers.trusted(lambda place: rule_on(place, torch.float32), checkpoint, data, device)
    dtype = precision.choose(rule_on, checkpoint, data, places)
    rules = [rule_on(place, dtype) for place in places]
    return workers.Workers(rules, places, dtype, reentrant=True)
