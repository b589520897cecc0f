"""TabPFN v2, and any checkpoint that tabpfn loads. pfn/ runs them."""

from pathlib import Path
from typing import Any

from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError
from tabmgp.models import checkpoints, download
from tabmgp.models.base import Model
from tabmgp.models.checkpoints import Checkpoint
from tabmgp.models.pretrained import Particulars, Pretrained
from tabmgp.notices import Kind, Notice

V2_SHA256 = {
    "regressor": "2ab5a07d5c41dfe6db9aa7ae106fc6de898326c2765be66505a07e2868c10736",
    "classifier": "f65a35685aeef42e31b796d9bfa34e68d6fc780bc98e7bff7763802964cf435f",
}


class V2(Pretrained):
    """The paper's two checkpoints. A file is called v2 only if it has their SHA-256."""

    keys = (*Pretrained.keys, "blind", "preprocessing", "fingerprint", "inputs")

    def path(self, config: ModelConfig, task: str) -> Path:
        return download.official(task)

    def serving(self, config: ModelConfig, tasks: set[str]) -> tuple[Model, list[str]]:
        notices: list[str] = []
        for task in sorted(tasks):
            path = self.path(config, task)
            if checkpoints.sha256(path) != V2_SHA256[task]:
                text = (
                    f"{path} does not have the SHA-256 of the published {task}, so "
                    "results name the model `file`. Move it elsewhere, and `tabmgp-fetch v2` "
                    "downloads the published one."
                )
                notices.append(Notice(Kind.WARNING, text))
        return self, notices

    def check_file(self, checkpoint: Checkpoint, task: str) -> None:
        from tabmgp.models.pfn import library

        library.network(checkpoint, task)

    def particulars(self, config: ModelConfig, checkpoint: Checkpoint, task: str) -> Particulars:
        if checkpoint.sha256 == V2_SHA256[task]:  # tabpfn need not be imported to know this one
            inputs = _inputs(config, checkpoint, has_fingerprint=True, default="paper")
            return Particulars("v2", self.limits, inputs, run_by_library=False)

        from tabmgp.models.pfn import library

        traits = library.traits(checkpoint.path, checkpoint.sha256, task)
        if not traits.like_v2:
            default = None
        elif config.path:
            default = "installed"
        else:
            default = "paper"
        inputs = _inputs(config, checkpoint, traits.has_fingerprint, default)
        return Particulars("file", traits.limits, inputs, traits.run_by_library)

    def ensemble(self, checkpoint: Checkpoint, data: Data) -> Any:
        """Return the ensemble on this data. Raise if it should be blind and cannot be."""
        from tabmgp.models.pfn import library

        paper = checkpoint.inputs == "paper"
        ensemble = library.Ensemble(
            checkpoint, data, checkpoint.members, checkpoint.fingerprint, paper
        )
        if checkpoint.blind and ensemble.transformer is None:
            raise TabMGPError(
                f"{checkpoint.path.name} runs through tabpfn's estimators here, which take no "
                "table without features; leave out model.blind"
            )
        return ensemble

    def build(self, checkpoint: Checkpoint, data: Data, device: str) -> Any:
        from tabmgp.models.pfn import estimator, placing

        ensemble = self.ensemble(checkpoint, data)
        if ensemble.transformer is None:
            return estimator.build(checkpoint, data, device)
        return placing.build(ensemble, checkpoint, data, device)

    def check(self, checkpoint: Checkpoint, data: Data) -> None:
        if checkpoint.blind:
            self.ensemble(checkpoint, data)

    def gaps(self, checkpoint: Checkpoint, data: Data, device: str) -> list:
        from tabmgp.models.pfn import comparison

        # Our preprocessing would give other fingerprints.
        plain = comparison.plain(checkpoint, checkpoint.batched and self.exactly_batched)
        official = checkpoint.sha256 == V2_SHA256["regressor"]
        return comparison.gaps(self.build(plain, data, device), plain, data, official)


def _inputs(
    config: ModelConfig, checkpoint: Checkpoint, has_fingerprint: bool, default: str | None
) -> dict[str, Any]:
    """Return the values of `model.fingerprint` and `model.inputs`, where they have an effect.

    `default` is that of `model.inputs`, or None if the network does not take v2's preprocessing.
    """
    file = checkpoint.path.name
    settings = {}
    if has_fingerprint and not config.blind:
        settings["fingerprint"] = config.fingerprint or "fresh"
    elif config.fingerprint:
        raise TabMGPError(f"{file} takes no fingerprint; remove model.fingerprint")
    if default and not config.blind:
        settings["inputs"] = config.inputs or default
    elif config.inputs == "paper" or (config.inputs and not settings):  # FORMER is valid as a pair
        raise TabMGPError(f"{file} does not take v2's preprocessing; remove model.inputs")
    return settings


class File(V2):
    """The model at `model.path`: a checkpoint, or a folder with a regressor and a classifier."""

    keys = (*V2.keys, "path")

    def serving(self, config: ModelConfig, tasks: set[str]) -> tuple[Model, list[str]]:
        return self, []

    def path(self, config: ModelConfig, task: str) -> Path:
        if not config.path:
            raise TabMGPError("model=file needs a checkpoint; add model.path=FILE")
        path = Path(config.path).expanduser().resolve()
        if not path.is_dir():
            return path
        candidates = [*path.glob(f"*{task}*.ckpt"), *path.glob(f"*{task}*.safetensors")]
        if len(candidates) != 1:
            raise TabMGPError(
                f"{path} holds {len(candidates)} checkpoints with {task!r} in their name; keep one "
                "there, or give model.path a file"
            )
        return candidates[0]
