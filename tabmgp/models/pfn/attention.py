"""Attention, by whichever way is quick and right on each kind of device.

Shapes: q is [G, H, Q, D], k and v are [G, H, R, D], and a bias on the scores is [G, 1, 1, R].
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from tabmgp.models.pfn import onednn

GRID = 65_535  # the most groups × heads that a fused kernel is given
TINY = 5  # keys, as in a row of a narrow table: products of such small matrices are slow


def attend(q: Tensor, k: Tensor, v: Tensor, bias: Tensor | None) -> Tensor:
    """softmax(q k' / √D + bias) v"""
    if not q.is_cpu:
        return fused(q, k, v, None if bias is None else bias.to(q.dtype))
    # On a CPU the fused kernel is slow for a few keys and in bfloat16, but it spares memory.
    if k.shape[2] > (32 if q.dtype == torch.float32 else 768):
        return F.scaled_dot_product_attention(q.float(), k.float(), v.float(), bias).to(q.dtype)
    scale = q.shape[3] ** -0.5
    if torch.is_grad_enabled() or not onednn.takes(q):
        scores = (q * scale) @ k.transpose(2, 3)
        return (scores if bias is None else scores + bias.to(q.dtype)).softmax(3) @ v
    if bias is None and q.dtype == torch.float32 and k.shape[2] <= TINY:
        return _key_by_key(q * scale, k, v)
    # oneDNN's softmax is quicker than torch's, and for a few keys quicker still across the queries.
    q, k = torch.mul(q, scale, out=q.new_empty(q.shape)), k.contiguous()
    if bias is None and k.shape[2] <= 16:
        return (k @ q.transpose(2, 3)).to_mkldnn().softmax(2).to_dense().transpose(2, 3) @ v
    scores = q @ k.transpose(2, 3)
    if bias is not None:
        scores += bias.to(q.dtype)
    return scores.to_mkldnn().softmax(3).to_dense() @ v


def _key_by_key(q: Tensor, k: Tensor, v: Tensor) -> Tensor:
    """Without torch's softmax or sum over keys, which round by what else is in the call."""
    scores = torch.stack([(q * key).sum(3, keepdim=True) for key in k.split(1, 2)])
    weights = (scores - scores.amax(0)).exp()  # [R, G, H, Q, 1]
    out, total = torch.zeros_like(q), torch.zeros_like(weights[0])
    for weight, value in zip(weights, v.split(1, 2), strict=True):
        out.addcmul_(weight, value)
        total += weight
    return out.div_(total)


def fused(q: Tensor, k: Tensor, v: Tensor, bias: Tensor | None) -> Tensor:
    """By torch's kernels, in calls that stay within their grid."""
    groups, heads = q.shape[:2]
    if groups * heads <= GRID:
        if not q.is_cuda:  # as tabpfn hands them to MPS
            q, k, v = q.contiguous(), k.contiguous(), v.contiguous()
        return F.scaled_dot_product_attention(q, k, v, bias)
    axis, size = (0, max(1, GRID // heads)) if groups > 1 else (1, GRID)
    parts = []
    for i, inputs in enumerate(zip(*(t.split(size, axis) for t in (q, k, v)), strict=True)):
        own_bias = bias if bias is None or axis else bias[i * size : (i + 1) * size]
        parts.append(fused(inputs[0], inputs[1], inputs[2], own_bias))
    return torch.cat(parts, axis)
