"""Each batched step of the preprocessing against its reference, and the law of fingerprints."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from sklearn.preprocessing import QuantileTransformer
from standins import data_of, needs_datasets, predictor_of, specs_of, table
from tabpfn.utils import transform_borders_one

from tabmgp.engine.rule import Context
from tabmgp.engine.urn import urn
from tabmgp.functionals.base import totals
from tabmgp.models import bars
from tabmgp.models.checkpoints import task_of
from tabmgp.models.pfn import borders, encoding, fingerprints, library, power, quantiles
from tabmgp.models.pfn.features import Features
from tabmgp.models.pfn.levels import Levels
from tabmgp.models.pfn.preprocessing import Preprocessor, Recipe

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
seeds = st.integers(0, 10**6)
REAL_SETUPS = """concrete quake airfoil energy fish kin8nm auction grid abalone rice sepsis banknote
mozilla skin blood phoneme telescope yeast wine"""


def contexts(n, steps, count, seed=0):
    copied = urn(n, np.random.default_rng(seed).random((count, steps)))
    return np.hstack([np.tile(np.arange(n), (count, 1)), copied])


def warp_of(x):
    return power.yeo_johnson(power.Columns.of(x), np.full(x.shape, 1 / x.shape[1]))


@given(seeds, st.integers(0, 200), st.sampled_from([5, 10]))
def test_ranks_are_scikit_learns_ties_included(seed, steps, rows_a_knot):
    rng = np.random.default_rng(seed)
    x = np.c_[
        rng.normal(size=30), rng.integers(0, 4, 30) / 10, rng.poisson(9, 30), np.arange(30) < 1
    ]
    rows = contexts(30, steps, 3, seed)
    knots = (30 + steps) // rows_a_knot
    found = quantiles.ranks(Levels(x.T), totals(rows, 30).astype(int), knots)
    for own_rows, ranks in zip(rows, found, strict=True):
        wanted = QuantileTransformer(n_quantiles=knots).fit(x[own_rows]).transform(x)
        np.testing.assert_allclose(ranks.T, wanted, rtol=0, atol=1e-12)


@given(seeds, st.sampled_from([-9, -3, 0, 40]), st.sampled_from([1e-3, 1, 100]))
def test_the_power_transform_is_scipys(seed, shift, scale):
    x = (np.random.default_rng(seed).lognormal(1, 0.6, 50) + shift) * scale
    warp = warp_of(x[None])
    assume(not warp.doubtful[0])
    wanted = stats.zscore(stats.yeojohnson(x)[0])
    np.testing.assert_allclose(warp.values[0], wanted, rtol=0, atol=1e-5)


def test_a_columns_power_depends_on_no_other_column():
    x = np.random.default_rng(0).lognormal(0, np.linspace(0.1, 2, 9)[:, None], (9, 40)) - 1
    alone = [warp_of(column[None]).power[0] for column in x]
    np.testing.assert_array_equal(warp_of(x).power, alone)


def test_a_column_that_collapses_goes_through_tabpfns_own_steps(checkpoints):
    frame = table(40).assign(year=2000 + np.random.default_rng(0).lognormal(0, 1, 40))
    ensemble = library.Ensemble(checkpoints["regressor"], data_of(frame), 4)
    transforms = [member.recipe.transform for member in ensemble.members]
    member, rows = np.arange(4), contexts(40, 9, 4)
    batched = Features(ensemble, True, False)(member, rows, rows[:, np.r_[:49, 0]])
    reference = Features(ensemble, False, False)(member, rows, rows[:, np.r_[:49, 0]])
    found, wanted = by_context(batched), by_context(reference)
    is_reference = [np.array_equal(found[i], wanted[i]) for i in member]
    assert is_reference == [transform == "safepower" for transform in transforms]


@given(st.floats(-3, 5), st.floats(-0.5, 0.5), st.floats(0.3, 2))
def test_borders_are_tabpfns_broken_ones_included(exponent, mean, sd):
    assume(min(abs(exponent), abs(exponent - 2)) > 1e-3 and abs(mean * exponent) < 0.5)
    assume(abs(mean * (2 - exponent)) < 0.5)  # a real mean lies within the transform's range
    common = np.r_[-60, -9, np.linspace(-4, 4, 33), 9, 60]

    def inverse(z):
        z = z * sd + mean
        own = np.where(z >= 0, exponent, 2 - exponent)
        with np.errstate(all="ignore"):
            return np.sign(z) * (
                (1 + own * np.abs(z)) ** (1 / own) - 1 + 0 * np.log(1 + own * abs(z))
            )

    transform = SimpleNamespace(inverse_transform=inverse)
    void, _, wanted = transform_borders_one(
        common, transform, repair_nan_borders_after_transform=True
    )
    parameters = torch.tensor([exponent, mean, sd], dtype=torch.float64)[:, None, None]
    found = borders.before_warp(torch.tensor(common), *parameters)
    np.testing.assert_allclose(found.borders[0], wanted, rtol=1e-8, atol=1e-9)
    np.testing.assert_array_equal(found.void[0], False if void is None else void)

    bins, shares = borders.locate(found.borders, torch.tensor(common[1:-1]))
    wanted_bins, wanted_shares = bars.locate(found.borders[0].numpy(), common[1:-1])
    np.testing.assert_array_equal(bins[0], wanted_bins)
    np.testing.assert_allclose(shares[0], wanted_shares, atol=1e-12)


@given(st.integers(1, 7), st.integers(1, 3))
def test_the_shortcut_for_regular_features_is_the_whole_encoder(width, per_token):
    x = 5 + torch.randn(2, 12, width, generator=torch.Generator().manual_seed(0))
    x[0, -1, 0] = 1e4  # a query that is clipped
    wanted = encoding.features(x, torch.ones(2, 9), per_token)
    torch.testing.assert_close(encoding.regular_features(x, 9, per_token), wanted)


def by_context(groups):
    return {i: x for group in groups for i, x in zip(group.contexts, group.x, strict=True)}


def largest_gap(path, data, paper, steps):
    """Return how far the batched features are from tabpfn's, on the scale that the network sees."""
    ensemble = library.Ensemble(path, data, 4, "none", paper)
    member, rows = np.arange(4), contexts(data.n, steps, 4)
    wanted_rows = np.hstack([rows, rows[:, :3]])
    found, wanted = (
        by_context(Features(ensemble, batched, False)(member, rows, wanted_rows))
        for batched in (True, False)
    )
    gaps = [
        stats.zscore(found[i].astype(float)) - stats.zscore(wanted[i].astype(float)) for i in member
    ]
    return max(np.abs(gap).max() for gap in gaps)


@needs_datasets
@pytest.mark.parametrize("setup", REAL_SETUPS.split())
def test_the_batched_features_are_tabpfns_on_the_papers_datasets(checkpoints, setup):
    data = specs_of(f"setup={setup}", "method=bb")[0].sample.seen
    for paper, steps in ((True, 0), (True, 499), (False, 250)):
        assert 0 < largest_gap(checkpoints[task_of(data)], data, paper, steps) < 1e-4


@pytest.mark.parametrize("kinds", ["c", "n", "cc", "cn", "ccccn"])
@pytest.mark.parametrize("task", ["regressor", "classifier"])
def test_tables_of_only_categories_or_only_one_column(checkpoints, task, kinds):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.choice(["p", "q"], 30)})
    if task == "regressor":
        frame["y"] = rng.normal(size=30)
    for j, kind in enumerate(kinds):
        categories = rng.choice(list("abc"), 30, p=[0.6, 0.3, 0.1])
        frame[f"x{j}"] = categories if kind == "c" else rng.normal(size=30)
    for paper in (True, False):  # after 70 steps, the rarest level is common in some contexts only
        assert largest_gap(checkpoints[task], data_of(frame), paper, 70) < 1e-4


def test_a_context_that_lacks_observed_rows_gets_tabpfns_predictive(checkpoints):
    """A treatment effect holds folds out, and the batched steps count on every row."""
    data, found = data_of(table(40)), []
    rows = np.tile(np.arange(8, 40), (8, 1))
    for route in ("batched", "tabpfn"):
        model = predictor_of(data, checkpoints["regressor"], True, preprocessing=route)
        with model.workers(data, "cpu") as (rule, *_):
            found.append(rule(Context(data, rows, data.y[rows], np.arange(8)), rows - 8).mean())
    np.testing.assert_allclose(*found, rtol=0, atol=1e-4)


def fingerprints_of(transform, x, rows, member_seeds, queries, kind="fresh"):
    """Return the column that a fingerprint adds to the features."""
    preprocessor = Preprocessor(Recipe(transform, kind, None), x, np.zeros(x.shape[1], bool))
    wanted = np.hstack([rows, np.tile(queries, (len(rows), 1))])
    features = preprocessor(np.array(member_seeds), rows, wanted).x
    is_fingerprint = features.min(1) >= 0  # the others are standardised
    assert (is_fingerprint.sum(1) == 1).all()
    return features.transpose(0, 2, 1)[is_fingerprint]


def test_fingerprints_are_uniform_and_independent():
    x, rows = np.random.default_rng(0).normal(size=(100, 2)), contexts(100, 400, 200)
    found = fingerprints_of("safepower", x, rows, np.arange(200) % 4, [0, 1])
    assert stats.kstest(found.ravel(), "uniform").pvalue > 0.001
    neighbours = {
        "rows": (found[:, :-1], found[:, 1:]),
        "members": (found[:-1], found[1:]),
        "contexts of one member": (found[:-4], found[4:]),
        "a row and its copy": (found[:, 100:500], np.take_along_axis(found, rows[:, 100:], 1)),
    }
    for name, (one, other) in neighbours.items():
        pairs = np.histogram2d(one.ravel(), other.ravel(), 8, [(0, 1), (0, 1)])[0]
        assert stats.chi2_contingency(pairs).pvalue > 0.001, name


@pytest.mark.parametrize("transform", ["none", "safepower"])
def test_fingerprints_repeat_where_tabpfns_inputs_would(transform):
    x = np.random.default_rng(0).normal(size=(20, 2))
    x[7] = x[3]
    rows = contexts(20, 30, 1)
    (shared,) = fingerprints_of(transform, x, rows, [5], [3, 7, 9], "shared")
    assert len(np.unique(shared[:50])) == 50  # equal rows and copies are told apart
    np.testing.assert_array_equal(shared[50:], shared[[3, 3, 9]])

    (fresh,) = fingerprints_of(transform, x, rows, [5], [3, 7, 9])
    np.testing.assert_array_equal(fresh[:50], shared[:50])
    assert fresh[50] == fresh[51] and not np.isin(fresh[50:], fresh[:50]).any()

    # Only a transform that is fitted to the context gives a row new values as the context grows.
    (earlier,) = fingerprints_of(transform, x, rows[:, :49], [5], [3])
    assert (earlier[:49] == fresh[:49]).mean() == (transform == "none")


def test_the_hash_is_splitmix64():
    """Its first output for the seed 1234567 is a published test vector."""
    assert fingerprints.keys(np.array([1234567]), None)[0] == 6457827717110365317
