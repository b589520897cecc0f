"""Attention, by whichever way is quick and right on each kind of device.

Shapes: G groups, H heads, Q queries, R keys, D channels. So q and the result are [G, H, Q, D], k
and v are [G, H, R, D], and a bias on the scores is [G, 1, 1, R].
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from tabmgp.models.pfn import onednn

GRID = 65_535  # the most groups × heads that a fused kernel is given
TINY = 5  # keys, as in a row of a narrow table: products of such small matrices are slow
FEW = 16  # keys, up to which a softmax is quicker with the queries as the last axis
# On a CPU the fused kernel is slow for a few keys and in bfloat16, but it spares memory. It serves
# beyond so many keys.
MANY_IN_FLOAT32 = 32
MANY_IN_HALF = 768


def attend(q: Tensor, k: Tensor, v: Tensor, bias: Tensor | None) -> Tensor:
    """Return the scaled dot-product attention softmax(q k' / √D + bias) v."""
    if not q.is_cpu:
        if bias is not None:
            bias = bias.to(q.dtype)
        return fused(q, k, v, bias)

    keys = k.shape[2]
    in_float32 = q.dtype == torch.float32
    many = MANY_IN_FLOAT32 if in_float32 else MANY_IN_HALF
    if keys > many:
        return F.scaled_dot_product_attention(q.float(), k.float(), v.float(), bias).to(q.dtype)
    scale = q.shape[3] ** -0.5
    if torch.is_grad_enabled() or not onednn.takes(q):
        return _plainly(q * scale, k, v, bias)
    if bias is None and in_float32 and keys <= TINY:
        return _key_by_key(q * scale, k, v)
    q = torch.mul(q, scale, out=q.new_empty(q.shape))  # scaled and made contiguous in one pass
    k = k.contiguous()
    return _with_onednn_softmax(q, k, v, bias)


def _plainly(q: Tensor, k: Tensor, v: Tensor, bias: Tensor | None) -> Tensor:
    """Attend by torch's plain operators, which take a gradient. q is scaled already."""
    scores = q @ k.transpose(2, 3)
    if bias is not None:
        scores = scores + bias.to(q.dtype)
    return scores.softmax(3) @ v


def _with_onednn_softmax(q: Tensor, k: Tensor, v: Tensor, bias: Tensor | None) -> Tensor:
    """Attend with oneDNN's softmax, which is quicker than torch's. q is scaled already."""
    if bias is None and k.shape[2] <= FEW:
        weights = (k @ q.transpose(2, 3)).to_mkldnn().softmax(2).to_dense()  # [G, H, R, Q]
        return weights.transpose(2, 3) @ v
    scores = q @ k.transpose(2, 3)  # [G, H, Q, R]
    if bias is not None:
        scores += bias.to(q.dtype)
    return scores.to_mkldnn().softmax(3).to_dense() @ v


def _key_by_key(q: Tensor, k: Tensor, v: Tensor) -> Tensor:
    """Attend to one key at a time. q is scaled already.

    This avoids torch's softmax and its sum over keys, which round by what else is in the call.
    """
    scores = torch.stack([(q * key).sum(3, keepdim=True) for key in k.split(1, 2)])
    weights = (scores - scores.amax(0)).exp()  # [R, G, H, Q, 1]
    weighted_values = torch.zeros_like(q)
    total_weight = torch.zeros_like(weights[0])
    for weight, value in zip(weights, v.split(1, 2), strict=True):
        weighted_values.addcmul_(weight, value)
        total_weight += weight
    return weighted_values.div_(total_weight)


def fused(q: Tensor, k: Tensor, v: Tensor, bias: Tensor | None) -> Tensor:
    """Attend by torch's fused kernels, in calls that stay within their grid."""
    groups, heads = q.shape[:2]
    if groups * heads <= GRID:
        if not q.is_cuda:  # as tabpfn hands them to MPS
            q = q.contiguous()
            k = k.contiguous()
            v = v.contiguous()
        return F.scaled_dot_product_attention(q, k, v, bias)

    # The groups are split first. A single group is split by its heads, which share one bias.
    if groups > 1:
        axis = 0
        size = max(1, GRID // heads)
    else:
        axis = 1
        size = GRID
    pieces = zip(q.split(size, axis), k.split(size, axis), v.split(size, axis), strict=True)
    results = []
    for i, (own_q, own_k, own_v) in enumerate(pieces):
        own_bias = bias
        if bias is not None and groups > 1:
            own_bias = bias[i * size : (i + 1) * size]
        results.append(fused(own_q, own_k, own_v, own_bias))
    return torch.cat(results, axis)
