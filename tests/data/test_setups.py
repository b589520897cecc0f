"""The paper's populations, and the samples that are drawn from them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import norm
from standins import ROOT, needs_datasets, setup_config

from tabmgp import functionals
from tabmgp.config import FunctionalConfig
from tabmgp.data import real, setups, synthetic
from tabmgp.errors import TabMGPError
from tabmgp.streams import Streams

PAPER = {  # n, p and the population's size
    "concrete": (100, 7, 1030), "quake": (50, 4, 2178), "airfoil": (50, 5, 1503),
    "energy": (50, 6, 768), "fish": (50, 6, 908), "kin8nm": (50, 9, 8192),
    "auction": (50, 11, 2043), "grid": (50, 12, 10000), "abalone": (20, 5, 4177),
    "rice": (100, 4, 3810), "sepsis": (100, 4, 110341), "banknote": (100, 4, 1372),
    "mozilla": (100, 5, 15545), "skin": (50, 3, 245057), "blood": (50, 4, 748),
    "phoneme": (50, 6, 5404), "telescope": (50, 9, 19020), "yeast": (200, 28, 1350),
    "wine": (200, 40, 4873),
}  # fmt: skip
MARGINAL = pd.read_csv(ROOT / "tabmgp/report/paper/marginal.csv")


def load(name):
    setup = setups.load(setup_config(name))
    return setup, functionals.build(FunctionalConfig(), setup.population)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[needs_datasets] * (n != "concrete")) for n in PAPER]
)
def test_a_real_setup_is_the_papers(name):
    (setup, functional), config = load(name), setup_config(name)
    sample = setup.sample(Streams(0, name, 0))
    assert (sample.data.n, len(functional.parameters), setup.population.data.n) == PAPER[name]
    assert set(functional.parameters) == set(MARGINAL.parameter[MARGINAL.setup == name])
    assert sample.data.features == config.features  # the rule sees them all

    frame = pd.read_csv(real.locate(config))
    if name in ("yeast", "wine"):
        frame = frame.groupby(config.target).filter(lambda rows: len(rows) >= 0.03 * config.rows)
    columns = [
        pd.get_dummies(column, drop_first=True, dtype=float)
        if label in (config.categorical or [])
        else (column - column.mean()) / column.std(ddof=0)
        for label, column in frame.drop(columns=config.drop).items()
    ]
    x = sm.add_constant(np.column_stack(columns[:-1]))
    if sample.data.classes:
        wanted = sm.MNLogit(frame[config.target].astype("category").cat.codes.to_numpy(), x).fit(
            disp=0
        )
    else:
        wanted = sm.OLS(columns[-1].to_numpy(), x).fit()
    np.testing.assert_allclose(
        functional.observed.theta[0], wanted.params.T.ravel(), rtol=0, atol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "variance"),
    [("gaussian", 1), ("t5", 5 / 3), ("t4", 2), ("hetero1", 0.390625), ("hetero3", 0.255025)],
)
def test_synthetic_regression_has_its_noise_and_truth(name, variance):
    setup, functional = load(name)
    data = setup.population.data
    assert (data.y - data.x @ synthetic.BETA).var() == pytest.approx(variance, rel=0.05)
    wanted = np.r_[0, synthetic.BETA] / np.sqrt(3) / data.y.std()
    np.testing.assert_allclose(functional.observed.theta[0], wanted, atol=0.007)


def test_synthetic_classes_follow_their_links():
    wanted = np.r_[0, synthetic.BETA] / np.sqrt(3)
    np.testing.assert_allclose(load("logistic")[1].observed.theta[0], wanted, atol=0.04)
    data = load("gmm2")[0].population.data
    u = data.x @ synthetic.BETA
    assert data.y.mean() == pytest.approx(
        np.mean(0.7 * norm.cdf(u, -2) + 0.3 * norm.cdf(u, 2)), abs=0.005
    )


@needs_datasets
def test_a_sample_keeps_the_shares_of_its_strata():
    setup, _ = load("blood")
    samples = [setup.sample(Streams(0, "blood", rep)).data for rep in range(5)]
    assert {data.y.sum() for data in samples} == {12}  # 178 of 748
    assert len({data.digest for data in samples}) == 5


@pytest.mark.parametrize("name", ["concrete", pytest.param("phoneme", marks=needs_datasets)])
def test_a_semi_synthetic_response_is_a_good_fit_to_the_real_one(name):
    semi = load(f"{name}_semi")[0].population
    actual = load(name)[0].population
    assert (
        np.array_equal(semi.data.x, actual.data.x) and len(semi.columns) == 1 + semi.data.x.shape[1]
    )
    assert 0.6 < np.corrcoef(semi.data.y, actual.data.y)[0, 1] < 0.999


def test_a_wrong_file_in_the_data_folder_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("TABMGP_DATA_DIR", str(tmp_path))
    with pytest.raises(TabMGPError, match="tabmgp-fetch quake"):
        load("quake")
    (tmp_path / "quake.csv").write_text("col_1,col_2,col_3,col_4\n1,2,3,4\n")
    with pytest.raises(TabMGPError, match=r"quake.csv is not the quake dataset.*1 rows, not 2178"):
        load("quake")
