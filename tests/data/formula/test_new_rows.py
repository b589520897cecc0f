"""New data goes through the fitted formula, and an offset travels with its sample."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from standins import data_of, table

import tabmgp
from tabmgp.config import SetupConfig
from tabmgp.data.dataset import design_of
from tabmgp.data.formula.new_rows import FittedDesign
from tabmgp.data.tables.table import load
from tabmgp.errors import TabMGPError

FRAME = table(60).assign(ward=[1, 2, 10] * 20)
NEW = pd.DataFrame(
    {"dose": [2.5, 7.0], "mass": [1400.0, 1650.0], "site": ["west", "north"], "ward": [10, 2]},
    index=["a", "b"],
)


def fitted(formula=None, frame=FRAME, **options):
    sample, _ = load(SetupConfig(target="y", formula=formula, **options), frame)
    return sample, FittedDesign(sample, formula)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (None, "dose + mass + site + ward"),
        (".", "dose + mass + site + ward"),
        ("log(dose) * site", "np.log(dose) * site"),
        ("center(dose):scale(mass)", "center(dose):standardize(mass)"),
        ("I(center(dose) * center(dose))", "I(center(dose) ** 2)"),
        ("I((dose - mean(dose))^2)", "I(center(dose) ** 2)"),
        ("I((dose - dose.mean()) ** 2)", "I(center(dose) ** 2)"),
        ("poly(dose, 3)", "dose + I(dose**2) + I(dose**3)"),
        ("bs(dose, df=5) + C(ward)", "bs(dose, df=5) + C(ward)"),
        ("ns(dose, 2)", f"0 + cr(dose, knots=[{FRAME.dose.median()}])"),
        ("0 + C(site, Sum):dose", "0 + site:dose"),
        ("relevel(factor(ward), ref=2) + cut(dose, c(0, 4, 10))", "C(ward) + I(dose > 4)"),
        ("ifelse(dose > median(dose), 'hi', 'lo')", f"I(dose > {FRAME.dose.median()})"),
    ],
)
def test_predictions_are_statsmodels(ours, theirs):
    sample, design = fitted(ours and f"y ~ {ours}")
    theta = np.linalg.lstsq(sample.design, sample.data.y)[0]
    wanted = smf.ols(f"y ~ {theirs}", FRAME).fit().predict(NEW)
    rows = design.read(NEW)
    np.testing.assert_allclose(rows.design @ theta, wanted)
    np.testing.assert_allclose(design.read(NEW[1:]).design, rows.design[1:])
    assert list(rows.frame.index) == ["a", "b"] and rows.offset is None and not rows.notices


def test_frames_and_files_give_the_same_rows(tmp_path):
    _, design = fitted(categorical="ward")
    wanted = [[1, 2.5, 1400, 0, 1, 0, 1], [1, 7, 1650, 1, 0, 1, 0]]
    loose = NEW.rename(columns=str.upper).assign(other="x")
    loose.to_csv(tmp_path / "new.csv", sep=";", decimal=",")
    for new in (loose, pl.from_pandas(NEW), tmp_path / "new.csv", NEW.astype({"ward": float})):
        np.testing.assert_array_equal(design.read(new).design, wanted)


@pytest.mark.parametrize("formula", [None, "y ~ dose + mass + total"])
def test_only_the_columns_in_use_are_needed(formula):
    frame = FRAME[["dose", "mass", "y"]].assign(total=100 * FRAME.dose + FRAME.mass)
    _, design = fitted(formula, frame)
    assert design.features == ["dose", "mass"]
    np.testing.assert_array_equal(design.read(NEW).design, [[1, 2.5, 1400], [1, 7, 1650]])


def test_a_loaded_posterior_serves(tmp_path):
    formula = "y ~ scale(dose) + C(ward)"
    tabmgp.posterior(FRAME, formula=formula, method="asymptotic").save(tmp_path / "fit.nc")
    design = FittedDesign(tabmgp.load(tmp_path / "fit.nc")._result.sample, formula)
    assert design.features == ["dose", "ward"] and design.levels == {"ward": [1, 2, 10]}
    scaled = (NEW.dose - FRAME.dose.mean()) / FRAME.dose.std()
    np.testing.assert_allclose(design.read(NEW).design, np.c_[[1, 1], scaled, [0, 1], [1, 0]])


def test_a_level_that_an_earlier_release_stored_in_single_precision_is_found():
    stored = np.float32([0.1, 0.2, 0.7] * 20).astype(float)
    rows = fitted("y ~ C(ward)", FRAME.assign(ward=stored))[1].read(NEW.assign(ward=[0.2, 0.7]))
    np.testing.assert_array_equal(rows.design, [[1, 1, 0], [1, 0, 1]])


def test_a_standardised_design_keeps_its_populations_scale():
    sample = design_of(data_of(FRAME), ["dose"], standardise=True).take(np.arange(20))
    scaled = (NEW.dose - FRAME.dose.mean()) / FRAME.dose.std(ddof=0)
    np.testing.assert_allclose(FittedDesign(sample, None).read(NEW).design[:, 1], scaled)


def test_extrapolation_gets_a_notice():
    rows = fitted("y ~ bs(dose, df=4) + mass")[1].read(NEW.assign(dose=[5, 12]))
    assert np.isfinite(rows.design).all() and len(rows.notices) == 1
    assert "In 1 of 2 new rows, 'dose' is outside its observed range" in rows.notices[0]


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (NEW.assign(site=["west", "south"]), "'site' has no level 'south'"),
        (NEW.assign(ward=[1, 3]), "'ward' has no level 3"),
        (NEW.drop(columns="dose"), "no column 'dose'"),
        (NEW.assign(dose=[1, None]), "'dose' of the new data has no value in row b"),
        (NEW.assign(site=[None, "west"]), "'site' of the new data has no value in row a"),
        (NEW.assign(dose=["much", 2]), "'dose' has the text 'much'"),
        (NEW.assign(dose=[0, 2]), "'log(dose)' is not finite in 1 rows"),
        (NEW[:0], "no rows"),
        ([1, 2], "is a list"),
    ],
    ids=range(9),
)
def test_a_fault_in_new_data_is_named(new, cause):
    with pytest.raises(TabMGPError, match=re.escape(cause)):
        fitted("y ~ log(dose) + site + C(ward)")[1].read(new)


@pytest.mark.parametrize("term", ["dose.rank()", "np.cumsum(dose)", "offset(np.cumsum(dose))"])
def test_a_term_that_depends_on_other_rows_is_refused(term):
    with pytest.raises(TabMGPError, match="depends on other rows"):
        fitted(f"y ~ {term}")


def test_an_offset_is_no_column():
    sample, design = fitted("y ~ dose + offset(log(mass)) + offset(ward)")
    assert sample.columns == ["intercept", "dose"] and design.features == ["dose", "mass", "ward"]
    np.testing.assert_allclose(sample.offset, np.log(FRAME.mass) + FRAME.ward)
    np.testing.assert_allclose(design.read(NEW).offset, np.log(NEW.mass) + NEW.ward)
    np.testing.assert_array_equal(sample.take(np.array([5, 2])).offset, sample.offset[[5, 2]])

    plain = fitted("y ~ dose")[0]
    assert plain.offset is None and plain.digest == replace(sample, offset=None).digest
    assert len({plain.digest, sample.digest, replace(sample, offset=sample.offset + 1).digest}) == 3
