"""A sweep's jobs on one of Hydra's launchers: joblib's, submitit's for Slurm, or any other."""

import contextlib
import copy
import functools
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra.core.plugins import Plugins
from omegaconf import OmegaConf, open_dict

from tabmgp.cli import terminal
from tabmgp.cli.hydra import overrides, quoting
from tabmgp.cli.hydra.command import Command
from tabmgp.cli.hydra.composer import one_line_errors
from tabmgp.cli.launch import local, slurm
from tabmgp.cli.launch.jobs import JobFolder
from tabmgp.config import ClusterConfig
from tabmgp.errors import one_line
from tabmgp.report import progress
from tabmgp.store.store import Store
from tabmgp.study.sweep import Shard

# Each job composes a config of its own, which says no more than its number.
_QUIET = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null"]


def launch(
    jobs: list[Shard], command: Command, cluster: ClusterConfig, store: Store, folder: Path
) -> None:
    """Run the jobs, and return when none runs any more, whatever became of them."""
    kind = command.launcher(cluster)
    own = command.launcher_settings
    scratch = folder.resolve() / "jobs" / uuid.uuid4().hex[:8]
    shared = JobFolder(scratch, store.root.parent, command.modules, shares_terminal=kind == "local")
    launcher = functools.partial(_launcher, command, shared)
    for number, job in enumerate(jobs):
        asked = own
        if kind == "slurm":
            asked = slurm.resources(job, cluster, own)
        shared.put(number, job, slurm.asks_for_gpu(asked))

    with _watching(jobs, store, shared):
        if kind == "slurm":
            slurm.submit_and_wait(jobs, cluster, own, launcher, shared)
        elif kind == "local":
            local.Workers(jobs, launcher, own, shared, store).run(cluster.workers)
        else:
            _run_on_another_launcher(launcher({}), len(jobs), scratch)


def _run_on_another_launcher(start: Callable, count: int, scratch: Path) -> None:
    try:
        start(range(count))
    except Exception as error:
        cure = f"see the launcher's logs, and {scratch}"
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
            [*_QUIET, f"hydra.sweep.dir={quoting.quoted(where)}", "hydra.sweep.subdir=."]
        )
        for key, value in overrides.escaped(settings).items():
            config.hydra.launcher[key] = value
        context = command.composer.source.context()
        launcher = Plugins.instance().instantiate_launcher(context, shared, config)
    return lambda numbers: launcher.launch([[f"+job={number}"] for number in numbers], 0)


@contextlib.contextmanager
def _watching(jobs: list[Shard], store: Store, shared: JobFolder) -> Iterator[None]:
    """A progress bar from what appears in the store, and the jobs' notes as they come."""
    waiting = {task.spec.path_in(store) for job in jobs for task in job}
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
