"""mini builds its ensemble without tabpfn, and must get tabpfn's."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from standins import MINI, data_of, table, with_classes

from tabmgp.models import checkpoints
from tabmgp.models.mini import Mini
from tabmgp.models.pfn import bundled, library


def awkward(n, classes):
    frame = table(n)
    frame = with_classes(frame, classes) if classes else frame
    count = np.arange(n)
    return frame.assign(
        constant=3.0,
        two=count % 2 * 1.5,  # categorical above 100 rows
        one_level=pd.Categorical(["a"] * n, ["b", "a"]),
        thirty=pd.Categorical(count % 30),
        thirty_one=pd.Categorical(count % 31),
        thirty_and_missing=pd.Categorical(np.where(count == 5, np.nan, count % 30)),
        two_and_missing=np.where(count == 3, np.nan, count % 2),
    )


@pytest.mark.parametrize(
    ("n", "classes", "members"), [(70, 0, 8), (101, 0, 3), (101, 2, 4), (70, 3, 9), (70, 5, 1)]
)
def test_the_ensemble_is_tabpfns(n, classes, members):
    data = data_of(awkward(n, classes))
    path = MINI / f"{checkpoints.task_of(data)}.ckpt"
    ours, theirs = bundled.ensemble(path, data, members), library.Ensemble(path, data, members)
    for part in ("categorical", "x", "borders"):
        np.testing.assert_array_equal(getattr(ours, part), getattr(theirs, part))
    for one, other in zip(ours.members, theirs.members, strict=True):
        assert (one.recipe, one.warps_target) == (other.recipe, other.warps_target)
        np.testing.assert_array_equal(one.classes, other.classes)
    one, other = dict(vars(ours.transformer)), dict(vars(theirs.transformer))
    torch.testing.assert_close(one.pop("weights"), other.pop("weights"), rtol=0, atol=0)
    assert one == other


def test_the_limits_are_the_checkpoints():
    path = MINI / "classifier.ckpt"
    found = library.traits(path, checkpoints.sha256(path), "classifier")
    assert found == (Mini.limits, False, False, False)


def test_a_posterior_with_mini_does_not_import_tabpfn():
    script = """
import sys, numpy as np, pandas as pd, tabmgp
frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["x", "y"])
tabmgp.posterior(frame, "y", model="mini", draws=4, steps=10)
assert "torch" in sys.modules and "tabpfn" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
