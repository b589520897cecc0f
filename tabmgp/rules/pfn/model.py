"""A model with its settings, and the workers that run it: a rule for each core or GPU."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError
from tabmgp.rules.drift import DriftCorrected
from tabmgp.rules.pfn import checkpoints, limits
from tabmgp.rules.pfn.checkpoints import Checkpoint
from tabmgp.rules.protocol import Context, Rule

PULL = 25.0  # chosen on synthetic tasks: see docs/mini.md
MOVED = 0.02  # mean total variation beyond which bfloat16 is not used
MAX_THREADS = 16  # beyond this Python's lock is the limit, so each worker gets several cores


@dataclass(frozen=True)
class Model:
    """A checkpoint, and every setting that changes what it predicts."""

    checkpoint: Checkpoint
    members: int
    temperature: float
    drift_penalty: float | None  # None: no drift correction
    blind: bool
    bfloat16: bool  # where the hardware has it and the predictive does not move
    batched: bool  # our preprocessing, not tabpfn's own
    pull: float = 0.0  # how much of its own shrinkage a corrected model keeps

    @classmethod
    def of(cls, config: ModelConfig, checkpoint: Checkpoint, data: Data, exact: bool) -> "Model":
        """With what the config leaves open decided. `exact` rules out rounding shortcuts."""
        mini = checkpoint.model == "mini"
        correct = mini if config.correct_drift is None else config.correct_drift
        penalty = config.drift_penalty if data.classes else 0.0
        # Rounding decides a fingerprint, so ours is another hash than tabpfn's. mini has none.
        batched = mini or not exact if config.preprocessing == "auto" else None
        return cls(
            checkpoint=checkpoint,
            members=config.members or (4 if data.classes else 8),
            temperature=float(config.temperature),
            drift_penalty=float(penalty) if correct else None,
            blind=config.blind,
            bfloat16=config.precision == "auto" and not exact,
            batched=config.preprocessing == "batched" if batched is None else batched,
            pull=PULL if correct else 0.0,
        )

    @property
    def identity(self) -> dict[str, Any]:
        """The model's part of a result's address."""
        identity = asdict(self) | {"checkpoint": self.checkpoint.sha256}
        if not self.pull:  # so that stored rollouts, which may have cost days, keep their address
            del identity["pull"]
        return identity

    def check(self, data: Data, steps: int) -> None:
        """Load the checkpoint, and raise unless it can take this data."""
        if self.checkpoint.model == "mini":
            limits.check(data, steps)
            return
        from tabmgp.rules.pfn import library

        limits.check(data, steps, library.limits(self.checkpoint, checkpoints.task_of(data)))

    def is_slow_on(self, device: str) -> bool:
        """Whether this is a full-size network on a CPU."""
        if self.checkpoint.path.stat().st_size <= 1e7:
            return False
        from tabmgp.rules.pfn import devices

        return devices.choose(device)[0].type == "cpu"

    def batch_size(self, device: str) -> int:
        """The most rollouts that a worker should advance together."""
        return 2 if self.is_slow_on(device) else 50

    @contextlib.contextmanager
    def workers(self, data: Data, device: str) -> Iterator[list[Rule]]:
        """Rules that may run side by side, a thread each."""
        import torch

        from tabmgp.rules.pfn import devices

        if len(np.unique(data.y)) < 2:
            raise TabMGPError(f"{data.target!r} is constant in this sample; raise setup.n")
        places, cores = devices.choose(device), devices.cores()
        on_cpu = places[0].type == "cpu"
        # With two to a GPU, one prepares its next pass while the device works for the other.
        copies = min(cores, MAX_THREADS) if on_cpu else 2 if places[0].type == "cuda" else 1
        before = torch.get_num_threads()
        try:
            torch.set_num_threads(max(1, cores // (copies * len(places))))
            with torch.random.fork_rng(devices=[]):  # building tabpfn's module draws from it
                rules = self._rules(data, places, copies)
            if self.drift_penalty is not None:
                corrected = DriftCorrected(rules[0], data, self.drift_penalty, self.pull)
                rules = [corrected.around(rule) for rule in rules]
            if len(rules) == 1:
                torch.set_num_threads(cores)
            yield rules
        finally:
            torch.set_num_threads(before)

    def _rules(self, data: Data, places: list, copies: int) -> list[Rule]:
        import torch

        from tabmgp.rules.pfn import bundled, devices
        from tabmgp.rules.pfn.estimator import EstimatorRule
        from tabmgp.rules.pfn.network import Network
        from tabmgp.rules.pfn.rule import MemberRule

        path = self.checkpoint.path
        if self.checkpoint.model == "mini" and self.batched:
            ensemble = bundled.ensemble(path, data, self.members)
        else:
            from tabmgp.rules.pfn import library

            ensemble = library.Ensemble(path, data, self.members)
        transformer = ensemble.transformer
        if transformer is None:
            plain = library.estimator(path, data, self.members, self.temperature, str(places[0]))
            return [EstimatorRule(plain)]

        def rule(place: torch.device, dtype: torch.dtype) -> Rule:
            network = Network(transformer, place, dtype)
            return MemberRule(ensemble, network, data, self.temperature, self.batched, self.blind)

        dtype = torch.float32
        if self.bfloat16 and all(map(devices.has_bfloat16, places)):
            full, half = (_probe(rule(places[0], kind), data) for kind in (dtype, torch.bfloat16))
            if np.abs(full - half).sum(2).mean() / 2 < MOVED:
                dtype = torch.bfloat16
        return [rule(place, dtype) for place in places] * copies

    def seconds_a_row(self, data: Data, device: str) -> float:
        """Measured on the observed data: a pass takes at least this for each row of its context."""
        with self.workers(data, device) as rules:
            _probe(rules[0], data)
            started = time.perf_counter()
            _probe(rules[0], data)
            return (time.perf_counter() - started) / data.n / len(rules)


def _probe(rule: Rule, data: Data) -> np.ndarray:
    rows = np.arange(data.n)[None]
    predictive = rule(Context(data, rows, data.y[None], np.zeros(1, int)), rows[:, :32])
    return np.asarray(getattr(predictive, "probabilities", predictive))
