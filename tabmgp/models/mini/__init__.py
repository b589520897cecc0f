"""The small bundled model, which has v2's architecture and is not TabPFN: see docs/mini.md."""

from pathlib import Path
from typing import Any

from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError
from tabmgp.models.base import Model, Predictor, Use
from tabmgp.models.checkpoints import Checkpoint
from tabmgp.models.pretrained import Pretrained
from tabmgp.models.tabpfn import V2
from tabmgp.notices import Kind, Notice

FOLDER = Path(__file__).parent


class Mini(V2):
    """It has no fingerprint and no feature transforms, and is calibrated."""

    keys = (*Pretrained.keys, "blind", "preprocessing")
    name, needs_gpu = "mini", False
    calibrated = exactly_batched = True
    serving, particulars = Pretrained.serving, Pretrained.particulars

    def path(self, config: ModelConfig, task: str) -> Path:
        return FOLDER / f"{task}.ckpt"

    def ensemble(self, checkpoint: Checkpoint, data: Data) -> Any:
        if not checkpoint.batched:
            return super().ensemble(checkpoint, data)
        from tabmgp.models.pfn import bundled

        return bundled.ensemble(checkpoint, data, checkpoint.members)

    def notices(self, predictor: Predictor, use: Use, own_table: bool) -> list[str]:
        """Of where a user's table lies beyond what this network was trained on."""
        data = use.data
        ranges = {
            "rows": (data.n, 12, 256 if data.classes else 512),
            "features": (len(data.features), 1, 30),
            "levels in one feature": (max(map(len, data.levels.values()), default=0), 0, 6),
        }
        if use.steps:
            ranges["rows in a rollout"] = (data.n + use.steps, 0, 2300 if data.classes else 960)
        found = [
            f"{value} {what} (it saw {f'at least {low}' if value < low else f'at most {high}'})"
            for what, (value, low, high) in ranges.items()
            if own_table and not low <= value <= high
        ]
        advice = "Compare its intervals with those of method=jackknife or model=v2."
        return [f"This is outside mini's training: {'; '.join(found)}. {advice}"] if found else []


class Auto(V2):
    """TabPFN v2 if it is cached or can be downloaded, and else mini."""

    def serving(self, config: ModelConfig, tasks: set[str]) -> tuple[Model, list[str]]:
        try:
            return super().serving(config, tasks)
        except TabMGPError as error:
            cause = str(error).split(";")[0]  # what follows is the cure
            text = (
                f"these results come from the small bundled model, mini, because {cause}. "
                "`tabmgp-fetch v2` gets TabPFN; model=mini hides this."
            )
            return Mini(), [Notice(Kind.FALLBACK, text)]
