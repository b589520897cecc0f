"""A model with its settings, and the workers that run it: a rule for each core or GPU."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError
from tabmgp.rules.drift import DriftCorrected
from tabmgp.rules.pfn import checkpoints, limits
from tabmgp.rules.pfn.checkpoints import Checkpoint
from tabmgp.rules.protocol import Rule
from tabmgp.rules.ridged import WithSlopeRidge
from tabmgp.rules.slope_prior import Widths, WithSlopePrior
from tabmgp.rules.slope_ridge import REGRESSOR_REVISION

if TYPE_CHECKING:
    from tabmgp.rules.pfn.workers import Workers

PULL = 25.0  # chosen on synthetic tasks: see docs/mini.md
# What made the rollouts that are older than these keys. A network without the choice keeps them.
FORMER = {"fingerprint": "shared", "inputs": "installed"}
MAX_THREADS = 16  # beyond this Python's lock is the limit, so each worker gets several cores


@dataclass(frozen=True)
class Model:
    """A checkpoint, and every setting that changes what it predicts."""

    checkpoint: Checkpoint
    members: int
    temperature: float
    drift_penalty: float | None  # None: no drift correction
    blind: bool | str  # "always" for model=file: format 1 ignored it for some files
    bfloat16: bool  # where the hardware has it and the predictive does not move
    batched: bool  # our preprocessing, not tabpfn's own
    pull: float = 0.0  # how much of its own shrinkage a corrected model keeps
    calibrated: bool = False  # a regressor has a ridge, and a classifier a prior, for its slopes
    level_scale: float | None = None  # of that prior
    revision: int = 0  # of a regressor's calibration
    fingerprint: str = FORMER["fingerprint"]
    inputs: str = FORMER["inputs"]

    @classmethod
    def of(cls, config: ModelConfig, checkpoint: Checkpoint, data: Data, exact: bool) -> "Model":
        """With what the config leaves open decided. `exact` rules out rounding shortcuts."""
        mini = checkpoint.model == "mini"
        calibrated = bool(config.calibrate)  # the default depends on the method: see plan.py
        correct = mini or calibrated if config.correct_drift is None else config.correct_drift
        penalty = config.drift_penalty if data.classes else 0.0
        # Rounding decides a fingerprint, so ours is another hash than tabpfn's. mini has none.
        batched = mini or not exact if config.preprocessing == "auto" else None
        return cls(
            checkpoint=checkpoint,
            members=config.members or (4 if data.classes else 8),
            temperature=float(config.temperature),
            drift_penalty=float(penalty) if correct else None,
            blind="always" if config.blind and config.name == "file" else config.blind,
            bfloat16=config.precision == "auto" and not exact,
            batched=config.preprocessing == "batched" if batched is None else batched,
            pull=PULL if correct else 0.0,
            calibrated=calibrated,
            level_scale=config.level_scale,
            revision=REGRESSOR_REVISION if calibrated and not data.classes else 0,
            **FORMER | input_settings(config, checkpoint, data),
        )

    def as_formerly(self) -> "Model":
        """With the installed tabpfn's own inputs, which were once the default."""
        return replace(self, fingerprint=FORMER["fingerprint"], inputs=FORMER["inputs"])

    @property
    def identity(self) -> dict[str, Any]:
        """The model's part of a result's address."""
        identity = asdict(self) | {"checkpoint": self.checkpoint.sha256}
        for key in ("pull", "calibrated", "level_scale", "revision"):
            if not identity[key]:  # stored rollouts, which may have cost days, keep their address
                del identity[key]
        return {key: value for key, value in identity.items() if (key, value) not in FORMER.items()}

    def check(self, data: Data, steps: int) -> None:
        """Load the checkpoint, and raise unless it can take this data."""
        if self.checkpoint.model == "mini":
            limits.check(data, steps)
        elif self.checkpoint.model == "tabicl":
            from tabmgp.rules.pfn.icl import TabICLRule

            limits.check(data, steps)
            TabICLRule(self, data, "cpu")
        else:
            from tabmgp.rules.pfn import library, workers

            traits = library.traits(self.checkpoint, checkpoints.task_of(data))
            limits.check(data, steps, traits.limits)
            if self.blind:
                workers.ensemble_of(self, data)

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
    def workers(self, data: Data, device: str) -> Iterator["Workers"]:
        """Rules that may run side by side, a thread each."""
        import torch

        from tabmgp.rules.pfn import attention, devices, workers

        if len(np.unique(data.y)) < 2:
            raise TabMGPError(f"{data.target!r} is constant in this sample; raise setup.n")
        before, cores = torch.get_num_threads(), devices.cores()
        try:
            torch.set_num_threads(1 if devices.choose(device)[0].type == "cpu" else cores)
            # Building a library's module draws from torch's generator.
            with attention.without_cudnn(), torch.random.fork_rng(devices=[]):
                rules = workers.build(self, data, device)
            if self.drift_penalty is not None:
                corrected = self._corrected(rules[0], data, self.drift_penalty)
                rules[:] = [corrected.around(rule) for rule in rules]
            if rules.reentrant:
                # With two to a GPU, one prepares its next pass while the device runs the other's.
                threads = {"cpu": min(cores, MAX_THREADS), "cuda": 2}
                rules *= threads.get(rules.places[0].type, 1)
            torch.set_num_threads(max(1, cores // len(rules)))
            with attention.without_cudnn():
                yield rules
        finally:
            torch.set_num_threads(before)

    def _corrected(self, rule: Rule, data: Data, penalty: float) -> DriftCorrected:
        if self.calibrated and data.classes:
            return WithSlopePrior(rule, data, Widths(penalty, self.level_scale))
        return (WithSlopeRidge if self.calibrated else DriftCorrected)(
            rule, data, penalty, self.pull
        )

    def seconds_a_row(self, data: Data, device: str) -> float:
        """Measured on the observed data: a pass takes at least this for each row of its context."""
        from tabmgp.rules.pfn.workers import probe

        with self.workers(data, device) as rules:
            probe(rules[0], data)
            started = time.perf_counter()
            probe(rules[0], data)
            return (time.perf_counter() - started) / data.n / len(rules)


def input_settings(config: ModelConfig, checkpoint: Checkpoint, data: Data) -> dict[str, Any]:
    """`fingerprint` and `inputs`, where this network has the choice. Raises if one is idle."""
    has_fingerprint = like_v2 = checkpoint.model == "v2"
    if checkpoint.model == "file":
        from tabmgp.rules.pfn import library

        _, has_fingerprint, like_v2 = library.traits(checkpoint, checkpoints.task_of(data))
    name = checkpoint.path.name if checkpoint.model == "file" else checkpoint.model
    found = {}
    if has_fingerprint and not config.blind:
        found["fingerprint"] = config.fingerprint or "fresh"
    elif config.fingerprint:
        raise TabMGPError(f"{name} takes no fingerprint; remove model.fingerprint")
    if like_v2 and not config.blind:
        is_other = checkpoint.model == config.name == "file"
        found["inputs"] = config.inputs or ("installed" if is_other else "paper")
    elif config.inputs == "paper" or (config.inputs and not found):  # FORMER stays valid as a pair
        raise TabMGPError(f"{name} does not take v2's preprocessing; remove model.inputs")
    return found
