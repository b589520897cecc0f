"""A martingale posterior from top to bottom: the rollouts, their fits, the checks, the guard.

Shapes: M surrogate draws, P parameters.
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
from tabmgp.engine.generated import GeneratedFits
from tabmgp.engine.guard import data_only, mixing
from tabmgp.engine.martingale import Rollouts, roll_out
from tabmgp.engine.rule import Rule
from tabmgp.engine.run import Run
from tabmgp.engine.shortcuts import adaptive_stopping, control_variates, surrogates
from tabmgp.engine.source import RolloutSource
from tabmgp.streams import Streams


def posterior(
    run: Run, fill: Callable[[range], None], fits: Fits, data_only_draws: Callable[[], Draws]
) -> Draws:
    """Fit more and more rollouts, which `fill` makes, until they suffice, and apply the guard.

    With the paper's settings the loop runs once, with all L rollouts, and there is no guard.
    """
    settings = run.settings
    run.functional.observed  # noqa: B018, so that a faulty loss fails before the long work
    data_only_draws = functools.cache(data_only_draws)

    counts = list(adaptive_stopping.counts(settings))
    if run.cache.closed and run.cache.longest:  # a refit takes the rollouts that there are
        counts = [len(run.cache.longest)]

    for count in counts:
        fill(range(count))  # Algorithm 1, lines 1 to 7
        model = fits.of(count)  # line 8
        if settings.guard:
            shown = mixing.guarded(model, data_only_draws())
        elif settings.has_control_variates and settings.variance_reduction:
            shown = mixing.compared(model, data_only_draws())  # a clash is still worth a warning
        else:
            shown = model
        if count == counts[-1] or adaptive_stopping.suffice(model, shown, settings):
            break
    return shown


class Resampler:
    """Predictive resampling with one rule.

    A subclass needs only `rules`. The rest is Algorithm 1, unless it knows a quicker way.
    """

    def rules(self, run: Any) -> AbstractContextManager[threads.Rules]:
        """Open the rule, and give a copy of it for each thread that may run it."""
        raise NotImplementedError

    def resample(self, run: Run) -> Draws:
        """Return the posterior, after making the rollouts that the run's cache lacks."""
        fits = self.fits(run)
        of_data = functools.partial(
            data_only.draws, run.functional, run.settings.draws, run.streams
        )
        with self.source(run) as source:
            return posterior(run, source.fill, fits, of_data)

    def fill(self, run: Run, draws: range) -> None:
        """Make what is missing of those rollouts, and fit nothing."""
        with self.source(run) as source:
            source.fill(draws)

    def source(self, run: Any) -> RolloutSource:
        """Return what makes the run's rollouts."""
        return RolloutSource(run, self.rules, self.roll_out)

    def fits(self, run: Run) -> Fits:
        """Return what fits the functional to the run's rollouts."""
        if run.covariates:
            return GeneratedFits(run, self.rollouts, self.surrogate_draws, has_paths=True)
        return Fits(run, self.rollouts, self.surrogate_draws, self.has_paths(run.data))

    def has_paths(self, data: Data) -> bool:
        """Return whether a rollout is a sequence of rows, as a path, a tail and a verdict need."""
        return True

    def roll_out(
        self,
        rule: Rule,
        run: Run,
        draws: Sequence[int],
        known: Rollouts | None,
        progress: Callable[[int], None],
    ) -> Rollouts:
        """Make those draws' rollouts. In all, `progress` hears `schedule.rows` for each."""
        steps = run.settings.steps
        schedule = run.settings.schedule
        return roll_out(rule, run.data, run.streams, draws, steps, schedule, known, None, progress)

    def rollouts(self, run: Run, draws: range) -> Rollouts:
        """Return those draws' rollouts for fitting. By default they are in the run's cache."""
        if not self.has_paths(run.data):  # its length is not its number of steps
            return run.cache.get(draws, None)
        return run.cache.get(draws, run.settings.steps)

    def surrogate_draws(self, run: Run, streams: Streams, count: int) -> np.ndarray | None:
        """Return that many draws [M, P] of the control variates' rule, if there is one."""
        settings = run.settings
        functional = run.functional
        if not (settings.has_control_variates and run.cache.first_pass):
            return None
        final_fit = run.final_fit
        rule = run.adjustment.control_variate_rule(run.cache.first_pass, functional)
        schedule = control_variates.schedule(settings.schedule)

        def fitted(draws: range) -> np.ndarray:
            rollouts = roll_out(rule, run.data, streams, draws, settings.steps, schedule)
            rows, y, tail = surrogates.finished(rollouts, run.data, streams, draws, settings.tail)
            return final_fit(rows, y, functional.sample.units.weigh(rows, tail)).theta

        at_once = 1
        if functional.reentrant:
            at_once = min(threads.cores(), surrogates.THREADS)
        chunks = surrogates.chunks(count, run.data.n + settings.steps)
        return np.vstack(list(threads.mapped(fitted, chunks, at_once)))
