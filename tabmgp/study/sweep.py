"""Finding what a sweep still lacks, splitting that into shards, and doing one task of a shard."""

import traceback
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

from tabmgp import plugins
from tabmgp.engine.run import Progress
from tabmgp.errors import StoreError, is_stop_request
from tabmgp.store.store import Store
from tabmgp.study import compute, failures, reuse
from tabmgp.study.acid_spec import AcidSpec
from tabmgp.study.plan import Cell
from tabmgp.study.spec import PosteriorSpec


@dataclass(frozen=True)
class Task:
    """One result to compute, or a share of its rollouts."""

    spec: PosteriorSpec
    draws: range | None = None  # only these rollouts, where several shards share a posterior
    cell: str = ""  # the name of its cell, for messages

    def failure_line(self, cause: str) -> str:
        """Return the line that tells the user of this task's failure."""
        return f"{self.cell}: repetition {self.spec.rep} failed: {cause}"


Shard = list[Task]  # the work of one process, or of one job on a cluster
_Group = list[PosteriorSpec]  # specs that share their rollouts


class TryAgain(Exception):
    """A task met an error that its caller hopes to avoid, so no failure was recorded."""


def pending(cells: Sequence[Cell], store: Store) -> tuple[list[PosteriorSpec], int]:
    """Return the distinct specs whose results are not stored, and the number of all distinct ones.

    Results that an earlier release stored under other keys are taken over first.
    """
    specs = _distinct(cells)
    reuse.adopt_earlier(specs, store)
    waiting = [spec for spec in specs if not spec.is_stored(store)]
    return waiting, len(specs)


def without_a_file(cells: Sequence[Cell], store: Store) -> list[PosteriorSpec]:
    """Return the distinct specs whose results have no file. It reads and writes nothing."""
    return [spec for spec in _distinct(cells) if not spec.path_in(store).exists()]


def to_compute(cells: Sequence[Cell], store: Store) -> list[PosteriorSpec]:
    """Return the specs that a run would compute, without writing anything to the store."""
    lacking = without_a_file(cells, store)
    return [spec for spec in lacking if reuse.stored_earlier(spec, store) is None]


def _distinct(cells: Sequence[Cell]) -> list[PosteriorSpec]:
    """Return one spec for each key. Cells that differ only in their level, say, share theirs."""
    by_key = {}
    for cell in cells:
        for spec in cell.specs:
            by_key[spec.key] = spec
    return list(by_key.values())


def by_repetition(specs: Iterable[PosteriorSpec]) -> list[PosteriorSpec]:
    """Return the specs in the order of work: every cell's first repetition, then its second.

    So a stop at any time leaves a whole table. Within a repetition the cells keep their order.
    """
    return sorted(specs, key=lambda spec: spec.rep)


def split(
    specs: Iterable[PosteriorSpec],
    shards: int,
    needs: Callable[[PosteriorSpec], Hashable] = lambda spec: None,
) -> list[Shard]:
    """Return the work as shards, that many for each cell, in the order in which they should start.

    A shard is a stretch of the order of work, and so passes through the cells in turn. Only specs
    with the same `needs`, such as a GPU, share one. A cell with fewer repetitions than `shards` is
    split by its draws instead.

    Specs that share rollouts form a group that stays together, so no two shards make the same ones.
    """
    by_rollouts: dict[str, _Group] = {}
    for spec in by_repetition(specs):
        by_rollouts.setdefault(spec.address.rollouts, []).append(spec)
    groups_of_cell = Counter(_cell_of(group) for group in by_rollouts.values())

    work: list[Shard] = []
    by_needs: dict[Hashable, list[_Group]] = {}
    dealt: Counter[int] = Counter()  # each cell's groups that have been split by draws
    for group in by_rollouts.values():
        cell = _cell_of(group)
        if groups_of_cell[cell] >= shards:
            by_needs.setdefault(needs(group[0]), []).append(group)
        else:
            its_shards = range(dealt[cell], shards, groups_of_cell[cell])  # dealt out in turn
            dealt[cell] += 1
            work += _split_by_draws(group, len(its_shards))
    for groups in by_needs.values():
        cells = {_cell_of(group) for group in groups}
        work += _split_into_stretches(groups, shards * len(cells))
    return sorted(work, key=lambda shard: shard[0].spec.rep)


def _cell_of(group: _Group) -> int:
    """Return a number that stands for the group's cell, all of whose specs share one config."""
    return id(group[0].config)


def _split_into_stretches(groups: list[_Group], shards: int) -> list[Shard]:
    """Give each of that many shards an equal stretch of consecutive groups."""
    work: list[Shard] = [[] for _ in range(shards)]
    for position, group in enumerate(groups):
        work[position * shards // len(groups)] += [Task(spec) for spec in group]
    return work


def _split_by_draws(group: _Group, shards: int) -> list[Shard]:
    """Give each of at most that many shards an equal range of the group's rollouts."""
    if shards == 1 or not all(_can_be_shared(spec) for spec in group):
        return [[Task(spec) for spec in group]]
    rollouts = max(spec.settings.model_draws for spec in group)
    shards = min(shards, rollouts)
    work = []
    for number in range(shards):
        start = rollouts * number // shards
        stop = rollouts * (number + 1) // shards
        shard = []
        for spec in group:
            draws = range(start, min(stop, spec.settings.model_draws))
            shard.append(Task(spec, draws))
        work.append(shard)
    return work


def _can_be_shared(spec: PosteriorSpec) -> bool:
    """Return whether several shards can make its rollouts.

    Under adaptive stopping they cannot, since the first rollouts decide how many more there are.
    """
    return spec.stores_rollouts and spec.settings.full


def named(work: Iterable[Shard], cells: Sequence[Cell]) -> list[Shard]:
    """Return the shards with each task's cell named, as in `t3, bb, setup.n=20`."""
    models = {cell.request.config.model.name for cell in cells}
    name_by_key: dict[str, str] = {}
    for cell in cells:
        request = cell.request
        setup = request.names.get("setup", request.config.setup.name)
        method = request.names.get("method", request.config.method.name)
        labels = [f"{key}={value}" for key, value in request.labels.items()]
        if len(models) > 1 and "model.name" not in request.labels:
            labels.insert(0, f"model={request.config.model.name}")
        for spec in cell.specs:
            name_by_key.setdefault(spec.key, ", ".join([setup, method, *labels]))

    shards = []
    for shard in work:
        shards.append([replace(task, cell=name_by_key[task.spec.key]) for task in shard])
    return shards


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
        if not task.spec.is_stored(store):  # it may be, after a requeue or by another run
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
        store.put_failure(task.spec.key, cause, traceback.format_exc(), failures.recurs(error))
        return cause
    return None


def _check_unchanged(spec: PosteriorSpec) -> None:
    """Raise unless the spec still has the key that it had when the sweep was planned."""
    fresh = replace(spec)  # a copy has no cached key, and works it out again
    if fresh.key != spec.key:
        raise failures.CodeChanged(
            "your code, or a value that it reads, changed after this job was submitted, or is "
            "not the same in every process; run the command again"
        )


@compute.one_blas_thread
def _do(task: Task, store: Store, progress: Progress) -> None:
    """Compute the task's result, or its share of rollouts, and store that."""
    spec = task.spec
    if isinstance(spec, AcidSpec):
        sizes, terms = spec.method.acid(spec.inputs(None, progress))
        store.put_acid(spec.key, sizes, terms)
        return
    if task.draws is not None:
        spec.method.fill(spec.inputs(spec.cache(store), progress), task.draws)
        if spec.lacking(store):  # the shard that makes the last rollouts goes on to the fit
            return
    result = compute.posterior(spec, spec.inputs(spec.cache(store), progress))
    store.put_posterior(spec.key, result)


def is_settled(task: Task, store: Store) -> bool:
    """Return whether the task has left its result, its share of rollouts, or a failure."""
    if _has_ended(task.spec, store):
        return True
    if task.draws is None:
        return False
    return set(task.draws).isdisjoint(task.spec.lacking(store))


def only_fit_is_left(spec: PosteriorSpec, store: Store) -> bool:
    """Return whether shards have made all its rollouts, and none has gone on to the posterior."""
    if _has_ended(spec, store):
        return False
    return _can_be_shared(spec) and not spec.lacking(store)


def _has_ended(spec: PosteriorSpec, store: Store) -> bool:
    """Return whether the store has the spec's result, or the record of its failure."""
    return spec.path_in(store).exists() or bool(store.failure(spec.key))
