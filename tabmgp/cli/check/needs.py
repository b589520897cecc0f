"""What a sweep's jobs will need of a cluster, beside what they would ask for.

The "trial" is the short run that tabmgp-check has just made in this process, so the peak memory
of this process stands for a job's.
"""

import math
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tabmgp.cli.launch import slurm
from tabmgp.cli.terminal import amount
from tabmgp.config import Config
from tabmgp.engine.time_estimate import duration
from tabmgp.notices import Kind, Notice
from tabmgp.study.sweep import Shard

_SLURM_GB = 2**30  # bytes; what Slurm calls a GB is a GiB


def lines(
    shards: list[Shard],
    seconds: Sequence[float],
    config: Config,
    user_settings: slurm.Settings,
    on_slurm: bool,
) -> Iterator[str]:
    """Yield the lines about jobs, time and memory. `seconds` are each shard's projected time."""
    resources = [slurm.resources(shard, config.cluster, user_settings) for shard in shards]
    with_gpu = sum(map(slurm.asks_for_gpu, resources))
    arrays = len(list(slurm.arrays(shards, config.cluster, user_settings)))
    title = "Jobs" if on_slurm else "Jobs, with cluster=slurm"
    yield f"\n{title}: {len(shards)}, of which {with_gpu} ask for a GPU. Arrays: {arrays}."

    longest = int(np.argmax(seconds))
    configs = [task.spec.config for task in shards[longest]]
    cells = {f"{each.setup.name}, {each.method.name}" for each in configs}
    holds = "several cells"
    if len(cells) == 1:
        holds = cells.pop()
    limit = 60 * resources[longest]["timeout_min"]
    yield (
        f"Longest job: {duration(seconds[longest])} ({holds}), "
        f"against a time limit of {duration(limit)}."
    )
    starts = math.ceil(seconds[longest] / limit)  # a job starts again after each time limit
    if on_slurm and starts > 1:
        yield _requeue_warning(starts, resources[longest]["max_num_timeout"], config.shards)
    if sys.platform != "win32":
        yield from _memory(resources[longest]["mem_gb"], on_slurm)
    torch = sys.modules.get("torch")  # if the trial did not import it, it used no GPU
    if torch and torch.cuda.is_initialized():
        yield f"GPU memory: this trial took {amount(torch.cuda.max_memory_reserved())}."


def _requeue_warning(starts: int, most_requeues: int, shards: int) -> Notice:
    requeues = starts - 1
    times = "time" if requeues == 1 else "times"
    fate = f"would requeue itself {requeues} {times}"
    if requeues > most_requeues:
        fate += f", and gives up after {most_requeues}"
    cure = f"Try shards={shards * starts}, or raise cluster.timeout_min"
    return Notice(Kind.WARNING, f"the longest job {fate}. {cure}.")


def _memory(requested_gb: int | None, on_slurm: bool) -> Iterator[str]:
    import resource  # Windows has none

    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform != "darwin":  # only macOS counts it in bytes
        peak_bytes *= 1024
    request = "Slurm's default; cluster.mem_gb sets it"
    if requested_gb:
        request = f"{requested_gb} GB"
    yield f"Memory: this trial took {amount(peak_bytes)}. A job asks for {request}."
    if on_slurm and requested_gb and peak_bytes > requested_gb * _SLURM_GB:
        # Decimal GB match the figure printed above, and ask Slurm for 7% more than was used.
        enough = math.ceil(peak_bytes / 1e9)
        yield Notice(Kind.WARNING, f"a job may run out of memory; set cluster.mem_gb={enough}.")


def disk(size: float, store: Path) -> Iterator[str]:
    """Yield the lines about the `size` bytes that the store will gain."""
    store = store.resolve()
    nearest_existing = next(path for path in [store, *store.parents] if path.exists())
    free = shutil.disk_usage(nearest_existing).free
    yield f"Disk: {amount(size)} more in {store}, where {amount(free)} are free."
    if size > free:
        cure = "free some space, or change `out`"
        yield Notice(Kind.WARNING, f"the results will not fit on that disk; {cure}.")
