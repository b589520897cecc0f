"""Making a unit's missing rollouts, batch by batch, on all of its workers."""

import contextlib
import itertools
import queue
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from tabmgp import plugins
from tabmgp.methods.martingale import Rollouts, roll_out
from tabmgp.methods.urn import urn
from tabmgp.rules.bootstrap import bootstrap
from tabmgp.rules.conjugate import conjugate
from tabmgp.rules.protocol import Rule
from tabmgp.study.store import Batch, Store
from tabmgp.study.unit import Unit

Progress = Callable[[float], None]  # hears each share of the unit's work as it is done


class Shelf:
    """The longest rollout so far of each draw. With a store, every new batch is saved at once."""

    def __init__(self, unit: Unit, store: Store | None = None) -> None:
        self.unit, self.store = unit, store
        self.longest: dict[int, Batch] = {}
        for batch in store.batches(unit.rollouts_key) if store and unit.keeps_rollouts else []:
            self.add(batch, save=False)

    def add(self, batch: Batch, save: bool = True) -> None:
        if save and self.store:
            self.store.put_batch(self.unit.rollouts_key, batch)
        self.longest.update({d: batch for d in batch.draws if batch.steps > self.steps(d)})

    def steps(self, draw: int) -> int:
        return self.longest[draw].steps if draw in self.longest else 0

    def missing(self, draws: range) -> list[int]:
        return [d for d in draws if self.unit.keeps_rollouts and self.steps(d) < self.unit.steps]

    def get(self, draws: range, steps: int) -> Rollouts:
        if not self.unit.keeps_rollouts:  # the bootstrap learns nothing, so one pass serves all
            data = self.unit.sample.data
            rows, _ = urn(data.n, self.unit.streams.uniform("x", draws, steps))
            return Rollouts(rows, data.y[rows])
        length = None if self.unit.final_pairs else steps
        places = [(self.longest[d].rollouts, d - self.longest[d].draws[0]) for d in draws]
        rows, y = (np.stack([batch[part][i, :length] for batch, i in places]) for part in (0, 1))
        return Rollouts(rows.astype(int), y.astype(self.unit.sample.data.y.dtype))

    def seconds(self, draws: range) -> float:
        batches = (self.longest[d] for d in draws if d in self.longest)
        return sum(b.seconds / len(b.draws) * self.unit.steps / b.steps for b in batches)


@contextlib.contextmanager
def workers(unit: Unit) -> Iterator[list[Rule]]:
    """The unit's rule, once for each thread that may run it."""
    data = unit.sample.data
    with contextlib.ExitStack() as stack:
        rules: list = []
        if unit.model:
            rules = stack.enter_context(unit.model.workers(data, unit.config.device))
        if unit.method.startswith("copula"):
            from tabmgp.methods.copula import Copula

            rules = [Copula(data, unit.streams, *rules[:1])]
        elif unit.method == "custom":
            rules = [plugins.resolve(unit.config.method.rule, "method.rule")]
        elif not rules:
            rules = [bootstrap if unit.method == "bb" else conjugate(data)]
        yield rules


def fill(shelf: Shelf, draws: range, progress: Progress) -> None:
    unit, missing = shelf.unit, shelf.missing(draws)
    if not missing:
        return
    started, stop = time.perf_counter(), threading.Event()
    with workers(unit) as rules:
        batches = list(_batches(shelf, missing, _batch_size(unit, len(missing), len(rules))))
        busy = min(len(rules), len(batches))
        overhead = (time.perf_counter() - started) / len(batches)
        waiting: queue.SimpleQueue[range] = queue.SimpleQueue()
        for batch in batches:
            waiting.put(batch)

        def advance(rollout_steps: int) -> None:
            if stop.is_set():
                raise InterruptedError
            progress(rollout_steps / unit.steps / len(missing))

        def work(rule: Rule) -> None:
            with contextlib.suppress(queue.Empty):
                while True:
                    chosen, began = waiting.get_nowait(), time.perf_counter()
                    rollouts = _extend(shelf, rule, chosen, advance)
                    seconds = overhead + (time.perf_counter() - began) / busy
                    if done := shelf.steps(chosen[0]):
                        seconds += shelf.seconds(chosen) * done / unit.steps
                    shelf.add(Batch(chosen, unit.steps, seconds, rollouts))

        if busy == 1:
            work(rules[0])
            return
        with ThreadPoolExecutor(busy) as pool:
            try:
                futures = [pool.submit(work, rule) for rule in rules[:busy]]
                for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                    future.result()
            finally:
                stop.set()


def _extend(shelf: Shelf, rule: Rule, draws: range, advance: Callable[[int], None]) -> Rollouts:
    unit, settings = shelf.unit, shelf.unit.config.rollout
    if unit.method.startswith("copula"):  # its state is not stored, so it starts again
        rollouts = rule.roll_out(draws, unit.steps, nodes=settings.refresh > 0)  # type: ignore[attr-defined]
        advance(unit.steps * len(draws))
        return rollouts
    done = shelf.steps(draws[0])
    return roll_out(
        rule,
        unit.sample.data,
        unit.streams,
        draws,
        unit.steps,
        settings.refresh,
        settings.restore,
        known=shelf.get(draws, done) if done else None,
        progress=lambda steps: advance(steps * len(draws)),
    )


def _batch_size(unit: Unit, draws: int, threads: int) -> int:
    """A batch is what an interruption loses, and what the host holds in memory."""
    if unit.config.rollout.batch:
        return unit.config.rollout.batch
    most = 25
    if unit.method == "tabmgp" and unit.model:
        most = unit.model.batch_size(unit.config.device)
    most = max(1, min(most, 50_000 // unit.sample.data.n))
    rounds = -(-draws // (most * threads))
    return -(-draws // (rounds * threads))


def _batches(shelf: Shelf, missing: list[int], size: int) -> Iterator[range]:
    """Runs of consecutive draws that have come equally far."""
    for _, run in itertools.groupby(enumerate(missing), lambda p: (p[1] - p[0], shelf.steps(p[1]))):
        draws = [draw for _, draw in run]
        for first in range(draws[0], draws[-1] + 1, size):
            yield range(first, min(first + size, draws[-1] + 1))
