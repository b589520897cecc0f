"""What jobs ask of Slurm, and submitting them as arrays."""

import logging
import shutil
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tabmgp.cli import terminal
from tabmgp.config import ClusterConfig
from tabmgp.errors import TabMGPError, one_line
from tabmgp.study.sweep import Job

REQUEUES = 50  # after reaching the time limit


def check() -> None:
    if not (shutil.which("sbatch") and shutil.which("squeue")):
        raise TabMGPError(
            "cluster=slurm needs sbatch and squeue; run it on a login node, or use cluster=local"
        )


def resources(job: Job, cluster: ClusterConfig) -> dict[str, Any]:
    """What a job asks of Slurm. Only a model needs a GPU."""
    unit, gpus = job[0].unit, 0
    if unit.model and unit.config.device != "cpu":
        needed = unit.model.checkpoint.model != "mini" or unit.config.device != "auto"
        gpus = int(needed) if cluster.gpus is None else cluster.gpus
    return {
        "partition": (gpus and cluster.gpu_partition) or cluster.partition,
        "account": cluster.account,
        "gres": f"gpu:{gpus}" if gpus else None,
        "cpus_per_task": cluster.cpus or max(1, 2 * gpus),
        "mem_gb": cluster.mem_gb,
        "timeout_min": cluster.timeout_min,
        "signal_delay_s": 30,
        "max_num_timeout": REQUEUES,
        "additional_parameters": cluster.extra,
    }


def arrays(jobs: list[Job], cluster: ClusterConfig) -> Iterator[tuple[dict[str, Any], list[int]]]:
    alike: dict[str, list[int]] = {}
    for number, job in enumerate(jobs):
        alike.setdefault(repr(resources(job, cluster)), []).append(number)
    for numbers in alike.values():
        for first in range(0, len(numbers), cluster.max_array):
            yield resources(jobs[numbers[0]], cluster), numbers[first : first + cluster.max_array]


def submit_and_wait(
    jobs: list[Job], cluster: ClusterConfig, launcher: Callable, scratch: Path
) -> None:
    """The launcher stops waiting at the first failed job, and without Slurm's accounting it waits
    for ever for a cancelled one. So it submits from a thread, and squeue tells when all is over.
    """
    logging.getLogger("submitit").setLevel(logging.CRITICAL)
    name, faults = f"tabmgp-{scratch.name}", list[Exception]()

    def submit(start: Callable, numbers: list[int]) -> None:
        try:
            start(numbers)
        except Exception as error:
            faults.append(error)

    for i, (asked, numbers) in enumerate(arrays(jobs, cluster)):
        logs = scratch / f"array-{i}"
        settings = asked | {"name": name, "submitit_folder": f"${{hydra.sweep.dir}}/{logs.name}"}
        start = launcher("submitit_slurm", settings)
        thread = threading.Thread(target=submit, args=(start, numbers), daemon=True)
        thread.start()
        while thread.is_alive() and len(list(logs.glob("*_submitted.pkl"))) < len(numbers):
            time.sleep(0.1)
        if not any(logs.glob("*_submitted.pkl")):
            refusal = f"Slurm refused the jobs ({one_line(faults[-1])}); check the cluster.* keys"
            if i == 0:
                raise TabMGPError(refusal)
            terminal.say(refusal, "red")  # those that it took go on
    terminal.say(
        f"Submitted as {name}, with logs in {scratch}.\nThe jobs go on without this process; "
        f"`scancel --name {name}` stops them."
    )
    pause = 1.0
    while True:
        queue = subprocess.run(["squeue", "--noheader", "--name", name], capture_output=True)
        if queue.returncode == 0 and not queue.stdout.strip():
            return
        time.sleep(pause := min(pause * 1.05, 60))
