"""Every use of torch's private oneDNN operators. They use any vendor's widest vector units.

Where a torch lacks one, `takes` is false and the plain operators serve.
"""

import torch
from torch import Tensor

_USED = ("_linear_pointwise", "_reorder_linear_weight", "_is_mkldnn_bf16_supported")
PRESENT = torch.backends.mkldnn.is_available() and all(
    hasattr(torch.ops.mkldnn, operator) for operator in _USED
)
TYPICAL_TOKENS = 1024  # in one product: a hint by which oneDNN chooses a weight's layout


def takes(x: Tensor) -> bool:
    """Return whether oneDNN can compute on this tensor."""
    if not (x.is_cpu and PRESENT):
        return False
    if x.dtype == torch.bfloat16:
        return torch.ops.mkldnn._is_mkldnn_bf16_supported()
    return x.dtype == torch.float32


def has_bfloat16() -> bool:
    """Return whether this processor has bfloat16 in its hardware."""
    if not PRESENT or not hasattr(torch.cpu, "_is_avx512_bf16_supported"):
        return False
    return torch.cpu._is_avx512_bf16_supported()


def packed(weight: Tensor) -> Tensor:
    """Return the weight in oneDNN's layout, so that no call need do that. It takes no gradient."""
    return torch.ops.mkldnn._reorder_linear_weight(weight, TYPICAL_TOKENS)


def linear(x: Tensor, weight: Tensor, bias: Tensor | None, gelu: bool) -> Tensor:
    """Return x·weight' + bias, with any GELU fused in."""
    # The last three arguments are the activation, its scalars and its approximation.
    if gelu:
        return torch.ops.mkldnn._linear_pointwise(x, weight, bias, "gelu", [], "none")
    return torch.ops.mkldnn._linear_pointwise(x, weight, bias, "none", [], "")


def linear_plus(x: Tensor, weight: Tensor, skip: Tensor) -> Tensor:
    """Return x·weight' + skip, in one fused operation."""
    return torch.ops.mkldnn._linear_pointwise.binary(x, skip, weight, None, "add")
