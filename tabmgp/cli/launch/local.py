"""Running a sweep's jobs in worker processes on this machine, and outliving a worker that dies."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from tabmgp.cli import terminal
from tabmgp.cli.launch.jobs import JobFolder
from tabmgp.errors import one_line
from tabmgp.report import console
from tabmgp.store.store import Store
from tabmgp.study import sweep
from tabmgp.study.sweep import Shard

# From the launcher's settings to a function that runs the jobs of some numbers and waits for them.
Launcher = Callable[[dict[str, Any]], Callable[[Sequence[int]], Any]]

DIED = (
    "its process died, as after a crash in compiled code, os._exit() or a kill for memory; run "
    "this cell with cluster=none to see more"
)
_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PJRT_NPROC")
_FEWEST_PROCESSES = 2  # with one, joblib runs the jobs in this process, and a crash would end it


def worker_count(shards: list[Shard], asked: int | None) -> int:
    """Return how many workers run the jobs: as many as were asked for, or as fit on the GPUs."""
    import joblib

    workers = min(joblib.effective_n_jobs(asked or -1), len(shards))  # -1 is one for each core
    device_of_job = [_gpu_device(shard) for shard in shards]
    on_gpu = [device for device in device_of_job if device]
    at_once = min(workers, len(on_gpu))
    if at_once > 1:
        from tabmgp.models import devices

        fit = devices.processes_that_fit(on_gpu[0])
        if fit and fit < at_once:
            terminal.say(f"The GPU's memory allows {fit} of the {workers} workers to run a model.")
            return fit
    return workers


def _gpu_device(shard: Shard) -> str | None:
    """Return the device of the shard's first model that may use a GPU, if it has one."""
    for task in shard:
        if task.spec.model is not None and task.spec.config.device != "cpu":
            return task.spec.config.device
    return None


class Workers:
    """The workers of one launch.

    When one of them dies, joblib ends all the others too. Each task that was in flight is then run
    again alone, which shows whose fault it was, and all other work goes on side by side afterwards.
    """

    def __init__(
        self,
        shards: list[Shard],
        launcher: Launcher,
        settings: dict[str, Any],
        shared: JobFolder,
        store: Store,
    ) -> None:
        self.shards = list(shards)  # what is left of each
        self.launcher = launcher
        self.settings = settings  # the user's own, of the launcher
        self.shared = shared
        self.store = store
        self.told: set[str | None] = set()  # the cells whose crash has been told; None for any

    def run(self, asked: int | None) -> None:
        """Run every job, on as many workers as were `asked` for or as there are cores."""
        workers = worker_count(self.shards, self.settings.get("n_jobs") or asked)
        numbers = list(range(len(self.shards)))
        _divide_cores(len(numbers), workers)
        self._run_jobs(numbers, workers)
        for number in numbers:
            self.shared.remove(number)

    def _run_jobs(self, numbers: list[int], workers: int) -> None:
        while numbers:
            error = self._start(numbers, workers)
            if error is None:
                return
            interrupted = [number for number in numbers if self._was_running(number)]
            if not interrupted:
                terminal.say(f"The workers failed ({one_line(error)}); try cluster=none.", "red")
                return
            self._tell_once(
                "A worker died, so the work in flight is tried again, one task at a time. If "
                "memory ran out, lower cluster.workers."
            )
            for number in interrupted:
                self._get_past_the_crash(number)
            numbers = [number for number in numbers if self.shared.file(number).exists()]

    def _get_past_the_crash(self, number: int) -> None:
        """Run a job's next tasks alone until one survives, and leave the rest in the job's file."""
        tasks = [task for task in self.shards[number] if not sweep.is_settled(task, self.store)]
        while tasks:
            task = tasks.pop(0)
            self.shared.put(number, [task], gpu=False)
            error = self._start([number], _FEWEST_PROCESSES)
            if error is None:
                break
            self.store.put_failure(task.spec.key, DIED, str(error))
            self._tell_once(task.failure_line(DIED), key=task.cell)
        self.shards[number] = tasks
        self.shared.remove(number)
        if tasks:
            self.shared.put(number, tasks, gpu=False)

    def _tell_once(self, line: str, key: str | None = None) -> None:
        if key not in self.told:
            self.told.add(key)
            console.tell(line)

    def _was_running(self, number: int) -> bool:
        return self.shared.running_mark(number).exists()

    def _start(self, numbers: list[int], workers: int) -> Exception | None:
        """Run those jobs and wait for them. Return the launcher's error, if it raised one."""
        start = self.launcher({"batch_size": "1"} | self.settings | {"n_jobs": workers})
        try:
            start(numbers)
        except Exception as error:
            return error
        return None


def _divide_cores(jobs: int, workers: int) -> None:
    """Give each worker an equal share of the cores, through the variables that it inherits."""
    import joblib

    share = str(max(1, joblib.cpu_count() // workers))
    terminal.say(f"Jobs: {jobs}. Workers: {workers}. Cores for each: {share}.")
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, share))
