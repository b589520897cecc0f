"""A launch's folder, through which the waiting process and its jobs talk.

Each job gets its units in a file, data included, so that no node needs a dataset or a network.
A job deletes that file when it is through, and leaves a note for what the user must hear.
"""

import contextlib
import pickle
import sys
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tabmgp import files
from tabmgp.cli import entry
from tabmgp.cli.command import extend_path
from tabmgp.errors import one_line
from tabmgp.store.store import Store
from tabmgp.study import sweep
from tabmgp.study.sweep import Job


@dataclass(frozen=True)
class JobFolder:
    """Calling it with Hydra's config of a job does that job."""

    path: Path
    out: Path
    modules: list[Path]  # where the user's Python files lie

    def put(self, number: int, job: Job, gpu: bool) -> None:
        """`gpu` says that the job asks its launcher for one."""
        files.write_atomically(self.file(number), pickle.dumps((job, gpu)))

    def file(self, number: int) -> Path:
        """There until the job is through."""
        return self.path / f"{number}.pkl"

    def notes(self) -> list[str]:
        """What the jobs have said so far."""
        return [path.read_text(encoding="utf-8") for path in sorted(self.path.glob("*.note"))]

    def __call__(self, config: Any) -> None:
        number = config.job
        if not self.file(number).exists():  # requeued just as it ended
            return
        extend_path(self.modules)
        store = Store(self.out, lambda line: print(line, file=sys.stderr))
        try:
            job, gpu = pickle.loads(self.file(number).read_bytes())
            if gpu and (warning := _lacks_gpu(job)):
                self._say([f"WARNING: {warning}"])
            with entry.warnings_to(self._say):
                for task in job:
                    sweep.run(task, store)
        except Exception as error:
            if type(error).__module__.startswith("submitit"):  # a time limit: it will run again
                raise
            self._say([f"Job {number} stopped: {one_line(error)}"])
        with contextlib.suppress(OSError):
            self.file(number).unlink()

    def _say(self, lines: list[str]) -> None:
        for line in lines:
            print(line, file=sys.stderr, flush=True)  # the disk may be too full for the note
            files.write_atomically(self.path / f"{uuid.uuid4().hex}.note", line)


def _lacks_gpu(job: Job) -> str | None:
    if not job[0].unit.model:
        return None
    from tabmgp.models import devices

    device = job[0].unit.config.device
    if devices.choose(device) != [devices.CPU]:
        return None
    return devices.idle_gpu(device) or (
        "A job that asked for a GPU runs on the CPU; check that the node's torch is a CUDA build "
        "and sees the GPU, and that `device` is not cpu."
    )
