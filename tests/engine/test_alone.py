"""The engine needs a rule, a functional and settings, and nothing else."""

import contextlib
from dataclasses import replace

import numpy as np
import statsmodels.api as sm
from standins import sample_of, table

from tabmgp.engine.resampler import Resampler
from tabmgp.engine.run import Run
from tabmgp.engine.settings import Settings
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.engine.threads import Rules
from tabmgp.functionals.linear import Linear
from tabmgp.methods.conjugate import conjugate
from tabmgp.streams import Streams

SAMPLE = sample_of(table(60))
SETTINGS = Settings(
    600, 300, Schedule(restore=True, passes=6), tail=True, in_blocks=True, stored=True
)


class Engine(Resampler):
    def rules(self, run):
        return contextlib.nullcontext(Rules([conjugate(run.data)]))


def run_of(**settings):
    return Run(Linear(SAMPLE), Streams(0, "alone", 0), replace(SETTINGS, **settings))


def test_a_bayesian_rule_gives_its_posterior():
    draws = Engine().resample(run_of()).draws
    fit = sm.OLS(SAMPLE.data.y, SAMPLE.design).fit()
    np.testing.assert_allclose(draws.std(0), fit.bse, rtol=0.12)
    assert (np.abs(draws.mean(0) - fit.params) < 0.15 * fit.bse).all()


def test_cached_rollouts_need_no_rule_and_nor_does_the_guard():
    first = run_of(draws=12)
    own = Engine().resample(first)
    guarded = Resampler().resample(replace(run_of(draws=18, guard=True), cache=first.cache))
    assert guarded.data_only.sum() == 6
    np.testing.assert_array_equal(guarded.draws[~guarded.data_only], own.draws)
