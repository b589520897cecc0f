"""The small bundled model, which has v2's architecture and is not TabPFN: see docs/mini.md."""

from pathlib import Path
from typing import Any

from tabmgp.config import ModelConfig
from tabmgp.data.dataset import Data
from tabmgp.errors import TabMGPError
from tabmgp.models.base import Model, Predictor, Use
from tabmgp.models.checkpoints import Checkpoint, task_of
from tabmgp.models.pretrained import Pretrained
from tabmgp.models.tabpfn import V2
from tabmgp.notices import Kind, Notice

FOLDER = Path(__file__).parent

# These are the sizes of the tables that it was trained on.
FEWEST_ROWS = 12
MOST_ROWS = {"regressor": 512, "classifier": 256}
MOST_ROLLOUT_ROWS = {"regressor": 960, "classifier": 2300}
MOST_FEATURES = 30
MOST_LEVELS = 6


class Mini(V2):
    """The bundled model, which has no fingerprint or feature transforms, and is calibrated."""

    keys = (*Pretrained.keys, "blind", "preprocessing")
    name = "mini"
    needs_gpu = False
    is_bundled = True
    calibrated = True
    exactly_batched = True
    # Its files are always here and always the same, so it needs none of v2's checks on them.
    serving = Pretrained.serving
    particulars = Pretrained.particulars

    def path(self, config: ModelConfig, task: str) -> Path:
        return FOLDER / f"{task}.ckpt"

    def ensemble(self, checkpoint: Checkpoint, data: Data) -> Any:
        if not checkpoint.batched:
            return super().ensemble(checkpoint, data)
        from tabmgp.models.pfn import bundled

        return bundled.ensemble(checkpoint, data, checkpoint.members)

    def notices(self, predictor: Predictor, use: Use, own_table: bool) -> list[str]:
        """Return what someone who uses this network on their own table should know."""
        if not own_table:
            return []
        notices = self._about_training(use)
        if use.is_estimand:
            text = (
                "These intervals are mini's own and unguarded, and cover a curve poorly. For a "
                "curve to publish, fit a formula with bs(x), and use predict()."
            )
            notices.append(Notice(Kind.UNTRUSTED_CURVE, text))
        return notices

    def _about_training(self, use: Use) -> list[str]:
        """Return a notice if the table lies beyond what this network was trained on."""
        data = use.data
        task = task_of(data)
        most_levels = max(map(len, data.levels.values()), default=0)
        ranges = {  # the table's size, and the least and the most in training
            "rows": (data.n, FEWEST_ROWS, MOST_ROWS[task]),
            "features": (len(data.features), 1, MOST_FEATURES),
            "levels in one feature": (most_levels, 0, MOST_LEVELS),
        }
        if use.steps:
            ranges["rows in a rollout"] = (data.n + use.steps, 0, MOST_ROLLOUT_ROWS[task])

        outside = []
        for counted, (size, least, most) in ranges.items():
            if size < least:
                outside.append(f"{size} {counted} (it saw at least {least})")
            elif size > most:
                outside.append(f"{size} {counted} (it saw at most {most})")
        if not outside:
            return []
        return [
            f"This is outside mini's training: {'; '.join(outside)}. Compare its intervals with "
            "those of method=jackknife or model=v2."
        ]


class Auto(V2):
    """TabPFN v2 if it is cached or can be downloaded, and else mini."""

    def serving(self, config: ModelConfig, tasks: set[str]) -> tuple[Model, list[str]]:
        try:
            return super().serving(config, tasks)
        except TabMGPError as error:
            cause = str(error).split(";")[0]  # what follows is the cure
            text = (
                f"these results come from the small bundled model, mini, because {cause}. "
                "To get TabPFN, run `tabmgp-fetch v2` with a network."
            )
            return Mini(), [Notice(Kind.FALLBACK, text)]
