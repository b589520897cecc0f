"""Clocks, and the tables that the benchmarks print."""

import subprocess
import sys
import time
from collections.abc import Callable

from tabmgp.cli.hydra import experiments
from tabmgp.study.plan import plan
from tabmgp.study.spec import PosteriorSpec

# A child's own peak: the kernel's count for it would start from this process's.
_CHILD = """
import re, sys, pathlib
{before}
from tabmgp.cli.{command} import main
status = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
sys.exit(status)
"""


def seconds(
    work: Callable, repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The quickest of that many runs."""
    times = []
    for _ in range(repeats):
        started = clock()
        work()
        times.append(clock() - started)
    return min(times)


def command(name: str, *arguments: str, before: str = "") -> tuple[float, float]:
    """Seconds and peak gigabytes of tabmgp-NAME, in a process of its own. Needs Linux."""
    started, script = time.perf_counter(), _CHILD.format(command=name, before=before)
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - started, int(done.stdout.split()[-1]) / 1e6


def spec_of(*arguments: str) -> PosteriorSpec:
    """The first unit of that command line."""
    return plan(experiments.expand(list(arguments)).requests)[0].specs[0]


def heading(*names: str) -> None:
    """Starts a Markdown table."""
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    """A row of it, with floats to three digits."""
    text = (
        f"{cell:.3g}"
        if isinstance(cell, float) and cell < 999
        else f"{cell:.0f}"
        if isinstance(cell, float)
        else cell
        for cell in cells
    )
    print("|", " | ".join(map(str, text)), "|", flush=True)


def ratio(work: str, ours: float, against: str, theirs: float) -> None:
    """A row under RATIOS."""
    row(work, ours, against, theirs, f"{theirs / ours:.1f}×")


RATIOS = "work", "seconds", "against", "seconds", "ratio"
