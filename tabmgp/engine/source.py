"""Where a posterior's rollouts come from: those that are kept, and the rule for the rest."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property

from tabmgp.engine import batching, threads
from tabmgp.engine.cache import Batch, RolloutCache
from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.rule import Rule, members
from tabmgp.engine.run import Run
from tabmgp.engine.shortcuts.first_pass import first_pass
from tabmgp.engine.time_estimate import TimeEstimate

OpenRules = Callable[[Run], AbstractContextManager[threads.Rules]]
# From a rule, the draws, their known steps and a listener for progress, to their whole rollouts.
RollOut = Callable[[Rule, Run, Sequence[int], Rollouts | None, Callable[[int], None]], Rollouts]


class RolloutSource(ExitStack):
    """It adds rollouts to a run's cache. Use it in a `with` block, at whose end the model closes.

    The model is opened only when a rollout is missing, and then only once.
    """

    def __init__(self, run: Run, open_rules: OpenRules, roll_out: RollOut | None = None) -> None:
        super().__init__()
        self._run = run
        self._open_rules = open_rules
        self._roll_out = roll_out

    def fill(self, draws: range) -> None:
        """Make what is missing of those rollouts, and the first pass where it is needed."""
        run = self._run
        n = run.data.n
        started = time.perf_counter()
        done = self._steps_of_missing(draws)
        if not (done or self._lacks_first_pass()):
            return

        shared = batching.shared_steps(run.settings, n)
        unbegun = [draw for draw, steps in done.items() if steps < shared]
        needs_first_pass = bool(unbegun) or self._lacks_first_pass()

        # Time goes with the rows that pass through the network, and so does the progress.
        # The reserve counts too, so that progress never runs backwards.
        rules = self._rules
        first_rows = 0
        if needs_first_pass:  # each member takes the n rows as its context and as its queries
            first_rows = 2 * n * members(rules[0])
        due = batching.rows_due(run.settings, n, done)
        total = first_rows + due + batching.rows_in_reserve(run.settings, n, len(done))
        more = "more " if run.cache.longest else ""

        begun = RolloutCache()
        if needs_first_pass:
            begun = self._share_first_pass(unbegun)
        run.progress(first_rows / total)

        self._prepare(done)
        estimate = TimeEstimate(f"{len(done)} {more}rollouts", due)

        def progress(rows: int) -> None:
            run.progress(rows / total)
            estimate(rows)

        if done:
            self._make(done, begun, progress, time.perf_counter() - started)
        run.cache.spent += time.perf_counter() - started

    @cached_property
    def _rules(self) -> threads.Rules:
        """The rule's copies, which stay open until the `with` block ends."""
        return self.enter_context(self._open_rules(self._run))

    def _steps_of_missing(self, draws: range) -> dict[int, int]:
        """Return the steps that are known of each of those rollouts that is not yet whole."""
        settings = self._run.settings
        cache = self._run.cache
        if not settings.stored:
            return {}
        return {draw: cache.steps(draw) for draw in cache.missing(draws, settings.steps)}

    def _lacks_first_pass(self) -> bool:
        """Return whether the fits need a first pass that the cache lacks and may still get."""
        run = self._run
        if run.cache.first_pass or run.cache.closed:
            return False
        return run.settings.has_control_variates or run.adjustment.needs_first_pass(run.functional)

    def _share_first_pass(self, draws: list[int]) -> RolloutCache:
        """Run and keep the first pass, and return the first block of each of those draws."""
        run = self._run
        steps = run.settings.steps
        schedule = run.settings.schedule
        first, block = first_pass(self._rules[0], run.data, run.streams, draws, steps, schedule)
        run.cache.first_pass = first
        run.cache.keep(first)

        begun = RolloutCache()
        for i, draw in enumerate(draws):
            rollout = Rollouts(block.rows[[i]], block.y[[i]])
            begun.add(Batch(range(draw, draw + 1), block.y.shape[1], 0.0, rollout))
        return begun

    def _prepare(self, draws: Iterable[int]) -> None:
        """Do what precedes those rollouts. Its time says nothing of how long they will take."""

    def _make(
        self,
        done: dict[int, int],
        begun: RolloutCache,
        progress: Callable[[int], None],
        setup_seconds: float,
    ) -> None:
        """Finish those rollouts on all threads, and keep each batch as soon as it is whole."""
        run = self._run
        cache = run.cache
        rules = self._rules
        even_size = batching.batch_size(len(done), run.data.n, len(rules), rules.most)
        batches = batching.batches(done, run.settings.batch or even_size)
        busy = rules[: len(batches)]

        def work(rule: Rule, draws: range, advance: Callable[[int], None]) -> None:
            began = time.perf_counter()
            origin = begun if begun.steps(draws.start) else cache
            known = None
            if origin.steps(draws.start):
                known = origin.get(draws, origin.steps(draws.start))
            assert self._roll_out
            rollouts = self._roll_out(rule, run, draws, known, advance)

            # A batch's cost is its share of the wall time, with that of its earlier steps.
            seconds = (time.perf_counter() - began) / len(busy)
            seconds += setup_seconds / len(batches)
            seconds += cache.seconds(draws, done[draws.start])
            batch = Batch(
                draws, run.settings.steps, seconds, rollouts, rules.device, rules.precision
            )
            cache.keep(batch)
            cache.add(batch)

        threads.share_out(work, busy, batches, progress)
