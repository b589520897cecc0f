"""A sweep's jobs on one of Hydra's launchers: joblib's, submitit's for Slurm, or any other."""

import contextlib
import copy
import functools
import os
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra.core.plugins import Plugins
from omegaconf import OmegaConf, open_dict

from tabmgp.cli import overrides, slurm, terminal
from tabmgp.cli.command import Command
from tabmgp.cli.composer import one_line_errors
from tabmgp.cli.jobs import JobFolder
from tabmgp.config import ClusterConfig
from tabmgp.errors import one_line
from tabmgp.report import progress
from tabmgp.store.store import Store
from tabmgp.study.sweep import Job, path_of

# Each job composes a config of its own, which says no more than its number.
_QUIET = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null"]


def launch(
    jobs: list[Job], command: Command, cluster: ClusterConfig, store: Store, folder: Path
) -> None:
    """Returns when no job runs any more, whatever became of them."""
    kind, own = command.launcher(cluster), command.launcher_settings
    if kind == "slurm":
        slurm.check()
    scratch = folder.resolve() / "jobs" / uuid.uuid4().hex[:8]
    shared = JobFolder(scratch, folder.resolve().parent, command.modules)
    launcher = functools.partial(_launcher, command, shared)
    for number, job in enumerate(jobs):
        asked = slurm.resources(job, cluster, own) if kind == "slurm" else own
        shared.put(number, job, slurm.asks_for_gpu(asked))
    with _watching(jobs, store, shared):
        if kind == "slurm":
            slurm.submit_and_wait(slurm.arrays(jobs, cluster, own), launcher, shared)
        elif kind == "local":
            for numbers, workers in local_rounds(jobs, own.get("n_jobs") or cluster.workers):
                _divide_cores(len(numbers), workers)
                start = launcher({"batch_size": "1"} | own | {"n_jobs": workers})
                _run(start, numbers, "if memory ran out, lower cluster.workers")
                for number in numbers:
                    shared.file(number).unlink(missing_ok=True)
        else:
            _run(launcher({}), range(len(jobs)), f"see the launcher's logs, and {scratch}")


def local_rounds(jobs: list[Job], asked: int | None) -> list[tuple[list[int], int]]:
    """Job numbers with their workers. Where fewer fit on the GPUs, model jobs go first, alone."""
    import joblib

    workers, numbers = joblib.effective_n_jobs(asked or -1), list(range(len(jobs)))
    rounds = [(numbers, workers)]
    on_gpu = [
        k for k in numbers if jobs[k][0].unit.model and jobs[k][0].unit.config.device != "cpu"
    ]
    if min(workers, len(on_gpu)) > 1:
        from tabmgp.models import devices

        fit = devices.processes_that_fit(jobs[on_gpu[0]][0].unit.config.device)
        if fit and fit < min(workers, len(on_gpu)):
            terminal.say(f"The GPU's memory allows {fit} of the {workers} workers to run a model.")
            rounds = [(on_gpu, fit), (sorted(set(numbers) - set(on_gpu)), workers)]
    return [(chosen, min(most, len(chosen))) for chosen, most in rounds if chosen]


def _run(start: Callable, numbers: Sequence[int], cure: str) -> None:
    try:
        start(numbers)
    except Exception as error:
        terminal.say(f"A worker died ({one_line(error)}); {cure}.", "red")


def _launcher(
    command: Command, shared: JobFolder, settings: dict[str, Any]
) -> Callable[[Sequence[int]], Any]:
    """A function that runs the jobs with those numbers and waits for them."""
    config = copy.deepcopy(command.whole)
    where = overrides.escaped(str(shared.path))
    OmegaConf.set_readonly(config.hydra, False)
    with one_line_errors("hydra.launcher"), open_dict(config), open_dict(config.hydra.launcher):
        config.hydra.sweep.dir = where
        config.hydra.hydra_logging = {"version": 1, "root": None}
        config.hydra.job.config_name = None
        config.hydra.overrides.hydra = overrides.escaped(
            [*_QUIET, f"hydra.sweep.dir={overrides.quoted(where)}", "hydra.sweep.subdir=."]
        )
        for key, value in overrides.escaped(settings).items():
            config.hydra.launcher[key] = value
        context = command.composer.source.context()
        launcher = Plugins.instance().instantiate_launcher(context, shared, config)
    return lambda numbers: launcher.launch([[f"+job={number}"] for number in numbers], 0)


def _divide_cores(jobs: int, workers: int) -> None:
    import joblib

    share = str(max(1, joblib.cpu_count() // workers))
    terminal.say(f"Jobs: {jobs}. Workers: {workers}. Cores for each: {share}.")
    names = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PJRT_NPROC")
    os.environ.update(dict.fromkeys(names, share))


@contextlib.contextmanager
def _watching(jobs: list[Job], store: Store, shared: JobFolder) -> Iterator[None]:
    """A progress bar from what appears in the store, and the jobs' notes as they come."""
    waiting = {path_of(task.unit, store) for job in jobs for task in job}
    total, over, notices = len(waiting), threading.Event(), terminal.Notices()

    def watch(update: Callable) -> None:
        while not over.wait(1 + len(waiting) / 200):
            notices.say(shared.notes(), "red")
            waiting.difference_update([path for path in waiting if path.exists()])
            update(at=total - len(waiting), text=f"{total - len(waiting)} of {total} posteriors")

    with progress.bar(total) as update:
        watcher = threading.Thread(target=watch, args=(update,), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            over.set()
            watcher.join()
            notices.say(shared.notes(), "red")
