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
COLUMN_SHARE = 4  # a column's random vector has E / 4 channels, before it is projected to E

# These are names in tabpfn's state dict.
_THINKING_ROWS = "add_thinking_rows.row_token_values_TE"
_ROW_ATTENTION = "per_sample_attention_between_features."
_COLUMN_ATTENTION = "per_column_attention_between_cells."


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
        """Return a copy on that device, whose blocks compute in that precision."""
        weights = {}
        for name, weight in self.weights.items():
            in_block = name.startswith("blocks.")
            cast = weight.to(dtype if in_block else torch.float32)
            weights[name] = transfer.to_device(cast, device)
            is_fixed_matrix = weight.ndim == 2 and not weight.requires_grad
            if in_block and is_fixed_matrix and onednn.takes(weights[name]):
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
        tokens = self._embedded(x, y, counts, regular)  # [B, C, R + Q, E]
        # Attending to a row `count` times is the same as adding log(count) to its score.
        bias = None
        if counts is not None:
            bias = counts.log()  # [B, R]

        thinking = self.weights.get(_THINKING_ROWS)
        if thinking is not None:  # learned rows, which come first in every context
            first_rows = thinking.to(self.dtype).expand(*tokens.shape[:2], -1, -1)
            tokens = torch.cat([first_rows, tokens], 2)
            rows += len(thinking)
            if bias is not None:
                bias = F.pad(bias, (len(thinking), 0))

        for layer in range(self.layers):
            is_last = layer == self.layers - 1
            tokens = self._block(f"blocks.{layer}.", tokens, rows, bias, is_last)
        hidden = self._dense("output_projection.0", tokens[:, 0].float(), gelu=True)
        return self._dense("output_projection.2", hidden)

    def _embedded(self, x: Tensor, y: Tensor, counts: Tensor | None, regular: bool) -> Tensor:
        """Return the tokens [B, C, R + Q, E]: a row's groups of features, and then its target."""
        row_weights = torch.ones_like(y) if counts is None else counts
        if regular:
            features = encoding.regular_features(x, y.shape[1], self.features_per_token)
        else:
            features = encoding.features(x, row_weights, self.features_per_token)
        targets = encoding.targets(y, row_weights, x.shape[1], self.classifier)
        target_tokens = self._dense("target_embedder", targets)[:, None]
        tokens = torch.cat([self._feature_tokens(features), target_tokens], 1)
        return tokens.to(self.dtype)

    def _dense(self, name: str, x: Tensor, gelu: bool = False) -> Tensor:
        """Apply the linear layer of that name to the last axis, and then a GELU if asked."""
        weight = self.weights[name + ".weight"]
        bias = self.weights.get(name + ".bias")
        if weight.is_mkldnn or (onednn.takes(x) and not torch.is_grad_enabled()):
            return onednn.linear(x, weight, bias, gelu)
        if bias is None or x.is_cpu or x.is_cuda:
            out = F.linear(x, weight, bias)
        else:  # with the bias fused, MPS has been wrong in silence
            out = F.linear(x, weight) + bias
        if gelu:
            return F.gelu(out)
        return out

    def _residual(self, name: str, x: Tensor, skip: Tensor) -> Tensor:
        """Apply a sublayer's last linear layer to x, and add the skip connection."""
        weight = self.weights[name + ".weight"]
        if weight.is_mkldnn:
            return onednn.linear_plus(x, weight, skip)
        return skip + self._dense(name, x)

    def _norm(self, name: str, x: Tensor) -> Tensor:
        """Apply the RMS norm of that name, or a layer norm where it has no weights."""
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
            drawn = torch.randn(count, tokens.shape[3] // COLUMN_SHARE, generator=generator)
            with transfer.for_every_stream(tokens.device):
                columns = transfer.to_device(drawn, tokens.device)
                if COLUMNS in self.weights:
                    stored = self.weights[COLUMNS][:count]
                    columns[: len(stored)] = stored
            self._columns.setdefault(count, columns)  # another thread may be using its own by now
        return self._columns[count]

    def _block(self, name: str, x: Tensor, rows: int, bias: Tensor | None, last: bool) -> Tensor:
        """Apply attention within each row, attention within each column, and an MLP.

        The tokens x are [B, C, R + Q, E], and so is the result. The `last` block returns only the
        queries' target tokens [B, 1, Q, E], since nothing else is read afterwards.
        """
        if last:
            x = self._within_rows(name + _ROW_ATTENTION, x[:, -1:].contiguous(), x)
        else:
            x = self._within_rows(name + _ROW_ATTENTION, x, x)
        x = self._norm(name + "layernorm_mha1", x)

        # From here each column is on its own, so a CPU takes as many as its cache holds.
        columns = x.flatten(0, 1)  # [B C, R + Q, E]
        if bias is not None:
            bias = bias.repeat_interleave(x.shape[1], 0)[:, None, None]  # [B C, 1, 1, R]
        at_once = len(columns)
        if x.is_cpu:
            scores_a_column = self.heads * x.shape[2] * rows
            at_once = max(1, CPU_SCORES // scores_a_column)

        chunks = []
        for start in range(0, len(columns), at_once):
            chunk = columns[start : start + at_once]
            own_bias = None
            if bias is not None:
                own_bias = bias[start : start + at_once]
            asking = chunk
            if last:
                asking = chunk[:, rows:].contiguous()
            chunk = self._within_columns(name + _COLUMN_ATTENTION, asking, chunk, rows, own_bias)
            chunk = self._norm(name + "layernorm_mha2", chunk)
            hidden = self._dense(name + "mlp.0", chunk, gelu=True)
            chunk = self._residual(name + "mlp.2", hidden, chunk)
            chunks.append(self._norm(name + "layernorm_mlp", chunk))
        if len(chunks) == 1:  # joining would copy it
            return chunks[0].unflatten(0, x.shape[:2])
        return torch.cat(chunks).unflatten(0, x.shape[:2])

    def _within_rows(self, name: str, asking: Tensor, x: Tensor) -> Tensor:
        """Let the tokens `asking` [B, ·, R + Q, E] attend to those of their own row in x."""

        def heads(role: str, tokens: Tensor) -> Tensor:
            """Return q, k or v as [B, (R + Q) H, C, D]: rows serve as more heads, with no copy."""
            out = self._dense(f"{name}{role}_projection", tokens)
            return out.view(*out.shape[:2], -1, out.shape[3] // self.heads).transpose(1, 2)

        out = attend(heads("q", asking), heads("k", x), heads("v", x), None)
        out = out.transpose(1, 2).reshape(asking.shape)
        return self._residual(name + "out_projection", out, asking)

    def _within_columns(
        self, name: str, asking: Tensor, x: Tensor, rows: int, bias: Tensor | None
    ) -> Tensor:
        """Let the tokens `asking` attend to the first `rows` of their own column in x.

        x is [columns, R + Q, E]. `asking` is all of x, or its queries alone.
        """

        def heads(role: str, tokens: Tensor) -> Tensor:
            """Return q, k or v as [columns, rows, H, D]."""
            return self._dense(f"{name}{role}_projection", tokens).unflatten(2, (self.heads, -1))

        context = x[:, :rows].contiguous()
        q = heads("q", asking)
        k = heads("k", context)
        v = heads("v", context)
        k = k.transpose(1, 2)  # [columns, H, R, D]
        v = v.transpose(1, 2)
        first_query = q.shape[1] - (x.shape[1] - rows)  # R, or 0 if only the queries ask

        # All heads of a query share the first head's keys and values: multi-query attention.
        queries = q[:, first_query:]
        as_one_head = queries.flatten(1, 2)[:, None]  # [columns, 1, Q H, D]
        out = attend(as_one_head, k[:, :1], v[:, :1], bias).view(queries.shape)
        if first_query > 0:  # the context's own rows have ordinary multi-head attention
            of_context = attend(q[:, :first_query].transpose(1, 2), k, v, bias).transpose(1, 2)
            out = torch.cat([of_context, out], 1)
        return self._residual(name + "out_projection", out.reshape(asking.shape), asking)
