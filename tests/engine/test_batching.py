"""How rollouts are put into batches, and how a batch is halved when memory runs out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from standins import data_of, table

from tabmgp.engine import batching
from tabmgp.engine.martingale import roll_out
from tabmgp.engine.shortcuts.first_pass import first_pass
from tabmgp.engine.shortcuts.schedule import Schedule
from tabmgp.errors import TabMGPError
from tabmgp.streams import Streams

DATA = data_of(table(20))
STREAMS = Streams(0, "test", 0)


@given(st.dictionaries(st.integers(0, 30), st.sampled_from([0, 0, 0, 5])), st.integers(1, 9))
def test_batches_cover_the_missing_draws_in_runs_that_have_come_equally_far(done, size):
    done = dict(sorted(done.items()))
    batches = batching.batches(done, size)
    assert [draw for batch in batches for draw in batch] == list(done)
    for batch in batches:
        assert len(batch) <= size and len({done[draw] for draw in batch}) == 1
        could_go_on = done.get(batch.stop) == done[batch.start]
        assert len(batch) == size or not could_go_on


@pytest.mark.parametrize(
    ("draws", "n", "threads", "size"), [(100, 100, 2, 50), (101, 100, 2, 26), (100, 5000, 2, 10)]
)
def test_threads_get_equal_batches_that_fit_the_host(draws, n, threads, size):
    assert batching.batch_size(draws, n, threads, most=50) == size


class Cramped:
    """An ensemble that runs out of memory on more than `room` contexts, once they are long."""

    members = 8

    def __init__(self, room, error=MemoryError, from_length=0):
        self.room, self.error, self.from_length = room, error, from_length
        self.sizes = []

    def __call__(self, context, queries):
        self.sizes.append(len(queries))
        if len(queries) > self.room and context.y.shape[1] >= self.from_length:
            raise self.error
        centre = context.y.mean(1) + context.member % self.members
        return stats.norm(centre[:, None] + queries)


def test_a_step_that_runs_out_of_memory_is_halved_and_no_earlier_step_is_repeated():
    wanted = roll_out(Cramped(8), DATA, STREAMS, range(8), 4)
    rule = Cramped(3, from_length=DATA.n + 2)
    np.testing.assert_array_equal(roll_out(rule, DATA, STREAMS, range(8), 4).y, wanted.y)
    assert rule.sizes == [8, 8, 8, 4, *[2] * 8]


def test_the_first_pass_is_halved_too():
    arguments = DATA, STREAMS, range(30), 40, Schedule(restore=True, passes=6)
    wanted, wanted_block = first_pass(Cramped(8), *arguments)
    found, block = first_pass(Cramped(2), *arguments)
    np.testing.assert_allclose(found.table, wanted.table)
    np.testing.assert_allclose(block.y, wanted_block.y)


def test_one_context_that_does_not_fit_is_told_and_another_error_is_not_retried():
    with pytest.raises(TabMGPError, match=r"does not fit in the memory.*rollout\.steps"):
        roll_out(Cramped(0), DATA, STREAMS, range(8), 4)
    rule = Cramped(0, RuntimeError("a bug"))
    with pytest.raises(RuntimeError, match="a bug"):
        roll_out(rule, DATA, STREAMS, range(8), 4)
    assert rule.sizes == [8]
