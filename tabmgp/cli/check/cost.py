"""What a sweep will cost here: a little of its work is timed, and the rest is scaled from that."""

import itertools
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from tabmgp.engine import acid
from tabmgp.engine.cache import Batch, RolloutCache
from tabmgp.engine.martingale import Rollouts, roll_out
from tabmgp.engine.rule import Rule, members
from tabmgp.engine.urn import urn
from tabmgp.store import formats
from tabmgp.store.store import Store
from tabmgp.study import compute
from tabmgp.study.acid_spec import AcidSpec
from tabmgp.study.spec import PosteriorSpec
from tabmgp.study.sweep import Shard

CPU_BATCH = 8  # more rollouts at once gain little on a CPU, and would only prolong the timing
LONG_SECONDS = 20  # a posterior that takes longer is timed only once


@dataclass(frozen=True)
class Timing:
    """Seconds and bytes, measured on one unit."""

    spec: PosteriorSpec
    rest: float  # all of one posterior but the next two
    once: float = 0.0  # for a process's first posterior of that shape, as in compiling
    rollout: float = 0.0  # the model's passes for one rollout; 0 if it sees no steps
    file_bytes: float = 0.0  # of its result
    parameter_bytes: float = 0.0  # of those, for each parameter
    rollout_bytes: float = 0.0


@dataclass(eq=False)
class Kind:
    """Cells that cost alike but for their size: one method, model, schedule and task."""

    cells: list[PosteriorSpec] = field(default_factory=list)  # a unit of each
    timings: list[Timing] = field(default_factory=list)
    # Of what is waiting:
    posteriors: set[str] = field(default_factory=set)
    seconds: float = 0.0
    disk: float = 0.0

    def scaled(self, spec: PosteriorSpec) -> Timing:
        """From the timed cell that is nearest in size."""
        near = min(self.timings, key=lambda timing: abs(np.log(size(timing.spec) / size(spec))))
        ours, theirs = spec.settings, near.spec.settings
        draws = 1.0
        if ours.steps and not isinstance(spec, AcidSpec):
            draws = ours.model_draws / theirs.model_draws
        steps = ours.steps / theirs.steps if ours.steps and theirs.steps else 1
        counts = [len(each.functional().parameters) for each in (spec, near.spec)]
        more = near.parameter_bytes * (counts[0] * draws - counts[1])
        return replace(
            near,
            rest=near.rest * draws,
            rollout=near.rollout * size(spec) / size(near.spec),
            file_bytes=near.file_bytes + more + _sample_bytes(spec) - _sample_bytes(near.spec),
            rollout_bytes=near.rollout_bytes * steps,
        )


def _sample_bytes(spec: PosteriorSpec) -> int:
    if isinstance(spec, AcidSpec):
        return 0
    return spec.sample.data.x.nbytes + spec.sample.design.nbytes


def size(spec: PosteriorSpec) -> int:
    """The cells of the tables that go through the model for one rollout, or else of the sample."""
    data = spec.data
    steps = spec.context_steps
    rows = spec.settings.schedule.rows(data.n, steps) if steps else data.n
    return rows * (len(data.features) + 2)


def kinds(cells: Sequence[PosteriorSpec]) -> list[Kind]:
    """Those that run a model at each step come first, and then those with most to compute."""
    found: dict[tuple, Kind] = {}
    for spec in cells:
        what = repr([spec.config.method, spec.model and spec.model.identity])
        schedule = spec.settings.schedule if spec.settings.steps else None
        key = what, bool(spec.data.classes), type(spec), schedule
        found.setdefault(key, Kind()).cells.append(spec)
    return sorted(
        found.values(),
        key=lambda kind: (not kind.cells[0].context_steps, -sum(u.config.reps for u in kind.cells)),
    )


def measure(found: Sequence[Kind], seconds: float) -> None:
    """Times each kind's middle cell; and while time remains its largest, then its smallest."""
    deadline = time.perf_counter() + seconds
    for share, kind in itertools.product((0.5, 1, 0), found):
        ordered = sorted(kind.cells, key=size)
        spec = ordered[int(share * (len(ordered) - 1))]
        if kind.timings and time.perf_counter() > deadline:
            return
        if all(size(timing.spec) != size(spec) for timing in kind.timings):
            kind.timings.append(_acid_timed(spec) if isinstance(spec, AcidSpec) else _timed(spec))


def project(found: Sequence[Kind], jobs: Sequence[Shard], store: Store) -> list[float]:
    """Each job's seconds, which it adds up by kind too. Stored or shared rollouts count once."""
    of_cell = {id(u.config): (kind, kind.scaled(u)) for kind in found for u in kind.cells}
    times = []
    for job in jobs:
        made, total = dict[str, set[int]](), of_cell[id(job[0].spec.config)][1].once
        of_cell[id(job[0].spec.config)][0].seconds += total
        for task in sorted(job, key=lambda task: -task.spec.settings.steps):
            spec, every = task.spec, range(task.spec.settings.model_draws)
            (kind, each), draws = (
                of_cell[id(spec.config)],
                every if task.draws is None else task.draws,
            )
            known = made.setdefault(spec.address.rollouts, set())
            known |= (lacking := set(spec.lacking(store)).intersection(draws) - known)
            share = len(draws) / len(every)
            total += (seconds := each.rest * share + each.rollout * len(lacking))
            kind.seconds += seconds
            kind.disk += each.file_bytes * share + each.rollout_bytes * len(lacking)
            kind.posteriors.add(spec.key)
        times.append(total)
    return times


@compute.one_blas_thread
def _timed(spec: PosteriorSpec) -> Timing:
    steps, draws = spec.context_steps, range(spec.settings.model_draws)
    rollout = _rollout_seconds(spec) if steps else 0.0
    made = [Batch(draws, steps, 0.0, _made_up(spec, draws, steps))] if steps else []
    times: list[float] = []
    while len(times) < 2 and sum(times) < LONG_SECONDS:  # the first also imports and compiles
        started, cache = time.perf_counter(), RolloutCache(made, closed=bool(steps))
        result = compute.posterior(spec, spec.job(cache))
        times.append(time.perf_counter() - started)
    arrays = [result.theta, *result.law.arrays()]
    kept = formats.compact(cache.get(draws, None)).values() if spec.stores_rollouts else []
    return Timing(
        spec,
        rest=min(times),
        once=times[0] - min(times),
        rollout=rollout,
        file_bytes=len(formats.posterior_bytes(result)),
        parameter_bytes=sum(a.nbytes for a in arrays if a is not None) / len(result.parameters),
        rollout_bytes=sum(array.nbytes for array in kept) / len(draws),
    )


@compute.one_blas_thread
def _acid_timed(spec: PosteriorSpec) -> Timing:
    """Its first few steps, scaled by the rows that the rule sees."""
    steps, data = spec.settings.steps, spec.data
    calls = (spec.config.model.members or (4 if spec.model else 1)) * (1 + data.class_count)

    def rows(steps: int) -> int:
        sizes = range(data.n, data.n + steps + 1, acid.SPACING)
        return spec.settings.schedule.rows(data.n, steps) + calls * sum(sizes)

    job, few = spec.job(), min(steps, acid.SPACING)
    started = time.perf_counter()
    _, terms = spec.method.acid(replace(job, settings=replace(job.settings, steps=few)))
    seconds = (time.perf_counter() - started) * rows(steps) / rows(few)
    return Timing(spec, seconds, file_bytes=terms[:, 0].nbytes * (1 + steps / acid.SPACING))


def _rollout_seconds(spec: PosteriorSpec) -> float:
    """Three of its passes are run on all workers, and the others are interpolated."""
    from tabmgp.models import devices

    data, settings, device = spec.data, spec.config.rollout, spec.config.device
    blocks = list(spec.settings.schedule.blocks(data.n, spec.settings.steps))
    later = blocks[1:] or blocks  # a rule may have its first pass ready
    chosen = sorted({later[0], later[len(later) // 2], later[-1]})
    with spec.models[0].workers(data, device) as rules, ThreadPoolExecutor(len(rules)) as pool:
        batch = settings.batch or rules.most
        if devices.choose(device)[0].type == "cpu":
            batch = min(batch, CPU_BATCH)
        draws = range(max(1, min(batch, 50_000 // data.n, spec.settings.model_draws // len(rules))))

        def seconds(start: int, stop: int) -> float:
            known = _made_up(spec, draws, start) if start else None

            def one_pass(rule: Rule) -> None:
                roll_out(rule, data, spec.streams, draws, stop, spec.settings.schedule, known)

            began = time.perf_counter()
            list(pool.map(one_pass, rules))
            return (time.perf_counter() - began) / (len(draws) * len(rules))

        seconds(*chosen[0])  # the first call also loads kernels
        measured = [seconds(*block) for block in chosen]
    each = np.interp([start for start, _ in blocks], [start for start, _ in chosen], measured)
    each[0] *= data.n / (data.n + later[0][0])
    if spec.settings.few_passes:  # the first pass is run once for each member, and shared
        each[0] *= members(rules[0]) / spec.settings.model_draws
    return float(each.sum())


def _made_up(spec: PosteriorSpec, draws: range, steps: int) -> Rollouts:
    """Steps that cost what the model's would: the urn's rows, with observed y at random."""
    data, rng = spec.data, np.random.default_rng(0)
    y = rng.choice(data.y, (len(draws), steps))
    if not data.classes:
        y = y + 0.1 * data.y.std() * rng.normal(size=y.shape)
    return Rollouts(urn(data.n, spec.streams.uniform("x", draws, steps)), y.astype(data.y.dtype))
