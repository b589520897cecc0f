"""The paper's posterior on a GPU. Without a card, the host's side of it on the pretend device."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import torch
from network import DRAWS, STEPS, announce, checkpoint, full_size, plain_loop
from release import RELEASE, ROOT, checked_out
from timing import heading, row, seconds

from tabmgp.study import compute
from tabmgp.study.spec import PosteriorSpec

COUNTER = Path(__file__).with_name("pretend_step.py")
SMALL_LAYER = {"emsize": 16, "nhead": 2, "nlayers": 1}
# 350 rows is the middle of the paper's rollout of concrete, from 100 rows to 600.
COUNTED_SETUPS = {
    "concrete": ["setup=concrete", "setup.n=350"],
    "mozilla, classes and categories": ["setup=mozilla", "setup.n=350"],
}


def run(scratch: Path, device: str) -> None:
    """Measure a card if torch finds one."""
    if torch.cuda.is_available() and device != "cpu":
        on_a_card(scratch, device if device.startswith("cuda:") else "cuda:0")
    else:
        on_the_pretend_device(scratch)


def on_a_card(scratch: Path, device: str) -> None:
    """Print what a posterior of concrete takes, with random weights of the official shape."""
    announce(device)
    print(
        f"Here they are for a whole posterior of {DRAWS}, on {torch.cuda.get_device_name(device)}."
    )
    keys = ["model.inputs=paper", f"rollout.draws={DRAWS}"]
    plain = DRAWS * plain_loop(full_size(scratch, device, "concrete", *keys))

    heading("rollout", "precision", "seconds", "the card works", "peak GB", "over the plain loop")
    for rollout in ("exact", "fast"):
        spec = full_size(scratch, device, "concrete", f"rollout={rollout}", *keys)
        # The first posterior also loads kernels and probes the precision.
        precision = compute.posterior(spec).about["precision"]
        torch.cuda.reset_peak_memory_stats(device)
        spent = seconds(lambda spec=spec: compute.posterior(spec))
        peak = torch.cuda.max_memory_allocated(device) / 1e9
        share = min(1, _seconds_at_work(spec) / spent)
        row(rollout, precision, spent, f"{share:.0%}", peak, f"{plain / spent:,.0f}×")
    print(
        f"\nThe plain loop is timed at three of its {STEPS} steps, and would take {plain:,.0f} s."
    )


def _seconds_at_work(spec: PosteriorSpec) -> float:
    """Return for how long any kernel or copy runs on the card, in a run under the profiler."""
    with torch.profiler.profile(activities=[torch.profiler.ProfilerActivity.CUDA]) as profile:
        compute.posterior(spec)
    spans = sorted(
        (event.start_ns(), event.start_ns() + event.duration_ns())
        for event in profile.profiler.kineto_results.events()
        if event.device_type() == torch.autograd.DeviceType.CUDA
    )
    nanoseconds = 0
    covered_until = 0
    for start, end in spans:  # those of two streams overlap, and must count once
        nanoseconds += max(0, end - max(start, covered_until))
        covered_until = max(covered_until, end)
    return nanoseconds / 1e9


def on_the_pretend_device(scratch: Path) -> None:
    """Print what one exact step of 100 rollouts costs the host, here and in the release."""
    print(
        "\nThere is no GPU here. These are counts on the pretend device, and not timings of a GPU."
        f"\nEach row is one exact step of {DRAWS} rollouts, on one core."
    )
    small = scratch / "one_layer"
    small.mkdir()
    checkpoint(small / "regressor.ckpt", 0, **SMALL_LAYER)
    checkpoint(small / "classifier.ckpt", 10, **SMALL_LAYER)
    release = checked_out(RELEASE, scratch)

    heading("setup", "code", "host ms", "waits", "launches", "gain")
    for name, setup in COUNTED_SETUPS.items():
        keys = [*setup, f"model.path={small}"]
        now = _counts_a_step(ROOT, keys, scratch, steps=40)
        then = _counts_a_step(release, keys, scratch, steps=4)
        if now and then:
            row(name, RELEASE, *_cells(then), "")
            row(name, "now", *_cells(now), f"{then['host_seconds'] / now['host_seconds']:.0f}×")


def _counts_a_step(
    checkout: Path, keys: list[str], scratch: Path, steps: int
) -> dict[str, float] | None:
    """Return the mean counts of so many steps after the first, which also imports and caches."""
    first = _counts(checkout, keys, scratch, 1)
    whole = _counts(checkout, keys, scratch, 1 + steps)
    if first is None or whole is None:
        return None
    return {name: (whole[name] - first[name]) / steps for name in whole}


def _counts(checkout: Path, keys: list[str], scratch: Path, steps: int) -> dict[str, float] | None:
    """Return the counts for so many steps of that checkout's code, or say why there are none."""
    paths = os.pathsep.join([str(checkout), str(ROOT / "tests")])
    keys = [*keys, "model=file", "model.inputs=paper", "rollout=exact", "device=cuda"]
    keys += [f"out={tempfile.mkdtemp(dir=scratch)}"]  # an empty store
    done = subprocess.run(
        [sys.executable, COUNTER, str(steps), f"rollout.draws={DRAWS}", *keys],
        env=os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        print(f"No counts for {keys[0]}: {done.stderr.splitlines()[-1]}", file=sys.stderr)
        return None
    return json.loads(done.stdout.splitlines()[-1])


def _cells(counts: dict[str, float]) -> tuple[float, int, int]:
    return 1000 * counts["host_seconds"], round(counts["waits"]), round(counts["launches"])
