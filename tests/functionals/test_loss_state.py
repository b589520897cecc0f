"""A fit is that of the loss as it is now, whatever JAX has seen of it before."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from standins import sample_of, table

from tabmgp.functionals import traced_loss
from tabmgp.functionals.custom import Custom

SAMPLE = sample_of(table(16)[["dose", "y"]])
PLAIN = np.linalg.lstsq(SAMPLE.design, SAMPLE.data.y)[0]


def shift_found(loss):
    """By how much the intercept lies above that of least squares."""
    return (Custom(SAMPLE, loss, None).observed.theta[0] - PLAIN)[0]


@dataclass  # which makes it unhashable, too
class Shifted:
    by: float

    def __call__(self, theta, x, y):
        return (y + self.by - x @ theta) ** 2


def in_a_branch(setting):
    def branch(error):
        return (error + setting.by) ** 2

    return lambda theta, x, y: jax.lax.cond(y > 0, branch, branch, y - x @ theta)


@pytest.mark.parametrize(
    "loss_of",
    [lambda s: s, lambda s: s.__call__, lambda s: jax.jit(lambda *a: s(*a)), in_a_branch],
    ids=["an object", "a method", "under jit", "in a branch"],
)
def test_a_setting_that_has_changed(loss_of):
    setting = Shifted(1.0)
    loss = loss_of(setting)
    assert shift_found(loss) == pytest.approx(1)
    setting.by = 3.0
    assert shift_found(loss) == pytest.approx(3)


def test_an_array_that_was_changed_in_place():
    def loss_with(shifts):
        return lambda theta, x, y: (y + jnp.sum(shifts) - x @ theta) ** 2

    shifts = np.zeros(2000)
    loss = loss_with(shifts)
    assert shift_found(loss) == pytest.approx(0, abs=1e-6)
    shifts[1000] = 2
    assert shift_found(loss) == pytest.approx(2)

    # This one is given the first loss's code, which now meets rows of a new number.
    fewer = SAMPLE.take(np.arange(8))
    found = Custom(fewer, loss_with(np.zeros(2000)), None).observed.theta[0]
    np.testing.assert_allclose(found, np.linalg.lstsq(fewer.design, fewer.data.y)[0])


def test_the_same_loss_is_compiled_once():
    arguments = np.zeros(2), np.zeros(2), np.zeros(())
    first = traced_loss.risk_of(Shifted(1.0), *arguments)
    assert traced_loss.risk_of(Shifted(1.0), *arguments) is first
    assert traced_loss.risk_of(Shifted(1.0 + 1e-15), *arguments) is not first
