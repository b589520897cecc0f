"""All randomness: a stream for each seed, setup, repetition, purpose and draw."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# It stands in for a uniform of exactly 0, whose quantile is infinite. It is half the grid's step.
_LEAST_UNIFORM = 2.0**-54


@dataclass(frozen=True)
class Streams:
    """The random numbers of one repetition."""

    seed: int
    setup: str
    rep: int

    def rng(self, purpose: str, draw: int = 0) -> np.random.Generator:
        """Return a generator that no other purpose or draw shares."""
        setup_hash = zlib.crc32(self.setup.encode())
        purpose_hash = zlib.crc32(purpose.encode())
        spawn_key = (setup_hash, self.rep, purpose_hash, draw)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=spawn_key))

    def uniform(self, purpose: str, draws: Sequence[int], size: int) -> np.ndarray:
        """Return uniforms [len(draws), size] in (0, 1). A smaller size gives each row's start."""
        out = np.empty((len(draws), size))
        for row, draw in zip(out, draws, strict=True):
            self.rng(purpose, draw).random(out=row)
        return np.maximum(out, _LEAST_UNIFORM, out=out)

    def bulk(self) -> "Streams":
        """Return other streams, for thousands of extra draws, with one generator for a run."""
        return _Bulk(**vars(self))


class _Bulk(Streams):
    """Streams that are quick, but whose numbers depend on how the draws are cut into runs."""

    def uniform(self, purpose: str, draws: Sequence[int], size: int) -> np.ndarray:
        out = self.rng(f"bulk {purpose}", draws[0]).random((len(draws), size))
        return np.maximum(out, _LEAST_UNIFORM, out=out)
