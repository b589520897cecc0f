"""Small networks of the later architectures, with every weight random."""

import dataclasses

import numpy as np
import torch
from scipy.special import ndtri
from tabpfn.architectures import ARCHITECTURES
from tabpfn.checkpoint import save_as_safetensors
from tabpfn.constants import ModelVersion
from tabpfn.inference_config import InferenceConfig

BORDERS = np.r_[-30, -9, 1.5 * ndtri(np.linspace(0.01, 0.99, 57)), 9, 30]
SMALL = {"emsize": 32, "nlayers": 3, "nhead": 2, "num_thinking_rows": 5}
# A checkpoint from v2.6 on carries its preprocessing. This one has steps that v2 does not know.
LATER = {
    "POLYNOMIAL_FEATURES": 3,
    "REGRESSION_Y_PREPROCESS_TRANSFORMS": ("none", "safepower"),
    "FEATURE_SHIFT_METHOD": "rotate",
}
VERSIONS = {  # the architecture's name in the file, its shape, and what changes v2.5's settings
    "v2.5": ("base", SMALL | {"encoder_type": "mlp", "encoder_mlp_hidden_dim": 24}, None),
    "v2.6": ("tabpfn_v2_6", SMALL | {"emsize": 192, "nlayers": 2, "nhead": 3}, LATER),
    "v2.6 in torch": ("tabpfn_v2_6", SMALL, {"ENABLE_GPU_PREPROCESSING": True}),
    "v2.5 plain": (
        "base",
        SMALL,
        {
            "PREPROCESS_TRANSFORMS": [{"name": "none", "categorical_name": "numeric"}],
            "FINGERPRINT_FEATURE": False,
            "OUTLIER_REMOVAL_STD": None,
        },
    ),
    "v3": (
        "tabpfn_v3",
        {
            "embed_dim": 32,
            "nlayers": 2,
            "dist_embed_num_blocks": 1,
            "dist_embed_num_inducing_points": 8,
            "feat_agg_num_blocks": 1,
        },
        {"ENABLE_GPU_PREPROCESSING": True},
    ),
}
VERSIONS["v3.5"] = ("tabpfn_v3_5", VERSIONS["v3"][1] | {"icl_num_heads": 4}, VERSIONS["v3"][2])


def _randomise(module):
    generator = torch.Generator().manual_seed(0)
    for name, weight in module.named_parameters():
        if "norm" in name and name.endswith("weight"):
            weight.data.normal_(1, 0.2, generator=generator)
        elif "freqs" not in name:
            weight.data.normal_(0, weight.shape[-1] ** -0.5, generator=generator)


def tabpfn_checkpoint(path, task, version):
    name, shape, settings = VERSIONS[version]
    regressor = task == "regressor"
    classes = 0 if regressor and version != "v3.5" else 10  # v3.5 has both heads in one file
    config = shape | {"max_num_classes": classes, "num_buckets": 60}
    architecture = ARCHITECTURES["tabpfn_v2_5" if name == "base" else name]
    module = architecture.get_architecture(architecture.parse_config(config)[0])
    _randomise(module)
    state = module.state_dict()
    if version.startswith("v2"):
        state["output_projection.2.weight"] *= 3
        state["target_embedder.weight"] /= 4  # or else the labels drown the query
    if version == "v3.5":
        state["heads.output_projection.weight"] *= 3
    if not classes:
        state["criterion.borders"] = torch.tensor(BORDERS, dtype=torch.float32)
        state["criterion.losses_per_bucket"] = torch.zeros(60)
    content = {"state_dict": state, "config": config, "architecture_name": name}
    if settings:
        kind = "regression" if regressor else "multiclass"
        usual = InferenceConfig.get_default(kind, ModelVersion.V2_5)
        content["inference_config"] = dataclasses.asdict(usual) | settings
    if version == "v3.5":
        save_as_safetensors(content, path := path.with_suffix(".safetensors"))
    else:
        torch.save(content, path)
    return path


def tabicl_checkpoint(path, task):
    from tabicl._model.tabicl import TabICL

    config = {
        "max_classes": 0 if task == "regressor" else 10,
        "embed_dim": 16,
        "col_num_blocks": 1,
        "col_num_inds": 4,
        "row_num_blocks": 1,
        "icl_num_blocks": 1,
        **dict.fromkeys(("col_nhead", "row_nhead", "icl_nhead"), 2),
    }
    module = TabICL(**config)
    _randomise(module)
    for name, weight in module.named_parameters():
        if name.endswith("bias"):  # or else they drown the query
            weight.data.zero_()
    torch.save({"config": config, "state_dict": module.state_dict()}, path)
    return path
