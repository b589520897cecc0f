"""What the packaged models share: a checkpoint for each task, its settings and its calibration."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from tabmgp import calibration
from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.engine.threads import Rules
from tabmgp.errors import TabMGPError
from tabmgp.models import checkpoints, loading
from tabmgp.models.base import Model, Predictor, Use
from tabmgp.models.checkpoints import FORMER, Checkpoint

DEFAULT_MEMBERS = {"regressor": 8, "classifier": 4}  # those of tabpfn 2.0.6
SMALL_BYTES = 1e7  # a checkpoint of at most this size, such as mini's, is quick on a CPU


class Particulars(NamedTuple):
    """What a model knows of one checkpoint, once it has seen the file."""

    name: str  # as results give it
    limits: tuple[int, int, int]  # the most rows, features and classes
    inputs: dict[str, Any]  # its `fingerprint` and its `inputs`, where it has those choices
    run_by_library: bool  # and not by our own preprocessing and forward pass


class Pretrained(Model):
    """A packaged model. A new one needs `name`, `path`, `check_file` and `build`."""

    # These are the keys of `model` that it reads.
    keys: tuple[str, ...] = ("members", "temperature", "precision", *calibration.KEYS)
    name = ""
    takes_long_tables = True
    calibrated = False  # by default
    exactly_batched = False  # whether our batched preprocessing gives just what tabpfn's does
    run_by_library = False  # and not by our own preprocessing and forward pass

    def path(self, config: ModelConfig, task: str) -> Path:
        """Return the path of the regressor or the classifier, which is fetched if need be."""
        raise NotImplementedError

    def build(self, checkpoint: Checkpoint, data: Data, device: str) -> Any:
        """Return the `Workers` that run the checkpoint on that data and device."""
        raise NotImplementedError

    def particulars(self, config: ModelConfig, checkpoint: Checkpoint, task: str) -> Particulars:
        """Return what that checkpoint is and takes. Raise if the config asks for what it lacks."""
        for key in FORMER:
            if getattr(config, key):
                raise TabMGPError(f"{self.name} has no choice of {key}; remove model.{key}")
        return Particulars(self.name, self.limits, {}, self.run_by_library)

    def check_file(self, checkpoint: Checkpoint, task: str) -> None:
        """Raise unless the file loads as a network for that task."""
        raise NotImplementedError

    def check(self, checkpoint: Checkpoint, data: Data) -> None:
        """Raise if the checkpoint cannot be run on that data with its settings."""

    def gaps(self, checkpoint: Checkpoint, data: Data, device: str) -> list:
        """Return the checkpoint's gaps from its references, as `Predictor.gaps` does."""
        return []

    def predictor(self, config: ModelConfig, use: Use) -> Predictor:
        data = use.data
        task = checkpoints.task_of(data)
        file = loading.identified(self.path(config, task))
        loading.check_whole(file.path, file.sha256)
        particulars = self.particulars(config, file, task)
        checkpoint = _with_settings(file, particulars, config, use)

        config = calibration.decided(config, data, bool(use.steps), self.calibrated)
        if use.held_out and config.correct_drift:  # it is fitted to all rows, and so sees each y
            raise TabMGPError(
                "a treatment effect has no rollouts to drift; remove model.correct_drift"
            )
        adjustment = calibration.Calibration.of(config, data, self.calibrated and not use.held_out)
        components = checkpoint.components
        if adjustment.calibrated and not data.classes:
            components += ("calibrated regressor",)
        return _Loaded(
            model=self,
            config=replace(config, **particulars.inputs),
            name=particulars.name,
            limits=particulars.limits,
            adjustment=adjustment,
            components=components,
            checkpoint=checkpoint,
        )


def _with_settings(
    file: Checkpoint, particulars: Particulars, config: ModelConfig, use: Use
) -> Checkpoint:
    """Return the file with every setting that changes what it predicts."""
    batched = config.preprocessing != "tabpfn"
    if particulars.run_by_library and config.preprocessing == "auto":
        # The library preprocesses either way. Stored rollouts have this value in their address.
        batched = not use.exact
    blind: bool | str = config.blind
    if config.blind and config.path:
        blind = "always"
    precision = config.precision
    if precision == "auto" and use.is_differenced:
        precision = "float32"
    return replace(
        file,
        members=config.members or DEFAULT_MEMBERS[checkpoints.task_of(use.data)],
        temperature=float(config.temperature),
        blind=blind,
        precision=precision,
        exact=use.exact,
        steps=use.steps,
        batched=batched,
        has_fingerprint="fingerprint" in particulars.inputs and not particulars.run_by_library,
        **particulars.inputs,
    )


@dataclass(frozen=True, eq=False)
class _Loaded(Predictor):
    """The predictor of a packaged model, whose checkpoint has been found and checked."""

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

    def for_copies_of(self, digest: str) -> Predictor:
        return replace(self, checkpoint=replace(self.checkpoint, copies_of=digest))

    def check_loads(self, data: Data) -> None:
        self.model.check(self.checkpoint, data)

    def is_slow_on(self, device: str) -> bool:
        if self.path.stat().st_size <= SMALL_BYTES:
            return False
        from tabmgp.models import devices

        return devices.choose(device)[0].type == "cpu"

    def seconds_a_row(self, data: Data, device: str) -> Callable[[int], float] | None:
        from tabmgp.models import devices, workers

        if devices.choose(device)[0].type != "cpu":
            return None
        data = workers.to_time(data)
        uncalibrated = replace(self, adjustment=calibration.Calibration())
        with uncalibrated.workers(data, device) as rules:
            return workers.seconds_a_row(rules, data)

    def gaps(self, data: Data, device: str) -> list:
        return self.model.gaps(self.checkpoint, data, device)

    @contextlib.contextmanager
    def workers(self, data: Data, device: str) -> Iterator[Rules]:
        from tabmgp.models import running

        def build() -> Any:
            return self.model.build(self.checkpoint, data, device)

        with running.rules(build, self.adjustment, data, device, self.is_slow_on(device)) as rules:
            yield rules
