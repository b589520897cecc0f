"""What jobs ask of Slurm, submitting them as arrays, and knowing when they have ended."""

import contextlib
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

from tabmgp.cli import terminal
from tabmgp.cli.jobs import JobFolder
from tabmgp.config import ClusterConfig
from tabmgp.errors import TabMGPError, one_line
from tabmgp.study.sweep import Job

Settings = dict[str, Any]  # of Hydra's submitit launcher

REQUEUES = 50  # after reaching the time limit
SILENCE_SECONDS = 900  # how long to wait while Slurm knows of none of the unfinished jobs
_ENDED = {
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY",
    "PREEMPTED", "TIMEOUT",
}  # fmt: skip
# From Slurm 22.05, srun does not inherit --cpus-per-task.
_PASS_CPUS = '[ -z "$SLURM_CPUS_PER_TASK" ] || export SRUN_CPUS_PER_TASK="$SLURM_CPUS_PER_TASK"'


def check() -> None:
    """Raises unless this machine can submit jobs."""
    if not (shutil.which("sbatch") and shutil.which("squeue")):
        raise TabMGPError(
            "cluster=slurm needs sbatch and squeue; run it on a login node, or use cluster=local"
        )


def resources(job: Job, cluster: ClusterConfig, own: Settings) -> Settings:
    """What a job asks of Slurm. Only a model needs a GPU. The user's `own` settings win."""
    unit, gpus = job[0].unit, 0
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
    jobs: list[Job], cluster: ClusterConfig, own: Settings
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
    requests: Iterable[tuple[Settings, list[int]]], launcher: Callable, shared: JobFolder
) -> None:
    """Submits each array, and returns when its jobs have ended or Slurm has long said nothing."""
    logging.getLogger("submitit").setLevel(logging.CRITICAL)
    # We ask squeue. submitit would poll sacct too, which complains each time without accounting.
    SlurmJob.watcher._make_command = lambda: None  # type: ignore[method-assign]
    unique, queued = f"tabmgp-{shared.path.name}", dict[str, Path]()
    for i, (asked, numbers) in enumerate(requests):
        name, logs = asked.get("name", unique), shared.path
        if "submitit_folder" in asked:
            logs = Path(asked["submitit_folder"].partition("%")[0]).resolve() / unique
        array = logs / f"array-{i}"
        try:
            start = launcher(asked | {"name": name, "submitit_folder": str(array)})
            ids = _submit(start, numbers, array)
        except TabMGPError as refusal:
            if not queued:
                raise
            terminal.say(str(refusal), "red")  # those that it took go on
        else:
            queued |= {job: shared.file(n) for job, n in zip(ids, numbers, strict=False)}
    terminal.say(
        f"Submitted as {name}, with logs in {logs}.\nThe jobs go on without this process; "
        f"`scancel --name {name}` stops them."
    )
    wait(queued)


def _submit(start: Callable, numbers: list[int], logs: Path) -> list[str]:
    """Slurm's id of each job.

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
    with _without_wckey(), _as_from_a_login_node():
        thread.start()
        while thread.is_alive() and len(ids()) < len(numbers):
            time.sleep(0.1)
    if not ids():
        raise TabMGPError(
            f"Slurm refused the jobs ({one_line(faults[-1])}); check the cluster.* keys"
        )
    return ids()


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


def wait(queued: dict[str, Path]) -> None:
    """Until each job has deleted its file, or Slurm says that it has ended.

    A job that squeue leaves out may still be queued, so that alone ends nothing.
    """
    pause, silence = 1.0, 0.0
    while queued := {job: file for job, file in queued.items() if file.exists()}:
        states = _states(queued)
        queued = {job: file for job, file in queued.items() if states.get(job) not in _ENDED}
        if not queued:
            return
        silence = 0 if queued.keys() & states.keys() else silence + pause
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
            states |= dict.fromkeys(members, "COMPLETED")
    return states


def _ask(*command: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout + done.stderr
