"""Weights and counts that a fit cannot bear, or that mean something else, are told of."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from standins import table

import tabmgp
from tabmgp.config import SetupConfig
from tabmgp.data.tables.table import load

pytestmark = pytest.mark.filterwarnings("ignore::tabmgp.TabMGPWarning")

FRAME = table(50)
ROWS = np.arange(50)


def said(frame, **options):
    return " ".join(load(SetupConfig(target="y", **options), frame)[1][1:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "none"}, "weight 'none' is 0 in 50 of the 50 rows"),
        ({"weights": "one"}, "weight 'one' is 0 in 49 of the 50 rows"),
        ({"frequency": "none"}, "frequency 'none' is 0 in 50"),
        ({"formula": "cbind(none, 2 * none) ~ dose"}, r"cbind\(\) is 0 in 50"),
    ],
    ids=range(4),
)
def test_zeros_that_leave_nothing_to_fit(options, message):
    frame = FRAME.assign(none=0, one=(ROWS == 3).astype(int))
    target = None if "formula" in options else "y"
    with pytest.raises(tabmgp.TabMGPError, match=message):
        load(SetupConfig(target=target, **options), frame)


def test_zeros_that_leave_the_target_constant():
    frame = FRAME.assign(y=ROWS % 2, w=ROWS % 2)
    with pytest.raises(tabmgp.TabMGPError, match="constant in the rows whose weight or count"):
        said(frame, weights="w")


def test_a_count_that_drowns_the_others_is_refused():
    with pytest.raises(tabmgp.TabMGPError, match=r"'n' is over 1e\+15 in row 7"):
        said(FRAME.assign(n=np.where(ROWS == 7, 1e18, 1)), frequency="n")


def test_text_among_weights_is_only_to_be_corrected():
    with pytest.raises(tabmgp.TabMGPError, match=r"'about 2'.*correct or empty the cell$"):
        said(FRAME.assign(w=["about 2", *ROWS[1:] / 8]), weights="w")


def test_a_dominant_weight_is_named_with_its_share():
    # Kish's number is (51 + 49)² / (51² + 49) = 3.8.
    notice = said(FRAME.assign(w=np.where(ROWS == 7, 51, 1)), weights="w")
    assert "50 rows count as about 4: row 7 has 51% of all the weight" in notice


def test_a_dominant_cluster_is_named_with_its_share():
    notice = said(FRAME.assign(c=ROWS.clip(29)), cluster="c")
    assert "21 clusters of 'c'" in notice
    assert "row 0 has 60% of all the rows" in notice


def test_the_weights_of_a_survey_get_no_notice():
    weights = np.random.default_rng(0).lognormal(0, 0.8, 50)
    assert said(FRAME.assign(w=weights), weights="w") == ""
    assert said(FRAME.assign(w=weights, c=ROWS // 2), weights="w", cluster="c") == ""


@pytest.mark.parametrize(
    ("weights", "formula"),
    [
        (np.where(ROWS == 7, 1e12, 1), "y ~ dose"),
        (np.where(ROWS == 7, 1e300, 1e-300), "y ~ 1"),
        (np.where(FRAME.site == "west", 1e-20, 1), "y ~ site"),
    ],
    ids=["one row", "overflow", "a whole level"],
)
def test_weights_that_drown_the_rows_of_a_fit_are_refused(weights, formula):
    with pytest.raises(tabmgp.TabMGPError, match=r"weight 'w' in row.*trim the weights"):
        said(FRAME.assign(w=weights), weights="w", formula=formula)


@pytest.mark.parametrize("scale", [1, 1e308])
def test_tiny_weights_of_rows_that_the_fit_can_spare(scale):
    options = {"formula": "y ~ dose", "method": "hc3"}
    frame = FRAME.assign(w=scale * np.where(ROWS < 10, 1e-30, 1))
    found = tabmgp.posterior(frame, weights="w", **options).summary().estimate
    slope, intercept = np.polyfit(FRAME.dose[10:], FRAME.y[10:], 1)
    assert found.tolist() == pytest.approx([intercept, slope])


def proportions(trials):
    frame = pd.DataFrame({"dose": FRAME.dose, "trials": np.resize(trials, 50)})
    frame["hits"] = np.random.default_rng(0).binomial(frame.trials, expit(frame.dose / 2 - 2))
    frame["share"] = (frame.hits / frame.trials).round(3)
    return frame.assign(**{"share cured": frame.share})


@pytest.mark.parametrize("left", ["share", "`share cured`", "hits / trials"])
@pytest.mark.parametrize("trials", [[4], [9, 14, 31]], ids=["few values", "many values"])
def test_a_proportion_with_its_trials_is_refused_with_a_formula_that_works(left, trials):
    frame = proportions(trials)
    options = {"functional": "logistic", "method": "firth"}
    with pytest.raises(tabmgp.TabMGPError, match="leave out weights=") as refusal:
        tabmgp.posterior(frame, formula=f"{left} ~ dose", weights="trials", **options)

    counts = re.search(r"cbind\(.*\)", str(refusal.value))[0]
    cured = tabmgp.posterior(frame, formula=f"{counts} ~ dose", **options)
    plain = tabmgp.posterior(frame, formula="cbind(hits, trials - hits) ~ dose", **options)
    assert cured.summary().estimate.tolist() == pytest.approx(plain.summary().estimate.tolist())


def test_a_proportion_without_its_trials():
    options = {"target": "share", "features": "dose", "task": "classification"}
    with pytest.raises(tabmgp.TabMGPError, match=r"holds proportions.*cbind"):
        load(SetupConfig(**options), proportions([9, 14, 31]))
    assert "a class of its own" in " ".join(load(SetupConfig(**options), proportions([4]))[1])


def test_a_computed_count_may_miss_a_whole_number_by_rounding():
    frame = pd.DataFrame({"dose": [1, 2, 3], "share": [0.07, 0.29, 0.57]})
    formula = "cbind(share * 100, (1 - share) * 100) ~ dose"
    sample, _ = load(SetupConfig(formula=formula), frame)
    assert (sample.data.n, sample.data.y.sum()) == (300, 7 + 29 + 57)
