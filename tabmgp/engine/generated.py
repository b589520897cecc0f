"""Algorithm 1 with generated covariates, which take the place of the urn in line 4.

Each rollout has T new rows of its own, which follow the n observed ones in its table of x. So the
rule is opened on a table with the rows of a few rollouts, and the functional on that of one.
No x repeats, so the coupling and the control variates do not apply, and the rollouts are exact.

Shapes: B rollouts, n observed rows, T steps, d columns that the rule sees, G sizes, P parameters.
"""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.engine import batching, threads
from tabmgp.engine.cache import Batch, RolloutCache
from tabmgp.engine.fits import Fits
from tabmgp.engine.martingale import Rollouts, roll_out
from tabmgp.engine.rule import Rule
from tabmgp.engine.run import Run
from tabmgp.engine.source import RolloutSource
from tabmgp.engine.time_estimate import TimeEstimate

OpenOn = Callable[[Data], AbstractContextManager[threads.Rules]]  # opens the rule on a table


def own_rows(n: int, batch: int, steps: int) -> np.ndarray:
    """Return the rows [B, T] of rollouts that each have a table of their own, as they are kept."""
    return np.tile(n + np.arange(steps), (batch, 1))


class GeneratedSource(RolloutSource):
    """It adds rollouts at generated x to a run's cache. So many of them share a table."""

    def __init__(self, run: Run, open_on: OpenOn, sharing_a_table: int) -> None:
        super().__init__(run, lambda run: open_on(run.data))
        self._open_on = open_on
        self._sharing_a_table = sharing_a_table
        self._x: dict[int, np.ndarray] = {}  # [T, d] for each draw that is to be made

    def _prepare(self, draws: Iterable[int]) -> None:
        """Generate and check every x, before the first rollout is begun."""
        run = self._run
        assert run.covariates
        generator = run.covariates.generator
        self._x = {draw: generator.x(run.streams, draw, run.settings.steps) for draw in draws}

    def _make(
        self,
        done: dict[int, int],
        begun: RolloutCache,
        progress: Callable[[int], None],
        setup_seconds: float,
    ) -> None:
        """Make those rollouts, a table at a time."""
        for draws in batching.batches(done, self._sharing_a_table):
            self._make_on_one_table(draws, self._x, progress)

    def _make_on_one_table(
        self, sharing: range, x: Mapping[int, np.ndarray], progress: Callable[[int], None]
    ) -> None:
        """Make the rollouts that share a table, and keep each batch as soon as it is whole."""
        run = self._run
        n = run.data.n
        steps = run.settings.steps
        table = run.data.with_rows(np.vstack([x[draw] for draw in sharing]))

        with self._open_on(table) as rules:
            even_size = batching.batch_size(len(sharing), table.n, len(rules), rules.most)
            batches = batching.batches(dict.fromkeys(sharing, 0), run.settings.batch or even_size)
            busy = rules[: len(batches)]

            def work(rule: Rule, draws: range, advance: threads.Advance) -> None:
                began = time.perf_counter()
                kept_rows = own_rows(n, len(draws), steps)
                in_table = kept_rows + steps * (np.array(draws) - sharing.start)[:, None]
                made = roll_out(
                    rule, table, run.streams, draws, steps, rows=in_table, progress=advance
                )
                batch = Batch(
                    draws,
                    steps,
                    (time.perf_counter() - began) / len(busy),
                    Rollouts(kept_rows, made.y),
                    rules.device,
                    rules.precision,
                    np.stack([x[draw] for draw in draws]),
                )
                run.cache.keep(batch)
                run.cache.add(batch)

            threads.share_out(work, busy, batches, progress)


class GeneratedFits(Fits):
    """The fits to rollouts at generated x, each with the functional on its own table."""

    def _fit_paths(
        self, rollouts: Rollouts, draws: range, sizes: np.ndarray, estimate: TimeEstimate
    ) -> None:
        run = self.run
        assert run.covariates
        all_x = run.cache.covariates(draws, run.settings.steps)
        assert all_x is not None
        for position, draw in enumerate(draws):
            longer = run.covariates.generator.sample_with(all_x[position])
            functional = run.covariates.functional_on(longer)
            functional.observed = run.functional.observed  # which the new rows have no part in
            own = Fits(
                replace(run, functional=functional), self.rollouts, self.surrogate_draws, True
            )
            rollout = Rollouts(rollouts.rows[[position]], rollouts.y[[position]])
            own._fit_paths(rollout, range(draw, draw + 1), sizes, estimate)
            self._path_fits += own._path_fits
            self._final_fits += own._final_fits
