from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from standins import sample_of, table

import tabmgp
from tabmgp.functionals.linear import Linear
from tabmgp.methods.unseen_rows import UnseenRows, long_tails
from tabmgp.streams import BulkStreams, Streams

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")
STREAMS = Streams(0, "unseen rows", 0)


def plots(n=100, seed=0, noise=1.0):
    """`area` has a long upper tail and `debt` a long lower one; `age` and `rare` have none."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "area": rng.lognormal(size=n),
            "age": rng.uniform(size=n),
            "rare": 1.0 * (np.arange(n) % 15 == 0),
            "debt": -rng.lognormal(size=n),
        }
    )
    return frame.assign(y=frame.sum(axis=1) + noise * rng.normal(size=n))


def moves(sample, draws=50):
    """How far the unseen rows move the observed fit: [draws, p]."""
    functional = Linear(sample)
    theta = functional.observed.theta.repeat(draws, 0)
    return UnseenRows(functional).added(theta, STREAMS, range(draws)) - theta


def test_only_the_long_end_of_a_skewed_number_gets_a_row():
    frame = plots()
    area, debt = long_tails(sample_of(frame).design)
    assert (area.column, area.rows[-1], len(area.rows)) == (1, frame.area.argmax(), 10)
    assert (debt.column, debt.rows[-1]) == (4, frame.debt.argmin())
    rest = sm.OLS(frame.debt, sm.add_constant(frame[["area", "age", "rare"]])).fit().resid
    assert debt.reach == pytest.approx(rest.min())
    assert not moves(sample_of(table())).any()


def test_a_pareto_tail_is_recognised_and_continued():
    x = stats.pareto(2).ppf((np.arange(250_000) + 0.5) / 250_000)
    functional = Linear(sample_of(pd.DataFrame({"x": x, "y": np.cos(x)})))
    unseen = UnseenRows(functional)
    assert unseen.tails[0].heaviness == pytest.approx(1 / 2, abs=0.04)
    theta = functional.observed.theta.repeat(5000, 0)
    rows, _, weights = unseen.draw(theta, BulkStreams(**vars(STREAMS)), range(5000))
    further = (rows[:, 0, 1] - x.mean()) / (x.max() - x.mean())
    assert stats.kstest(further, stats.pareto(1 / unseen.tails[0].heaviness).cdf).pvalue > 0.001
    assert stats.kstest(weights[:, 0], "expon").pvalue > 0.001


def test_the_draw_is_weighted_least_squares_with_those_rows():
    sample = sample_of(plots())
    unseen = UnseenRows(Linear(sample))
    theta = np.random.default_rng(0).normal(size=(4, 5))
    found = unseen.added(theta, STREAMS, range(4))
    for i, (x, off, weights) in enumerate(zip(*unseen.draw(theta, STREAMS, range(4)), strict=True)):
        design = np.vstack([sample.design, x])
        y = design @ theta[i] + np.pad(off, (100, 0))
        wanted = sm.WLS(y, design, np.pad(weights, (100, 0), constant_values=1)).fit().params
        np.testing.assert_allclose(found[i], wanted, atol=1e-9)


def test_in_half_the_draws_y_levels_off_until_it_is_two_sds_from_the_line():
    frame = plots()[["area", "y"]]
    functional, fit = Linear(sample_of(frame)), sm.OLS(frame.y, sm.add_constant(frame.area)).fit()
    theta = functional.observed.theta.repeat(300, 0)
    x, off, _ = UnseenRows(functional).draw(theta, STREAMS, range(300))
    rise, most = (x[:, 0, 1] - frame.area.max()) * fit.params["area"], 2 * fit.scale**0.5
    assert 30 < (rise < most).sum() < 270
    residuals = fit.resid[frame.area.nlargest(10).index].to_numpy()
    on_line = np.isclose(off, residuals, atol=1e-9, rtol=0)  # [draws, residuals]
    level = np.isclose(off + np.minimum(rise, most)[:, None], residuals, atol=1e-9, rtol=0)
    assert (on_line.any(1) != level.any(1)).all()
    assert on_line.any(0).all() and level.any(0).all()
    assert stats.binomtest(level.sum(), 300).pvalue > 0.001


@pytest.mark.parametrize("noise", [1.0, 1e-6])
def test_slopes_lean_towards_zero_by_less_than_a_standard_error(noise):
    sample = sample_of(plots(noise=noise))
    moved = moves(sample, 2000) / sm.OLS(sample.data.y, sample.design).fit().bse
    lean, error = moved.mean(0), stats.sem(moved)
    assert (lean < -4 * error)[[1, 4]].all() and (np.abs(lean) < 1).all()


@given(
    seed=st.integers(0, 100),
    unit=st.sampled_from([-1e6, -1, 1e-6, 3]),
    origin=st.floats(-100, 100),
    counts=st.booleans(),
)
def test_units_and_origins_do_not_matter_even_with_ties(seed, unit, origin, counts):
    frame = plots(seed=seed)[["area", "y"]]
    frame["area"] = frame.area.round() if counts else frame.area
    other = frame.assign(area=unit * (frame.area + origin), y=7 * frame.y + origin)
    found = moves(sample_of(other))[:, 1] * unit / 7
    np.testing.assert_allclose(found, moves(sample_of(frame))[:, 1], atol=1e-8)


def test_an_offset_and_a_standardised_response_are_allowed_for():
    frame = plots()
    sample = replace(sample_of(frame), centre=3.0, scale=2.0, offset=frame.age.to_numpy() ** 2)
    plain = sample_of(frame.assign(y=(frame.y - 3) / 2 - frame.age**2))
    np.testing.assert_allclose(moves(sample), moves(plain), atol=1e-10)


def test_added_terms_a_singular_design_and_a_saturated_one_get_none():
    frame = plots()
    sample = sample_of(frame)
    assert not moves(replace(sample, design=np.c_[sample.design, frame.area**2])).any()
    assert not moves(sample_of(frame.assign(again=frame.area))).any()
    assert not moves(sample_of(frame.head(5))).any()
    assert moves(replace(sample, design=sample.design[:, :2])).any()


def test_a_feature_that_is_nearly_all_zeros_moves_no_slope_far():
    sample = sample_of(plots().assign(debt=np.r_[1.0, 2, 500, np.zeros(97)]))
    errors = sm.OLS(sample.data.y, sample.design).fit().bse
    assert 0 < np.abs(moves(sample, 2000) / errors).max() < 10


@pytest.mark.parametrize(
    ("options", "moved"),
    [
        ({}, True),
        ({"tail": False}, False),
        ({"method": "bb"}, False),
        ({"functional": "quantile"}, False),
    ],
)
def test_they_end_minis_least_squares_alone(options, moved, monkeypatch):
    def fitted():
        settings = {"model": "mini", "draws": 10, "steps": 30} | options
        return tabmgp.posterior(plots(40), "y", **settings)

    with_them = fitted()
    monkeypatch.setattr(UnseenRows, "added", lambda self, theta, streams, draws: theta)
    without = fitted()
    assert with_them.draws.equals(without.draws) != moved


def test_a_draw_and_its_twin_get_the_same_rows_and_cheap_draws_others(monkeypatch):
    seen, draw = [], UnseenRows.draw

    def recorded(self, *arguments):
        found = draw(self, *arguments)
        seen.append(found[0])
        return found

    monkeypatch.setattr(UnseenRows, "draw", recorded)
    tabmgp.posterior(plots(40), "y", model="mini", draws=10, steps=30, guard=False)
    own, twins, cheap = seen
    np.testing.assert_array_equal(own, twins)
    assert len(cheap) == 400 and not np.array_equal(own, cheap[:10])
