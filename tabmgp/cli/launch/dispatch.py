"""A sweep's shards as jobs of a Hydra launcher: joblib's, submitit's for Slurm, or any other."""

import contextlib
import copy
import functools
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf, open_dict

from tabmgp.cli import terminal
from tabmgp.cli.hydra import insides, overrides
from tabmgp.cli.hydra.command import Command
from tabmgp.cli.launch import local, slurm
from tabmgp.cli.launch.jobs import JobFolder
from tabmgp.config import ClusterConfig
from tabmgp.errors import one_line
from tabmgp.report import progress
from tabmgp.store.store import Store
from tabmgp.study.deadline import Deadline
from tabmgp.study.sweep import Shard

# Each job composes a config of its own, which says no more than its number.
_QUIET = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null"]
_LOOKUPS_A_SECOND = 200  # of files in the store, so that watching spares a network file system


def launch(
    shards: list[Shard],
    command: Command,
    cluster: ClusterConfig,
    store: Store,
    folder: Path,
    deadline: Deadline,
) -> list[Shard]:
    """Run a job for each shard, and return when none runs any more, whatever became of them.

    Return the shards that deserve another launch, since another cell's crash ended their job.
    """
    where = command.launcher(cluster)
    user_settings = command.launcher_settings
    path = folder.resolve() / "jobs" / uuid.uuid4().hex[:8]
    shares_terminal = where == "local"
    shared = JobFolder(path, store.root.parent, command.modules, shares_terminal, deadline)
    launcher = functools.partial(_launcher, command, shared)
    for number, shard in enumerate(shards):
        settings = user_settings
        if where == "slurm":
            settings = slurm.resources(shard, cluster, user_settings)
        shared.put(number, shard, slurm.asks_for_gpu(settings))

    with _watching(shards, store, shared):
        if where == "slurm":
            return slurm.submit_and_wait(shards, cluster, user_settings, launcher, shared, store)
        if where == "local":
            local.Workers(shards, launcher, user_settings, shared, store).run(cluster.workers)
        else:
            _run_on_another_launcher(launcher({}), len(shards), path)
    return []


def _run_on_another_launcher(start: Callable, count: int, job_folder: Path) -> None:
    try:
        start(range(count))
    except Exception as error:
        cure = f"see the launcher's logs, and {job_folder}"
        terminal.say(f"A worker died ({one_line(error)}); {cure}.", "red")


def _launcher(
    command: Command, shared: JobFolder, settings: dict[str, Any]
) -> Callable[[Sequence[int]], Any]:
    """Return a function that runs the jobs with the given numbers and waits for them."""
    config = copy.deepcopy(command.whole)
    hydra = config.hydra
    folder = overrides.escaped(str(shared.path))
    OmegaConf.set_readonly(hydra, False)
    with insides.one_line_errors("hydra.launcher"), open_dict(config), open_dict(hydra.launcher):
        hydra.sweep.dir = folder
        hydra.hydra_logging = {"version": 1, "root": None}
        hydra.job.config_name = None
        hydra.overrides.hydra = overrides.escaped(
            [*_QUIET, f"hydra.sweep.dir={insides.quoted(folder)}", "hydra.sweep.subdir=."]
        )
        for key, value in overrides.escaped(settings).items():
            hydra.launcher[key] = value
        start = command.composer.source.launcher(shared, config)
    return lambda numbers: start([[f"+job={number}"] for number in numbers])


@contextlib.contextmanager
def _watching(shards: list[Shard], store: Store, shared: JobFolder) -> Iterator[None]:
    """Show a progress bar from what appears in the store, and the jobs' notes as they come."""
    waiting: dict[Path, str] = {}  # each result's file, with the name of its cell
    for shard in shards:
        waiting.update({task.spec.path_in(store): task.cell for task in shard})
    total = len(waiting)
    is_over = threading.Event()
    notices = terminal.Notices()

    def watch(update: Callable) -> None:
        latest = ""
        while not is_over.wait(1 + len(waiting) / _LOOKUPS_A_SECOND):
            notices.say(shared.notes(), "red")
            for path in [path for path in waiting if path.exists()]:
                latest = f", lately {waiting.pop(path)}"
            done = total - len(waiting)
            update(at=done, text=f"{done} of {total} posteriors{latest}")

    with progress.bar(total) as update:
        watcher = threading.Thread(target=watch, args=(update,), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            is_over.set()
            watcher.join()
            notices.say(shared.notes(), "red")
