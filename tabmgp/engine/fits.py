"""The minimiser at the end of each rollout, after its tail, and on the way there.

Shapes: R rollouts, M extra draws, G sizes from n to N, P parameters.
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
    """It keeps what it has fitted, since more rollouts may follow."""

    run: Run
    rollouts: Callable[[Run, range], Rollouts]
    surrogate_draws: Callable[[Run, Streams, int], np.ndarray | None]
    has_paths: bool
    _ends: list[Fit] = field(default_factory=list)
    _paths: list[Fit] = field(default_factory=list)

    def of(self, count: int) -> Draws:
        """The model's posterior, with its checks, from that many full rollouts."""
        settings, n = self.run.settings, self.run.data.n
        blocks = settings.schedule.blocks(n, settings.steps)
        passes = [start for start, _ in blocks] if settings.few_passes else None
        sizes, late_from = paths.sizes(n, settings.steps, passes)
        done = sum(len(fit.theta) for fit in self._ends)
        each = len(sizes) - 1 if self.has_paths else 1
        passed = TimeEstimate(f"the fits to {count - done} rollouts", (count - done) * each)
        for part in surrogates.chunks(count - done, n + settings.steps):
            self._add(range(done + part.start, done + part.stop), sizes, passed)
        theta, flagged = _joined(self._ends)
        checks: dict[str, Any] = {"flagged_draws": int(flagged.sum())}
        if not self.has_paths:
            return Draws(theta[None], checks)

        path = _joined(self._paths)  # [R, G, P] and [R, G]
        twins = None if self._twins is None else self._twins[:count]
        checks |= paths.check(path.theta, flagged | path.flagged[:, 1:].any(1), sizes, late_from)
        checks |= {"share": settings.steps / int(sizes[-1]), "tail": settings.tail}
        if passes:
            checks = paths.with_control_variates(checks | {"passes": len(passes)}, theta, twins)
        found = Draws(
            theta[None],
            checks,
            Sampled(settings.tail),
            Paths(sizes, paths.l1(path.theta).astype("f4")),
        )
        if not settings.variance_reduction:
            return found
        if count < settings.model_draws:
            if self._twins is None or self._extra is None:
                raise TabMGPError(
                    "most of these draws need the model's first pass, which is not stored with "
                    "the rollouts; load the file from inside its whole store"
                )
            checks["full"], theta = (
                count,
                adaptive_stopping.completed(theta, self._twins, self._extra),
            )
        if self._extra is None:
            return found
        if twins is None:
            return replace(found, law=WithMoreDraws(self._extra))
        law = WithControlVariates(twins, self._extra, settings.tail)
        return replace(found, theta=theta[None], law=law)

    def _add(self, draws: range, sizes: np.ndarray, passed: TimeEstimate) -> None:
        run, functional = self.run, self.run.functional
        made, weigh = self.rollouts(run, draws), functional.sample.units.weigh

        def fit(rows: np.ndarray, y: np.ndarray) -> Fit:
            found = functional.fit(rows, y, weigh(rows))
            passed(len(y))
            return found

        if not self.has_paths:
            return self._ends.append(fit(*made))
        rows, y, tail = surrogates.finished(made, run.data, run.streams, draws, run.settings.tail)
        start = Fit(*(part.repeat(len(y), 0) for part in functional.observed))
        fits = [start, *(fit(rows[:, :size], y[:, :size]) for size in sizes[1:])]
        self._paths.append(Fit(*(np.stack(part, 1) for part in zip(*fits, strict=True))))
        self._ends.append(fits[-1] if tail is None else run.final_fit(rows, y, weigh(rows, tail)))

    @cached_property
    def _twins(self) -> np.ndarray | None:
        run, count = self.run, self.run.settings.model_draws
        return (
            self.surrogate_draws(run, run.streams, count)
            if run.settings.has_control_variates
            else None
        )

    @cached_property
    def _extra(self) -> np.ndarray | None:
        count = surrogates.count(self.run.functional, self.run.settings.draws)
        return self.surrogate_draws(self.run, self.run.streams.bulk(), count)


def _joined(fits: list[Fit]) -> Fit:
    return Fit(*(np.concatenate(part) for part in zip(*fits, strict=True)))
