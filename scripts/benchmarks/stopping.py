"""The default rollouts of a user's table against all-full ones, on tasks of the corpus."""

from pathlib import Path

import numpy as np
from timing import heading, row, spec_of

from tabmgp.data import corpus
from tabmgp.study import compute

TASKS = 40
MODELS = {"mini": (), "mini, uncorrected": ("model.correct_drift=false", "model.calibrate=false")}


def compared(*arguments: str) -> list[float]:
    """The full rollouts, and over the parameters the mean ratio of widths and gap of centres."""
    specs = (spec_of(*arguments, *more) for more in ((), ("rollout.full=true",)))
    stopped, full = results = [compute.posterior(spec) for spec in specs]
    ours, theirs = (result.marginals(0.95) for result in results)
    width = theirs.upper - theirs.lower
    ratio, gap = (ours.upper - ours.lower) / width, (ours.median - theirs.median) / width * 3.92
    same = stopped.checks["clash"] == full.checks["clash"]
    return [stopped.full_rollouts, ratio.mean(), np.abs(ratio - 1).mean(), np.abs(gap).mean(), same]


def run(scratch: Path, device: str) -> None:
    """On 100 rows of evenly spaced tasks. The uncorrected model gets classes, where it drifts."""
    heading(
        "model", "full rollouts of 67", "ratio of widths", "its mean distance from 1",
        "gap of centres, in sds", "same verdict on a clash",
    )  # fmt: skip
    for label, keys in MODELS.items():
        tasks = corpus.tasks().items()
        names = [name for name, task in tasks if not keys or task["functional"] == "logistic"]
        common = "setup=corpus", "setup.n=100", "model=mini", f"device={device}", *keys
        chosen = names[:: len(names) // TASKS][:TASKS]
        row(label, *np.mean([compared(*common, f"setup.name={name}") for name in chosen], 0))
