"""What a sweep will cost here: a little of its work is timed, and the rest is scaled from that."""

import itertools
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from tabmgp.engine import acid, batching, generated
from tabmgp.engine.cache import Batch, RolloutCache
from tabmgp.engine.martingale import Rollouts, roll_out
from tabmgp.engine.rule import Rule, members
from tabmgp.engine.threads import Rules
from tabmgp.engine.urn import urn
from tabmgp.store import formats
from tabmgp.store.store import Store
from tabmgp.study import compute
from tabmgp.study.acid_spec import AcidSpec
from tabmgp.study.spec import PosteriorSpec
from tabmgp.study.sweep import Shard, Task

CPU_BATCH = 8  # more rollouts at once gain little on a CPU, and would only prolong the timing
LONG_SECONDS = 20  # a posterior that takes longer is timed only once
_TIMINGS = 2  # of one posterior, since the first also imports and compiles
_QUANTILES = (0.5, 1, 0)  # of size, at which a workload is timed, in this order
_EXTRA_COLUMNS = 2  # of a table in the model, beside its features
_CLASSIFIER_MEMBERS = 4  # of a model's ensemble, by default
_JITTER = 0.1  # of made-up responses, in standard deviations, so that none are tied


@dataclass(frozen=True)
class Timing:
    """Seconds and bytes, measured on one posterior."""

    spec: PosteriorSpec
    rest: float  # the seconds of one posterior, apart from the next two
    once: float = 0.0  # the further seconds of a process's first of that shape, as in compiling
    rollout: float = 0.0  # the seconds of the model's passes for one rollout; 0 if it sees no steps
    file_bytes: float = 0.0  # of its result
    parameter_bytes: float = 0.0  # of those, for each parameter
    rollout_bytes: float = 0.0  # of one stored rollout


@dataclass(eq=False)
class Workload:
    """Cells that cost alike but for their size: one method, model, schedule and task."""

    likeness: tuple  # what its cells have in common
    cells: list[PosteriorSpec] = field(default_factory=list)  # one posterior of each
    timings: list[Timing] = field(default_factory=list)
    # The totals of what is waiting, which `project` adds up:
    posteriors: set[str] = field(default_factory=set)
    seconds: float = 0.0
    disk: float = 0.0

    def scaled(self, spec: PosteriorSpec) -> Timing:
        """Return the timing of that posterior, scaled from the timed one nearest in size."""
        nearest = min(self.timings, key=lambda timing: abs(np.log(size(timing.spec) / size(spec))))
        timed = nearest.spec
        draws_ratio = 1.0
        if spec.settings.steps and not isinstance(spec, AcidSpec):
            draws_ratio = spec.settings.model_draws / timed.settings.model_draws
        steps_ratio = 1.0
        if spec.settings.steps and timed.settings.steps:
            steps_ratio = spec.settings.steps / timed.settings.steps

        parameters = len(spec.functional().parameters)
        timed_parameters = len(timed.functional().parameters)
        more_bytes = nearest.parameter_bytes * (parameters * draws_ratio - timed_parameters)
        return replace(
            nearest,
            rest=nearest.rest * draws_ratio,
            rollout=nearest.rollout * size(spec) / size(timed),
            file_bytes=nearest.file_bytes + more_bytes + _sample_bytes(spec) - _sample_bytes(timed),
            rollout_bytes=nearest.rollout_bytes * steps_ratio,
        )


@dataclass
class Projection:
    """The seconds of the work that is waiting, added up in three ways."""

    by_shard: list[float] = field(default_factory=list)
    by_cell: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # by its name
    by_repetition: dict[int, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def total(self) -> float:
        """The seconds of all the work, in one process."""
        return sum(self.by_cell.values())

    def add(self, task: Task, seconds: float) -> None:
        """Add seconds of a task to its cell and to its repetition."""
        self.by_cell[task.cell] += seconds
        self.by_repetition[task.spec.rep] += seconds


def _sample_bytes(spec: PosteriorSpec) -> int:
    if isinstance(spec, AcidSpec):
        return 0
    return spec.sample.data.x.nbytes + spec.sample.design.nbytes


def size(spec: PosteriorSpec) -> int:
    """Return the table entries that go through the model for one rollout, or else the sample's."""
    data = spec.data
    rows = data.n
    if spec.context_steps:
        rows = spec.settings.schedule.rows(data.n, spec.context_steps)
    return rows * (len(data.features) + _EXTRA_COLUMNS)


def workloads(cells: Sequence[PosteriorSpec]) -> list[Workload]:
    """Group the cells: first those that run a model at each step, then by their repetitions."""
    by_likeness: dict[tuple, Workload] = {}
    for spec in cells:
        model = spec.model.identity if spec.model else None
        schedule = spec.settings.schedule if spec.settings.in_blocks else None
        likeness = repr([spec.config.method, model]), bool(spec.data.classes), type(spec), schedule
        by_likeness.setdefault(likeness, Workload(likeness)).cells.append(spec)

    def rank(workload: Workload) -> tuple[bool, int]:
        repetitions = sum(spec.config.reps for spec in workload.cells)
        return not workload.cells[0].context_steps, -repetitions

    return sorted(by_likeness.values(), key=rank)


def measure(workloads: Sequence[Workload], seconds: float) -> None:
    """Time each workload's middle cell; and while time remains its largest, then its smallest."""
    deadline = time.perf_counter() + seconds
    for quantile, workload in itertools.product(_QUANTILES, workloads):
        by_size = sorted(workload.cells, key=size)
        spec = by_size[int(quantile * (len(by_size) - 1))]
        if workload.timings and time.perf_counter() > deadline:
            return
        if any(size(timing.spec) == size(spec) for timing in workload.timings):
            continue
        if isinstance(spec, AcidSpec):
            workload.timings.append(_acid_timed(spec))
        else:
            workload.timings.append(_timed(spec))


def project(workloads: Sequence[Workload], shards: Sequence[Shard], store: Store) -> Projection:
    """Return the seconds of the shards, and add their work to the totals of the workloads."""
    by_cell = {}  # all posteriors of a cell share one config
    for workload in workloads:
        for spec in workload.cells:
            by_cell[id(spec.config)] = workload, workload.scaled(spec)
    projection = Projection()
    begun: set[int] = set()  # the cells that an earlier shard passes through
    for shard in shards:
        job_seconds = 0.0
        for cell, task in _first_tasks(shard).items():
            workload, timing = by_cell[cell]
            job_seconds += timing.once  # each job pays it anew, and one process only once
            if cell not in begun:
                begun.add(cell)
                workload.seconds += timing.once
                projection.add(task, timing.once)
        job_seconds += _project_shard(shard, by_cell, store, projection)
        projection.by_shard.append(job_seconds)
    return projection


def _first_tasks(shard: Shard) -> dict[int, Task]:
    """Return the shard's first task of each cell that it passes through, by its config's id."""
    firsts: dict[int, Task] = {}
    for task in shard:
        firsts.setdefault(id(task.spec.config), task)
    return firsts


def _project_shard(
    shard: Shard, by_cell: dict[int, tuple[Workload, Timing]], store: Store, projection: Projection
) -> float:
    """Return the shard's seconds. A stored rollout costs nothing, and a shared one counts once."""
    total = 0.0
    counted: dict[str, set[int]] = {}  # the draws, by the address of their rollouts
    # The longest go first, since shorter rollouts are their beginnings.
    for task in sorted(shard, key=lambda task: -task.spec.settings.steps):
        spec = task.spec
        workload, timing = by_cell[id(spec.config)]
        all_draws = range(spec.settings.model_draws)
        draws = all_draws if task.draws is None else task.draws
        already_counted = counted.setdefault(spec.address.rollouts, set())
        new_rollouts = set(spec.lacking(store)).intersection(draws) - already_counted
        already_counted |= new_rollouts

        share = len(draws) / len(all_draws)
        seconds = timing.rest * share + timing.rollout * len(new_rollouts)
        total += seconds
        projection.add(task, seconds)
        workload.seconds += seconds
        workload.disk += timing.file_bytes * share + timing.rollout_bytes * len(new_rollouts)
        workload.posteriors.add(spec.key)
    return total


@compute.one_blas_thread
def _timed(spec: PosteriorSpec) -> Timing:
    """Time a few of the model's passes, and then the rest of the posterior on made-up rollouts."""
    steps = spec.context_steps
    draws = range(spec.settings.model_draws)
    rollout_seconds = 0.0
    batches = []
    if steps:
        rollout_seconds = _rollout_seconds(spec)
        batches.append(_made_up_batch(spec, draws, steps))

    times: list[float] = []
    while len(times) < _TIMINGS and sum(times) < LONG_SECONDS:
        started = time.perf_counter()
        cache = RolloutCache(batches, closed=bool(steps))
        result = compute.posterior(spec, spec.inputs(cache))
        times.append(time.perf_counter() - started)

    arrays = [result.theta, *result.law.arrays()]
    draws_bytes = sum(array.nbytes for array in arrays if array is not None)
    rollouts_bytes = 0
    if spec.stores_rollouts:
        stored = formats.compact(cache.get(draws, None))
        rollouts_bytes = sum(array.nbytes for array in stored.values())
        covariates = cache.covariates(draws, spec.settings.steps)
        if covariates is not None:
            rollouts_bytes += covariates.nbytes
    return Timing(
        spec,
        rest=min(times),
        once=times[0] - min(times),
        rollout=rollout_seconds,
        file_bytes=len(formats.posterior_bytes(result)),
        parameter_bytes=draws_bytes / len(result.parameters),
        rollout_bytes=rollouts_bytes / len(draws),
    )


@compute.one_blas_thread
def _acid_timed(spec: PosteriorSpec) -> Timing:
    """Time the first few steps of the a.c.i.d. check, and scale by the rows that the rule sees."""
    steps = spec.settings.steps
    data = spec.data
    default_members = _CLASSIFIER_MEMBERS if spec.model else 1
    member_count = spec.config.model.members or default_members
    # A term needs the present predictive, and the next one after each possible class.
    calls_a_term = member_count * (1 + data.class_count)

    def rows(steps: int) -> int:
        context_sizes = range(data.n, data.n + steps + 1, acid.SPACING)
        return spec.settings.schedule.rows(data.n, steps) + calls_a_term * sum(context_sizes)

    inputs = spec.inputs()
    few_steps = min(steps, acid.SPACING)
    started = time.perf_counter()
    _, terms = spec.method.acid(replace(inputs, settings=replace(inputs.settings, steps=few_steps)))
    seconds = (time.perf_counter() - started) * rows(steps) / rows(few_steps)
    return Timing(spec, seconds, file_bytes=terms[:, 0].nbytes * (1 + steps / acid.SPACING))


def _rollout_seconds(spec: PosteriorSpec) -> float:
    """Return the seconds of one rollout. Three passes are timed, and the others interpolated."""
    data = spec.data
    blocks = list(spec.settings.schedule.blocks(data.n, spec.settings.steps))  # (start, stop) each
    later = blocks[1:] or blocks  # a rule may have its first pass ready
    timed = sorted({later[0], later[len(later) // 2], later[-1]})
    workers = spec.models[0].workers(data, spec.config.device)
    with workers as rules, ThreadPoolExecutor(len(rules)) as pool:
        draws = range(_batch_size(spec, rules))
        _pass_seconds(spec, rules, pool, draws, timed[0])  # the first call also loads kernels
        measured = [_pass_seconds(spec, rules, pool, draws, block) for block in timed]

    starts = [start for start, _ in blocks]
    timed_starts = [start for start, _ in timed]
    seconds = np.interp(starts, timed_starts, measured)  # [passes]
    seconds[0] *= data.n / (data.n + timed_starts[0])  # its context is smaller than any timed
    if spec.settings.few_passes:  # the first pass is run once for each member, and shared
        seconds[0] *= members(rules[0]) / spec.settings.model_draws
    return float(seconds.sum())


def _batch_size(spec: PosteriorSpec, rules: Rules) -> int:
    """Return how many rollouts each worker takes at once in the timing."""
    from tabmgp.models import devices

    batch = spec.config.rollout.batch or rules.most
    if devices.choose(spec.config.device)[0].type == "cpu":
        batch = min(batch, CPU_BATCH)
    fit_in_memory = batching.HOST_ROWS // spec.data.n
    draws_a_worker = spec.settings.model_draws // len(rules)
    return max(1, min(batch, fit_in_memory, draws_a_worker))


def _pass_seconds(
    spec: PosteriorSpec,
    rules: Rules,
    pool: ThreadPoolExecutor,
    draws: range,
    block: tuple[int, int],
) -> float:
    """Return the seconds a rollout of one block's pass, when all workers run it at once."""
    start, stop = block
    earlier_steps = _made_up(spec, draws, start) if start else None

    def one_pass(rule: Rule) -> None:
        roll_out(rule, spec.data, spec.streams, draws, stop, spec.settings.schedule, earlier_steps)

    started = time.perf_counter()
    list(pool.map(one_pass, rules))
    return (time.perf_counter() - started) / (len(draws) * len(rules))


def _made_up_batch(spec: PosteriorSpec, draws: range, steps: int) -> Batch:
    """Return made-up rollouts as a cache holds them, where a generator's have x of their own."""
    rollouts = _made_up(spec, draws, steps)
    if spec.config.rollout.covariates is None:
        return Batch(draws, steps, 0.0, rollouts)
    on_own_tables = Rollouts(generated.own_rows(spec.data.n, len(draws), steps), rollouts.y)
    return Batch(draws, steps, 0.0, on_own_tables, covariates=spec.data.x[rollouts.rows])


def _made_up(spec: PosteriorSpec, draws: range, steps: int) -> Rollouts:
    """Return steps that cost what the model's would: the urn's rows, with observed y at random."""
    data = spec.data
    rng = np.random.default_rng(0)
    y = rng.choice(data.y, (len(draws), steps))
    if not data.classes:
        y = y + _JITTER * data.y.std() * rng.normal(size=y.shape)
    rows = urn(data.n, spec.streams.uniform("x", draws, steps))
    return Rollouts(rows, y.astype(data.y.dtype))
