"""mini's ensemble without tabpfn, whose import and `fit` take longer than a posterior does.

The members are those of tabpfn's estimator with `random_state=0`; a test holds them equal.
"""

from pathlib import Path

import numpy as np
import torch

from tabmgp.data.dataset import Data
from tabmgp.models import loading
from tabmgp.models.checkpoints import Checkpoint
from tabmgp.models.pfn.ensemble import Ensemble, Member, class_labels, declared_categories
from tabmgp.models.pfn.preprocessing import Recipe
from tabmgp.models.pfn.transformer import Transformer

MOST_LEVELS = 30  # tabpfn takes a column with more for numbers; a missing cell counts as a level


def ensemble(source: Checkpoint | Path, data: Data, members: int) -> Ensemble:
    """Return the ensemble of one of mini's two checkpoints, on this data."""
    categorical = np.zeros(len(data.features), bool)
    for j in declared_categories(data):
        categorical[j] = len(np.unique(data.observed().x[:, j])) <= MOST_LEVELS
    labels = class_labels(np.random.default_rng(0), data, members)
    recipe = Recipe("none", None, None)  # no transform, no fingerprint, no clipping of outliers
    each_member = [
        Member(recipe, classes, warps_target=False, seed=seed)
        for seed, classes in zip(_seeds(members), labels, strict=True)
    ]
    borders, transformer = _load(loading.identified(source))
    return Ensemble(data, categorical, each_member, borders, transformer)


def _load(checkpoint: Checkpoint) -> tuple[np.ndarray, Transformer]:
    """Return the borders of the checkpoint's bins, and its network."""
    contents = loading.contents(checkpoint)
    config = contents["config"]
    weights = dict(contents["state_dict"])
    borders = weights.pop("criterion.borders", torch.empty(0)).double().numpy()
    weights.pop("criterion.losses_per_bucket", None)
    return borders, Transformer(
        weights,
        layers=config["nlayers"],
        heads=config["nhead"],
        features_per_token=2,
        classifier=config["max_num_classes"] > 0,
        seed=0,
    )


def _seeds(members: int) -> list[int]:
    """Return the seeds of the members' preprocessing, as tabpfn derives them from the seed 0."""
    first = np.random.default_rng(0).integers(np.iinfo(np.int64).max)
    return np.random.default_rng(first).integers(np.iinfo(np.int32).max, size=members).tolist()
