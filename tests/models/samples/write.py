"""Wrote the checkpoints beside it. It needs tabpfn 2.0.9, which wrote the published v2 files.

    pip install --no-deps --target old tabpfn==2.0.9 && python write.py old

The weights are random. Each file also holds an example, with the logits that 2.0.9 gives for it.
"""

import dataclasses
import importlib
import sys
import types
from pathlib import Path
from unittest import mock

import torch

# Only its networks are needed; its estimators do not import beside today's scikit-learn.
sys.modules["tabpfn"] = package = types.ModuleType("tabpfn")
package.__path__ = [str(Path(sys.argv[1], "tabpfn"))]
loading = importlib.import_module("tabpfn.model.loading")

for task, classes in (("regressor", 0), ("classifier", 10)):
    torch.manual_seed(0)
    config = loading.InferenceConfig(
        adaptive_max_seq_len_to_max_full_table_size=75000,
        batch_size=8,
        emsize=16,
        features_per_group=2,
        max_num_classes=classes,
        nhead=2,
        nlayers=2,
        remove_duplicate_features=not classes,
        seq_len=2000,
        task_type="multiclass" if classes else "regression",
        num_buckets=20,
        max_num_features=85,
    )
    criterion = {
        "criterion.borders": torch.linspace(-2.5, 2.5, 21).sinh(),
        "criterion.losses_per_bucket": torch.zeros(20),
    }
    criterion = {} if classes else criterion
    empty = {"state_dict": dict(criterion), "config": dataclasses.asdict(config)}
    with (
        mock.patch.object(torch, "load", return_value=empty),
        mock.patch.object(loading.PerFeatureTransformer, "load_state_dict"),
    ):
        module = loading.load_model(path=Path(), model_seed=0)[0]
    for weight in module.parameters():
        weight.data.normal_(0, 0.4)
    module.cache_trainset_representation = False
    x, y = torch.randn(30, 1, 5), torch.arange(24.0)[:, None] % 3
    with torch.no_grad():
        logits = module(None, x, y, single_eval_pos=24)
    content = {
        "state_dict": {**module.state_dict(), **criterion},
        "config": dataclasses.asdict(config),
        "example": (x, y, logits),
    }
    torch.save(content, Path(__file__).with_name(f"{task}-2.0.9.ckpt"))
