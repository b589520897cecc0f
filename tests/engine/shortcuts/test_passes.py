"""The default schedule, its shared first pass, and the progress that it reports."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from standins import data_of, table, with_classes

import tabmgp
from tabmgp.config import Config, MethodConfig, RolloutConfig
from tabmgp.engine.martingale import roll_out
from tabmgp.engine.shortcuts import first_pass
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.methods.conjugate import conjugate
from tabmgp.streams import Streams
from tabmgp.study import compute
from tabmgp.study.plan import Request, plan

STREAMS, SIX = Streams(0, "test", 0), Schedule(restore=True, passes=6)


def test_the_default_passes_are_even_in_one_over_n():
    def schedule(**rollout):
        config = Config(method=MethodConfig("conjugate"), rollout=RolloutConfig(**rollout))
        config.setup.target = "y"
        return plan([Request(config)], table(20))[0].specs[0].settings.schedule

    assert schedule() == SIX
    assert [100 + start for start, _ in SIX.blocks(100, 900)] == [100, 120, 150, 200, 300, 600]
    assert list(SIX.blocks(100, 500))[-1] == (200, 500)
    assert schedule(refresh=0.05, passes=6) == Schedule(0.05, True)


@given(st.integers(2, 500), st.integers(1, 3000), st.integers(1, 60))
def test_blocks_cover_the_steps_once_and_do_not_depend_on_their_number(n, steps, passes):
    blocks, longer = (list(Schedule(passes=passes).blocks(n, t)) for t in (steps, 2 * steps))
    assert len(longer) <= passes and blocks[:-1] == longer[: len(blocks) - 1]
    assert [t for start, stop in blocks for t in range(start, stop)] == list(range(steps))
    assert all(start < stop for start, stop in blocks)


def ensemble(data):
    """Three members that differ, with a count as the response."""

    def rule(context, queries):
        rate = 1 + context.member[:, None] % 3 + queries % 4
        if data.classes:
            return np.stack([rate, np.full(rate.shape, 3)], 2) / (rate + 3)[..., None]
        return stats.poisson(rate)

    rule.members = 3
    return rule


@pytest.mark.parametrize("at_once", [4000, 1])
@pytest.mark.parametrize("classes", [False, True])
def test_the_shared_pass_gives_each_rollout_its_own_block(monkeypatch, classes, at_once):
    monkeypatch.setattr(first_pass, "ROWS_AT_ONCE", at_once)
    data, draws = data_of(with_classes(table(30)) if classes else table(30)), [9, 2, *range(20, 60)]
    rule, schedule = ensemble(data), Schedule(restore=True, passes=2)
    shared, block = first_pass.first_pass(rule, data, STREAMS, draws, 500, schedule)
    np.testing.assert_array_equal(block, roll_out(rule, data, STREAMS, draws, 30, schedule))
    rates = 1 + np.arange(3)[:, None] + np.arange(30) % 4
    if classes:  # worth the observed row and one of the prior's
        np.testing.assert_allclose(shared.table[:, 0], 2 * (rates / (rates + 3)).mean(0))
    else:
        np.testing.assert_allclose(shared.table[:, 16], stats.poisson(rates).median().mean(0))


def test_the_rule_sees_the_observed_data_once_for_each_member():
    contexts = Counter()

    def rule(context, queries):
        contexts[context.rows.shape[1]] += len(context.y)
        return conjugate(context.data)(context, queries)

    rule.members = 3
    tabmgp.posterior(table(60), "y", method=rule, draws=40)
    assert contexts == {60: 3, 72: 40, 90: 40, 120: 40, 180: 40, 360: 40}


def test_progress_goes_with_the_rows_through_the_rule():
    config = Config(method=MethodConfig("conjugate"), rollout=RolloutConfig(draws=20))
    config.setup.target, shares = "y", []
    (spec,) = plan([Request(config)], table(100))[0].specs
    compute.posterior(spec, spec.inputs(progress=shares.append))
    rows = np.array([200, *(20 * r for r in (120 + 30, 150 + 50, 200 + 100, 300 + 100))])
    np.testing.assert_allclose(shares, rows / rows.sum())


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"passes": 3, "refresh": 0.1}, "give one of them"), ({"passes": 0}, "at least 1")],
)
def test_bad_passes(options, cause):
    with pytest.raises(tabmgp.TabMGPError, match=cause):
        tabmgp.posterior(table(), "y", method="conjugate", **options)


@pytest.mark.parametrize("columns", [2, 4])
def test_a_rule_must_give_every_class(columns):
    def rule(context, queries):
        return np.full((*queries.shape, columns), 1 / columns)

    with pytest.raises(tabmgp.TabMGPError, match="has 3 classes"):
        tabmgp.posterior(with_classes(table(), 3), "y", method=rule)
