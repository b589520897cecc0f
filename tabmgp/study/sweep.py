"""Finding what a sweep still lacks, splitting it into jobs, and doing a job."""

import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from tabmgp import plugins
from tabmgp.engine.run import Progress
from tabmgp.errors import StoreError, TabMGPError, is_stop_request
from tabmgp.store.store import Store
from tabmgp.study import compute, reuse
from tabmgp.study.acid_spec import AcidSpec
from tabmgp.study.plan import Cell
from tabmgp.study.spec import PosteriorSpec


@dataclass(frozen=True)
class Task:
    """A unit, or a share of its rollouts."""

    spec: PosteriorSpec
    draws: range | None = None  # only these rollouts, where a posterior is shared among jobs
    cell: str = ""  # the name of its cell, for messages

    def failure_line(self, cause: str) -> str:
        """Return the line that tells the user of this task's failure."""
        return f"{self.cell}: repetition {self.spec.rep} failed: {cause}"


Shard = list[Task]


class TryAgain(Exception):
    """A task met an error that its caller hopes to avoid, so no failure was recorded."""


def pending(cells: Sequence[Cell], store: Store) -> tuple[list[PosteriorSpec], int]:
    """Return the distinct units that are not stored, and the number of all.

    Results that an earlier release stored under other keys are taken over first.
    """
    specs = _distinct(cells)
    reuse.adopt_earlier(specs, store)
    return [spec for spec in specs if not spec.is_stored(store)], len(specs)


def without_a_file(cells: Sequence[Cell], store: Store) -> list[PosteriorSpec]:
    """Return the distinct units whose results are not there. It reads and writes nothing."""
    return [spec for spec in _distinct(cells) if not spec.path_in(store).exists()]


def to_compute(cells: Sequence[Cell], store: Store) -> list[PosteriorSpec]:
    """Return the units that a run would compute, without writing anything to the store."""
    lacking = without_a_file(cells, store)
    return [spec for spec in lacking if reuse.stored_earlier(spec, store) is None]


def _distinct(cells: Sequence[Cell]) -> list[PosteriorSpec]:
    by_key = {spec.key: spec for cell in cells for spec in cell.specs}
    return list(by_key.values())


def jobs(specs: Iterable[PosteriorSpec], shards: int) -> list[Shard]:
    """Each cell's repetitions, or its draws when those are few, over that many jobs.

    Units that share rollouts stay together, so that no two jobs make the same ones.
    """
    sharing: dict[str, list[PosteriorSpec]] = {}
    for spec in specs:
        sharing.setdefault(spec.address.rollouts, []).append(spec)
    cells: dict[int, list[list[PosteriorSpec]]] = {}
    for group in sharing.values():
        cells.setdefault(id(group[0].config), []).append(group)

    found: list[Shard] = []
    for groups in cells.values():
        if len(groups) >= shards:
            found += [[Task(u) for g in groups[k::shards] for u in g] for k in range(shards)]
            continue
        for place, group in enumerate(groups):
            parts = len(range(place, shards, len(groups)))
            if parts == 1 or not all(map(_can_be_shared, group)):
                found.append([Task(spec) for spec in group])
                continue
            most = max(spec.settings.model_draws for spec in group)
            for k in range(min(parts, most)):
                share = range(most * k // min(parts, most), most * (k + 1) // min(parts, most))
                ends = (min(share.stop, spec.settings.model_draws) for spec in group)
                found.append(
                    [Task(u, range(share.start, e)) for u, e in zip(group, ends, strict=True)]
                )
    return found


def named(work: Iterable[Shard], cells: Sequence[Cell]) -> list[Shard]:
    """Return the jobs with each task's cell named, as in `t3, bb, setup.n=20`."""
    names: dict[str, str] = {}  # by each unit's key
    for cell in cells:
        request = cell.request
        setup = request.names.get("setup", request.config.setup.name)
        method = request.names.get("method", request.config.method.name)
        labels = [f"{key}={value}" for key, value in request.labels.items()]
        for spec in cell.specs:
            names.setdefault(spec.key, ", ".join([setup, method, *labels]))
    return [[replace(task, cell=names[task.spec.key]) for task in job] for job in work]


def _can_be_shared(spec: PosteriorSpec) -> bool:
    """Not where its first rollouts decide how many more there are."""
    return spec.stores_rollouts and spec.settings.full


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
        if not task.spec.is_stored(store):  # as it is after a requeue, or by another run
            _check_unchanged(task.spec)
            _do(task, store, progress)
    except StoreError:
        raise
    except BaseException as error:  # sys.exit() and a Rust library's panic raise no Exception
        if is_stop_request(error):
            raise
        if try_again(error):
            raise TryAgain from error
        cause = plugins.describe(error)
        store.put_failure(task.spec.key, cause, traceback.format_exc())
        return cause
    return None


def _check_unchanged(spec: PosteriorSpec) -> None:
    """Raise unless the unit still has the key that it had when the sweep was planned."""
    if replace(spec).key != spec.key:
        raise TabMGPError(
            "your code, or a value that it reads, changed after this job was submitted, or is "
            "not the same in every process; run the command again"
        )


@compute.one_blas_thread
def _do(task: Task, store: Store, progress: Progress) -> None:
    spec = task.spec
    if isinstance(spec, AcidSpec):
        return store.put_acid(spec.key, *spec.method.acid(spec.job(None, progress)))
    if task.draws is not None:
        spec.method.fill(spec.job(spec.cache(store), progress), task.draws)
    if task.draws is None or not spec.lacking(store):
        result = compute.posterior(spec, spec.job(spec.cache(store), progress))
        store.put_posterior(spec.key, result)


def is_settled(task: Task, store: Store) -> bool:
    """Return whether the task has left its result, its share of rollouts, or a failure."""
    spec = task.spec
    if spec.path_in(store).exists() or store.failure(spec.key):
        return True
    return task.draws is not None and set(task.draws).isdisjoint(spec.lacking(store))


def only_fit_is_left(spec: PosteriorSpec, store: Store) -> bool:
    """Whether shards have made all its rollouts, and none has gone on to the posterior."""
    untouched = not store.posterior_path(spec.key).exists() and not store.failure(spec.key)
    return untouched and _can_be_shared(spec) and not spec.lacking(store)
