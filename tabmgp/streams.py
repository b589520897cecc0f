"""All randomness: a stream for each seed, setup, repetition, purpose and draw."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Streams:
    """The random numbers of one repetition."""

    seed: int
    setup: str
    rep: int

    def rng(self, purpose: str, draw: int = 0) -> np.random.Generator:
        """A generator that no other purpose or draw shares."""
        words = (zlib.crc32(self.setup.encode()), self.rep, zlib.crc32(purpose.encode()), draw)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=words))

    def uniform(self, purpose: str, draws: Sequence[int], size: int) -> np.ndarray:
        """[len(draws), size], inside (0, 1). A smaller size gives a prefix of a larger one."""
        out = np.empty((len(draws), size))
        for row, draw in zip(out, draws, strict=True):
            self.rng(purpose, draw).random(out=row)
        return np.maximum(out, 2.0**-54, out=out)

    def bulk(self) -> "Streams":
        """Other numbers, for thousands of extra draws: one generator serves a whole run of them."""
        return _Bulk(**vars(self))


class _Bulk(Streams):
    def uniform(self, purpose: str, draws: Sequence[int], size: int) -> np.ndarray:
        out = self.rng(f"bulk {purpose}", draws[0]).random((len(draws), size))
        return np.maximum(out, 2.0**-54, out=out)
