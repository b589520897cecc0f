"""Batched preprocessing against the reference, tabpfn's own steps, on the paper's real datasets.

Fingerprints are noise, and the two draw other noise. So they are switched off here.
"""

import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from network import checkpoint, contexts
from timing import heading, row, spec_of

from tabmgp.models.pfn import library
from tabmgp.study.spec import PosteriorSpec

REAL_SETUPS = [
    *("concrete", "quake", "airfoil", "energy", "fish", "kin8nm", "auction", "grid", "abalone"),
    *("rice", "sepsis", "banknote", "mozilla", "skin", "blood", "phoneme", "telescope"),
    *("yeast", "wine"),
]
STEPS = 0, 250, 499
CONTEXTS = 16
QUERIES = 4


def run(scratch: Path, device: str) -> None:
    """Print the largest gap in each dataset's predictive, over its members and three lengths."""
    warnings.simplefilter("ignore")
    folder = scratch / "preprocessing"
    folder.mkdir()
    shape = {"emsize": 32, "nhead": 2, "nlayers": 3}
    checkpoint(folder / "regressor.ckpt", 0, **shape)
    checkpoint(folder / "classifier.ckpt", 10, **shape)

    heading("dataset", "gap, `paper`", "gap, `installed`", "contexts left to tabpfn")
    for setup in REAL_SETUPS:
        gaps = []
        left = 0
        for inputs in ("paper", "installed"):
            keys = [f"setup={setup}", "model=file", f"model.path={folder}", "rollout=exact"]
            keys += [f"model.inputs={inputs}", "model.fingerprint=none"]
            reference = predictives(spec_of(*keys, "model.preprocessing=tabpfn"))
            features = library.Ensemble.features
            with mock.patch.object(
                library.Ensemble, "features", autospec=True, side_effect=features
            ) as by_tabpfn:
                batched = predictives(spec_of(*keys))
            gaps.append(float(np.abs(batched - reference).max()))
            left += by_tabpfn.call_count
        row(setup, *gaps, f"{left} of {2 * CONTEXTS * len(STEPS)}")


def predictives(spec: PosteriorSpec) -> np.ndarray:
    """Return the distribution function of y, by class or by bin, in some made-up contexts."""
    found = []
    with spec.model.workers(spec.data, "cpu") as (rule, *_):
        for step in STEPS:
            predictive = rule(*contexts(spec, CONTEXTS, step, QUERIES))
            found.append(getattr(predictive, "probabilities", predictive).cumsum(2))
    return np.stack(found)
