"""Quantiles in batches are those of the linear programme."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from standins import sample_of, table

from tabmgp.functionals import simplex
from tabmgp.functionals.quantile import Quantile


@settings(max_examples=60)
@given(
    seed=st.integers(0, 999),
    q=st.sampled_from([0.02, 0.3, 0.5, 0.9]),
    columns=st.sampled_from([["y"], ["site", "y"], ["dose", "mass", "site", "y"]]),
    kind=st.sampled_from(["noisy", "whole numbers", "repeats", "wild"]),
    weighted=st.booleans(),
)
def test_the_loss_is_the_programmes_and_so_is_a_unique_minimiser(seed, q, columns, kind, weighted):
    rng, frame = np.random.default_rng(seed), table(25, seed)[columns]
    frame["y"] = frame.y.round() if kind == "whole numbers" else frame.y
    frame.loc[0, "y"] += 1e4 * (kind == "wild")
    sample = sample_of(frame)
    rows = np.hstack([np.tile(np.arange(25), (4, 1)), rng.integers(25, size=(4, 60))])
    y = sample.data.y[rows] + (kind in ("noisy", "wild")) * rng.normal(size=rows.shape)
    weights = rng.exponential(size=rows.shape) if weighted else np.ones(rows.shape)
    functional = Quantile(sample, q)
    wanted = [functional._by_scipy(*each)[0] for each in zip(rows, y, weights, strict=True)]
    found, failed = simplex.solve(functional.basis.z, rows, y, weights, q, 0 * wanted[0])

    def loss(phi):
        residual = y - np.take_along_axis(phi @ functional.basis.z.T, rows, 1)
        return (weights * residual * (q - (residual < 0))).sum(1)

    assert not failed.any() and (loss(found) <= loss(np.array(wanted)) * (1 + 1e-9) + 1e-9).all()
    if weighted and kind != "wild":  # whose scale blunts the programme's own tolerance
        np.testing.assert_allclose(found, wanted, atol=1e-7)


def test_a_dataset_that_the_batch_does_not_finish_goes_to_the_programme(monkeypatch):
    sample = sample_of(table(30))
    functional = Quantile(replace(sample, centre=3.0, scale=2.0), 0.3)
    weights = np.random.default_rng(0).exponential(size=(3, 30))
    wanted = functional.reweighted(weights)
    monkeypatch.setattr(simplex, "solve", lambda *_: (np.zeros((3, 5)), np.ones(3, bool)))
    found = functional.reweighted(weights)
    assert found.theta == pytest.approx(wanted.theta) and not found.flagged.any()
