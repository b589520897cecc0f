"""What the packaged models share: a checkpoint for each task, its settings and its calibration."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tabmgp import calibration
from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.engine import threads
from tabmgp.engine.threads import Rules
from tabmgp.errors import TabMGPError, TabMGPWarning
from tabmgp.models import checkpoints, download
from tabmgp.models.base import Model, Predictor, Use
from tabmgp.models.checkpoints import FORMER, Checkpoint

MAX_THREADS = 16  # beyond this Python's lock is the limit, so each worker gets several cores


class Pretrained(Model):
    """A new one needs `name`, `path` and `build`."""

    keys: tuple[str, ...] = ("members", "temperature", "precision", *calibration.KEYS)  # it reads
    name = ""
    calibrated = False  # by default
    exactly_batched = False  # our preprocessing is its own, so even an exact rollout takes it

    def path(self, config: ModelConfig, task: str) -> Path:
        """Of the regressor or the classifier, which is fetched if need be."""
        raise NotImplementedError

    def build(self, checkpoint: Checkpoint, data: Data, device: str) -> Any:
        """Its `Workers`."""
        raise NotImplementedError

    def particulars(
        self, config: ModelConfig, checkpoint: Checkpoint, task: str
    ) -> tuple[str, Any, dict]:
        """That checkpoint's name, its limits, and its `fingerprint` and `inputs` if it has them."""
        for key in (key for key in FORMER if getattr(config, key)):
            raise TabMGPError(f"{self.name} has no choice of {key}; remove model.{key}")
        return self.name, self.limits, {}

    def check(self, checkpoint: Checkpoint, data: Data) -> None:
        """Raise if it cannot be run so."""

    def gaps(self, checkpoint: Checkpoint, data: Data, device: str) -> list:
        """As a predictor's."""
        return []

    def predictor(self, config: ModelConfig, use: Use) -> Predictor:
        data, task = use.data, checkpoints.task_of(use.data)
        # Rounding decides a fingerprint, so ours is another hash than tabpfn's.
        batched = self.exactly_batched or not use.exact
        checkpoint = Checkpoint(
            path := self.path(config, task),
            sha256=_whole(path, checkpoints.sha256(path)),
            members=config.members or (4 if data.classes else 8),
            temperature=float(config.temperature),
            blind="always" if config.blind and config.path else config.blind,
            bfloat16=config.precision == "auto" and not use.exact,
            batched={"auto": batched, "batched": True, "tabpfn": False}[config.preprocessing],
        )
        name, limits, inputs = self.particulars(config, checkpoint, task)
        config = calibration.decided(config, data, bool(use.steps), self.calibrated)
        if use.held_out and config.correct_drift:  # it is fitted to all rows, and so sees each y
            raise TabMGPError(
                "a treatment effect has no rollouts to drift; remove model.correct_drift"
            )
        adjusted = calibration.Calibration.of(config, data, self.calibrated and not use.held_out)
        parts = ("calibrated regressor",) if adjusted.calibrated and not data.classes else ()
        config, checkpoint = replace(config, **inputs), replace(checkpoint, **inputs)
        return _Loaded(self, config, name, limits, adjusted, parts, checkpoint)


@functools.lru_cache(maxsize=16)
def _whole(path: Path, sha256: str) -> str:
    if path.suffix != ".safetensors" and not download.is_whole(path.read_bytes()):
        raise checkpoints.damaged(path, "it is cut off or fails its checksums")
    return sha256


@dataclass(frozen=True, eq=False)
class _Loaded(Predictor):
    adjustment: calibration.Calibration
    checkpoint: Checkpoint

    @property
    def path(self) -> Path:
        return self.checkpoint.path

    @property
    def sha256(self) -> str:
        return self.checkpoint.sha256

    @property
    def identity(self) -> dict[str, Any]:
        found = {k: v for k, v in vars(self.checkpoint).items() if (k, v) not in FORMER.items()}
        del found["path"], found["sha256"]
        return found | {"checkpoint": self.sha256} | self.adjustment.identity

    def check_loads(self, data: Data) -> None:
        self.model.check(self.checkpoint, data)

    def is_slow_on(self, device: str) -> bool:
        if self.path.stat().st_size <= 1e7:
            return False
        from tabmgp.models import devices

        return devices.choose(device)[0].type == "cpu"

    def seconds_a_row(self, data: Data, device: str) -> Callable[[int], float] | None:
        from tabmgp.models import devices, workers

        if devices.choose(device)[0].type != "cpu":
            return None
        data = workers.to_time(data)
        with replace(self, adjustment=calibration.Calibration()).workers(data, device) as rules:
            return workers.seconds_a_row(rules, data)

    def former(self) -> Predictor:
        return replace(self, checkpoint=replace(self.checkpoint, **FORMER))

    def gaps(self, data: Data, device: str) -> list:
        return self.model.gaps(self.checkpoint, data, device)

    @contextlib.contextmanager
    def workers(self, data: Data, device: str) -> Iterator[Rules]:
        import torch

        from tabmgp.models import devices
        from tabmgp.models.pfn import attention

        if len(np.unique(data.y)) < 2:
            raise TabMGPError(f"{data.target!r} is constant in this sample; raise setup.n")
        if notice := devices.idle_gpu(device):
            warnings.warn(notice, TabMGPWarning, stacklevel=1)
        before, cores = torch.get_num_threads(), threads.cores()
        try:
            torch.set_num_threads(1 if devices.choose(device)[0].type == "cpu" else cores)
            with attention.without_cudnn():
                with torch.random.fork_rng(devices=[]):  # building a module draws from it
                    rules = self.model.build(self.checkpoint, data, device)
                # With two to a GPU, one prepares its next pass while the device runs the other's.
                each = {"cpu": min(cores, MAX_THREADS), "cuda": 2}.get(rules.places[0].type, 1)
                each = each if rules.reentrant else 1
                rules.most = 2 if self.is_slow_on(device) else 50
                rules[:] = self.adjustment.wrapped(list(rules), data) * each
                torch.set_num_threads(max(1, cores // len(rules)))
                yield rules
        finally:
            torch.set_num_threads(before)
