"""Jobs on Hydra's launchers: joblib's on this machine, submitit's on Slurm.

Each job gets its units in a file, data included, so that no node needs a dataset or a network.
"""

import contextlib
import functools
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import OmegaConf, open_dict

from tabmgp import files
from tabmgp.cli import slurm, terminal
from tabmgp.config import ClusterConfig
from tabmgp.errors import TabMGPError, one_line
from tabmgp.report import progress
from tabmgp.study import sweep
from tabmgp.study.store import Store
from tabmgp.study.sweep import Job


def launch(jobs: list[Job], cluster: ClusterConfig, store: Store, folder: Path) -> None:
    """Returns when no job runs any more, whatever became of them."""
    if cluster.name == "slurm":
        slurm.check()
    scratch = folder.resolve() / "jobs" / uuid.uuid4().hex[:8]
    for number, job in enumerate(jobs):
        files.write_atomically(scratch / f"{number}.pkl", pickle.dumps(job))
    task = functools.partial(_do_job, scratch, store.root.parent.resolve())
    launcher = functools.partial(_launcher, task, scratch)
    with _watching(jobs, store):
        if cluster.name == "slurm":
            slurm.submit_and_wait(jobs, cluster, launcher, scratch)
        else:
            _local(jobs, cluster, launcher)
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


def _launcher(task: Callable, scratch: Path, kind: str, settings: dict[str, Any]) -> Callable:
    """A function that runs the jobs with those numbers and waits for them."""
    where = QuotedString(str(scratch).replace("${", r"\${"), Quote.single).with_quotes()
    quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null"]
    chosen = [f"hydra/launcher={kind}", f"hydra.sweep.dir={where}", "hydra.sweep.subdir=.", *quiet]
    with hydra.initialize_config_module("tabmgp.conf", version_base="1.3"):
        config = hydra.compose(overrides=chosen, return_hydra_config=True)
        OmegaConf.set_readonly(config.hydra, False)
        with open_dict(config):
            config.hydra.launcher.merge_with(settings)
        context = HydraContext(GlobalHydra.instance().config_loader(), callbacks=Callbacks())
        launcher = Plugins.instance().instantiate_launcher(context, task, config)
    return lambda numbers: launcher.launch([[f"+job={number}"] for number in numbers], 0)


def _local(jobs: list[Job], cluster: ClusterConfig, launcher: Callable) -> None:
    import joblib

    cores = joblib.cpu_count()
    workers = min(cluster.workers or cores, len(jobs))
    share = str(max(1, cores // workers))
    terminal.say(f"Jobs: {len(jobs)}. Workers: {workers}. Cores for each: {share}.")
    names = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PJRT_NPROC")
    os.environ.update(dict.fromkeys(names, share))
    try:
        launcher("joblib", {"n_jobs": workers, "batch_size": "1"})(range(len(jobs)))
    except Exception as error:
        terminal.say(
            f"A worker died ({one_line(error)}); if memory ran out, lower cluster.workers.", "red"
        )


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
