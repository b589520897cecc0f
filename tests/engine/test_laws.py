"""Each way from draws to intervals, and how a file holds it."""

import numpy as np
import pytest

from tabmgp.engine import laws
from tabmgp.engine.draws import Draws
from tabmgp.store import stored_laws

RNG = np.random.default_rng(0)
THETA = RNG.normal(size=(30, 2))
IS_DATA_ONLY = np.arange(30) % 3 == 2
SURROGATES = RNG.normal(size=(900, 2))
DATA = laws.DataOnly(RNG.normal(size=(900, 2)))
ESTIMATE = np.array([0.1, 0.2])


def with_control_variates(theta):
    controls = theta + 0.2 * np.random.default_rng(1).normal(size=theta.shape)
    return laws.WithControlVariates(controls, SURROGATES, tail=True)


SAMPLED_LAWS = {
    "plain": (laws.Sampled(tail=True), set()),
    "more draws": (laws.WithMoreDraws(SURROGATES), {"cheap"}),
    "control variates": (with_control_variates(THETA), {"twins", "cheap"}),
    "stopped early": (with_control_variates(THETA[:12]), {"twins", "cheap"}),
    "data only": (DATA, {"data_only", "spare"}),
    "plain mixture": (laws.Mixture(laws.Sampled(True), DATA, IS_DATA_ONLY), {"data_only", "spare"}),
    "mixture": (
        laws.Mixture(with_control_variates(THETA[~IS_DATA_ONLY]), DATA, IS_DATA_ONLY),
        {"twins", "cheap", "data_only", "spare"},
    ),
}
CLOSED_FORMS = {
    "t": (laws.ClosedForm(ESTIMATE, np.eye(2), freedom=5), {"covariance"}),
    "penalised": (
        laws.ClosedForm(ESTIMATE / 2, np.eye(2), at_estimate=False),
        {"covariance", "centre"},
    ),
}
ALL_LAWS = SAMPLED_LAWS | CLOSED_FORMS


@pytest.mark.parametrize("case", ALL_LAWS)
def test_a_law_is_read_back_from_its_stored_names(case):
    law, names = ALL_LAWS[case]
    written = Draws(THETA[None], {"tail": True}, law, estimate=ESTIMATE)
    arrays = stored_laws.arrays_of(written)
    assert set(arrays) == {"estimate", *names}

    read = stored_laws.draws_of(written.theta, arrays, stored_laws.checks_of(written))
    assert type(read.law) is type(law)
    assert read.checks == written.checks
    np.testing.assert_equal(vars(read.marginals(0.9)), vars(written.marginals(0.9)))


@pytest.mark.parametrize("case", SAMPLED_LAWS)
def test_a_function_of_theta_moves_every_draw_that_a_law_holds(case):
    law, _ = SAMPLED_LAWS[case]
    before = law.marginals(THETA, 0.9)
    after = law.map(lambda theta: 3 * theta + 100).marginals(3 * THETA + 100, 0.9)
    np.testing.assert_allclose(after.lower, 3 * before.lower + 100, rtol=1e-7)
    np.testing.assert_allclose(after.upper, 3 * before.upper + 100, rtol=1e-7)


def test_only_the_tables_of_the_first_format_keep_its_smaller_error():
    old = stored_laws.draws_of(THETA[None, :4], {"estimate": ESTIMATE}, {"format1_error": True})
    today = stored_laws.as_of_today(old.law).marginals(old.draws, 0.95)
    assert (old.marginals(0.95).mc_error < today.mc_error).all()
    np.testing.assert_array_equal(old.marginals(0.95).lower, today.lower)
