"""What jobs ask of Slurm, submitting them as arrays, and knowing when they have ended."""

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
from tabmgp.config import ClusterConfig
from tabmgp.errors import TabMGPError, one_line
from tabmgp.study.sweep import Shard

Settings = dict[str, Any]  # of Hydra's submitit launcher

REQUEUES = 50  # after reaching the time limit
SILENCE_SECONDS = 900  # how long to wait while Slurm knows of none of the unfinished jobs
_FORGOTTEN = "Slurm no longer knows how"  # in place of a state
_ENDED = {
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY",
    "PREEMPTED", "TIMEOUT", _FORGOTTEN,
}  # fmt: skip
_LONGEST_REFUSAL = 400  # characters that are quoted
# From Slurm 22.05, srun does not inherit --cpus-per-task.
_PASS_CPUS = '[ -z "$SLURM_CPUS_PER_TASK" ] || export SRUN_CPUS_PER_TASK="$SLURM_CPUS_PER_TASK"'


def check() -> None:
    """Raises unless this machine can submit jobs."""
    if not (shutil.which("sbatch") and shutil.which("squeue")):
        raise TabMGPError(
            "cluster=slurm needs sbatch and squeue; run it on a login node, or use cluster=local"
        )


def resources(job: Shard, cluster: ClusterConfig, own: Settings) -> Settings:
    """What a job asks of Slurm. Only a model needs a GPU. The user's `own` settings win."""
    unit, gpus = job[0].spec, 0
    if unit.model and unit.config.device != "cpu":
        needed = unit.model.model.needs_gpu or unit.config.device != "auto"
        gpus = int(needed) if cluster.gpus is None else cluster.gpus
    gres = ":".join(filter(None, ["gpu", cluster.gpu_type, str(gpus)]))
    own = {key: value for key, value in own.items() if value is not None}
    extra = cluster.extra | (cluster.gpu_extra if gpus else {})
    extra |= own.get("additional_parameters", {})
    named_gpus = asks_for_gpu(own | {"additional_parameters": extra})
    named_cpus = "cpus_per_gpu" in _options(own | {"additional_parameters": extra})
    ours = {
        "partition": (gpus and cluster.gpu_partition) or cluster.partition,
        "account": cluster.account,
        "gres": gres if gpus and not named_gpus else None,
        "cpus_per_task": None if named_cpus else cluster.cpus or max(1, 2 * gpus),
        "mem_gb": cluster.mem_gb,
        "timeout_min": cluster.timeout_min,
        "signal_delay_s": 30,
        "max_num_timeout": REQUEUES,
    }
    joined = {"additional_parameters": extra, "setup": [_PASS_CPUS, *own.get("setup", [])]}
    return ours | own | joined


def asks_for_gpu(settings: Settings) -> bool:
    """By any of sbatch's ways to say so."""
    options = _options(settings)
    counts = (value for key, value in options.items() if key.startswith("gpus"))
    return "gpu" in str(options.get("gres")) or any(counts)


def _options(settings: Settings) -> Settings:
    both = settings | (settings.get("additional_parameters") or {})
    return {key.replace("-", "_"): value for key, value in both.items()}


def arrays(
    jobs: list[Shard], cluster: ClusterConfig, own: Settings
) -> Iterator[tuple[Settings, list[int]]]:
    """The numbers of jobs that ask for the same, in arrays that keep under the site's cap."""
    alike: dict[str, list[int]] = {}
    for number, job in enumerate(jobs):
        alike.setdefault(repr(resources(job, cluster, own)), []).append(number)
    for numbers in alike.values():
        for first in range(0, len(numbers), cluster.max_array):
            asked = resources(jobs[numbers[0]], cluster, own)
            yield asked, numbers[first : first + cluster.max_array]


def submit_and_wait(
    jobs: list[Shard], cluster: ClusterConfig, own: Settings, launcher: Callable, shared: JobFolder
) -> None:
    """Submit the jobs, and return when they have ended or Slurm has long said nothing of them."""
    logging.getLogger("submitit").setLevel(logging.CRITICAL)
    # We ask squeue. submitit would poll sacct too, which complains each time without accounting.
    SlurmJob.watcher._make_command = lambda: None  # type: ignore[method-assign]
    unique = f"tabmgp-{shared.path.name}"
    name = own.get("name") or unique
    logs = shared.path
    if own.get("submitit_folder"):
        logs = Path(own["submitit_folder"].partition("%")[0]).resolve() / unique

    number_of: dict[str, int] = {}  # each job's number, by Slurm's id
    refusals = terminal.Notices()
    try:
        for i, (asked, numbers) in enumerate(arrays(jobs, cluster, own)):
            array = logs / f"array-{i}"
            try:
                start = launcher(asked | {"name": name, "submitit_folder": str(array)})
                ids = _submit(start, numbers, array, own)
            except TabMGPError as refusal:
                if not number_of:
                    raise
                refusals.say([str(refusal)], "red")  # those that it took go on
            else:
                number_of.update(zip(ids, numbers, strict=False))
    except TabMGPError:
        _forget(range(len(jobs)), shared)
        raise
    _forget(set(range(len(jobs))) - set(number_of.values()), shared)
    terminal.say(
        f"Submitted as {name}, with logs in {logs}.\nThe jobs go on without this process; "
        f"`scancel --name {name}` stops them."
    )

    told: set[tuple[str, str]] = set()

    def tell_early_end(job: str, state: str) -> None:
        cell = jobs[number_of[job]][0].cell
        if (cell, state) not in told:
            told.add((cell, state))
            cure = slurm_cures.for_ending(state, own)
            terminal.say(f"{cell}: job {job} ended with work left ({state}); {cure}.", "red")

    wait({job: shared.file(number) for job, number in number_of.items()}, tell_early_end)


def _forget(numbers: Iterable[int], shared: JobFolder) -> None:
    """Remove the files of refused jobs, which `tabmgp-store clean` would take for running ones."""
    for number in numbers:
        shared.remove(number)


def _submit(start: Callable, numbers: list[int], logs: Path, own: Settings) -> list[str]:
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
        found = (path.name.removesuffix("_submitted.pkl") for path in logs.glob("*_submitted.pkl"))
        return sorted(found, key=lambda job: (len(job), job))

    thread = threading.Thread(target=submit, daemon=True)
    # submitit prints sbatch's refusal before it raises it, and we quote it in our own line.
    with _without_wckey(), _as_from_a_login_node(), contextlib.redirect_stderr(io.StringIO()):
        thread.start()
        while thread.is_alive() and len(ids()) < len(numbers):
            time.sleep(0.1)
    if not ids():
        said = _words_of(faults[-1])
        cure = slurm_cures.for_refusal(said, own)
        raise TabMGPError(f"Slurm refused the jobs ({said[:_LONGEST_REFUSAL]}); {cure}")
    return ids()


def _words_of(fault: Exception) -> str:
    """Return all that sbatch said as one line, since the cause may stand on any of its lines."""
    if not isinstance(fault, FailedJobError):
        return one_line(fault)
    lines = [line.removeprefix("sbatch: error:").strip() for line in str(fault).splitlines()]
    return ". ".join(line.rstrip(".") for line in lines if line)


@contextlib.contextmanager
def _as_from_a_login_node() -> Iterator[None]:
    """Jobs would inherit the variables of an allocation that we run in, and can die of them."""
    own = ("SBATCH_", "SLURM_CLUSTERS", "SLURM_CONF", "SLURM_EXPORT_ENV", "SLURM_JWT")  # the site's
    kept = {name: value for name, value in os.environ.items() if name.startswith(own)}
    with helpers.clean_env() if "SLURM_JOB_ID" in os.environ else contextlib.nullcontext():
        os.environ.update(kept)
        yield


@contextlib.contextmanager
def _without_wckey() -> Iterator[None]:
    """Some sites refuse submitit's `--wckey=submitit`, and its launcher has no way to unset it."""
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
    queued: dict[str, Path], tell_early_end: Callable[[str, str], None] = lambda job, state: None
) -> None:
    """Wait until each job has deleted its file, or Slurm says that it has ended.

    A job that squeue leaves out may still be queued, so that alone ends nothing.
    `tell_early_end` gets the id and state of each job that ends without having deleted its file.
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
            # A network file system may remember a deleted file, but it lists a folder afresh.
            if file in file.parent.glob("*"):
                tell_early_end(job, states[job])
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
        pause = min(pause * 1.05, 60)


def _states(jobs: Iterable[str]) -> dict[str, str]:
    """The state of each job that Slurm speaks of."""
    by_array: dict[str, list[str]] = {}
    for job in jobs:
        by_array.setdefault(job.partition("_")[0], []).append(job)
    listing = ["--noheader", "--all", "--array", "--states=all", "--format=%i %T"]
    lines = _ask("squeue", *listing, f"--jobs={','.join(by_array)}").splitlines()
    states = {words[0]: words[1] for words in map(str.split, lines) if len(words) == 2}
    for array, members in by_array.items():
        # The controller forgets a job some minutes after its end, and then denies its id.
        unlisted = states.keys().isdisjoint(members)
        if unlisted and "Invalid job id" in _ask("scontrol", "--oneliner", "show", "job", array):
            states |= dict.fromkeys(members, _FORGOTTEN)
    return states


def _ask(*command: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout + done.stderr
