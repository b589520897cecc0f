"""Finding what a sweep still lacks, splitting it into jobs, and doing a job."""

import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tabmgp import plugins
from tabmgp.engine.run import Progress
from tabmgp.errors import StoreError, TabMGPError, is_stop_request
from tabmgp.store.store import Store
from tabmgp.study import compute, reuse
from tabmgp.study.plan import Cell
from tabmgp.study.unit import Unit


@dataclass(frozen=True)
class Task:
    """A unit, or a share of its rollouts."""

    unit: Unit
    draws: range | None = None  # only these rollouts, where a posterior is shared among jobs
    cell: str = ""  # the name of its cell, for messages

    def failure_line(self, cause: str) -> str:
        """Return the line that tells the user of this task's failure."""
        return f"{self.cell}: repetition {self.unit.rep} failed: {cause}"


Job = list[Task]


class TryAgain(Exception):
    """A task met an error that its caller hopes to avoid, so no failure was recorded."""


def is_stored(unit: Unit, store: Store) -> bool:
    """Whether its result is there, and whole."""
    return bool(store.acid(unit.key) if unit.acid else store.posterior(unit.key, whole=True))


def pending(cells: Sequence[Cell], store: Store) -> tuple[list[Unit], int]:
    """Return the distinct units that are not stored, and the number of all.

    Results that an earlier release stored under other keys are taken over first.
    """
    units = _distinct(cells)
    reuse.adopt_earlier(units, store)
    return [unit for unit in units if not is_stored(unit, store)], len(units)


def without_a_file(cells: Sequence[Cell], store: Store) -> list[Unit]:
    """Return the distinct units whose results are not there. It reads and writes nothing."""
    return [unit for unit in _distinct(cells) if not path_of(unit, store).exists()]


def to_compute(cells: Sequence[Cell], store: Store) -> list[Unit]:
    """Return the units that a run would compute, without writing anything to the store."""
    lacking = without_a_file(cells, store)
    return [unit for unit in lacking if reuse.stored_earlier(unit, store) is None]


def _distinct(cells: Sequence[Cell]) -> list[Unit]:
    by_key = {unit.key: unit for cell in cells for unit in cell.units}
    return list(by_key.values())


def path_of(unit: Unit, store: Store) -> Path:
    """Where its result is, or would be."""
    return (store.acid_path if unit.acid else store.posterior_path)(unit.key)


def jobs(units: Iterable[Unit], shards: int) -> list[Job]:
    """Each cell's repetitions, or its draws when those are few, over that many jobs.

    Units that share rollouts stay together, so that no two jobs make the same ones.
    """
    sharing: dict[str, list[Unit]] = {}
    for unit in units:
        sharing.setdefault(unit.address.rollouts, []).append(unit)
    cells: dict[int, list[list[Unit]]] = {}
    for group in sharing.values():
        cells.setdefault(id(group[0].config), []).append(group)

    found: list[Job] = []
    for groups in cells.values():
        if len(groups) >= shards:
            found += [[Task(u) for g in groups[k::shards] for u in g] for k in range(shards)]
            continue
        for place, group in enumerate(groups):
            parts = len(range(place, shards, len(groups)))
            if parts == 1 or not all(map(_can_be_shared, group)):
                found.append([Task(unit) for unit in group])
                continue
            most = max(unit.settings.model_draws for unit in group)
            for k in range(min(parts, most)):
                share = range(most * k // min(parts, most), most * (k + 1) // min(parts, most))
                ends = (min(share.stop, unit.settings.model_draws) for unit in group)
                found.append(
                    [Task(u, range(share.start, e)) for u, e in zip(group, ends, strict=True)]
                )
    return found


def named(work: Iterable[Job], cells: Sequence[Cell]) -> list[Job]:
    """Return the jobs with each task's cell named, as in `t3, bb, setup.n=20`."""
    names: dict[str, str] = {}  # by each unit's key
    for cell in cells:
        request = cell.request
        setup = request.names.get("setup", request.config.setup.name)
        method = request.names.get("method", request.config.method.name)
        labels = [f"{key}={value}" for key, value in request.labels.items()]
        for unit in cell.units:
            names.setdefault(unit.key, ", ".join([setup, method, *labels]))
    return [[replace(task, cell=names[task.unit.key]) for task in job] for job in work]


def _can_be_shared(unit: Unit) -> bool:
    """Not where its first rollouts decide how many more there are."""
    return unit.stores_rollouts and unit.settings.full


def run(
    task: Task,
    store: Store,
    progress: Progress = lambda share: None,
    try_again: Callable[[BaseException], bool] = lambda error: False,
) -> str | None:
    """Do what is left of the task. If it fails, record the failure and return its cause.

    An error for which `try_again` is true raises TryAgain instead.
    """
    try:
        if not is_stored(task.unit, store):  # as it is after a requeue, or by another run
            _check_unchanged(task.unit)
            _do(task, store, progress)
    except StoreError:
        raise
    except BaseException as error:  # sys.exit() and a Rust library's panic raise no Exception
        if is_stop_request(error):
            raise
        if try_again(error):
            raise TryAgain from error
        cause = plugins.describe(error)
        store.put_failure(task.unit.key, cause, traceback.format_exc())
        return cause
    return None


def _check_unchanged(unit: Unit) -> None:
    """Raise unless the unit still has the key that it had when the sweep was planned."""
    if replace(unit).key != unit.key:
        raise TabMGPError(
            "your code, or a value that it reads, changed after this job was submitted, or is "
            "not the same in every process; run the command again"
        )


@compute.one_blas_thread
def _do(task: Task, store: Store, progress: Progress) -> None:
    unit = task.unit
    if unit.acid:
        return store.put_acid(unit.key, *unit.method.acid(unit.job(None, progress)))
    if task.draws is not None:
        unit.method.fill(unit.job(unit.stock(store), progress), task.draws)
    if task.draws is None or not unit.lacking(store):
        result = compute.posterior(unit, unit.job(unit.stock(store), progress))
        store.put_posterior(unit.key, result)


def is_settled(task: Task, store: Store) -> bool:
    """Return whether the task has left its result, its share of rollouts, or a failure."""
    unit = task.unit
    if path_of(unit, store).exists() or store.failure(unit.key):
        return True
    return task.draws is not None and set(task.draws).isdisjoint(unit.lacking(store))


def only_fit_is_left(unit: Unit, store: Store) -> bool:
    """Whether shards have made all its rollouts, and none has gone on to the posterior."""
    untouched = not store.posterior_path(unit.key).exists() and not store.failure(unit.key)
    return untouched and _can_be_shared(unit) and not unit.lacking(store)
