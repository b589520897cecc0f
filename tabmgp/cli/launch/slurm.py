"""What jobs ask of Slurm, submitting them as arrays, and knowing when they have ended.

Each job has a file with its shard in the launch's `JobFolder`, and deletes it when it is through.
So a job that has ended while its file is still there has left work undone.
"""

import contextlib
import io
import logging
import os
import shutil
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from submitit import SlurmExecutor, SlurmJob, helpers
from submitit.core.utils import FailedJobError

from tabmgp.cli import terminal
from tabmgp.cli.launch import slurm_cures
from tabmgp.cli.launch.jobs import JobFolder
from tabmgp.config import ClusterConfig, Config
from tabmgp.errors import TabMGPError, one_line
from tabmgp.store.store import Store
from tabmgp.study import sweep
from tabmgp.study.deadline import NEVER, Deadline
from tabmgp.study.spec import PosteriorSpec
from tabmgp.study.sweep import Shard

Settings = dict[str, Any]  # of Hydra's submitit launcher
StartJobs = Callable[[list[int]], Any]  # submits the jobs with these numbers, and waits for them
Launcher = Callable[[Settings], StartJobs]  # sets Hydra's launcher up with those settings

REQUEUES = 50  # after reaching the time limit
SILENCE_SECONDS = 900  # how long to wait while Slurm knows of none of the unfinished jobs
# Our own state for a job that Slurm has forgotten. It is worded for the message in which states
# are shown: "job 7_1 ended with work left (Slurm no longer knows how)".
_FORGOTTEN = "Slurm no longer knows how"
_ENDED = {
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY",
    "PREEMPTED", "TIMEOUT", _FORGOTTEN,
}  # fmt: skip
_CRASHED = {"FAILED", "OUT_OF_MEMORY"}  # the endings that the task in flight may have caused
_NOTICE_SECONDS = 30  # that a job gets before its time limit, to requeue itself
_CPUS_A_GPU = 2
_PAUSE_GROWTH = 1.05  # between two questions to squeue, so that a long sweep asks seldom
_LONGEST_PAUSE = 60  # seconds
_ANSWER_SECONDS = 120  # that one of Slurm's commands may take
_SITE_VARIABLES = ("SBATCH_", "SLURM_CLUSTERS", "SLURM_CONF", "SLURM_EXPORT_ENV", "SLURM_JWT")
_LONGEST_REFUSAL = 400  # characters that are quoted
# From Slurm 22.05, srun does not inherit --cpus-per-task.
_PASS_CPUS = '[ -z "$SLURM_CPUS_PER_TASK" ] || export SRUN_CPUS_PER_TASK="$SLURM_CPUS_PER_TASK"'


def check() -> None:
    """Raise unless this machine can submit jobs."""
    if not (shutil.which("sbatch") and shutil.which("squeue")):
        raise TabMGPError(
            "cluster=slurm needs sbatch and squeue; run it on a login node, or use cluster=local"
        )


def split(specs: Iterable[PosteriorSpec], config: Config) -> list[Shard]:
    """Return a shard for each job. Work that needs no GPU is kept out of the jobs that hold one."""
    return sweep.split(specs, config.shards, lambda spec: _gpu_count(spec, config.cluster))


def resources(shard: Shard, cluster: ClusterConfig, user_settings: Settings) -> Settings:
    """Return what a shard's job asks of Slurm. The user's settings of the launcher win."""
    gpus = max(_gpu_count(task.spec, cluster) for task in shard)
    user_settings = {key: value for key, value in user_settings.items() if value is not None}
    sbatch_options = dict(cluster.extra)
    if gpus:
        sbatch_options |= cluster.gpu_extra
    sbatch_options |= user_settings.get("additional_parameters", {})
    requested = user_settings | {"additional_parameters": sbatch_options}

    partition = cluster.partition
    if gpus and cluster.gpu_partition:
        partition = cluster.gpu_partition
    # sbatch refuses a job that asks for its GPUs, or its CPUs, in two ways.
    gres = None
    if gpus and not asks_for_gpu(requested):
        gres = f"gpu:{cluster.gpu_type}:{gpus}" if cluster.gpu_type else f"gpu:{gpus}"
    cpus = None
    if "cpus_per_gpu" not in _options(requested):
        cpus = cluster.cpus or max(1, _CPUS_A_GPU * gpus)
    ours = {
        "partition": partition,
        "account": cluster.account,
        "gres": gres,
        "cpus_per_task": cpus,
        "mem_gb": cluster.mem_gb,
        "timeout_min": cluster.timeout_min,
        "signal_delay_s": _NOTICE_SECONDS,
        "max_num_timeout": REQUEUES,
    }
    setup = [_PASS_CPUS, *user_settings.get("setup", [])]
    return ours | requested | {"setup": setup}


def _gpu_count(spec: PosteriorSpec, cluster: ClusterConfig) -> int:
    """Return the GPUs of a spec's job. Only a model needs one, and mini only if it is asked to."""
    if not spec.model or spec.config.device == "cpu":
        return 0
    if cluster.gpus is not None:
        return cluster.gpus
    if spec.model.model.needs_gpu or spec.config.device != "auto":
        return 1
    return 0


def asks_for_gpu(settings: Settings) -> bool:
    """Return whether the settings ask for a GPU, by any of sbatch's ways to say so."""
    options = _options(settings)
    counts = (value for key, value in options.items() if key.startswith("gpus"))
    return "gpu" in str(options.get("gres")) or any(counts)


def _options(settings: Settings) -> Settings:
    """Return the launcher's keys and the further options of sbatch, all with underscores."""
    both = settings | (settings.get("additional_parameters") or {})
    return {key.replace("-", "_"): value for key, value in both.items()}


def arrays(
    shards: list[Shard], cluster: ClusterConfig, user_settings: Settings
) -> Iterator[tuple[Settings, list[int]]]:
    """Yield the resources and job numbers of each array, which keeps under the site's cap."""
    by_resources: dict[str, list[int]] = {}
    for number, shard in enumerate(shards):
        by_resources.setdefault(repr(resources(shard, cluster, user_settings)), []).append(number)
    for numbers in by_resources.values():
        for first in range(0, len(numbers), cluster.max_array):
            settings = resources(shards[numbers[0]], cluster, user_settings)
            yield settings, numbers[first : first + cluster.max_array]


def submit_and_wait(
    shards: list[Shard],
    cluster: ClusterConfig,
    user_settings: Settings,
    launcher: Launcher,
    job_folder: JobFolder,
    store: Store,
) -> list[Shard]:
    """Submit the jobs, and return when they have ended or Slurm has long said nothing of them.

    Return what is left of the jobs that crashed, without the cells in which they did.
    """
    logging.getLogger("submitit").setLevel(logging.CRITICAL)
    # We ask squeue. submitit would poll sacct too, which complains each time without accounting.
    SlurmJob.watcher._make_command = lambda: None  # type: ignore[method-assign]
    unique = f"tabmgp-{job_folder.path.name}"
    name = user_settings.get("name") or unique
    logs = job_folder.path
    if user_settings.get("submitit_folder"):
        logs = Path(user_settings["submitit_folder"].partition("%")[0]).resolve() / unique

    every_number = set(range(len(shards)))
    try:
        planned = arrays(shards, cluster, user_settings)
        number_of = _submit_arrays(planned, launcher, name, logs, user_settings)
    except TabMGPError:
        _forget(every_number, job_folder)
        raise
    _forget(every_number - set(number_of.values()), job_folder)
    terminal.say(
        f"Submitted as {name}, with logs in {logs}.\nThe jobs go on without this process; "
        f"`scancel --name {name}` stops them."
    )

    told: set[tuple[str, str]] = set()
    cell_of_crash: dict[int, str] = {}  # by the job's number

    def tell_early_end(job: str, state: str) -> None:
        number = number_of[job]
        cell = _cell_in_flight(shards[number], store)
        if state in _CRASHED and job_folder.running_mark(number).exists():
            cell_of_crash[number] = cell
        if (cell, state) not in told:
            told.add((cell, state))
            cure = slurm_cures.for_ending(state, user_settings)
            terminal.say(f"{cell}: job {job} ended with work left ({state}); {cure}.", "red")

    queued = {job: job_folder.file(number) for job, number in number_of.items()}
    wait(queued, tell_early_end, job_folder.deadline)

    left = []
    for number in sorted(cell_of_crash):
        spared = [task for task in shards[number] if task.cell not in cell_of_crash.values()]
        left.append([task for task in spared if not sweep.is_settled(task, store)])
    return [shard for shard in left if shard]


def _cell_in_flight(shard: Shard, store: Store) -> str:
    """Return the name of the cell at which a job ended: that of its first unfinished task."""
    for task in shard:
        if not sweep.is_settled(task, store):
            return task.cell
    return shard[-1].cell


def _submit_arrays(
    planned: Iterable[tuple[Settings, list[int]]],
    launcher: Launcher,
    name: str,
    logs: Path,
    user_settings: Settings,
) -> dict[str, int]:
    """Submit the arrays, and return the number of each accepted job by Slurm's id.

    A refusal of the first array raises. A later one is only told, since the earlier ones go on.
    """
    number_of: dict[str, int] = {}
    refusals = terminal.Notices()
    for position, (settings, numbers) in enumerate(planned):
        array_logs = logs / f"array-{position}"
        try:
            start = launcher(settings | {"name": name, "submitit_folder": str(array_logs)})
            ids = _submit(start, numbers, array_logs, user_settings)
        except TabMGPError as refusal:
            if not number_of:
                raise
            refusals.say([str(refusal)], "red")
        else:
            number_of.update(zip(ids, numbers, strict=False))
    return number_of


def _forget(numbers: Iterable[int], job_folder: JobFolder) -> None:
    """Remove the files of refused jobs, which `tabmgp-store clean` would take for running ones."""
    for number in numbers:
        job_folder.remove(number)


def _submit(start: StartJobs, numbers: list[int], logs: Path, user_settings: Settings) -> list[str]:
    """Submit one array, and return Slurm's id of each of its jobs.

    The launcher stops waiting at the first failed job, and without Slurm's accounting it waits
    for ever for a cancelled one. So it submits from a thread that nobody waits for.
    """
    faults: list[Exception] = []

    def submit() -> None:
        try:
            start(numbers)
        except Exception as error:
            faults.append(error)

    def ids() -> list[str]:
        files = logs.glob("*_submitted.pkl")
        submitted = [file.name.removesuffix("_submitted.pkl") for file in files]
        return sorted(submitted, key=lambda job: (len(job), job))  # 7_9 comes before 7_10

    thread = threading.Thread(target=submit, daemon=True)
    # submitit prints sbatch's refusal before it raises it, and we quote it in our own line.
    with _without_wckey(), _as_from_a_login_node(), contextlib.redirect_stderr(io.StringIO()):
        thread.start()
        while thread.is_alive() and len(ids()) < len(numbers):
            time.sleep(0.1)
    if not ids():
        refusal = _words_of(faults[-1])
        cure = slurm_cures.for_refusal(refusal, user_settings)
        raise TabMGPError(f"Slurm refused the jobs ({refusal[:_LONGEST_REFUSAL]}); {cure}")
    return ids()


def _words_of(fault: Exception) -> str:
    """Return all that sbatch said as one line, since the cause may stand on any of its lines."""
    if not isinstance(fault, FailedJobError):
        return one_line(fault)
    lines = [line.removeprefix("sbatch: error:").strip() for line in str(fault).splitlines()]
    return ". ".join(line.rstrip(".") for line in lines if line)


@contextlib.contextmanager
def _as_from_a_login_node() -> Iterator[None]:
    """Hide the variables of an allocation that we run in. Jobs that inherit them can die."""
    if "SLURM_JOB_ID" not in os.environ:
        yield
        return
    kept = {name: value for name, value in os.environ.items() if name.startswith(_SITE_VARIABLES)}
    with helpers.clean_env():
        os.environ.update(kept)
        yield


@contextlib.contextmanager
def _without_wckey() -> Iterator[None]:
    """Drop submitit's `--wckey=submitit`, which some sites refuse. Its launcher cannot."""
    original = SlurmExecutor._make_submission_file_text

    def script(self: SlurmExecutor, command: str, uid: str) -> str:
        self.parameters.setdefault("wckey", None)
        return original(self, command, uid)

    SlurmExecutor._make_submission_file_text = script  # type: ignore[method-assign]
    try:
        yield
    finally:
        SlurmExecutor._make_submission_file_text = original  # type: ignore[method-assign]


def wait(
    queued: dict[str, Path],
    tell_early_end: Callable[[str, str], None] = lambda job, state: None,
    deadline: Deadline = NEVER,
) -> None:
    """Wait until each job has deleted its file, or Slurm says that it has ended.

    A job that squeue leaves out may still be queued, so that alone ends nothing.
    `tell_early_end` gets the id and state of each job that ends without having deleted its file.
    At the deadline the running jobs stop by themselves, and the others are withdrawn.
    """
    pause = 1.0
    silence = 0.0
    while True:
        queued = {job: file for job, file in queued.items() if file.exists()}
        if not queued:
            return
        states = _states(queued)
        ended = [job for job in queued if states.get(job) in _ENDED]
        for job in ended:
            file = queued.pop(job)
            # On a network file system `file.exists()` may still be true of a deleted file. A
            # listing of its folder is made afresh, so we look for the file in that.
            if file in file.parent.glob("*"):
                tell_early_end(job, states[job])
        if deadline.has_passed():
            idle = [job for job in queued if states.get(job) != "RUNNING"]
            _withdraw({job: queued.pop(job) for job in idle})
        if not queued:
            return
        if queued.keys() & states.keys():
            silence = 0
        else:
            silence += pause
        if silence > SILENCE_SECONDS:
            terminal.say(
                f"Slurm has said nothing of {len(queued)} unfinished jobs for "
                f"{SILENCE_SECONDS // 60} minutes. Their files stay, so they may still run; "
                "tabmgp-report then completes the tables.",
                "red",
            )
            return
        time.sleep(pause)
        pause = min(pause * _PAUSE_GROWTH, _LONGEST_PAUSE)


def _withdraw(jobs: dict[str, Path]) -> None:
    """Cancel the jobs and remove their files. If Slurm starts one even so, it ends at once."""
    if not jobs:
        return
    for file in jobs.values():
        with contextlib.suppress(OSError):
            file.unlink()
    _ask("scancel", *jobs)


def _states(jobs: Iterable[str]) -> dict[str, str]:
    """Return the state of each job that Slurm speaks of."""
    by_array: dict[str, list[str]] = {}
    for job in jobs:
        by_array.setdefault(job.partition("_")[0], []).append(job)
    listing = ["--noheader", "--all", "--array", "--states=all", "--format=%i %T"]
    lines = _ask("squeue", *listing, f"--jobs={','.join(by_array)}").splitlines()
    states = {}
    for line in lines:
        words = line.split()
        if len(words) == 2:  # any other line is a complaint
            job, state = words
            states[job] = state
    for array, members in by_array.items():
        # The controller forgets a job some minutes after its end, and then denies its id.
        unlisted = states.keys().isdisjoint(members)
        if unlisted and "Invalid job id" in _ask("scontrol", "--oneliner", "show", "job", array):
            states |= dict.fromkeys(members, _FORGOTTEN)
    return states


def _ask(*command: str) -> str:
    """Return all that one of Slurm's commands prints, or nothing if it does not answer."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_ANSWER_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout + done.stderr
