"""A checkpoint that tabpfn loads, on its devices and in the precision that it can afford."""

import torch

from tabmgp.data.dataset import Data
from tabmgp.engine.rule import Rule
from tabmgp.models import devices, workers
from tabmgp.models.checkpoints import Checkpoint
from tabmgp.models.pfn.ensemble import Ensemble
from tabmgp.models.pfn.estimator import EstimatorRule
from tabmgp.models.pfn.network import Network
from tabmgp.models.pfn.rule import MemberRule

MOVED = 0.02  # the most mean total variation by which bfloat16 may move the predictive


def build(ensemble: Ensemble, checkpoint: Checkpoint, data: Data, device: str) -> workers.Workers:
    """Through our forward pass, or else through tabpfn's estimators."""
    temperature, transformer = checkpoint.temperature, ensemble.transformer
    if transformer is None:
        from tabmgp.models.pfn import library

        def plain(place: torch.device) -> Rule:
            path, kind = checkpoint.path, checkpoint.fingerprint
            made = library.estimator(path, data, checkpoint.members, temperature, str(place), kind)
            return library.fingerprints(kind)(EstimatorRule(library.kept_loaded(made, data)))

        return workers.alone(plain, checkpoint, data, device)

    def rule(place: torch.device, dtype: torch.dtype = torch.float32) -> Rule:
        network, blind = Network(transformer, place, dtype), bool(checkpoint.blind)
        return MemberRule(ensemble, network, data, temperature, checkpoint.batched, blind)

    places, dtype = workers.trusted(rule, checkpoint, data, device), torch.float32
    wanted = checkpoint.precision == "auto" and not checkpoint.exact
    if wanted and all(map(devices.has_bfloat16, places)):
        full, half = (workers.probe(rule(places[0], d), data) for d in (dtype, torch.bfloat16))
        if workers.distance(full, half) < MOVED:
            dtype = torch.bfloat16
    return workers.Workers([rule(place, dtype) for place in places], places, dtype, reentrant=True)
