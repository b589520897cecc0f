"""Working through a list of tasks, in the command's own process or in one of its jobs.

A posterior's rollouts keep a GPU busy, but the card idles while the host prepares the data, fits
the finished rollouts and stores the result. So on a GPU two tasks are in flight, each in a thread:
one uses the host while the other uses the card. On a CPU one task already takes every core.
"""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from tabmgp.engine import memory
from tabmgp.errors import is_stop_request
from tabmgp.functionals.treatment import TreatmentEffect
from tabmgp.store.store import Store
from tabmgp.study import sweep
from tabmgp.study.deadline import NEVER, Deadline, enforced
from tabmgp.study.spec import PosteriorSpec
from tabmgp.study.sweep import Task

IN_FLIGHT_ON_A_GPU = 2
# A signal that comes as a wait begins, or reaches another thread, is seen only when the wait ends.
_LONGEST_WAIT_SECONDS = 0.25


def work_through(
    tasks: Sequence[Task],
    store: Store,
    tell: Callable[[str], None],
    advance: Callable[..., None] = lambda at, text=None: None,
    deadline: Deadline = NEVER,
    is_news: Callable[[str, str], bool] = lambda cell, cause: True,
) -> None:
    """Do each task. A task that fails is recorded and told at once, and the others go on.

    `tell` gets a line for each cell and cause of failure, unless `is_news` says that another job
    has told of it. `advance(at=..., text=...)` hears how many tasks are done, with the shares of
    those in flight, and which task began last.

    At the deadline this returns early. The tasks in flight are given up, and their finished
    batches of rollouts are in the store.
    """
    work = _Work(len(tasks), store, tell, advance, deadline, is_news)
    with contextlib.suppress(_Stopped), enforced(deadline, _Stopped):
        for overlap, stretch in _stretches(tasks, store):
            if overlap:
                work.side_by_side(stretch)
            else:
                work.in_turn(stretch)


def _stretches(tasks: Sequence[Task], store: Store) -> Iterator[tuple[bool, list[Task]]]:
    """Yield the tasks in their order, as stretches, each with whether its tasks may overlap."""
    stretch: list[Task] = []
    for task in tasks:
        if _may_overlap(task.spec, store, follows_another=bool(stretch)):
            stretch.append(task)
            continue
        if stretch:
            yield True, stretch
            stretch = []
        yield False, [task]
    if stretch:
        yield True, stretch


class _Stopped(KeyboardInterrupt):
    """Ends a task at the deadline, or in a thread, which no signal reaches. It is no failure."""


class _Work:
    """What the tasks of one list share: the store, the count of work done, and the stop flag."""

    def __init__(
        self,
        total: int,
        store: Store,
        tell: Callable[[str], None],
        advance: Callable[..., None],
        deadline: Deadline,
        is_news: Callable[[str, str], bool],
    ) -> None:
        self.total = total
        self.store = store
        self.tell = tell
        self.advance = advance
        self.deadline = deadline
        self.is_news = is_news
        self.stopping = threading.Event()
        self.lock = threading.Lock()  # for all that follows
        self.finished = 0
        self.shares: dict[int, float] = {}  # how much is done of each task in flight, by its id
        self.told: set[tuple[str, str]] = set()  # cells, each with a cause of failure

    def in_turn(self, tasks: list[Task]) -> None:
        """Do the tasks one after another."""
        for task in tasks:
            self._do(task)

    def side_by_side(self, tasks: list[Task]) -> None:
        """Do the tasks two at a time. Tasks that share rollouts take turns in one thread."""
        chains: dict[str, list[Task]] = {}
        for task in tasks:
            chains.setdefault(task.spec.address.rollouts, []).append(task)
        if len(chains) == 1:
            self.in_turn(tasks)
            return

        postponed: list[Task] = []
        with ThreadPoolExecutor(IN_FLIGHT_ON_A_GPU) as pool:
            try:
                unfinished = {pool.submit(self._do_chain, chain) for chain in chains.values()}
                while unfinished:
                    finished, unfinished = wait(unfinished, _LONGEST_WAIT_SECONDS, FIRST_EXCEPTION)
                    for future in finished:
                        postponed += future.result()
            except BaseException:  # a signal, or the error of a thread
                self.stopping.set()
                pool.shutdown(cancel_futures=True)
                raise
        self.in_turn(postponed)

    def _do_chain(self, chain: list[Task]) -> list[Task]:
        """Do the tasks in turn, and return those that must wait until they have the card alone."""
        for position, task in enumerate(chain):
            try:
                self._do(task, try_again=memory.is_exhausted)
            except sweep.TryAgain:
                return chain[position:]
            except _Stopped:  # the time is up, or whoever asked for that raises the reason
                break
            except BaseException:  # a store that cannot be written
                self.stopping.set()
                raise
        return []

    def _do(
        self, task: Task, try_again: Callable[[BaseException], bool] = lambda error: False
    ) -> None:
        self._begin(task)
        try:
            cause = sweep.run(task, self.store, lambda share: self._hear(task, share), try_again)
        except sweep.TryAgain:
            with self.lock:
                del self.shares[id(task)]
            raise
        self._finish(task, cause)

    def _begin(self, task: Task) -> None:
        self._check_not_stopping()
        with self.lock:
            self.shares[id(task)] = 0.0
            number = self.finished + len(self.shares)
            self.advance(at=self._done(), text=f"{task.cell} ({number} of {self.total})")

    def _hear(self, task: Task, share: float) -> None:
        self._check_not_stopping()
        with self.lock:
            self.shares[id(task)] += share
            self.advance(at=self._done())

    def _finish(self, task: Task, cause: str | None) -> None:
        with self.lock:
            del self.shares[id(task)]
            self.finished += 1
            # A hundred repetitions that fail alike get one line here. The report counts them.
            if cause is not None and (task.cell, cause) not in self.told:
                self.told.add((task.cell, cause))
                if self.is_news(task.cell, cause):
                    self.tell(task.failure_line(cause))

    def _done(self) -> float:
        return self.finished + sum(min(share, 1.0) for share in self.shares.values())

    def _check_not_stopping(self) -> None:
        if self.stopping.is_set() or self.deadline.has_passed():
            raise _Stopped


def _may_overlap(spec: PosteriorSpec, store: Store, follows_another: bool) -> bool:
    """Return whether the spec may run beside another task.

    A spec whose model runs on a GPU may. So may one without a model, if it `follows_another`
    that overlaps: otherwise the baselines of each repetition would leave the card idle.
    """
    try:
        if spec.model is None:
            return follows_another and _is_thread_safe(spec)
        if spec.config.device == "cpu":
            return False
        # A fit to stored rollouts needs no model, and should not wait for torch to be imported.
        if "torch" not in sys.modules and spec.stores_rollouts and not spec.lacking(store):
            return False
        return _runs_on_cuda(spec.config.device) and _is_thread_safe(spec)
    except BaseException as error:
        if is_stop_request(error):
            raise
        return False  # its task will meet the same error, and record it


def _runs_on_cuda(device: str) -> bool:
    from tabmgp.models import devices

    return devices.choose(device)[0].type == "cuda"


def _is_thread_safe(spec: PosteriorSpec) -> bool:
    """Return whether the spec runs no code of a user's that may keep state between calls."""
    objects = [spec.method, *(predictor.model for predictor in spec.models)]
    if not all(type(each).__module__.startswith("tabmgp.") for each in objects):
        return False
    functional = spec.functional()
    is_packaged_effect = type(functional).__module__ == TreatmentEffect.__module__
    return functional.reentrant or is_packaged_effect
