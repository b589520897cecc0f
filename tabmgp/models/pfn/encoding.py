"""TabPFN's encoder: the numbers from which the network embeds each token.

A token holds a few features, or the target. Each value is followed by an indicator of whether it is
missing.

Shapes: B contexts, R context rows, Q queries, d features, C - 1 feature tokens of F features each.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

MISSING = -2.0  # the indicator that tabpfn gives a missing cell and a query's unknown target
FARTHEST = 100  # sds, at which tabpfn clips a standardised feature
EPSILON = torch.finfo(torch.float32).eps


def features(x: Tensor, weight: Tensor, per_token: int) -> Tensor:
    """Return [B, C - 1, R + Q, 2F] from x [B, R + Q, d] and the context rows' weights [B, R]."""
    x = _in_tokens(x, per_token)
    varies = (x != x[:, :1]).any(1, keepdim=True)
    if per_token == 2:  # tabpfn closes the gap that a constant column leaves in its token
        x = torch.where(varies[..., :1], x, x.flip(-1))
        varies = torch.where(varies[..., :1], varies, varies.flip(-1))
    x = torch.where(varies, x, 0.0)

    # Standardise on the context, with its mean in place of a missing cell.
    missing = x.isnan()
    rows = weight.shape[1]
    weight = weight[:, :, None, None]
    seen = (weight * ~missing[:, :rows]).sum(1, keepdim=True).clamp(min=1)
    mean = (weight * x[:, :rows].nan_to_num()).sum(1, keepdim=True) / seen
    x = torch.where(missing, 0.0, x - mean)
    squares = (weight * x[:, :rows] ** 2).sum(1, keepdim=True)
    variance = squares / (weight.sum(1, keepdim=True) - 1)
    sd = torch.where(variance > 0, variance.sqrt(), 1.0)
    x = (x / (sd + EPSILON)).clip(-FARTHEST, FARTHEST)

    # A token in which fewer features vary is scaled up, so that all have the same variance.
    varies = (x != x[:, :1]).any(1, keepdim=True)
    x = x * varies * (per_token / varies.sum(-1, keepdim=True).clamp(min=1)).sqrt()
    return torch.cat([x, MISSING * missing], -1).transpose(1, 2).contiguous()


def regular_features(x: Tensor, rows: int, per_token: int) -> Tensor:
    """Return the same as `features` for unweighted rows, no missing cell and no constant column.

    That is the usual case for TabPFN, and it takes a quarter of the kernels.
    """
    sd, mean = torch.std_mean(x[:, :rows], 1, keepdim=True)
    x = ((x - mean) / (sd + EPSILON)).clip(-FARTHEST, FARTHEST)
    in_last_token = x.shape[2] % per_token
    if in_last_token:
        x[..., -in_last_token:].mul_(math.sqrt(per_token / in_last_token))
    with_indicators = F.pad(_in_tokens(x, per_token), (0, per_token))
    return with_indicators.transpose(1, 2).contiguous()


def targets(y: Tensor, weight: Tensor, length: int, are_classes: bool) -> Tensor:
    """Return [B, R + Q, 2] from y [B, R]. A query's unknown target is the context's mean."""
    mean = (weight * y).sum(1, keepdim=True) / weight.sum(1, keepdim=True)
    if are_classes:
        mean = mean.ceil()
    unknown = mean.expand(-1, length - y.shape[1])
    indicator = torch.cat([torch.zeros_like(y), torch.full_like(unknown, MISSING)], 1)
    return torch.stack([torch.cat([y, unknown], 1), indicator], -1)


def _in_tokens(x: Tensor, per_token: int) -> Tensor:
    """Return x as [B, R + Q, C - 1, F], with zeros to fill the last token."""
    return F.pad(x, (0, -x.shape[2] % per_token)).unflatten(2, (-1, per_token))
