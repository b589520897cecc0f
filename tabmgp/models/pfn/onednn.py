"""Every use of torch's private oneDNN operators. They use any vendor's widest vector units.

Where a torch lacks one, `takes` is false and the plain operators serve.
"""

import torch
from torch import Tensor

_USED = ("_linear_pointwise", "_reorder_linear_weight", "_is_mkldnn_bf16_supported")
PRESENT = torch.backends.mkldnn.is_available() and all(hasattr(torch.ops.mkldnn, o) for o in _USED)


def takes(x: Tensor) -> bool:
    """Whether oneDNN can compute on this tensor."""
    if not (x.is_cpu and PRESENT):
        return False
    if x.dtype == torch.bfloat16:
        return torch.ops.mkldnn._is_mkldnn_bf16_supported()
    return x.dtype == torch.float32


def has_bfloat16() -> bool:
    """In this processor's hardware."""
    return PRESENT and getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()


def packed(weight: Tensor) -> Tensor:
    """Laid out once, and not in each call. That layout takes no gradient."""
    return torch.ops.mkldnn._reorder_linear_weight(weight, 1024)


def linear(x: Tensor, weight: Tensor, bias: Tensor | None, gelu: bool) -> Tensor:
    """With the activation fused in."""
    then: tuple = ("gelu", [], "none") if gelu else ("none", [], "")
    return torch.ops.mkldnn._linear_pointwise(x, weight, bias, *then)


def linear_plus(x: Tensor, weight: Tensor, skip: Tensor) -> Tensor:
    """With the skip connection fused in."""
    return torch.ops.mkldnn._linear_pointwise.binary(x, skip, weight, None, "add")
