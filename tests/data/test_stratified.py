"""A stratified sample has the very rows that scikit-learn would draw."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import train_test_split

from tabmgp.data import stratified
from tabmgp.errors import TabMGPError


@settings(max_examples=300)
@given(
    sizes=st.lists(st.integers(0, 60) | st.just(7), min_size=1, max_size=20),
    share=st.floats(0, 1),
    seed=st.integers(0, 2**32 - 1),
)
def test_the_rows_are_scikit_learns_and_so_are_the_refusals(sizes, share, seed):
    strata = np.random.default_rng(seed).permutation(np.repeat(range(len(sizes) + 1), [*sizes, 9]))
    pool = np.flatnonzero(np.bincount(strata)[strata] > 1)
    n = round(share * len(strata))
    try:
        wanted, _ = train_test_split(pool, train_size=n, stratify=strata[pool], random_state=seed)
    except ValueError:
        with pytest.raises(TabMGPError, match=r"set setup\.n from"):
            stratified.sample(strata, n, seed)
    else:
        np.testing.assert_array_equal(stratified.sample(strata, n, seed), wanted)


def test_a_refusal_gives_a_cure_that_works():
    strata = np.repeat([0, 1, 2, 3], [4, 1, 3, 3])
    with pytest.raises(TabMGPError, match=r"2 rows from 3 strata; set setup\.n from 3 to 7"):
        stratified.sample(strata, 2, 0)
    assert [len(stratified.sample(strata, n, 0)) for n in (3, 7)] == [3, 7]
    with pytest.raises(TabMGPError, match=r"lower setup\.bins"):
        stratified.sample(np.arange(10), 3, 0)
