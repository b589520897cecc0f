"""The transformer on one device: calls sized to its memory, and one copy back for a whole pass."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from tabmgp.errors import TabMGPError
from tabmgp.models import devices
from tabmgp.models.pfn.transformer import Transformer


class Tokens(NamedTuple):
    """One context as the network takes it."""

    x: np.ndarray  # [R + Q, width]
    y: np.ndarray  # [R]
    counts: np.ndarray | None  # [R], where a row stands for several


class Network:
    """Calling it gives the logits of a list of contexts."""

    def __init__(self, transformer: Transformer, device: torch.device, dtype: torch.dtype) -> None:
        self.transformer, self.device = transformer.to(device, dtype), device
        channels = len(transformer.weights["target_embedder.weight"])
        self.budget = devices.token_budget(device, channels)
        # glibc keeps freed blocks up to the largest that it has seen, if that is under 32 MB.
        # Without this it maps each large temporary afresh, which costs a CPU a fifth of its time.
        torch.empty(30 * 2**20, dtype=torch.uint8)

    def __call__(self, contexts: Sequence[Tokens]) -> np.ndarray:
        """Logits [B, Q, outputs]."""
        return self.launch(contexts).cpu().numpy()

    @torch.inference_mode()
    def launch(self, contexts: Sequence[Tokens]) -> torch.Tensor:
        """The same, left on the device. The host does not wait for it."""
        if self.transformer.drops_constants:
            contexts = [_without_constants(tokens) for tokens in contexts]
        alike: dict[tuple, list[int]] = {}
        for i, tokens in enumerate(contexts):
            alike.setdefault((*tokens.x.shape, tokens.counts is None), []).append(i)
        logits: dict[int, torch.Tensor] = {}
        for (rows, width, _), waiting in alike.items():
            size = rows * (-(-width // self.transformer.features_per_token) + 1)
            while waiting:
                chosen = waiting[: max(1, self.budget // size)]
                try:
                    found = self._call([contexts[i] for i in chosen])
                except (RuntimeError, MemoryError) as error:
                    if not devices.out_of_memory(error):
                        raise
                    if len(chosen) == 1:
                        raise TabMGPError(
                            f"one context of {rows} rows does not fit in the memory of "
                            f"{self.device}; lower rollout.steps or use another device"
                        ) from error
                    self.budget = len(chosen) // 2 * size
                    continue
                logits.update(zip(chosen, found, strict=True))
                waiting = waiting[len(chosen) :]
        return torch.stack([logits[i] for i in range(len(contexts))])

    def _call(self, contexts: Sequence[Tokens]) -> torch.Tensor:
        arrays = (np.stack(p, dtype="f4") for p in zip(*contexts, strict=True) if p[0] is not None)
        # MPS would read a temporary after it is freed; CUDA copies it first.
        early = self.device.type == "cuda"
        return self.transformer(
            *(torch.from_numpy(a).to(self.device, non_blocking=early) for a in arrays)
        )


def _without_constants(tokens: Tokens) -> Tokens:
    x = tokens.x.astype("f4")
    varies = (x != x[0]).any(0)
    return tokens._replace(x=x[:, varies] if varies.any() else x[:, :1])
