"""A martingale posterior from top to bottom: the rollouts, their fits, the checks, the guard.

Shapes: R rollouts, M extra draws, G sizes from n to N, P parameters.
"""

import functools
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from typing import Any

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.engine import cheap, data_only, guard, pace, sparing, threads, twins
from tabmgp.engine.draws import Draws
from tabmgp.engine.first_pass import first_pass
from tabmgp.engine.fits import Fits
from tabmgp.engine.martingale import Rollouts, roll_out
from tabmgp.engine.rule import Rule, members
from tabmgp.engine.run import Run
from tabmgp.engine.stock import Batch, Stock
from tabmgp.streams import Streams


class Resampler:
    """It needs only `rules`. The rest is Algorithm 1, unless a subclass knows a quicker way."""

    def rules(self, run: Any) -> AbstractContextManager[threads.Rules]:
        """The rule, once for each thread that may run it."""
        raise NotImplementedError

    def resample(self, run: Run) -> Draws:
        """Makes the rollouts that the stock lacks."""
        settings, functional, stock = run.settings, run.functional, run.stock
        functional.observed  # noqa: B018, so that a faulty loss fails before the long work
        fits = Fits(run, self.rollouts, self.without_the_model, self.has_paths(run.data))
        alone = functools.cache(lambda: data_only.draws(functional, settings.draws, run.streams))
        is_refit = stock.closed and bool(stock.longest)
        with ExitStack() as stack:
            rules = functools.cache(lambda: stack.enter_context(self.rules(run)))
            for count in [len(stock.longest)] if is_refit else sparing.counts(settings):
                self._fill(run, range(count), rules)
                shown = model = fits.of(count)
                if settings.guard:
                    shown = guard.guarded(model, alone())
                elif settings.has_twins and settings.steady:
                    shown = guard.compared(model, alone())
                is_last = is_refit or count == settings.model_draws
                if is_last or sparing.suffice(model, shown, settings):
                    break
        return shown

    def has_paths(self, data: Data) -> bool:
        """Whether a rollout is a sequence of rows, which a path, a tail and a verdict need."""
        return True

    def roll_out(
        self,
        rule: Rule,
        run: Run,
        draws: Sequence[int],
        known: Rollouts | None,
        progress: Callable[[int], None],
    ) -> Rollouts:
        """Those draws' rollouts. In all, `progress` hears `schedule.rows` for each."""
        steps, schedule = run.settings.steps, run.settings.schedule
        return roll_out(rule, run.data, run.streams, draws, steps, schedule, known, None, progress)

    def rollouts(self, run: Run, draws: range) -> Rollouts:
        """Of the stock."""
        return run.stock.get(draws, run.settings.steps if self.has_paths(run.data) else None)

    def without_the_model(self, run: Run, streams: Streams, count: int) -> np.ndarray | None:
        """That many draws [M, P] of the twins' rule, if there is one."""
        if not (run.settings.has_twins and run.stock.first_pass):
            return None
        settings, functional, end = run.settings, run.functional, run.ending
        twin = run.adjustment.twin(run.stock.first_pass, functional)
        schedule = twins.schedule(settings.schedule)

        def fitted(draws: range) -> np.ndarray:
            made = roll_out(twin, run.data, streams, draws, settings.steps, schedule)
            rows, y, tail = cheap.finished(made, run.data, streams, draws, settings.tail)
            return end(rows, y, functional.sample.units.weigh(rows, tail)).theta

        runs = cheap.chunks(count, run.data.n + settings.steps)
        width = min(threads.cores(), cheap.THREADS) if functional.reentrant else 1
        return np.vstack(list(threads.mapped(fitted, runs, width)))

    def fill(self, run: Run, draws: range) -> None:
        """Make what is missing of those rollouts, and the first pass where it is needed."""
        with ExitStack() as stack:
            self._fill(run, draws, lambda: stack.enter_context(self.rules(run)))

    def _fill(self, run: Run, draws: range, opened: Callable[[], threads.Rules]) -> None:
        settings, stock, n, started = run.settings, run.stock, run.data.n, time.perf_counter()
        missing = stock.missing(draws, settings.steps) if settings.stored else []
        needs_first = settings.has_twins or run.adjustment.needs_first_pass(run.functional)
        lacks_first = needs_first and not (stock.first_pass or stock.closed)
        if not (missing or lacks_first):
            return
        shared = next(settings.schedule.blocks(n, settings.steps))[1] if settings.few_passes else 0
        fresh = [draw for draw in missing if stock.steps(draw) < shared]
        begins = Counter(max(stock.steps(draw), shared) for draw in missing)

        rules = opened()
        # Time goes with the rows that pass through the network, and so does the progress.
        first_rows = 2 * n * members(rules[0]) if fresh or lacks_first else 0
        cost = functools.partial(settings.schedule.rows, n, settings.steps)
        due = sum(count * cost(done) for done, count in begins.items())
        # Rollouts that may yet be needed count too, so that progress never runs backwards.
        spared = 0 if settings.full else settings.model_draws - len(missing)
        rows = first_rows + due + spared * cost(shared)
        begun = _share_first_pass(rules[0], run, fresh) if first_rows else Stock()
        run.progress(first_rows / rows)
        size = settings.batch or threads.batch_size(rules, len(missing) or 1, n)
        batches = list(threads.batches(missing, stock.steps, size))
        busy = rules[: len(batches) or 1]
        overhead = (time.perf_counter() - started) / (len(batches) or 1)

        def work(rule: Rule, chosen: range, advance: Callable[[int], None]) -> None:
            began, source = time.perf_counter(), begun if begun.steps(chosen[0]) else stock
            done = source.steps(chosen[0])
            known = source.get(chosen, done) if done else None
            made = self.roll_out(rule, run, chosen, known, advance)
            seconds = overhead + (time.perf_counter() - began) / len(busy)
            seconds += stock.seconds(chosen, stock.steps(chosen[0]))
            batch = Batch(chosen, settings.steps, seconds, made, rules.device, rules.precision)
            stock.keep(batch)
            stock.add(batch)

        passed = pace.Pace(f"{len(missing)} {'more ' * bool(stock.longest)}rollouts", due)

        def advance(done: int) -> None:
            run.progress(done / rows)
            passed(done)

        threads.share_out(work, busy, batches, advance)
        stock.spent += time.perf_counter() - started


def _share_first_pass(rule: Rule, run: Run, draws: list[int]) -> Stock:
    """Keeps the pass, and returns the first block of each of those draws."""
    steps, schedule = run.settings.steps, run.settings.schedule
    first, (rows, y) = first_pass(rule, run.data, run.streams, draws, steps, schedule)
    run.stock.first_pass = first
    run.stock.keep(first)
    return Stock(
        Batch(range(draw, draw + 1), y.shape[1], 0.0, Rollouts(rows[[i]], y[[i]]))
        for i, draw in enumerate(draws)
    )
