"""A martingale posterior from top to bottom: the rollouts, their fits, the checks, the guard.

Shapes: R rollouts, M extra draws, G sizes from n to N, P parameters.
"""

import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from tabmgp.data.dataset import Data
from tabmgp.engine import threads
from tabmgp.engine.draws import Draws
from tabmgp.engine.fits import Fits
from tabmgp.engine.guard import data_only, mixing
from tabmgp.engine.martingale import Rollouts, roll_out
from tabmgp.engine.rule import Rule
from tabmgp.engine.run import Run
from tabmgp.engine.shortcuts import adaptive_stopping, control_variates, surrogates
from tabmgp.engine.source import RolloutSource
from tabmgp.streams import Streams


def posterior(run: Run, source: RolloutSource, fits: Fits) -> Draws:
    """Fit more and more of the source's rollouts, until they suffice, and apply the guard."""
    settings = run.settings
    run.functional.observed  # noqa: B018, so that a faulty loss fails before the long work

    @functools.cache
    def data_only_draws() -> Draws:
        return data_only.draws(run.functional, settings.draws, run.streams)

    counts = list(adaptive_stopping.counts(settings))
    if run.cache.closed and run.cache.longest:  # a refit takes the rollouts that there are
        counts = [len(run.cache.longest)]

    for count in counts:
        source.fill(range(count))
        model = fits.of(count)
        shown = model
        if settings.guard:
            shown = mixing.guarded(model, data_only_draws())
        elif settings.has_control_variates and settings.variance_reduction:
            shown = mixing.compared(model, data_only_draws())
        if count == counts[-1] or adaptive_stopping.suffice(model, shown, settings):
            break
    return shown


class Resampler:
    """It needs only `rules`. The rest is Algorithm 1, unless a subclass knows a quicker way."""

    def rules(self, run: Any) -> AbstractContextManager[threads.Rules]:
        """The rule, once for each thread that may run it."""
        raise NotImplementedError

    def resample(self, run: Run) -> Draws:
        """Return the posterior, after making the rollouts that the stock lacks."""
        fits = Fits(run, self.rollouts, self.surrogate_draws, self.has_paths(run.data))
        with RolloutSource(run, self.rules, self.roll_out) as source:
            return posterior(run, source, fits)

    def fill(self, run: Run, draws: range) -> None:
        """Make what is missing of those rollouts, and fit nothing."""
        with RolloutSource(run, self.rules, self.roll_out) as source:
            source.fill(draws)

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
        return run.cache.get(draws, run.settings.steps if self.has_paths(run.data) else None)

    def surrogate_draws(self, run: Run, streams: Streams, count: int) -> np.ndarray | None:
        """That many draws [M, P] of the twins' rule, if there is one."""
        if not (run.settings.has_control_variates and run.cache.first_pass):
            return None
        settings, functional, end = run.settings, run.functional, run.final_fit
        twin = run.adjustment.control_variate_rule(run.cache.first_pass, functional)
        schedule = control_variates.schedule(settings.schedule)

        def fitted(draws: range) -> np.ndarray:
            made = roll_out(twin, run.data, streams, draws, settings.steps, schedule)
            rows, y, tail = surrogates.finished(made, run.data, streams, draws, settings.tail)
            return end(rows, y, functional.sample.units.weigh(rows, tail)).theta

        runs = surrogates.chunks(count, run.data.n + settings.steps)
        width = min(threads.cores(), surrogates.THREADS) if functional.reentrant else 1
        return np.vstack(list(threads.mapped(fitted, runs, width)))
