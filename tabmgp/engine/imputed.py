"""One posterior from the completed copies of an imputed table.

By Bayes' rule, the posterior given the observed cells is the mean over the imputations of the
posterior given each (Rubin 1987, result 3.1). So the copies take turns at the draws: see
data/copies.py. A draw and its control variate come from the same copy, so the variance reduction,
the adaptive stopping and the guard all work on the pooled draws as on those of one table.

Shapes: m copies, L draws, R rollouts, G sizes from n to N, P parameters.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from tabmgp.data import copies
from tabmgp.engine import laws, resampler
from tabmgp.engine.draws import Draws
from tabmgp.engine.fits import Fits, concatenated
from tabmgp.engine.guard import data_only
from tabmgp.engine.run import Run
from tabmgp.engine.shortcuts import surrogates
from tabmgp.evaluation import rubin
from tabmgp.functionals.base import Fit

# How the copies' checks on a Markov chain become one: the worst counts.
_WORST: dict[str, Callable] = {"r_hat": max, "ess": min, "divergences": sum}


def resample(
    method: resampler.Resampler, whole: Run, runs: Sequence[Run], keeps_open: bool
) -> Draws:
    """Return the martingale posterior of all the copies, given a run for each.

    `whole` is the run of a typical copy, whose settings are those of the whole posterior. If it
    `keeps_open` each copy's rule, further rollouts need no second first pass, but all the rules
    are in memory at once.
    """
    has_paths = method.has_paths(whole.data)
    of_copies = [Fits(run, method.rollouts, method.surrogate_draws, has_paths) for run in runs]
    fits = _PooledFits(whole, method.rollouts, method.surrogate_draws, has_paths, parts=of_copies)

    sources = [method.source(run) for run in runs]  # each opens its rule when it first needs it

    def fill(draws: range) -> None:
        for copy, run in enumerate(runs):  # a copy with no share still needs its first pass
            share = range(copies.share(len(draws), copy, len(runs)))
            if keeps_open:
                sources[copy].fill(share)
            else:
                method.fill(run, share)

    def data_only_draws() -> Draws:
        count = whole.settings.draws
        parts = [
            data_only.draws(run.functional, count, run.streams, copies=len(runs)) for run in runs
        ]
        return pooled(parts, whole, count)

    with contextlib.ExitStack() as stack:
        for source in sources:
            stack.enter_context(source)
        return resampler.posterior(whole, fill, fits, data_only_draws)


@dataclass
class _PooledFits(Fits):
    """The fits to the rollouts of all the copies, which take turns."""

    parts: list[Fits] = field(default_factory=list)  # one for each copy

    def _fit_up_to(self, count: int, sizes: np.ndarray) -> None:
        parts = self.parts[:count]
        for copy, part in enumerate(parts):
            own_sizes = sizes - self.run.data.n + part.run.data.n  # a copy may have more rows
            part._fit_up_to(copies.share(count, copy, len(self.parts)), own_sizes)
        self._final_fits = [_in_turn([part._final_fits for part in parts], count)]
        if self.has_paths:
            # The checks take all paths to start from one fit, so each is moved to start there.
            theta, flagged = _in_turn([part._path_fits for part in parts], count)  # [R, G, P]
            self._path_fits = [
                Fit(theta - theta[:, :1] + self.run.functional.observed.theta, flagged)
            ]

    @cached_property
    def _control_variates(self) -> np.ndarray | None:
        if not self.run.settings.has_control_variates:
            return None
        return self._of_each_copy(self.run.settings.model_draws, in_bulk=False)

    @cached_property
    def _surrogates(self) -> np.ndarray | None:
        count = surrogates.count(self.run.functional, self.run.settings.draws)
        return self._of_each_copy(count, in_bulk=True)

    def _of_each_copy(self, count: int, in_bulk: bool) -> np.ndarray | None:
        """Return that many surrogate draws [count, P], or None if the rule has none."""
        of_copies = []
        for copy, part in enumerate(self.parts[:count]):
            streams = part.run.streams
            if in_bulk:
                streams = streams.bulk()
            share = copies.share(count, copy, len(self.parts))
            draws = self.surrogate_draws(part.run, streams, share)
            if draws is None:
                return None
            of_copies.append(draws)
        return copies.in_turn(of_copies, count)


def _in_turn(of_copies: list[list[Fit]], count: int) -> Fit:
    """Return the first `count` fits, given the chunks of fits that each copy has."""
    fits = [concatenated(chunks) for chunks in of_copies]
    theta = copies.in_turn([fit.theta for fit in fits], count)
    return Fit(theta, copies.in_turn([fit.flagged for fit in fits], count))


def pooled(parts: list[Draws], whole: Run, count: int) -> Draws:
    """Return one posterior of `count` draws a chain, from the copies' own that have no rollouts."""
    first = parts[0]
    checks = _pooled_checks([part.checks for part in parts])
    if isinstance(first.law, laws.ClosedForm):
        law = _by_rubins_rules([part.law for part in parts])
        return Draws(law.sample(count, whole.streams.rng("normal"))[None], checks, law)

    by_draw = [part.theta.swapaxes(0, 1) for part in parts]  # each is [draw, chain, P]
    theta = copies.in_turn(by_draw, count).swapaxes(0, 1)
    if not first.law.extra_draws():
        return Draws(theta, checks, first.law)

    of_copies = [part.law.extra_draws()[0] for part in parts]
    usual = max(surrogates.count(whole.functional, count), data_only.LEAST_EXTRA)
    extra = copies.in_turn(of_copies, min(usual, len(parts) * len(of_copies[0])))
    if isinstance(first.law, laws.DataOnly):
        return Draws(theta, checks, laws.DataOnly(extra))
    return Draws(theta, checks, laws.WithMoreDraws(extra))


def _by_rubins_rules(of_copies: list[Any]) -> laws.ClosedForm:
    """Return the t law that Rubin's rules make of the copies' closed forms."""
    centres = np.stack([law.centre for law in of_copies])
    within = np.mean([law.covariance for law in of_copies], axis=0)
    freedoms = [law.freedom for law in of_copies if law.freedom is not None]
    covariance, freedom = rubin.combined(centres, within, min(freedoms, default=None))
    return laws.ClosedForm(centres.mean(0), covariance, freedom, at_estimate=False)


def _pooled_checks(of_copies: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the checks of all the copies as one. Findings are those of the first that has any."""
    checks = dict(of_copies[0])
    for name, worst in _WORST.items():
        if name in checks:
            checks[name] = worst(each[name] for each in of_copies)
    for each in reversed(of_copies):
        if each.get("findings"):
            checks["findings"] = each["findings"]
    return checks
