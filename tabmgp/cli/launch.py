"""Jobs on Hydra's launchers: joblib's on this machine, submitit's on Slurm.

Each job gets its units in a file, data included, so that no node needs a dataset or a network.
"""

import contextlib
import functools
import logging
import os
import pickle
import shutil
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import OmegaConf, open_dict

from tabmgp import files
from tabmgp.cli import terminal
from tabmgp.config import ClusterConfig
from tabmgp.errors import TabMGPError, one_line
from tabmgp.report import progress
from tabmgp.study import sweep
from tabmgp.study.store import Store
from tabmgp.study.sweep import Task

Job = list[Task]
REQUEUES = 50  # after reaching the time limit


def launch(jobs: list[Job], cluster: ClusterConfig, store: Store, folder: Path) -> None:
    """Returns when no job runs any more, whatever became of them."""
    if cluster.name == "slurm" and not (shutil.which("sbatch") and shutil.which("squeue")):
        raise TabMGPError(
            "cluster=slurm needs sbatch and squeue; run it on a login node, or use cluster=local"
        )
    scratch = folder.resolve() / "jobs" / uuid.uuid4().hex[:8]
    for number, job in enumerate(jobs):
        files.write_atomically(scratch / f"{number}.pkl", pickle.dumps(job))
    task = functools.partial(_do_job, scratch, store.root.parent.resolve())
    with _watching(jobs, store):
        (_slurm if cluster.name == "slurm" else _local)(jobs, cluster, task, scratch)
    for path in scratch.glob("*.error"):
        terminal.say(f"Job {path.stem} stopped: {path.read_text(encoding='utf-8')}", "red")
    for path in scratch.glob("*.pkl"):
        path.unlink()


def _do_job(scratch: Path, out: Path, config: Any) -> None:
    store = Store(out, lambda line: print(line, file=sys.stderr))
    try:
        for task in pickle.loads((scratch / f"{config.job}.pkl").read_bytes()):
            sweep.run(task, store)
    except TabMGPError as error:
        print(f"error: {error}", file=sys.stderr)  # the disk may be too full for the note below
        files.write_atomically(scratch / f"{config.job}.error", one_line(error))


def _launcher(kind: str, settings: dict[str, Any], task: Callable, scratch: Path) -> Callable:
    """A function that runs the jobs with those numbers and waits for them."""
    where = QuotedString(str(scratch).replace("${", r"\${"), Quote.single).with_quotes()
    quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null"]
    chosen = [f"hydra/launcher={kind}", f"hydra.sweep.dir={where}", "hydra.sweep.subdir=.", *quiet]
    with hydra.initialize_config_module("tabmgp.conf", version_base="1.3"):
        config = hydra.compose(overrides=chosen, return_hydra_config=True)
        OmegaConf.set_readonly(config.hydra, False)
        with open_dict(config):
            config.hydra.launcher.merge_with(settings)
        context = HydraContext(GlobalHydra.instance().config_loader(), callbacks=_callbacks())
        launcher = Plugins.instance().instantiate_launcher(context, task, config)
    return lambda numbers: launcher.launch([[f"+job={number}"] for number in numbers], 0)


def _callbacks() -> Any:
    from hydra._internal.callbacks import Callbacks

    return Callbacks()


def _local(jobs: list[Job], cluster: ClusterConfig, task: Callable, scratch: Path) -> None:
    import joblib

    cores = joblib.cpu_count()
    workers = min(cluster.workers or cores, len(jobs))
    share = str(max(1, cores // workers))
    terminal.say(f"Jobs: {len(jobs)}. Workers: {workers}. Cores for each: {share}.")
    names = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PJRT_NPROC")
    os.environ.update(dict.fromkeys(names, share))
    try:
        _launcher("joblib", {"n_jobs": workers, "batch_size": "1"}, task, scratch)(range(len(jobs)))
    except Exception as error:
        terminal.say(
            f"A worker died ({one_line(error)}); if memory ran out, lower cluster.workers.", "red"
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


def _slurm(jobs: list[Job], cluster: ClusterConfig, task: Callable, scratch: Path) -> None:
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
        start = _launcher("submitit_slurm", settings, task, scratch)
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


@contextlib.contextmanager
def _watching(jobs: list[Job], store: Store) -> Iterator[None]:
    """A progress bar from what appears in the store."""
    waiting = {task.unit.key for job in jobs for task in job if not task.unit.acid}
    total, over = len(waiting), threading.Event()

    def watch(update: Callable) -> None:
        while waiting and not over.wait(1 + len(waiting) / 200):
            waiting.difference_update([k for k in waiting if store.posterior_path(k).exists()])
            update(at=total - len(waiting), text=f"{total - len(waiting)} of {total} posteriors")

    with progress.bar(total) as update:
        threading.Thread(target=watch, args=(update,), daemon=True).start()
        try:
            yield
        finally:
            over.set()
