"""What a sweep's jobs will need of a cluster, beside what they would ask for."""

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


def lines(
    jobs: list[Shard], seconds: Sequence[float], config: Config, own: slurm.Settings, on_slurm: bool
) -> Iterator[str]:
    """Of jobs, time and memory. `own` are the user's settings of the launcher."""
    asked = [slurm.resources(job, config.cluster, own) for job in jobs]
    arrays = len(list(slurm.arrays(jobs, config.cluster, own)))
    yield (
        f"\nJobs{'' if on_slurm else ', with cluster=slurm'}: {len(jobs)}, of which "
        f"{sum(map(slurm.asks_for_gpu, asked))} ask for a GPU. Arrays: {arrays}."
    )
    longest = int(np.argmax(seconds))
    cell, limit = jobs[longest][0].spec.config, 60 * asked[longest]["timeout_min"]
    yield (
        f"Longest job: {duration(seconds[longest])} ({cell.setup.name}, {cell.method.name}), "
        f"against a time limit of {duration(limit)}."
    )
    if (turns := math.ceil(seconds[longest] / limit)) > 1 and on_slurm:
        most = asked[longest]["max_num_timeout"]
        fate = f"would requeue itself {turns - 1} time{'s' * (turns > 2)}"
        fate += f", and gives up after {most}" * (turns - 1 > most)
        cure = f"Try shards={config.shards * turns}, or raise cluster.timeout_min"
        yield Notice(Kind.WARNING, f"the longest job {fate}. {cure}.")
    if sys.platform != "win32":
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak *= 1 if sys.platform == "darwin" else 1024
        given = asked[longest]["mem_gb"]
        request = f"{given} GB" if given else "Slurm's default; cluster.mem_gb sets it"
        yield f"Memory: this trial took {amount(peak)}. A job asks for {request}."
        if on_slurm and given and peak > given * 2**30:
            enough = math.ceil(peak / 1e9)
            yield Notice(Kind.WARNING, f"a job may run out of memory; set cluster.mem_gb={enough}.")
    if (torch := sys.modules.get("torch")) and torch.cuda.is_initialized():
        yield f"GPU memory: this trial took {amount(torch.cuda.max_memory_reserved())}."


def disk(size: float, store: Path) -> Iterator[str]:
    """Of the bytes that the store will gain."""
    store = store.resolve()
    free = shutil.disk_usage(next(path for path in [store, *store.parents] if path.exists())).free
    yield f"Disk: {amount(size)} more in {store}, where {amount(free)} are free."
    if size > free:
        cure = "free some space, or change `out`"
        yield Notice(Kind.WARNING, f"the results will not fit on that disk; {cure}.")
