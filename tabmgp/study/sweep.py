"""Finding what a sweep still lacks, splitting it into jobs, and doing a job."""

import traceback
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tabmgp import plugins
from tabmgp.engine.run import Progress
from tabmgp.errors import StoreError, TabMGPError
from tabmgp.store import older
from tabmgp.store.store import Store
from tabmgp.study import compute
from tabmgp.study.plan import Cell
from tabmgp.study.unit import Unit


@dataclass(frozen=True)
class Task:
    """A unit, or a share of its rollouts."""

    unit: Unit
    draws: range | None = None  # only these rollouts, where a posterior is shared among jobs


Job = list[Task]


def is_stored(unit: Unit, store: Store) -> bool:
    """Whether its result is there, and whole."""
    return bool(store.acid(unit.key) if unit.acid else store.posterior(unit.key, whole=True))


def pending(cells: Sequence[Cell], store: Store) -> tuple[list[Unit], int]:
    """The distinct units that are not stored, and the number of all."""
    units = {unit.key: unit for cell in cells for unit in cell.units}
    for unit in units.values():
        for old, new in older.format1_keys(unit.address, unit.config).items():
            store.copy(old, new)
    return [unit for unit in units.values() if not is_stored(unit, store)], len(units)


def without_a_file(cells: Sequence[Cell], store: Store) -> list[Unit]:
    """The distinct units whose results are not there. It reads and writes nothing."""
    units = {unit.key: unit for cell in cells for unit in cell.units}
    return [unit for unit in units.values() if not path_of(unit, store).exists()]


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


def _can_be_shared(unit: Unit) -> bool:
    """Not where its first rollouts decide how many more there are."""
    return unit.stores_rollouts and unit.settings.full


def run(task: Task, store: Store, progress: Progress = lambda share: None) -> str | None:
    """Do what is left of the task. A failure is recorded, and its cause returned."""
    unit = task.unit
    if is_stored(unit, store):  # by another run, or before a requeue
        return None
    try:
        if replace(unit).key != unit.key:  # which was worked out when the sweep was planned
            raise TabMGPError(
                "your code, or a value that it reads, changed after this job was submitted, or is "
                "not the same in every process; run the command again"
            )
        _do(task, store, progress)
    except StoreError:
        raise
    except Exception as error:
        if type(error).__module__.startswith("submitit"):  # a time limit: the job must end
            raise
        store.put_failure(unit.key, plugins.describe(error), traceback.format_exc())
        return plugins.describe(error)
    return None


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


def only_fit_is_left(unit: Unit, store: Store) -> bool:
    """Whether shards have made all its rollouts, and none has gone on to the posterior."""
    untouched = not store.posterior_path(unit.key).exists() and not store.failure(unit.key)
    return untouched and _can_be_shared(unit) and not unit.lacking(store)
