"""A unit's rollouts: those that are stored, and making the rest on all of its workers."""

import contextlib
import itertools
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import replace

import numpy as np

from tabmgp.methods.first_pass import FirstPass, first_pass
from tabmgp.methods.martingale import Rollouts
from tabmgp.methods.resampling import PredictiveResampling
from tabmgp.rules.protocol import Rule, members
from tabmgp.study.result import Result
from tabmgp.study.store import Batch, Store
from tabmgp.study.unit import Unit

Progress = Callable[[float], None]  # hears each share of the unit's work as it is done


class Rules(list[Rule]):
    """A rule for each thread, and what they really run on."""

    device, precision = "cpu", "float64"


class RolloutCache:
    """The longest rollout so far of each draw. With a store, every new batch is saved at once."""

    def __init__(self, unit: Unit, store: Store | None = None) -> None:
        self.unit, self.store = unit, store
        self.longest: dict[int, Batch] = {}
        self.first_pass: FirstPass | None = None
        self.may_run_rule = True
        if store and unit.stores_rollouts:
            self.first_pass = store.first_pass(unit.rollouts_key)
            for batch in store.batches(unit.rollouts_key):
                self.add(batch)

    @classmethod
    def of(cls, result: Result, unit: Unit) -> "RolloutCache":
        """A finished result's rollouts, for another fit that must not run the model."""
        cache = cls(unit)
        cache.first_pass, cache.may_run_rule = result.first_pass, False
        if result.rollouts:
            draws = range(unit.model_draws)
            cache.add(Batch(draws, unit.steps, result.about["seconds"], result.rollouts))
        return cache

    def attached_to(self, result: Result) -> Result:
        """The result with all that a refit needs."""
        if not self.unit.stores_rollouts:
            return result
        rollouts = self.get(range(self.unit.model_draws), self.unit.steps)
        return replace(result, rollouts=rollouts, first_pass=self.first_pass)

    def add(self, batch: Batch) -> None:
        """Keep it for each draw of which it has more steps than are known."""
        self.longest.update({d: batch for d in batch.draws if batch.steps > self.steps(d)})

    def steps(self, draw: int) -> int:
        """How far that rollout has come."""
        return self.longest[draw].steps if draw in self.longest else 0

    def missing(self, draws: range) -> list[int]:
        """Those that have not come far enough."""
        return [d for d in draws if self.unit.stores_rollouts and self.steps(d) < self.unit.steps]

    def get(self, draws: range, steps: int) -> Rollouts:
        """The first steps of those rollouts."""
        unit, method, data = self.unit, _resampling(self.unit), self.unit.data
        if not unit.stores_rollouts:
            rule = method.predictive_rule(data, unit.streams, None)
            return method.roll_out(rule, data, unit.streams, draws, steps, unit.schedule)
        rows, y = _gathered(self.longest, draws, steps if method.has_paths(data) else None)
        return Rollouts(rows, y.astype(data.y.dtype))

    def seconds(self, draws: range) -> float:
        """What those rollouts cost, up to the unit's steps."""
        batches = (self.longest[d] for d in draws if d in self.longest)
        return sum(b.seconds / len(b.draws) * self.unit.steps / b.steps for b in batches)

    def ran_on(self, draws: range) -> dict[str, str]:
        """The devices and precisions that made those rollouts."""
        batches: list = [self.longest[d] for d in draws if d in self.longest] or [Rules()]
        return {
            k: ", ".join(sorted({getattr(b, k) for b in batches})) for k in ("device", "precision")
        }

    def fill(self, draws: range, progress: Progress = lambda share: None) -> None:
        """Make what is missing of those rollouts, and the first pass where it is needed."""
        unit, missing = self.unit, self.missing(draws)
        lacks_first = self.may_run_rule and self.first_pass is None and unit.needs_first_pass
        if not (missing or lacks_first):
            return
        started, n = time.perf_counter(), unit.sample.data.n
        shared = next(unit.schedule.blocks(n, unit.steps))[1] if unit.few_passes else 0  # steps
        fresh = [draw for draw in missing if self.steps(draw) < shared]
        known = Counter(max(self.steps(draw), shared) for draw in missing)

        with workers(unit) as rules:
            # Time goes with the rows that pass through the network, and so does the progress.
            first_rows = 2 * n * members(rules[0]) if fresh or lacks_first else 0
            rows = first_rows + sum(
                k * unit.schedule.rows(n, unit.steps, s) for s, k in known.items()
            )
            blocks = self._share_first_pass(rules[0], fresh) if first_rows else {}
            progress(first_rows / rows)
            if not missing:
                return
            batches = list(self._batches(missing, _batch_size(unit, len(missing), len(rules))))
            busy, overhead = rules[: len(batches)], (time.perf_counter() - started) / len(batches)

            def work(rule: Rule, chosen: range, advance: Callable[[int], None]) -> None:
                began = time.perf_counter()
                rollouts = self._extend(rule, chosen, blocks, advance)
                seconds = overhead + (time.perf_counter() - began) / len(busy)
                self._save(chosen, rollouts, seconds, rules)

            _share_out(work, busy, batches, lambda done: progress(done / rows))

    def _share_first_pass(self, rule: Rule, draws: list[int]) -> dict[int, Batch]:
        """Keeps the pass, and returns the first block of each of those draws."""
        unit = self.unit
        self.first_pass, made = first_pass(
            rule, unit.data, unit.streams, draws, unit.steps, unit.schedule
        )
        if self.store:
            self.store.put_first_pass(unit.rollouts_key, self.first_pass)
        blocks = (Rollouts(rows[None], y[None]) for rows, y in zip(*made, strict=True))
        return {
            draw: Batch(range(draw, draw + 1), block.y.shape[1], 0.0, block)
            for draw, block in zip(draws, blocks, strict=True)
        }

    def _extend(
        self, rule: Rule, draws: range, blocks: dict[int, Batch], advance: Callable[[int], None]
    ) -> Rollouts:
        unit, method = self.unit, _resampling(self.unit)
        source = blocks if draws[0] in blocks else self.longest
        known = _gathered(source, draws, source[draws[0]].steps) if draws[0] in source else None
        data = unit.data
        return method.roll_out(
            rule, data, unit.streams, draws, unit.steps, unit.schedule, known, advance
        )

    def _save(self, draws: range, rollouts: Rollouts, seconds: float, rules: Rules) -> None:
        earlier = self.seconds(draws) * self.steps(draws[0]) / self.unit.steps
        batch = Batch(
            draws, self.unit.steps, earlier + seconds, rollouts, rules.device, rules.precision
        )
        if self.store:
            self.store.put_batch(self.unit.rollouts_key, batch)
        self.add(batch)

    def _batches(self, missing: list[int], size: int) -> Iterator[range]:
        """Runs of consecutive draws that have come equally far."""
        for _, run in itertools.groupby(
            enumerate(missing), lambda p: (p[1] - p[0], self.steps(p[1]))
        ):
            draws = [draw for _, draw in run]
            for first in range(draws[0], draws[-1] + 1, size):
                yield range(first, min(first + size, draws[-1] + 1))


def with_stored_rollouts(result: Result, store: Store) -> Result:
    """A store's posterior with its rollouts, if all are there."""
    key, draws = result.about["rollouts"], range(result.model_draws)
    steps = result.about["config"]["rollout"]["steps"]
    batches = sorted(store.batches(key), key=lambda batch: batch.steps)
    longest = {draw: batch for batch in batches for draw in batch.draws}
    if not all(draw in longest and longest[draw].steps >= steps for draw in draws):
        return result
    rollouts = _gathered(longest, draws, None if result.l1 is None else steps)
    return replace(result, rollouts=rollouts, first_pass=store.first_pass(key))


@contextlib.contextmanager
def workers(unit: Unit) -> Iterator[Rules]:
    """The unit's rule, once for each thread that may run it."""
    method, data = _resampling(unit), unit.data
    if not unit.model:
        yield Rules([method.predictive_rule(data, unit.streams, None)])
        return
    with unit.model.workers(data, unit.config.device) as models:
        wanted = models if method.model_sees_steps else models[:1]
        rules = Rules(method.predictive_rule(data, unit.streams, model) for model in wanted)
        rules.device, rules.precision = models.device, models.precision
        yield rules


def _resampling(unit: Unit) -> PredictiveResampling:
    assert isinstance(unit.method, PredictiveResampling)
    return unit.method


def _gathered(batches: dict[int, Batch], draws: range, steps: int | None) -> Rollouts:
    places = [(batches[d].rollouts, d - batches[d].draws[0]) for d in draws]
    rows, y = (np.stack([batch[part][i, :steps] for batch, i in places]) for part in (0, 1))
    return Rollouts(rows.astype(int), y)


def _share_out(
    work: Callable, rules: list[Rule], batches: list[range], progress: Callable[[int], None]
) -> None:
    """A thread for each rule takes batches in turn. When one fails, the others stop at a pass."""
    waiting, stop = queue.SimpleQueue[range](), threading.Event()
    for batch in batches:
        waiting.put(batch)

    def advance(rows: int) -> None:
        if stop.is_set():
            raise InterruptedError
        progress(rows)

    def serve(rule: Rule) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                work(rule, waiting.get_nowait(), advance)

    if len(rules) == 1:
        return serve(rules[0])
    with ThreadPoolExecutor(len(rules)) as pool:
        try:
            futures = [pool.submit(serve, rule) for rule in rules]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            stop.set()


def _batch_size(unit: Unit, draws: int, threads: int) -> int:
    """A batch is what an interruption loses, and what the host holds in memory."""
    if unit.config.rollout.batch:
        return unit.config.rollout.batch
    most = unit.model.batch_size(unit.config.device) if unit.model and unit.context_steps else 25
    most = max(1, min(most, 50_000 // unit.sample.data.n))
    rounds = -(-draws // (most * threads))
    return -(-draws // (rounds * threads))
