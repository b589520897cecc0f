import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from standins import sample_of, table, with_classes

from tabmgp.errors import TabMGPError
from tabmgp.functionals.base import Fit, Functional
from tabmgp.functionals.custom import Custom
from tabmgp.functionals.linear import Linear
from tabmgp.functionals.quantile import Quantile
from tabmgp.functionals.softmax import Softmax


def squared(theta, x, y):
    return (y - x @ theta) ** 2


def log_loss(theta, x, y):
    return jnp.logaddexp(0, x @ theta) - y * (x @ theta)


def pinball(theta, x, y):  # not at the median, which is not unique in a group of even size
    return jnp.maximum(0.31 * (y - x @ theta), -0.69 * (y - x @ theta))


def rollouts(sample, seed, count=3, steps=60):
    rng, n = np.random.default_rng(seed), sample.data.n
    rows = np.hstack([np.tile(np.arange(n), (count, 1)), rng.integers(n, size=(count, steps))])
    y = sample.data.y[rows]
    y[:, n:] = rng.choice(sample.data.y, (count, steps))
    return rows, y, rng.exponential(size=rows.shape)


@given(st.integers(0, 10**6))
def test_linear_is_weighted_least_squares(seed):
    sample = sample_of(table(30, seed))
    rows, y, weights = rollouts(sample, seed)
    fit = Linear(sample).fit(rows, y, weights)
    wanted = [sm.WLS(y[i], sample.design[rows[i]], weights[i]).fit().params for i in range(3)]
    np.testing.assert_allclose(fit.theta, wanted, atol=1e-8)
    assert not fit.flagged.any()


@pytest.mark.parametrize("classes", [2, 4])
def test_softmax_is_mnlogit(classes):
    sample = sample_of(with_classes(table(150), classes))
    rows, y, _ = rollouts(sample, 0)
    fit = Softmax(sample).fit(rows, y)
    for i in range(3):
        wanted = sm.MNLogit(y[i], sample.design[rows[i]]).fit(disp=0).params.T.ravel()
        np.testing.assert_allclose(fit.theta[i], wanted, atol=1e-7)
    assert not fit.flagged.any()


@pytest.mark.parametrize("kind", ["linear", "logistic", "quantile", "custom"])
def test_a_whole_weight_is_a_repeated_row(kind):
    sample = sample_of(with_classes(table(), 3) if kind == "logistic" else table())
    functional = {
        "linear": Linear(sample),
        "logistic": Softmax(sample),
        "quantile": Quantile(sample, 0.37),
        "custom": Custom(sample, squared, None),
    }[kind]
    rows, y, _ = rollouts(sample, 1, count=1)
    times = np.random.default_rng(0).integers(1, 4, rows.shape[1])
    repeated = functional.fit(rows.repeat(times, 1), y.repeat(times, 1))
    np.testing.assert_allclose(
        functional.fit(rows, y, 1.0 * times[None]).theta, repeated.theta, atol=1e-7
    )


@pytest.mark.parametrize("partly", [False, True])
def test_separation_is_finite_and_flagged(partly):
    frame = with_classes(table())
    frame.loc[frame.site == "west" if partly else frame.dose > 5, "y"] = "b"
    if not partly:
        frame.loc[frame.dose <= 5, "y"] = "a"
    for functional in (Softmax(sample_of(frame)), Custom(sample_of(frame), log_loss, None)):
        assert functional.observed.flagged[0]
        assert np.isfinite(functional.observed.theta).all()


def test_only_the_separated_rollout_of_a_batch_is_flagged():
    frame = with_classes(table())
    sample, rows = sample_of(frame), np.tile(np.arange(80), (2, 1))
    fit = Softmax(sample).fit(rows, np.stack([sample.data.y, frame.dose > 5]).astype(int))
    assert fit.flagged.tolist() == [False, True]
    np.testing.assert_allclose(fit.theta[0], Softmax(sample).observed.theta[0], atol=1e-8)


def test_a_singular_design_is_finite_flagged_and_still_fits_best():
    sample = sample_of(table().assign(twice=lambda f: 2 * f.dose))
    theta, flagged = Linear(sample).observed
    assert flagged[0]
    wanted = sm.OLS(sample.data.y, sample.design).fit().fittedvalues
    np.testing.assert_allclose(sample.design @ theta[0], wanted, atol=1e-8)


def test_custom_losses_smooth_and_kinked():
    binary, sample = sample_of(with_classes(table())), sample_of(table())
    smooth = Custom(binary, log_loss, None).observed
    np.testing.assert_allclose(smooth.theta, Softmax(binary).observed.theta, atol=1e-7)
    kinked = Custom(sample, pinball, None).observed
    fitted = (sample.design @ fit.theta[0] for fit in (kinked, Quantile(sample, 0.31).observed))
    np.testing.assert_allclose(*fitted, atol=1e-3)
    assert not smooth.flagged[0] and not kinked.flagged[0]


def test_a_custom_loss_with_parameters_of_its_own():
    def normal(theta, x, y):
        return theta[1] + ((y - theta[0]) / jnp.exp(theta[1])) ** 2 / 2

    sample = sample_of(table())
    theta = Custom(sample, normal, ["mean", "log sd"]).observed.theta[0]
    np.testing.assert_allclose(
        theta, [sample.data.y.mean(), np.log(sample.data.y.std())], atol=1e-5
    )


@pytest.mark.parametrize(
    "loss", [lambda theta: 0.0, lambda t, x, y: x * t, lambda t, x, y: jnp.log(t[0])]
)
def test_a_faulty_loss_is_named_as_the_cause(loss):
    with pytest.raises(TabMGPError, match="the loss"):
        _ = Custom(sample_of(table()), loss, None).observed


def test_a_users_functional_names_its_parameters_in_either_documented_way():
    class Mean(Functional):
        parameters = ["mean"]  # noqa: RUF012

        def fit(self, rows, y, weights=None):
            return Fit(np.average(y, 1, weights)[:, None], np.zeros(len(y), bool))

    class NamedMean(Mean):
        @property
        def parameters(self):
            return [f"mean of {self.sample.data.target}"]

    sample = sample_of(table(20))
    assert Mean(sample).parameters == ["mean"]
    assert NamedMean(sample).parameters == [f"mean of {sample.data.target}"]
