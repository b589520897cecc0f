"""What a sweep will cost here: a little of its work is timed, and the rest is scaled from that."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from tabmgp.engine.martingale import Rollouts, roll_out
from tabmgp.engine.rule import Rule, members
from tabmgp.engine.stock import Batch, Stock
from tabmgp.engine.urn import urn
from tabmgp.store.store import Store
from tabmgp.study import compute
from tabmgp.study.unit import Unit

CPU_BATCH = 8  # more rollouts at once gain little on a CPU, and would only prolong the timing


@dataclass(frozen=True)
class Timing:
    """Seconds, measured on one unit."""

    unit: Unit
    rollout: float  # the model's passes for one rollout; 0 if it sees no steps
    rest: float  # all else of one posterior


@dataclass
class Kind:
    """Cells that cost alike but for their size: one method, model, schedule and task."""

    cells: list[Unit] = field(default_factory=list)  # a unit of each
    waiting: list[Unit] = field(default_factory=list)
    timings: list[Timing] = field(default_factory=list)

    def rollout_seconds(self, unit: Unit) -> float:
        """From the timed cell that is nearest in size, in proportion to the size."""
        if not unit.context_steps:
            return 0.0
        nearest = self._nearest(unit)
        return nearest.rollout * size(unit) / size(nearest.unit)

    def seconds(self, store: Store | None) -> float:
        """For all that is waiting. Rollouts that are stored, or shared, count once at most."""
        total, made = 0.0, dict[str, int]()
        for unit in sorted(self.waiting, key=lambda unit: -unit.settings.steps):
            draws, nearest = unit.settings.model_draws, self._nearest(unit)
            share = draws / nearest.unit.settings.model_draws if unit.settings.steps else 1
            total += nearest.rest * share
            if unit.context_steps:
                first = made.get(unit.address.rollouts, 0)
                lacking = [draw for draw in unit.lacking(store) if draw >= first]
                total += len(lacking) * self.rollout_seconds(unit)
                made[unit.address.rollouts] = max(first, draws)
        return total

    def _nearest(self, unit: Unit) -> Timing:
        return min(self.timings, key=lambda timing: abs(np.log(size(timing.unit) / size(unit))))


def size(unit: Unit) -> int:
    """The cells of the tables that go through the model for one rollout, or else of the sample."""
    data = unit.data
    steps = unit.context_steps
    rows = unit.settings.schedule.rows(data.n, steps) if steps else data.n
    return rows * (len(data.features) + 2)


def kinds(cells: Sequence[Unit], waiting: Sequence[Unit]) -> list[Kind]:
    """Those that run a model at each step come first, and then those with most to compute."""
    found: dict[tuple, Kind] = {}

    def kind(unit: Unit) -> Kind:
        what = repr([unit.config.method, unit.model and unit.model.identity])
        schedule = unit.settings.schedule if unit.settings.steps else None
        return found.setdefault((what, bool(unit.data.classes), unit.acid, schedule), Kind())

    for unit in cells:
        kind(unit).cells.append(unit)
    for unit in waiting:
        kind(unit).waiting.append(unit)
    return sorted(found.values(), key=lambda k: (not k.cells[0].context_steps, -len(k.waiting)))


def measure(found: Sequence[Kind], seconds: float) -> None:
    """Times each kind's middle cell, then its largest, then its smallest, while time remains."""
    deadline = time.perf_counter() + seconds
    for share in (0.5, 1, 0):
        for kind in found:
            ordered = sorted(kind.cells, key=size)
            unit = ordered[int(share * (len(ordered) - 1))]
            if found[0].timings and time.perf_counter() > deadline:
                return
            if not unit.acid and all(size(t.unit) != size(unit) for t in kind.timings):
                kind.timings.append(_timed(unit))


@compute.one_blas_thread
def _timed(unit: Unit) -> Timing:
    steps, draws = unit.context_steps, range(unit.settings.model_draws)
    rollout = _rollout_seconds(unit) if steps else 0.0
    made = [Batch(draws, steps, 0.0, _made_up(unit, draws, steps))] if steps else []
    started = time.perf_counter()
    compute.posterior(unit, unit.job(Stock(made, closed=bool(steps))))
    return Timing(unit, rollout, time.perf_counter() - started)


def _rollout_seconds(unit: Unit) -> float:
    """Three of its passes are run on all workers, and the others are interpolated."""
    from tabmgp.models import devices

    data, settings, device = unit.data, unit.config.rollout, unit.config.device
    blocks = list(unit.settings.schedule.blocks(data.n, unit.settings.steps))
    chosen = sorted({blocks[0], blocks[len(blocks) // 2], blocks[-1]})
    with unit.models[0].workers(data, device) as rules, ThreadPoolExecutor(len(rules)) as pool:
        batch = settings.batch or rules.most
        if devices.choose(device)[0].type == "cpu":
            batch = min(batch, CPU_BATCH)
        draws = range(max(1, min(batch, 50_000 // data.n, unit.settings.model_draws // len(rules))))

        def seconds(start: int, stop: int) -> float:
            known = _made_up(unit, draws, start) if start else None

            def one_pass(rule: Rule) -> None:
                roll_out(rule, data, unit.streams, draws, stop, unit.settings.schedule, known)

            began = time.perf_counter()
            list(pool.map(one_pass, rules))
            return (time.perf_counter() - began) / (len(draws) * len(rules))

        seconds(*chosen[0])  # the first call also loads kernels
        measured = [seconds(*block) for block in chosen]
    each = np.interp([start for start, _ in blocks], [start for start, _ in chosen], measured)
    if unit.settings.few_passes:  # the first pass is run once for each member, and shared
        each[0] *= members(rules[0]) / unit.settings.model_draws
    return float(each.sum())


def _made_up(unit: Unit, draws: range, steps: int) -> Rollouts:
    """Steps that cost what the model's would: the urn's rows, with observed y at random."""
    data, rng = unit.data, np.random.default_rng(0)
    y = rng.choice(data.y, (len(draws), steps))
    if not data.classes:
        y = y + 0.1 * data.y.std() * rng.normal(size=y.shape)
    return Rollouts(urn(data.n, unit.streams.uniform("x", draws, steps)), y.astype(data.y.dtype))
