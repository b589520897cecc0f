"""Line 8 of Algorithm 1: the minimiser of the loss on each rollout, which is one draw.

A rollout is also fitted at several sizes on its way to N rows. Those paths show whether it has
settled. Shapes: R rollouts, M surrogate draws, G sizes from n to N, P parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tabmgp.engine.draws import Draws, Paths
from tabmgp.engine.laws import Sampled, WithControlVariates, WithMoreDraws
from tabmgp.engine.martingale import Rollouts
from tabmgp.engine.run import Run
from tabmgp.engine.shortcuts import adaptive_stopping, surrogates
from tabmgp.engine.time_estimate import TimeEstimate
from tabmgp.errors import TabMGPError
from tabmgp.evaluation import paths
from tabmgp.functionals.base import Fit
from tabmgp.streams import Streams


@dataclass
class Fits:
    """The fits to one run's rollouts. They are kept, since adaptive stopping may ask for more."""

    run: Run
    rollouts: Callable[[Run, range], Rollouts]  # as Resampler.rollouts
    surrogate_draws: Callable[[Run, Streams, int], np.ndarray | None]  # as Resampler's too
    has_paths: bool
    # Each list has an entry for each chunk of rollouts that has been fitted.
    _final_fits: list[Fit] = field(default_factory=list)
    _path_fits: list[Fit] = field(default_factory=list)

    def of(self, count: int) -> Draws:
        """Return the model's posterior, with its checks, from that many full rollouts."""
        settings = self.run.settings
        sizes, late_from = paths.sizes(self.run.data.n, settings.steps, self._starts_of_passes)
        self._fit_up_to(count, sizes)
        final = concatenated(self._final_fits)  # [R, P] and [R]
        checks: dict[str, Any] = {"flagged_draws": int(final.flagged.sum())}
        if not self.has_paths:
            return Draws(final.theta[None], checks)

        path = concatenated(self._path_fits)  # [R, G, P] and [R, G]
        controls = None
        if self._control_variates is not None:
            controls = self._control_variates[:count]
        is_flagged = final.flagged | path.flagged[:, 1:].any(1)  # the first is the observed fit
        checks |= paths.check(path.theta, is_flagged, sizes, late_from)
        checks["share"] = settings.steps / int(sizes[-1])  # of the limiting variance: 1 - n/N
        checks["tail"] = settings.tail
        if self._starts_of_passes:
            checks["passes"] = len(self._starts_of_passes)
            checks = paths.with_control_variates(checks, final.theta, controls)

        distances = Paths(sizes, paths.l1(path.theta).astype("f4"))
        plain = Draws(final.theta[None], checks, Sampled(settings.tail), distances)
        if not settings.variance_reduction:
            return plain
        if count < settings.model_draws:
            plain = self._completed(plain)
        if self._surrogates is None:
            return plain
        if controls is None:
            return replace(plain, law=WithMoreDraws(self._surrogates))
        return replace(plain, law=WithControlVariates(controls, self._surrogates, settings.tail))

    def paths(self, count: int, sizes: np.ndarray) -> np.ndarray:
        """Return the fits [R, G, P] of the first `count` rollouts at those sizes [G]."""
        self._fit_up_to(count, sizes)
        return concatenated(self._path_fits).theta

    def _completed(self, full: Draws) -> Draws:
        """Return the draws of the full rollouts, followed by those that control variates give."""
        if self._control_variates is None or self._surrogates is None:
            raise TabMGPError(
                "most of these draws need the model's first pass, which is not stored with "
                "the rollouts; load the file from inside its whole store"
            )
        theta = adaptive_stopping.completed(full.draws, self._control_variates, self._surrogates)
        theta = self.run.functional.constrained(theta)
        return replace(full, theta=theta[None], checks=full.checks | {"full": len(full.draws)})

    def _fit_up_to(self, count: int, sizes: np.ndarray) -> None:
        """Fit those of the first `count` rollouts that are not fitted yet, a chunk at a time."""
        done = sum(len(fit.theta) for fit in self._final_fits)
        due = count - done
        fits_for_each = len(sizes) - 1 if self.has_paths else 1
        estimate = TimeEstimate(f"the fits to {due} rollouts", due * fits_for_each)
        for chunk in surrogates.chunks(due, self.run.data.n + self.run.settings.steps):
            draws = range(done + chunk.start, done + chunk.stop)
            rollouts = self.rollouts(self.run, draws)
            if self.has_paths:
                self._fit_paths(rollouts, draws, sizes, estimate)
            else:  # such a rollout is a whole dataset, without the observed rows
                self._final_fits.append(self._fit(rollouts.rows, rollouts.y, estimate))

    def _fit_paths(
        self, rollouts: Rollouts, draws: range, sizes: np.ndarray, estimate: TimeEstimate
    ) -> None:
        """Fit those draws' rollouts at each of the sizes [G], and then with any tail."""
        run = self.run
        rows, y, tail = surrogates.finished(
            rollouts, run.data, run.streams, draws, run.settings.tail
        )
        observed = run.functional.observed
        by_size = [Fit(observed.theta.repeat(len(y), 0), observed.flagged.repeat(len(y), 0))]
        for size in sizes[1:]:
            by_size.append(self._fit(rows[:, :size], y[:, :size], estimate))
        theta = np.stack([fit.theta for fit in by_size], 1)
        flagged = np.stack([fit.flagged for fit in by_size], 1)
        self._path_fits.append(Fit(theta, flagged))

        if tail is None:
            self._final_fits.append(by_size[-1])
        else:
            weights = run.functional.sample.units.weigh(rows, tail)
            self._final_fits.append(run.final_fit(rows, y, weights))

    def _fit(self, rows: np.ndarray, y: np.ndarray, estimate: TimeEstimate) -> Fit:
        """Return the minimisers on those datasets (equation 1), under any sampling weights."""
        functional = self.run.functional
        theta, flagged = functional.fit(rows, y, functional.sample.units.weigh(rows))
        estimate(len(y))
        return Fit(theta, flagged)

    @cached_property
    def _starts_of_passes(self) -> list[int] | None:
        """The steps at which the rule is asked, where those are few."""
        settings = self.run.settings
        if not settings.few_passes:
            return None
        return [start for start, _ in settings.schedule.blocks(self.run.data.n, settings.steps)]

    @cached_property
    def _control_variates(self) -> np.ndarray | None:
        """A surrogate draw on the very streams of each rollout that the model may make."""
        run = self.run
        if not run.settings.has_control_variates:
            return None
        return self.surrogate_draws(run, run.streams, run.settings.model_draws)

    @cached_property
    def _surrogates(self) -> np.ndarray | None:
        """Many more surrogate draws [M, P], on other streams."""
        count = surrogates.count(self.run.functional, self.run.settings.draws)
        return self.surrogate_draws(self.run, self.run.streams.bulk(), count)


def concatenated(fits: list[Fit]) -> Fit:
    """Return the fits of several chunks of rollouts as one."""
    theta = np.concatenate([fit.theta for fit in fits])
    flagged = np.concatenate([fit.flagged for fit in fits])
    return Fit(theta, flagged)
