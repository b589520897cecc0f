"""Samples of any size from a posterior's law."""

import numpy as np
import pytest

from tabmgp.engine import laws, sampling

COUNT = 10_000


def posteriors():
    """Draws and a law of each kind. The third parameter is all but the sum of the others."""
    rng = np.random.default_rng(0)

    def drawn(count):
        a, b = rng.normal(size=count), rng.gamma(3, size=count)
        return np.column_stack([a, b, a + b + 1e-4 * rng.normal(size=count)])

    controls = drawn(67)
    model = 0.8 * controls + 0.3 * drawn(67)
    reduced = laws.WithControlVariates(controls[:18], drawn(4000))
    is_data_only = np.arange(100) % 3 == 2
    shift = np.array([1, 0, 1])
    mixed = drawn(100) + shift
    mixed[~is_data_only] = model
    data = laws.DataOnly(drawn(4000) + shift)
    return {
        "sampled": (drawn(100), laws.Sampled(tail=True)),
        "closed": (drawn(100), laws.ClosedForm(np.zeros(3), np.cov(drawn(100).T), freedom=5)),
        "more": (drawn(100), laws.WithMoreDraws(drawn(1000))),
        "control variates": (model, reduced),
        "mixture": (mixed, laws.Mixture(reduced, data, is_data_only)),
    }


@pytest.mark.parametrize("kind", posteriors())
def test_it_has_the_laws_quantiles_and_keeps_a_tight_dependence(kind):
    draws, law = posteriors()[kind]
    sample = sampling.sample(draws, law, COUNT, np.random.default_rng(1))
    for level in (0.95, 0.9, 0.5):
        marginals = law.marginals(draws, level)
        tail = (1 - level) / 2
        expected = pytest.approx(tail, abs=3 * np.sqrt(tail * (1 - tail) / COUNT))  # binomial
        assert (sample < marginals.lower).mean(0) == expected
        assert (sample > marginals.upper).mean(0) == expected
    assert (sample @ [1, 1, -1]).std() < 3e-4


def test_it_keeps_to_a_parameters_bounds_and_atoms():
    rng = np.random.default_rng(0)
    shares = rng.beta(0.5, 5, size=(100, 1))
    assert sampling.sample(shares, laws.Sampled(), COUNT, rng).min() > 0

    counts = np.column_stack([rng.poisson(2, size=100), np.full(100, 7)]).astype(float)
    sample = sampling.sample(counts, laws.Sampled(), COUNT, rng)
    assert set(sample[:, 0]) == set(counts[:, 0])
    assert sample.mean(0) == pytest.approx(counts.mean(0), rel=0.02)
