"""Addresses, draws and intervals stay as they are, in every case of tests/pinned.

A change that moves one on purpose raises a revision, and `PIN=1 pytest` then writes them anew.
`scripts/compare-draws` holds the same cases to the last bit, against a commit on the same machine.
"""

import json
import os

import numpy as np
import pytest
from pinned import cases, recording
from standins import ROOT

PINNED = ROOT / "tests/samples/pinned"


def write_sample(path, numbers):
    """Write an entry to a line, with five digits, which is well within the tolerance."""
    lines = []
    for key, values in sorted(numbers.items()):
        rounded = [float(f"{value:.5g}") for value in values.ravel()]
        lines.append(f"{json.dumps(key)}:{json.dumps(rounded, separators=(',', ':'))}")
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


@pytest.mark.parametrize("name", cases.NAMES)
def test_addresses_draws_and_intervals(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    numbers = recording.record_case(name, figures=False).numbers
    sample = PINNED / f"{name}.json"
    if os.environ.get("PIN"):
        write_sample(sample, numbers)

    wanted = json.loads(sample.read_text())
    assert wanted and numbers.keys() == wanted.keys()
    for key, values in wanted.items():  # a network's last bits depend on the processor
        np.testing.assert_allclose(numbers[key].ravel(), values, rtol=2e-3, atol=1e-4, err_msg=key)


def test_every_packaged_method_and_functional_is_pinned():
    pinned = {"functional": {"auto", "linear", "logistic"}, "method": set()}  # by the target
    for argument in " ".join(cases.SWEEPS.values()).split():
        key, _, choices = argument.partition("=")
        if key in pinned:
            pinned[key].update(choices.split(","))
    for group, names in pinned.items():
        assert {path.stem for path in (ROOT / "conf" / group).glob("*.yaml")} <= names
