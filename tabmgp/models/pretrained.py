"""What the packaged models share: a checkpoint for each task, its settings and its calibration."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tabmgp import calibration
from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.engine.threads import Rules
from tabmgp.errors import TabMGPError
from tabmgp.models import checkpoints, download
from tabmgp.models.base import Model, Predictor, Use
from tabmgp.models.checkpoints import FORMER, Checkpoint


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
        checkpoint = Checkpoint(
            path := self.path(config, task),
            sha256=_whole(path, checkpoints.sha256(path)),
            members=config.members or (4 if data.classes else 8),
            temperature=float(config.temperature),
            blind="always" if config.blind and config.path else config.blind,
            precision=config.precision,
            exact=use.exact,
            steps=use.steps,
            batched=config.preprocessing != "tabpfn",
        )
        name, limits, inputs = self.particulars(config, checkpoint, task)
        config = calibration.decided(config, data, bool(use.steps), self.calibrated)
        if use.held_out and config.correct_drift:  # it is fitted to all rows, and so sees each y
            raise TabMGPError(
                "a treatment effect has no rollouts to drift; remove model.correct_drift"
            )
        adjusted = calibration.Calibration.of(config, data, self.calibrated and not use.held_out)
        config = replace(config, **inputs)
        checkpoint = replace(checkpoint, has_fingerprint="fingerprint" in inputs, **inputs)
        parts = checkpoint.components
        if adjusted.calibrated and not data.classes:
            parts += ("calibrated regressor",)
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
        return self.checkpoint.identity | self.adjustment.identity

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
        checkpoint = replace(self.checkpoint, **FORMER)
        others = [part for part in self.components if part not in self.checkpoint.components]
        return replace(self, checkpoint=checkpoint, components=(*checkpoint.components, *others))

    def gaps(self, data: Data, device: str) -> list:
        return self.model.gaps(self.checkpoint, data, device)

    @contextlib.contextmanager
    def workers(self, data: Data, device: str) -> Iterator[Rules]:
        from tabmgp.models import running

        def build() -> Any:
            return self.model.build(self.checkpoint, data, device)

        with running.rules(build, self.adjustment, data, device, self.is_slow_on(device)) as rules:
            yield rules
