import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from tabpfn.architectures.shared.bar_distribution import FullSupportBarDistribution

from tabmgp.engine.rule import draw
from tabmgp.models.bars import Bars, Histograms
from tabmgp.models.device_histograms import DeviceHistograms

LEVELS = np.array([1e-6, 0.003, 0.1, 0.5, 0.77, 0.99, 1 - 1e-6])


@given(st.integers(0, 10**6), st.integers(3, 12))
def test_quantiles_and_mean_are_tabpfns_tails_included(seed, bins):
    rng = np.random.default_rng(seed)
    chances, borders = rng.dirichlet(np.full(bins, 2.0)), np.cumsum(rng.uniform(0.1, 2, bins + 1))
    bars = Bars(np.tile(chances, (1, 7, 1)), borders, np.full((1, 7), 5.0), np.array([[3.0]]))
    theirs, logits = (
        FullSupportBarDistribution(torch.tensor(5 + 3 * borders)),
        torch.tensor(chances).log(),
    )
    y = draw(bars, LEVELS[None])[0]
    np.testing.assert_allclose(y, [theirs.icdf(logits, float(u)) for u in LEVELS], atol=1e-6)
    np.testing.assert_allclose(bars.cdf(y)[0, 0], LEVELS, atol=1e-9)
    assert bars.mean()[0, 0] == pytest.approx(theirs.mean(logits).item())
    assert y[0] < 5 + 3 * borders[0] and y[-1] > 5 + 3 * borders[-1]


def test_a_class_of_no_probability_is_never_drawn():
    levels = np.r_[2.0**-54, (np.arange(998) + 1.5) / 1000, 1 - 2.0**-53][None]
    y = draw(np.tile([0, 0.3, 0, 0.7, 0], (1, 1000, 1)), levels)
    assert np.bincount(y[0].astype(int)).tolist() == [0, 300, 0, 700]


def test_repeated_queries_share_a_histogram_wherever_it_is_kept():
    rng = np.random.default_rng(0)
    chances, borders = rng.dirichlet(np.ones(37), (2, 3)), np.linspace(-2, 2, 38)
    chances[..., 5:9] = 0
    shift, scale, queries = rng.normal(size=(2, 3)), rng.random((2, 1)), rng.integers(0, 3, (2, 50))
    batch, levels, points = np.arange(2)[:, None], rng.random((4, 2, 50)), np.linspace(-3, 3, 9)
    copied = Bars(chances[batch, queries], borders, shift[batch, queries], scale)
    sums = Histograms.of(chances).cumulative
    for kept in (Histograms(sums), DeviceHistograms(torch.from_numpy(sums))):
        shared = Bars(kept, borders, shift, scale).at(queries)
        assert shared.histograms is kept
        np.testing.assert_array_equal(shared.ppf(levels), [copied.ppf(u) for u in levels])
        np.testing.assert_allclose(shared.mean(), copied.mean(), atol=1e-12)
        np.testing.assert_array_equal(shared.cdf(points), copied.cdf(points))
        np.testing.assert_allclose(shared.probabilities, chances[batch, queries], atol=1e-15)
