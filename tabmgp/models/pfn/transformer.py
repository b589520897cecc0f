"""The forward pass of TabPFN v2, v2.5 and v2.6, trimmed to what a rollout needs.

It differs from tabpfn's own module in work, not in result: tokens never change layout, the last
layer serves the queries' target token alone, and a context row may stand for several equal rows.
Nothing here reads a value back from the device. What the later versions add (thinking rows, a
two-layer embedder, RMS norms, stored column embeddings) is used where the weights have it.

Shapes: B contexts, R context rows, Q queries, C tokens a row, E channels, H heads of D channels.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import torch
import torch.nn.functional as F
from torch import Tensor

from tabmgp.models import transfer
from tabmgp.models.pfn import encoding, onednn
from tabmgp.models.pfn.attention import attend

COLUMNS = "column_embeddings"  # among the weights: those that replace the first random ones
CPU_SCORES = 2_500_000  # attention scores at once: more leave the cache, and fault in new pages


@dataclass(frozen=True)
class Transformer:
    """A checkpoint's weights and shape; calling it is the forward pass."""

    weights: Mapping[str, Tensor]  # under the names of tabpfn's state dict
    layers: int
    heads: int
    features_per_token: int
    classifier: bool
    seed: int  # of the random column embeddings
    drops_constants: bool = False  # its caller must leave out constant columns, as v2.5's does
    dtype: torch.dtype = torch.float32  # of the blocks; the input and output layers stay float32
    # The random column embeddings for each number of tokens, once they are on the device.
    _columns: dict[int, Tensor] = field(default_factory=dict, init=False, compare=False)

    def to(self, device: torch.device, dtype: torch.dtype) -> "Transformer":
        """A copy on that device, whose blocks compute in that precision."""
        weights = {}
        for name, weight in self.weights.items():
            in_block = name.startswith("blocks.")
            cast = weight.to(dtype if in_block else torch.float32)
            weights[name] = transfer.to_device(cast, device)
            fixed = in_block and weight.ndim == 2 and not weight.requires_grad
            if fixed and onednn.takes(weights[name]):
                weights[name] = onednn.packed(weights[name])
        return replace(self, weights=weights, dtype=dtype)

    def __call__(
        self, x: Tensor, y: Tensor, counts: Tensor | None = None, regular: bool = False
    ) -> Tensor:
        """Return the logits [B, Q, outputs] of features [B, R + Q, d], targets and counts [B, R].

        Class labels run from 0 and none is absent. A row with a count of 0 is padding. A caller
        who knows that no cell is missing, no column constant and no row merged says `regular`.
        """
        rows = y.shape[1]
        weight = torch.ones_like(y) if counts is None else counts
        if regular:
            features = encoding.regular_features(x, rows, self.features_per_token)
        else:
            features = encoding.features(x, weight, self.features_per_token)
        targets = encoding.targets(y, weight, x.shape[1], self.classifier)
        target_tokens = self._dense("target_embedder", targets)[:, None]
        tokens = torch.cat([self._feature_tokens(features), target_tokens], 1)
        tokens = tokens.to(self.dtype)  # [B, C, R + Q, E]
        bias = None if counts is None else counts.log()
        if (thinking := self.weights.get("add_thinking_rows.row_token_values_TE")) is not None:
            first = thinking.to(self.dtype).expand(*tokens.shape[:2], -1, -1)
            tokens = torch.cat([first, tokens], 2)
            rows += len(thinking)
            bias = None if bias is None else F.pad(bias, (len(thinking), 0))
        for layer in range(self.layers):
            tokens = self._block(f"blocks.{layer}.", tokens, rows, bias, layer == self.layers - 1)
        hidden = self._dense("output_projection.0", tokens[:, 0].float(), gelu=True)
        return self._dense("output_projection.2", hidden)

    def _dense(self, name: str, x: Tensor, gelu: bool = False) -> Tensor:
        weight, bias = self.weights[name + ".weight"], self.weights.get(name + ".bias")
        if weight.is_mkldnn or (onednn.takes(x) and not torch.is_grad_enabled()):
            return onednn.linear(x, weight, bias, gelu)
        if bias is None or x.is_cpu or x.is_cuda:
            out = F.linear(x, weight, bias)
        else:  # with the bias fused, MPS has been wrong in silence
            out = F.linear(x, weight) + bias
        return F.gelu(out) if gelu else out

    def _residual(self, name: str, x: Tensor, skip: Tensor) -> Tensor:
        """skip plus a sublayer's last product."""
        weight = self.weights[name + ".weight"]
        if weight.is_mkldnn:
            return onednn.linear_plus(x, weight, skip)
        return skip + self._dense(name, x)

    def _norm(self, name: str, x: Tensor) -> Tensor:
        weight = self.weights.get(name + ".weight")
        if weight is None:
            return F.layer_norm(x, x.shape[-1:])
        eps = torch.finfo(torch.float32).eps
        if x.dtype == torch.float16:  # its squares overflow, and the norm would then give zeros
            return F.rms_norm(x.float(), x.shape[-1:], weight.float(), eps).half()
        return F.rms_norm(x, x.shape[-1:], weight, eps)

    def _feature_tokens(self, cells: Tensor) -> Tensor:
        """Return the tokens [B, C - 1, R + Q, E] of the encoded features."""
        if "feature_group_embedder.weight" in self.weights:
            tokens = self._dense("feature_group_embedder", cells)
        else:
            hidden = self._dense("feature_group_embedder.0", cells, gelu=True)
            tokens = self._dense("feature_group_embedder.2", hidden)

        columns = self._column_embeddings(tokens)
        return tokens + self._dense("feature_positional_embedding_embeddings", columns)[:, None]

    def _column_embeddings(self, tokens: Tensor) -> Tensor:
        """Return a random vector [C - 1, E / 4] for each of the feature tokens of a row."""
        count = tokens.shape[1]
        if count not in self._columns:
            # They are drawn on the host, so that every device sees the same ones.
            generator = torch.Generator().manual_seed(self.seed)
            drawn = torch.randn(count, tokens.shape[3] // 4, generator=generator)
            with transfer.for_every_stream(tokens.device):
                columns = transfer.to_device(drawn, tokens.device)
                if COLUMNS in self.weights:
                    stored = self.weights[COLUMNS][:count]
                    columns[: len(stored)] = stored
            self._columns.setdefault(count, columns)  # another thread may be using its own by now
        return self._columns[count]

    def _block(self, name: str, x: Tensor, rows: int, bias: Tensor | None, last: bool) -> Tensor:
        x = self._within_rows(name + _ROW_ATTENTION, x[:, -1:].contiguous() if last else x, x)
        x = self._norm(name + "layernorm_mha1", x)
        # From here each column is on its own, so a CPU takes as many as its cache holds.
        columns = x.flatten(0, 1)  # [B C, R + Q, E]
        if bias is not None:
            bias = bias.repeat_interleave(x.shape[1], 0)[:, None, None]
        size = max(1, CPU_SCORES // (self.heads * x.shape[2] * rows)) if x.is_cpu else len(columns)
        parts = []
        for start in range(0, len(columns), size):
            part = columns[start : start + size]
            own_bias = None if bias is None else bias[start : start + size]
            asking = part[:, rows:].contiguous() if last else part
            part = self._within_columns(name + _COLUMN_ATTENTION, asking, part, rows, own_bias)
            part = self._norm(name + "layernorm_mha2", part)
            hidden = self._dense(name + "mlp.0", part, gelu=True)
            part = self._residual(name + "mlp.2", hidden, part)
            parts.append(self._norm(name + "layernorm_mlp", part))
        return (torch.cat(parts) if len(parts) > 1 else parts[0]).unflatten(0, x.shape[:2])

    def _within_rows(self, name: str, asking: Tensor, x: Tensor) -> Tensor:
        def heads(part: str, tokens: Tensor) -> Tensor:  # [B, (R + Q) H, C, D]
            out = self._dense(f"{name}{part}_projection", tokens)
            return out.view(*out.shape[:2], -1, out.shape[3] // self.heads).transpose(1, 2)

        out = attend(heads("q", asking), heads("k", x), heads("v", x), None)
        out = out.transpose(1, 2).reshape(asking.shape)
        return self._residual(name + "out_projection", out, asking)

    def _within_columns(
        self, name: str, asking: Tensor, x: Tensor, rows: int, bias: Tensor | None
    ) -> Tensor:
        def heads(part: str, tokens: Tensor) -> Tensor:  # [columns, rows, H, D]
            return self._dense(f"{name}{part}_projection", tokens).unflatten(2, (self.heads, -1))

        context = x[:, :rows].contiguous()
        q, k, v = heads("q", asking), heads("k", context), heads("v", context)
        k, v = k.transpose(1, 2), v.transpose(1, 2)
        start = q.shape[1] - (x.shape[1] - rows)
        # All heads of a query share the first head's keys and values.
        queries = q[:, start:]
        out = attend(queries.flatten(1, 2)[:, None], k[:, :1], v[:, :1], bias).view(queries.shape)
        if start:
            own = attend(q[:, :start].transpose(1, 2), k, v, bias).transpose(1, 2)
            out = torch.cat([own, out], 1)
        return self._residual(name + "out_projection", out.reshape(asking.shape), asking)


_ROW_ATTENTION = "per_sample_attention_between_features."
_COLUMN_ATTENTION = "per_column_attention_between_cells."
