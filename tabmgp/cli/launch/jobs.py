"""A launch's folder, through which the waiting process and its jobs talk.

Each job gets its shard in a file, data included, so that no node needs a dataset or a network.
A job deletes that file when it is through, and leaves a note for what the user must hear.
"""

import contextlib
import hashlib
import pickle
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tabmgp import files, plugins
from tabmgp.cli import entry
from tabmgp.cli.hydra.command import extend_path
from tabmgp.errors import StoreError, is_stop_request
from tabmgp.notices import Kind, Notice
from tabmgp.report import console
from tabmgp.store.store import Store
from tabmgp.study import working
from tabmgp.study.deadline import NEVER, Deadline
from tabmgp.study.sweep import Shard


@dataclass(frozen=True)
class JobFolder:
    """The folder of one launch. It is also the launcher's task: a call runs one job."""

    path: Path
    out: Path
    modules: list[Path]  # where the user's Python files lie
    shares_terminal: bool = False  # the jobs print where the waiting process does, as local ones do
    deadline: Deadline = NEVER  # at which a job leaves the rest of its shard undone

    def put(self, number: int, shard: Shard, gpu: bool) -> None:
        """Write a job's file. `gpu` says that the job asks its launcher for one."""
        files.write_atomically(self.file(number), pickle.dumps((shard, gpu)))

    def file(self, number: int) -> Path:
        """Return the path of a job's file, which is there until the job is through."""
        return self.path / f"{number}.pkl"

    def running_mark(self, number: int) -> Path:
        """Return the path of the mark that a job has while it runs, and leaves if it dies."""
        return self.path / f"{number}.running"

    def remove(self, number: int) -> None:
        """Remove the files of a job that is through, or that will never run."""
        for path in (self.file(number), self.running_mark(number)):
            with contextlib.suppress(OSError):
                path.unlink()

    def notes(self) -> list[str]:
        """Return what the jobs have said so far."""
        notes = []
        for path in sorted(self.path.glob("*.note")):
            with contextlib.suppress(OSError):  # a network file system may fail for a moment
                notes.append(path.read_text(encoding="utf-8"))
        return notes

    def __call__(self, config: Any) -> None:
        """Run the job whose number is in this config, which Hydra composed for it."""
        number = config.job
        if not self.file(number).exists():  # requeued just as it ended
            return
        if self.deadline.has_passed():
            self.remove(number)
            return
        extend_path(self.modules)
        with contextlib.suppress(OSError):
            self.running_mark(number).touch()
        with console.forgiving_streams():
            try:
                self._do(number)
            except BaseException as error:  # a user's module may call sys.exit() as it is imported
                if is_stop_request(error):  # as at a time limit, after which the job runs again
                    raise
                self._tell(f"Job {number} stopped: {plugins.describe(error)}")
        self.remove(number)

    def _do(self, number: int) -> None:
        shard, gpu = pickle.loads(self.file(number).read_bytes())
        if gpu:
            warning = _lacks_gpu(shard)
            if warning:
                self._warn([Notice(Kind.WARNING, warning)])
        store = Store(self.out, console.tell)
        with entry.warnings_to(self._warn):
            working.work_through(
                shard, store, self._tell, deadline=self.deadline, is_news=self._is_news
            )

    def _is_news(self, cell: str, cause: str) -> bool:
        """Return whether this job is the first to meet that failure. Many jobs share a cell."""
        digest = hashlib.sha256(ascii((cell, cause)).encode()).hexdigest()
        try:
            (self.path / f"{digest}.told").touch(exist_ok=False)
        except FileExistsError:
            return False
        except OSError:  # to tell a failure twice is better than not at all
            return True
        return True

    def _tell(self, line: str) -> None:
        """Tell the user of a failure at once."""
        console.tell(line)
        if not self.shares_terminal:
            self._leave_note(line)

    def _warn(self, lines: list[str]) -> None:
        """Hand warnings to the waiting process, which shows each once however many jobs have it."""
        for line in lines:
            is_noted = self._leave_note(line)
            if not (is_noted and self.shares_terminal):
                console.tell(line)

    def _leave_note(self, line: str) -> bool:
        """Write a note and return whether that worked. A full disk must not end the job here."""
        content = line.encode(errors="backslashreplace")
        try:
            files.write_atomically(self.path / f"{uuid.uuid4().hex}.note", content)
        except StoreError:
            return False
        return True


def _lacks_gpu(shard: Shard) -> str | None:
    """Return a warning if the shard's model runs on the CPU, in a job that asked for a GPU."""
    with_model = [task.spec for task in shard if task.spec.model]
    if not with_model:
        return None
    from tabmgp.models import devices

    device = with_model[0].config.device
    if devices.choose(device) != [devices.CPU]:
        return None
    reason = devices.idle_gpu(device)
    if reason:
        return reason
    return (
        "A job that asked for a GPU runs on the CPU; check that the node's torch is a CUDA build "
        "and sees the GPU, and that `device` is not cpu."
    )
