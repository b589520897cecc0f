"""A table with no feature leaves the model nothing to do, so its answer is the data's own."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tabmgp

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
RNG = np.random.default_rng(0)
PAIRS = pd.DataFrame({"before": RNG.normal(size=25), "after": RNG.normal(1, size=25)})


def test_paired_differences_get_about_the_interval_of_the_paired_t_test():
    post = tabmgp.posterior(PAIRS, formula="I(after - before) ~ 1", draws=400)
    (found,) = post.summary().itertuples()
    wanted = stats.ttest_rel(PAIRS.after, PAIRS.before).confidence_interval()
    tolerance = 0.1 * (wanted.high - wanted.low)
    assert (found.lower, found.upper) == pytest.approx(tuple(wanted), abs=tolerance)
    assert post.model == "none"
    assert any("no feature" in notice and "data alone" in notice for notice in post.notices)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (PAIRS[["after"]], {}),
        (PAIRS[["after"]] > 1, {}),
        (PAIRS.assign(before=1), {"functional": "quantile"}),
        (PAIRS, {"ignore": "before"}),
    ],
    ids=["a mean", "a proportion", "beside a constant", "beside an ignored column"],
)
def test_the_draws_are_those_of_the_jackknife(frame, options):
    post = tabmgp.posterior(frame, "after", **options)
    wanted = tabmgp.posterior(frame, "after", method="jackknife", **options)
    pd.testing.assert_frame_equal(post.draws, wanted.draws)


def test_a_setting_of_the_rollouts_is_not_ignored_in_silence():
    assert (
        "steps= has no effect" in tabmgp.posterior(PAIRS[["after"]], "after", steps=9).notices[-1]
    )
    with pytest.raises(tabmgp.NotApplicable, match="leave the guard at its default"):
        tabmgp.posterior(PAIRS[["after"]], "after", guard=False)
